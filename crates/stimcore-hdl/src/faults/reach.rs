//! Which bits of a circuit can reach an output, and which are wired to zero.

use crate::ir::memory_port::{READ_DATA, WRITE_DATA};
use crate::ir::{Binary, Body, Memory, NetId, NetKind, Node, NodeId, Op, Statement};
use crate::module::join_path;
use crate::{Module, Shape};

/// Masks of a signal's bits. Both err on the side of ones.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bits {
    /// Those that can be 1.
    pub live: u64,
    /// Those that an output depends on.
    pub read: u64,
}

/// One instance of a module.
pub struct Site<'a> {
    pub body: &'a Body,
    pub path: String,
    pub within: Vec<String>,
    pub route: Vec<usize>,
    pub nets: Vec<Bits>,
    pub nodes: Vec<Bits>,
    /// For each node that is read, a net that it helps to drive.
    pub owners: Vec<Option<NetId>>,
}

/// A net of a site.
type Point = (usize, NetId);

#[derive(Default)]
struct Analysis<'a> {
    sites: Vec<Site<'a>>,
    /// Each port's driving side and its driven side.
    joins: Vec<(Point, Point)>,
}

/// Every instance, parents first.
pub fn sites(module: &Module) -> Vec<Site<'_>> {
    let mut analysis = Analysis::default();
    analysis.add(&module.0, String::new(), Vec::new(), Vec::new());
    for (bits, net) in analysis.sites[0].nets.iter_mut().zip(&module.0.nets) {
        match net.kind {
            NetKind::Input => bits.live = net.shape.mask(),
            NetKind::Output => bits.read = net.shape.mask(),
            _ => {}
        }
    }
    analysis.repeat(Site::spread_live, |from, to| to.live |= from.live);
    analysis.repeat(Site::spread_read, |from, to| from.read |= to.read);
    analysis.sites
}

impl<'a> Analysis<'a> {
    fn add(
        &mut self,
        body: &'a Body,
        path: String,
        within: Vec<String>,
        route: Vec<usize>,
    ) -> usize {
        let [nets, nodes] = [body.nets.len(), body.nodes.len()].map(|n| vec![Bits::default(); n]);
        let (site, owners) = (self.sites.len(), vec![None; body.nodes.len()]);
        self.sites.push(Site { body, path, within, route, nets, nodes, owners });
        for (index, child) in body.children.iter().enumerate() {
            let Site { path, within, route, .. } = &self.sites[site];
            let within = [within.as_slice(), &[child.module.name().to_owned()]].concat();
            let (path, route) =
                (join_path(path, &child.name), [route.as_slice(), &[index]].concat());
            let below = self.add(&child.module.0, path, within, route);
            self.joins.extend(child.connections.iter().map(|&(inner, outer)| {
                let (inside, outside) = ((below, inner), (site, outer));
                let is_input = child.module.0.nets[inner].kind == NetKind::Input;
                if is_input { (outside, inside) } else { (inside, outside) }
            }));
        }
        site
    }

    /// Spreads bits within the sites and across their ports, until no net gains any.
    fn repeat(&mut self, within: fn(&mut Site<'a>), across: fn(&mut Bits, &mut Bits)) {
        let mut known = None;
        loop {
            self.sites.iter_mut().for_each(within);
            for &(from, to) in &self.joins {
                let [mut source, mut sink] =
                    [from, to].map(|(site, net)| self.sites[site].nets[net]);
                across(&mut source, &mut sink);
                (self.sites[from.0].nets[from.1], self.sites[to.0].nets[to.1]) = (source, sink);
            }
            let nets = self.sites.iter().flat_map(|site| &site.nets);
            let count: u32 = nets.map(|bits| bits.live.count_ones() + bits.read.count_ones()).sum();
            if known.replace(count) == Some(count) {
                return;
            }
        }
    }
}

impl Site<'_> {
    fn spread_live(&mut self) {
        let body = self.body;
        match &body.memory {
            Some(Memory::Ram { .. }) => self.nets[READ_DATA].live = self.nets[WRITE_DATA].live,
            Some(Memory::Rom { words }) => {
                let any = words.iter().fold(0, |any, &word| any | word as u64);
                self.nets[READ_DATA].live = any & body.nets[READ_DATA].shape.mask();
            }
            None => {}
        }
        for (id, &node) in body.nodes.iter().enumerate() {
            self.nodes[id].live = self.live_of(node) & node.shape.mask();
        }
        for (id, net) in body.nets.iter().enumerate() {
            let mut live =
                if let NetKind::Reg { reset: Some(value) } = net.kind { value as u64 } else { 0 };
            self.reachable(&net.drivers, &mut |node, is_value| {
                live |= if is_value { self.live(node) } else { 0 };
            });
            self.nets[id].live |= live & net.shape.mask();
        }
    }

    /// The bits of a node that can be 1, with those of its sign's extension.
    fn live(&self, node: NodeId) -> u64 {
        self.body.nodes[node].shape.wrap(self.nodes[node].live as i64) as u64
    }

    fn live_of(&self, node: Node) -> u64 {
        let shape = |id: NodeId| self.body.nodes[id].shape;
        match node.op {
            Op::Const(value) => value as u64,
            Op::Net(net) => self.nets[net].live,
            Op::Slice(a, low) => (shape(a).exact(self.live(a) as i64) >> low.min(64)) as u64,
            Op::Mux(select, _, b) if self.live(select) == 0 => self.live(b),
            Op::Mux(_, a, b) | Op::Binary(Binary::Or | Binary::Xor, a, b) => {
                self.live(a) | self.live(b)
            }
            Op::Binary(Binary::And, a, b) => self.live(a) & self.live(b),
            Op::Binary(Binary::Concat, a, b) => self.live(a) << shape(b).width | self.nodes[b].live,
            Op::Binary(Binary::Add | Binary::Sub, a, b) => and_above(self.live(a) | self.live(b)),
            _ => !0,
        }
    }

    /// Visits the values (`true`) and conditions (`false`) that are not under a condition of zero.
    fn reachable(&self, statements: &[Statement], visit: &mut impl FnMut(NodeId, bool)) {
        for statement in statements {
            match statement {
                Statement::Set(value) => visit(*value, true),
                Statement::If { condition, then, otherwise, .. } => {
                    visit(*condition, false);
                    if self.live(*condition) != 0 {
                        self.reachable(then, visit);
                    }
                    self.reachable(otherwise, visit);
                }
            }
        }
    }

    fn spread_read(&mut self) {
        let body = self.body;
        let data = body.memory.as_ref().map_or(0, |_| self.nets[READ_DATA].read);
        for (id, net) in body.nets.iter().enumerate() {
            if data != 0 && id != READ_DATA {
                self.nets[id].read = if id == WRITE_DATA { data } else { net.shape.mask() };
            }
            let (read, mut needs) = (self.nets[id].read, Vec::new());
            self.reachable(&net.drivers, &mut |node, is_value| {
                needs.push((node, if is_value { read } else { read.min(1) }));
            });
            needs.into_iter().for_each(|(node, bits)| self.read(node, bits, id));
        }
    }

    /// Marks bits of a node as read on behalf of `owner`, and so the bits that they come from.
    fn read(&mut self, id: NodeId, bits: u64, owner: NetId) {
        let Node { op, shape } = self.body.nodes[id];
        let bits = fold_extension(bits, shape);
        if bits & !self.nodes[id].read == 0 {
            return;
        }
        self.nodes[id].read |= bits;
        self.owners[id].get_or_insert(owner);
        let and_below = u64::MAX >> bits.leading_zeros();
        let needs = match op {
            Op::Net(net) => return self.nets[net].read |= bits,
            Op::Not(_) | Op::Binary(Binary::Or | Binary::Xor, ..) => [bits; 3],
            Op::Slice(_, low) => {
                let raised = u128::from(bits) << low.min(64);
                [raised as u64 | u64::from(raised >> 64 != 0) << 63; 3]
            }
            Op::Mux(select, ..) => [1, if self.live(select) == 0 { 0 } else { bits }, bits],
            Op::Binary(Binary::And, a, b) => [bits & self.live(b), bits & self.live(a), 0],
            Op::Binary(Binary::Add | Binary::Sub | Binary::Mul, ..) => [and_below; 3],
            Op::Binary(Binary::Concat, _, b) => {
                let low = self.body.nodes[b].shape;
                [bits >> low.width, bits & low.mask(), 0]
            }
            _ => [!0; 3],
        };
        op.operands().zip(needs).for_each(|(operand, bits)| self.read(operand, bits, owner));
    }
}

/// The lowest 1 of `bits`, and every bit above it.
fn and_above(bits: u64) -> u64 {
    bits | bits.wrapping_neg()
}

/// A bit beyond a signed value's top is its sign bit, and beyond an unsigned one's is nothing.
fn fold_extension(bits: u64, shape: Shape) -> u64 {
    let sign = u64::from(shape.signed && bits & !shape.mask() != 0) << (shape.width - 1);
    bits & shape.mask() | sign
}

//! A module and all below it as one list of operations on one array of state.

use std::collections::HashMap;

use crate::ir::{
    Binary, Body, Memory, NetId, NetKind, Node, NodeId, Op, Statement, memory_port::*,
};
use crate::module::join_path;
use crate::{BIT, BuildError, Module, PropertyKind, Shape, unsigned};

/// What a word of state holds before the first reset.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Start {
    Value(i64),
    Unknown(Shape),
}

/// At each clock edge, `state[word] = next`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Update {
    pub word: usize,
    pub next: NodeId,
}

/// At each clock edge, `if enable { state[base + address] = data }`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Store {
    pub base: usize,
    pub enable: NodeId,
    pub address: NodeId,
    pub data: NodeId,
}

/// The words of state that say whether a domain's clock ticks and whether it is in reset.
#[derive(Clone, Debug)]
pub(crate) struct Domain {
    pub name: String,
    pub ticks: usize,
    pub reset: usize,
}

/// The nets of one instance, for waveforms.
#[derive(Clone, Debug)]
pub(crate) struct Scope {
    pub path: String,
    pub nets: Vec<(String, NodeId)>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Netlist {
    /// Operands come before their users.
    pub nodes: Vec<Node>,
    /// The first words are the top module's ports, in order.
    pub state: Vec<Start>,
    /// What each output's word shows.
    pub outputs: Vec<Update>,
    pub updates: Vec<Update>,
    pub stores: Vec<Store>,
    /// The main domain, with an empty name, comes first.
    pub domains: Vec<Domain>,
    /// After an edge this word is zero, or one more than the index of a property that failed.
    pub violation: usize,
    pub properties: Vec<String>,
    /// Parents come before their children.
    pub scopes: Vec<Scope>,
}

#[derive(Clone, Copy)]
enum Progress {
    Untouched,
    Resolving,
    Done(NodeId),
}

/// One instance of a module.
struct Site<'a> {
    body: &'a Body,
    path: String,
    domain: usize,
    /// The parent's site, and how our ports join its nets.
    parent: Option<(usize, &'a [(NetId, NetId)])>,
    children: Vec<usize>,
    nets: Vec<Progress>,
    nodes: Vec<Option<NodeId>>,
}

#[derive(Default)]
struct Flattener<'a> {
    netlist: Netlist,
    sites: Vec<Site<'a>>,
    known: HashMap<Node, NodeId>,
    /// The nets being resolved, to name a loop.
    chain: Vec<(usize, NetId)>,
    /// For each property, the node that is high when it fails.
    failures: Vec<NodeId>,
}

impl Netlist {
    pub fn of(module: &Module) -> Result<Netlist, BuildError> {
        let mut flat = Flattener::default();
        let ports = || module.0.nets.iter().enumerate().filter(|(_, net)| net.is_port());
        flat.netlist.state = ports().map(|_| Start::Value(0)).collect();
        for name in [String::new()].into_iter().chain(module.domains()) {
            let (ticks, reset) = (flat.word(Start::Value(1)), flat.word(Start::Value(0)));
            flat.netlist.domains.push(Domain { name, ticks, reset });
        }
        flat.add_site(&module.0, String::new(), 0, None);
        for (word, (id, net)) in
            ports().enumerate().filter(|(_, (_, net))| net.kind == NetKind::Input)
        {
            flat.sites[0].nets[id] = Progress::Done(flat.emit(Op::Net(word), net.shape));
        }
        for site in 0..flat.sites.len() {
            flat.flatten_site(site)?;
        }
        for (word, (id, net)) in ports().enumerate() {
            if net.kind == NetKind::Output {
                let next = flat.net(0, id)?;
                flat.netlist.outputs.push(Update { word, next });
            }
        }
        flat.report_failures();
        Ok(flat.netlist)
    }
}

impl<'a> Flattener<'a> {
    fn add_site(
        &mut self,
        body: &'a Body,
        path: String,
        domain: usize,
        parent: Option<(usize, &'a [(NetId, NetId)])>,
    ) -> usize {
        let site = self.sites.len();
        let (nets, nodes) =
            (vec![Progress::Untouched; body.nets.len()], vec![None; body.nodes.len()]);
        let children = Vec::new();
        self.sites.push(Site { body, path: path.clone(), domain, parent, children, nets, nodes });
        for child in &body.children {
            let named = |other: &Domain| Some(&other.name) == child.domain.as_ref();
            let domain = self.netlist.domains.iter().position(named).unwrap_or(domain);
            let parent = Some((site, child.connections.as_slice()));
            let child =
                self.add_site(&child.module.0, join_path(&path, &child.name), domain, parent);
            self.sites[site].children.push(child);
        }
        site
    }

    fn flatten_site(&mut self, site: usize) -> Result<(), BuildError> {
        let body = self.sites[site].body;
        let reset = self.netlist.domains[self.sites[site].domain].reset;
        let reset = self.emit(Op::Net(reset), BIT);
        let mut scope = Scope { path: self.sites[site].path.clone(), nets: Vec::new() };
        for (id, net) in body.nets.iter().enumerate() {
            let current = self.net(site, id)?;
            scope.nets.push((net.identifier(), current));
            if let NetKind::Reg { reset: reset_value } = net.kind {
                let mut next = self.drive(site, &net.drivers, current, net.shape)?;
                if let Some(value) = reset_value {
                    let value = self.emit(Op::Const(value), net.shape);
                    next = self.emit(Op::Mux(reset, value, next), net.shape);
                }
                self.update(site, current, next);
            }
        }
        self.netlist.scopes.push(scope);
        if let Some(memory) = &body.memory {
            self.flatten_memory(site, memory)?;
        }
        for property in body.properties.iter().filter(|p| p.kind != PropertyKind::Cover) {
            let holds = self.node(site, property.condition)?;
            let excused = self.emit(Op::Binary(Binary::Or, reset, holds), BIT);
            let fails = self.emit(Op::Not(excused), BIT);
            let fails = self.on_edge(site, fails);
            self.failures.push(fails);
            self.netlist.properties.push(join_path(&self.sites[site].path, &property.name));
        }
        Ok(())
    }

    fn flatten_memory(&mut self, site: usize, memory: &Memory) -> Result<(), BuildError> {
        let nets = &self.sites[site].body.nets;
        let (shape, words) = (nets[READ_DATA].shape, 1 << nets[READ_ADDRESS].shape.width);
        // Every address has a word, so that no access can leave the state.
        let base = self.netlist.state.len();
        let read_address = self.net(site, READ_ADDRESS)?;
        let mut read = self.emit(Op::Load(base, read_address), shape);
        match memory {
            Memory::Rom { words: table } => {
                self.netlist.state.extend(table.iter().map(|&word| Start::Value(word)));
                self.netlist.state.resize(base + words, Start::Value(0));
            }
            Memory::Ram { .. } => {
                self.netlist.state.resize(base + words, Start::Unknown(shape));
                let enable = self.net(site, WRITE_ENABLE)?;
                let enable = self.on_edge(site, enable);
                let (address, data) = (self.net(site, WRITE_ADDRESS)?, self.net(site, WRITE_DATA)?);
                self.netlist.stores.push(Store { base, enable, address, data });
                let same = self.emit(Op::Binary(Binary::Eq, address, read_address), BIT);
                let collides = self.emit(Op::Binary(Binary::And, enable, same), BIT);
                let spoiled = self.emit(Op::Not(read), shape);
                read = self.emit(Op::Mux(collides, spoiled, read), shape);
            }
        }
        let (enable, current) = (self.net(site, READ_ENABLE)?, self.net(site, READ_DATA)?);
        let next = self.emit(Op::Mux(enable, read, current), shape);
        self.update(site, current, next);
        Ok(())
    }

    fn report_failures(&mut self) {
        let shape = unsigned(32);
        let mut next = self.emit(Op::Const(0), shape);
        for (index, fails) in std::mem::take(&mut self.failures).into_iter().enumerate().rev() {
            let code = self.emit(Op::Const(index as i64 + 1), shape);
            next = self.emit(Op::Mux(fails, code, next), shape);
        }
        let word = self.word(Start::Value(0));
        self.netlist.violation = word;
        self.netlist.updates.push(Update { word, next });
    }

    /// `condition`, in the steps in which the site's clock ticks.
    fn on_edge(&mut self, site: usize, condition: NodeId) -> NodeId {
        if self.netlist.domains.len() == 1 {
            return condition;
        }
        let ticks = self.emit(Op::Net(self.netlist.domains[self.sites[site].domain].ticks), BIT);
        self.emit(Op::Binary(Binary::And, ticks, condition), BIT)
    }

    fn update(&mut self, site: usize, current: NodeId, next: NodeId) {
        let Node { op: Op::Net(word), shape } = self.netlist.nodes[current] else {
            unreachable!("a register is a word of state")
        };
        let always = self.emit(Op::Const(1), BIT);
        let ticks = self.on_edge(site, always);
        let next = self.emit(Op::Mux(ticks, next, current), shape);
        self.netlist.updates.push(Update { word, next });
    }

    fn net(&mut self, site: usize, id: NetId) -> Result<NodeId, BuildError> {
        match self.sites[site].nets[id] {
            Progress::Done(node) => return Ok(node),
            Progress::Resolving => return Err(self.describe_loop(site, id)),
            Progress::Untouched => self.sites[site].nets[id] = Progress::Resolving,
        }
        self.chain.push((site, id));
        let body = self.sites[site].body;
        let net = &body.nets[id];
        let node = match net.kind {
            NetKind::Input => {
                let (parent, joins) = self.sites[site].parent.expect("top inputs are resolved");
                let outer = joins.iter().find(|join| join.0 == id).expect("ports are joined").1;
                self.net(parent, outer)?
            }
            NetKind::Driven { instance, inner } => {
                self.net(self.sites[site].children[instance], inner)?
            }
            NetKind::Wire | NetKind::Output if body.memory.is_none() => {
                let unset = self.emit(Op::Const(0), net.shape);
                self.drive(site, &net.drivers, unset, net.shape)?
            }
            _ => {
                let word = self.word(Start::Unknown(net.shape));
                self.emit(Op::Net(word), net.shape)
            }
        };
        self.chain.pop();
        self.sites[site].nets[id] = Progress::Done(node);
        Ok(node)
    }

    fn drive(
        &mut self,
        site: usize,
        statements: &[Statement],
        mut value: NodeId,
        shape: Shape,
    ) -> Result<NodeId, BuildError> {
        for statement in statements {
            let op = match statement {
                Statement::Set(node) => Op::Slice(self.node(site, *node)?, 0),
                Statement::If { condition, then, otherwise, .. } => Op::Mux(
                    self.node(site, *condition)?,
                    self.drive(site, then, value, shape)?,
                    self.drive(site, otherwise, value, shape)?,
                ),
            };
            value = self.emit(op, shape);
        }
        Ok(value)
    }

    fn node(&mut self, site: usize, id: NodeId) -> Result<NodeId, BuildError> {
        if let Some(node) = self.sites[site].nodes[id] {
            return Ok(node);
        }
        let Node { op, shape } = self.sites[site].body.nodes[id];
        let node = match op {
            Op::Net(net) => self.net(site, net)?,
            _ => {
                let op = op.try_map(|operand| self.node(site, operand))?;
                self.emit(op, shape)
            }
        };
        self.sites[site].nodes[id] = Some(node);
        Ok(node)
    }

    fn emit(&mut self, op: Op, shape: Shape) -> NodeId {
        Node { op, shape }.intern(&mut self.netlist.nodes, &mut self.known)
    }

    fn word(&mut self, start: Start) -> usize {
        self.netlist.state.push(start);
        self.netlist.state.len() - 1
    }

    fn describe_loop(&self, site: usize, id: NetId) -> BuildError {
        let name = |&(site, id): &(usize, NetId)| {
            join_path(&self.sites[site].path, &self.sites[site].body.nets[id].name)
        };
        let start = self.chain.iter().position(|&link| link == (site, id)).unwrap_or(0);
        let names: Vec<String> =
            self.chain[start..].iter().chain([&(site, id)]).map(name).collect();
        let message = format!("combinational loop: {}; add a register", names.join(" needs "));
        BuildError::new(&self.sites[0].body.name, message, self.sites[site].body.nets[id].place)
    }
}

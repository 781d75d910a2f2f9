//! Copies of a circuit with one fault each, to learn how many its tests would catch.
//!
//! ```
//! use stimcore_hdl::faults::{self, Kind};
//! use stimcore_hdl::prelude::*;
//!
//! let adder = Module::build("adder", |m| {
//!     m.output("sum", m.input("a", signed(8)) + m.input("b", signed(8)));
//! })?;
//! let all = faults::list(&adder);
//! let swap = all.iter().find(|fault| fault.kind == Kind::SwappedOperator).unwrap();
//! let mut sim = Simulator::new(&swap.inject(&adder))?;
//! sim.set("a", 5);
//! sim.set("b", 7);
//! assert_eq!(sim.get("sum"), -2);
//! # Ok::<(), anyhow::Error>(())
//! ```

mod edit;
mod reach;

use std::fmt;
use std::sync::Arc;

pub use self::edit::with_watchdog;
use self::edit::{Edit, visit_sets};
use self::reach::Site;
use crate::ir::{Binary, Body, NetId, NetKind, NodeId, Op};
use crate::module::join_path;
use crate::{Module, Shape};

/// The sorts of fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// One bit of a named signal is always 0, or always 1.
    StuckBit,
    /// An operator is replaced by its counterpart.
    SwappedOperator,
    /// A constant in an expression or an assignment is off by one.
    WrongConstant,
}

/// One fault in one instance. It displays as the signal's name and what was done to it.
#[derive(Clone, Debug)]
pub struct Fault {
    /// Its sort.
    pub kind: Kind,
    /// The names of the sub-modules that it lies in, outermost first.
    pub within: Vec<String>,
    description: String,
    /// The index of each instance on the way down.
    route: Vec<usize>,
    edit: Edit,
}

/// Every fault in the logic that can reach an output, in a fixed order.
///
/// Left out are bits that nothing reads, what only properties read, and a 0 on a bit that is
/// wired to zero. Some faults that remain still cannot change what the circuit does.
pub fn list(module: &Module) -> Vec<Fault> {
    let mut faults = Vec::new();
    for site in reach::sites(module).iter().filter(|site| site.body.memory.is_none()) {
        let mut add = |kind, net: NetId, what: String, edit| {
            let net = &site.body.nets[net];
            let signal = join_path(&site.path, &net.identifier());
            let description =
                format!("{signal}: {what} ({}:{})", net.place.file(), net.place.line());
            let (within, route) = (site.within.clone(), site.route.clone());
            faults.push(Fault { kind, within, description, route, edit });
        };
        for net in 0..site.body.nets.len() {
            stuck_bits(site, net, &mut add);
            wrong_assignments(site, net, &mut add);
        }
        for node in 0..site.body.nodes.len() {
            wrong_expressions(site, node, &mut add);
        }
    }
    faults
}

impl Fault {
    /// A copy of `module`, which must be the one that the fault was listed from, with the fault.
    pub fn inject(&self, module: &Module) -> Module {
        self.inject_below(module, &self.route)
    }

    /// The same fault in the sub-module of this name on its own, if it lies in one.
    pub fn in_part(&self, name: &str) -> Option<Fault> {
        let depth = 1 + self.within.iter().position(|module| module == name)?;
        let (within, route) = (self.within[depth..].to_vec(), self.route[depth..].to_vec());
        Some(Fault { within, route, ..self.clone() })
    }

    fn inject_below(&self, module: &Module, route: &[usize]) -> Module {
        let mut body = Body::clone(&module.0);
        match route.split_first() {
            None => self.edit.apply(&mut body),
            Some((&index, rest)) => {
                let child = &mut body.children[index].module;
                *child = self.inject_below(child, rest);
            }
        }
        Module(Arc::new(body))
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.description)
    }
}

fn stuck_bits(site: &Site, net: NetId, add: &mut impl FnMut(Kind, NetId, String, Edit)) {
    let (kind, bits) = (site.body.nets[net].kind, site.nets[net]);
    // These are the far side of another net.
    if matches!(kind, NetKind::Driven { .. }) || (kind == NetKind::Input && !site.route.is_empty())
    {
        return;
    }
    for bit in (0..64).filter(|bit| bits.read >> bit & 1 == 1) {
        for high in [false, true].into_iter().filter(|&high| high || bits.live >> bit & 1 == 1) {
            let what = format!("bit {bit} is stuck at {}", u8::from(high));
            add(Kind::StuckBit, net, what, Edit::Stick { net, bit, high });
        }
    }
}

fn wrong_assignments(site: &Site, net: NetId, add: &mut impl FnMut(Kind, NetId, String, Edit)) {
    let (mut target, mut index) = (site.body.nets[net].clone(), 0);
    visit_sets(&mut target.drivers, &mut |&mut node| {
        if let Op::Const(old) = site.body.nodes[node].op
            && site.nets[net].read & 1 == 1
        {
            let value = off_by_one(old, target.shape);
            let what =
                format!("assignment {} sets {value} for {}", index + 1, show(site.body, node, 0));
            add(Kind::WrongConstant, net, what, Edit::Assign { net, index, value });
        }
        index += 1;
    });
}

fn wrong_expressions(site: &Site, node: NodeId, add: &mut impl FnMut(Kind, NetId, String, Edit)) {
    let (body, Some(net)) = (site.body, site.owners[node]) else { return };
    let (op, bits, shown) = (body.nodes[node].op, site.nodes[node], show(body, node, 3));
    if bits.read & bits.live == 0 {
        return;
    }
    if let Some((what, new)) = counterpart(op) {
        add(Kind::SwappedOperator, net, format!("{what} in {shown}"), Edit::Replace { node, new });
    }
    // The other constants are wiring.
    if !matches!(op, Op::Binary(Binary::Concat | Binary::Shl, ..)) {
        for operand in op.operands().filter(|&operand| site.nodes[operand].read & 1 == 1) {
            if let Op::Const(old) = body.nodes[operand].op {
                let room = if let Op::Mux(..) = op { node } else { operand };
                let (shape, what) = (body.nodes[room].shape, show(body, operand, 0));
                let value = off_by_one(old, shape);
                let edit = Edit::Operand { node, operand, value, shape };
                add(Kind::WrongConstant, net, format!("{value} for {what} in {shown}"), edit);
            }
        }
    }
}

fn off_by_one(value: i64, shape: Shape) -> i64 {
    if value == shape.max() { value.wrapping_sub(1) } else { value.wrapping_add(1) }
}

fn counterpart(op: Op) -> Option<(String, Op)> {
    use Binary::*;
    Some(match op {
        Op::Not(a) => ("the ! is lost".into(), Op::Slice(a, 0)),
        Op::Mux(select, a, b) => ("the arms are swapped".into(), Op::Mux(select, b, a)),
        Op::Binary(Lt, a, b) => ("> for <".into(), Op::Binary(Lt, b, a)),
        Op::Binary(old, a, b) => {
            let new = match old {
                Add => Sub,
                Sub | Mul => Add,
                And => Or,
                Or | Xor => And,
                Eq => Lt,
                Shl => Shr,
                Lt | Shr | Concat => return None,
            };
            (format!("{} for {}", symbol(new), symbol(old)), Op::Binary(new, a, b))
        }
        _ => return None,
    })
}

fn symbol(operator: Binary) -> &'static str {
    match operator {
        Binary::Add => "+",
        Binary::Sub => "-",
        Binary::Mul => "*",
        Binary::And => "&",
        Binary::Or => "|",
        Binary::Xor => "^",
        Binary::Eq => "==",
        Binary::Lt => "<",
        Binary::Shl => "<<",
        Binary::Shr => ">>",
        Binary::Concat => "cat",
    }
}

/// An expression down to this depth: enough to find it in the source.
fn show(body: &Body, node: NodeId, depth: u32) -> String {
    let inner = |operand| show(body, operand, depth.saturating_sub(1));
    match body.nodes[node].op {
        Op::Const(value) => body.labels.get(&node).cloned().unwrap_or(value.to_string()),
        Op::Net(net) => body.nets[net].identifier(),
        Op::Slice(a, 0) => show(body, a, depth),
        Op::Slice(a, low) => format!("{}[{low}..]", show(body, a, depth)),
        Op::Not(a) => format!("!{}", show(body, a, depth)),
        Op::Binary(kind, a, b) if depth > 0 => {
            format!("({} {} {})", inner(a), symbol(kind), inner(b))
        }
        Op::Mux(select, a, b) if depth > 0 => {
            format!("({} ? {} : {})", inner(select), inner(a), inner(b))
        }
        _ => "_".into(),
    }
}

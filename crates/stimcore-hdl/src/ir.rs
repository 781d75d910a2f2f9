//! What a built module is made of, and the meaning of each operator.

use std::collections::{BTreeMap, HashMap};
use std::panic::Location;

use crate::{Module, PropertyKind, Shape, unsigned};

pub(crate) type NodeId = usize;
pub(crate) type NetId = usize;
pub(crate) type Place = &'static Location<'static>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Binary {
    Add,
    Sub,
    Mul,
    And,
    Or,
    Xor,
    Eq,
    Lt,
    Shl,
    Shr,
    /// The left operand above the bits of the right.
    Concat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    Const(i64),
    /// A net of a module or, once flattened, a word of the simulator's state.
    Net(NetId),
    Not(NodeId),
    Parity(NodeId),
    /// The bits from this position up. Past the operand's top they are its extension.
    Slice(NodeId, u32),
    Binary(Binary, NodeId, NodeId),
    Mux(NodeId, NodeId, NodeId),
    /// Only once flattened: the word of state at a base plus a node's value.
    Load(usize, NodeId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Node {
    pub op: Op,
    pub shape: Shape,
}

impl Op {
    pub fn operands(self) -> impl Iterator<Item = NodeId> {
        let (ids, count) = match self {
            Op::Const(_) | Op::Net(_) => ([0; 3], 0),
            Op::Not(a) | Op::Parity(a) | Op::Slice(a, _) | Op::Load(_, a) => ([a, 0, 0], 1),
            Op::Binary(_, a, b) => ([a, b, 0], 2),
            Op::Mux(select, a, b) => ([select, a, b], 3),
        };
        ids.into_iter().take(count)
    }

    pub fn map(self, mut f: impl FnMut(NodeId) -> NodeId) -> Op {
        let Ok(op) = self.try_map(|id| Ok::<_, std::convert::Infallible>(f(id)));
        op
    }

    pub fn try_map<E>(self, mut f: impl FnMut(NodeId) -> Result<NodeId, E>) -> Result<Op, E> {
        Ok(match self {
            Op::Const(_) | Op::Net(_) => self,
            Op::Not(a) => Op::Not(f(a)?),
            Op::Parity(a) => Op::Parity(f(a)?),
            Op::Slice(a, low) => Op::Slice(f(a)?, low),
            Op::Load(base, a) => Op::Load(base, f(a)?),
            Op::Binary(kind, a, b) => Op::Binary(kind, f(a)?, f(b)?),
            Op::Mux(select, a, b) => Op::Mux(f(select)?, f(a)?, f(b)?),
        })
    }
}

impl Node {
    /// The node's value, extended to a word as its shape says. `value` gives its operands.
    #[inline]
    pub fn evaluate(self, nodes: &[Node], state: &[i64], value: impl Fn(NodeId) -> i64) -> i64 {
        let exact = |id: NodeId| nodes[id].shape.exact(value(id));
        let bits = |id: NodeId| unsigned(nodes[id].shape.width).wrap(value(id));
        self.shape.wrap(match self.op {
            Op::Const(constant) => constant,
            Op::Net(word) => state[word],
            Op::Load(base, address) => state[base + value(address) as usize],
            Op::Not(a) => !value(a),
            Op::Parity(a) => bits(a).count_ones().into(),
            Op::Slice(a, low) => (exact(a) >> low.min(64)) as i64,
            Op::Mux(select, a, b) => value(if value(select) != 0 { a } else { b }),
            Op::Binary(kind, a, b) => match kind {
                Binary::Add => value(a).wrapping_add(value(b)),
                Binary::Sub => value(a).wrapping_sub(value(b)),
                Binary::Mul => value(a).wrapping_mul(value(b)),
                Binary::And => value(a) & value(b),
                Binary::Or => value(a) | value(b),
                Binary::Xor => value(a) ^ value(b),
                Binary::Eq => (value(a) == value(b)).into(),
                Binary::Lt => (exact(a) < exact(b)).into(),
                Binary::Shl => value(a) << value(b),
                Binary::Shr => (exact(a) >> exact(b).min(64)) as i64,
                Binary::Concat => value(a) << nodes[b].shape.width | bits(b),
            },
        })
    }

    /// Simplifies the node and adds it to `nodes`, unless an equal one is `known`.
    pub fn intern(mut self, nodes: &mut Vec<Node>, known: &mut HashMap<Node, NodeId>) -> NodeId {
        if let Some(operand) = self.passes(nodes) {
            if nodes[operand].shape == self.shape {
                return operand;
            }
            self.op = Op::Slice(operand, 0);
        }
        self.op = self.constant(nodes).map_or(self.op, Op::Const);
        *known.entry(self).or_insert_with(|| {
            nodes.push(self);
            nodes.len() - 1
        })
    }

    /// The node's value where that does not depend on anything at run time.
    pub fn constant(self, nodes: &[Node]) -> Option<i64> {
        let known = |id: NodeId| match nodes[id].op {
            Op::Const(value) => Some(value),
            _ => None,
        };
        let range = |id: NodeId| {
            let shape = nodes[id].shape;
            let (low, high) = known(id).map_or((shape.min(), shape.max()), |value| (value, value));
            (shape.exact(low), shape.exact(high))
        };
        match self.op {
            Op::Net(_) | Op::Load(..) => None,
            op if op.operands().all(|id| known(id).is_some()) => {
                Some(self.evaluate(nodes, &[], |id| known(id).unwrap_or_default()))
            }
            // Linters warn of comparisons that the widths alone decide.
            Op::Binary(Binary::Lt, a, b) if range(a).1 < range(b).0 => Some(1),
            Op::Binary(Binary::Lt, a, b) if range(a).0 >= range(b).1 || a == b => Some(0),
            Op::Binary(Binary::Eq, a, b) if range(a).1 < range(b).0 => Some(0),
            Op::Binary(Binary::Eq, a, b) if range(b).1 < range(a).0 => Some(0),
            Op::Binary(Binary::And | Binary::Mul, a, b)
                if [known(a), known(b)].contains(&Some(0)) =>
            {
                Some(0)
            }
            Op::Slice(a, low) if !nodes[a].shape.signed && low >= nodes[a].shape.width => Some(0),
            _ => None,
        }
    }

    /// The operand whose value this node always has, if there is one.
    fn passes(self, nodes: &[Node]) -> Option<NodeId> {
        let is = |id: NodeId, value: i64| nodes[id].op == Op::Const(value);
        match self.op {
            Op::Mux(select, a, b) if is(select, 1) || a == b => Some(a),
            Op::Mux(select, _, b) if is(select, 0) => Some(b),
            Op::Slice(a, 0) if self.shape.covers(nodes[a].shape) => Some(a),
            Op::Binary(Binary::Add | Binary::Or | Binary::Xor, a, b) if is(a, 0) => Some(b),
            Op::Binary(Binary::Add | Binary::Or | Binary::Xor, a, b) if is(b, 0) => Some(a),
            Op::Binary(Binary::And, a, b) if self.shape == crate::BIT && is(a, 1) => Some(b),
            Op::Binary(Binary::And, a, b) if self.shape == crate::BIT && is(b, 1) => Some(a),
            _ => None,
        }
    }
}

/// What drives a net. Later statements override earlier ones.
#[derive(Clone, Debug)]
pub(crate) enum Statement {
    Set(NodeId),
    If { branch: usize, condition: NodeId, then: Vec<Statement>, otherwise: Vec<Statement> },
}

/// Visits every value and condition of `statements`.
pub(crate) fn visit_nodes(statements: &[Statement], visit: &mut impl FnMut(NodeId)) {
    for statement in statements {
        match statement {
            Statement::Set(value) => visit(*value),
            Statement::If { condition, then, otherwise, .. } => {
                visit(*condition);
                visit_nodes(then, visit);
                visit_nodes(otherwise, visit);
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NetKind {
    Input,
    Output,
    Wire,
    Reg {
        reset: Option<i64>,
    },
    /// The output of a sub-module: the instance, and the net inside it.
    Driven {
        instance: usize,
        inner: NetId,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct Net {
    pub name: String,
    pub shape: Shape,
    pub kind: NetKind,
    pub doc: String,
    pub drivers: Vec<Statement>,
    pub place: Place,
}

impl Net {
    /// The identifier that holds the net's value in Verilog and in waveforms.
    pub fn identifier(&self) -> String {
        match self.kind {
            NetKind::Reg { .. } => format!("{}_q", self.name),
            _ => self.name.clone(),
        }
    }

    pub fn is_port(&self) -> bool {
        matches!(self.kind, NetKind::Input | NetKind::Output)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Child {
    pub name: String,
    pub module: Module,
    /// The clock domain, if it is not the parent's.
    pub domain: Option<String>,
    /// Each of the child's ports, with the parent's net that it is joined to.
    pub connections: Vec<(NetId, NetId)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Property {
    pub kind: PropertyKind,
    pub name: String,
    pub condition: NodeId,
}

/// A module's storage. Its ports are the module's nets, in the order of these constants.
#[derive(Clone, Debug)]
pub(crate) enum Memory {
    Ram { depth: usize },
    Rom { words: Vec<i64> },
}

pub(crate) mod memory_port {
    pub const READ_ENABLE: usize = 0;
    pub const READ_ADDRESS: usize = 1;
    pub const READ_DATA: usize = 2;
    pub const WRITE_ENABLE: usize = 3;
    pub const WRITE_ADDRESS: usize = 4;
    pub const WRITE_DATA: usize = 5;
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Body {
    pub name: String,
    pub doc: String,
    pub nodes: Vec<Node>,
    pub nets: Vec<Net>,
    /// The names of constants that are states or other enumerated values.
    pub labels: BTreeMap<NodeId, String>,
    pub children: Vec<Child>,
    pub properties: Vec<Property>,
    pub memory: Option<Memory>,
}

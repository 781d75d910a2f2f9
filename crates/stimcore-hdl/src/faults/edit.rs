//! Changes to the body of a built module.

use std::panic::Location;
use std::sync::Arc;

use crate::ir::{Binary, Body, Net, NetId, NetKind, Node, NodeId, Op, Property, Statement};
use crate::{BIT, Module, PropertyKind, Shape, signed, unsigned};

#[derive(Clone, Copy, Debug)]
pub enum Edit {
    Stick {
        net: NetId,
        bit: u32,
        high: bool,
    },
    /// The net's assignment of this index sets this constant.
    Assign {
        net: NetId,
        index: usize,
        value: i64,
    },
    Replace {
        node: NodeId,
        new: Op,
    },
    /// The node has this constant in place of its operand.
    Operand {
        node: NodeId,
        operand: NodeId,
        value: i64,
        shape: Shape,
    },
}

impl Edit {
    pub fn apply(self, body: &mut Body) {
        match self {
            Edit::Stick { net, bit, high } => stick(body, net, bit, high),
            Edit::Assign { net, index, value } => {
                let (wrong, mut seen) = (push(body, Op::Const(value), body.nets[net].shape), 0);
                visit_sets(&mut body.nets[net].drivers, &mut |node| {
                    *node = if seen == index { wrong } else { *node };
                    seen += 1;
                });
            }
            Edit::Replace { node, new } => replace(body, node, new),
            Edit::Operand { node, operand, value, shape } => {
                let wrong = push(body, Op::Const(value), shape);
                let new = body.nodes[node].op.map(|id| if id == operand { wrong } else { id });
                replace(body, node, new);
            }
        }
    }
}

/// Visits the value of every assignment.
pub fn visit_sets(statements: &mut [Statement], visit: &mut impl FnMut(&mut NodeId)) {
    for statement in statements {
        match statement {
            Statement::Set(value) => visit(value),
            Statement::If { then, otherwise, .. } => {
                visit_sets(then, visit);
                visit_sets(otherwise, visit);
            }
        }
    }
}

fn push(body: &mut Body, op: Op, shape: Shape) -> NodeId {
    body.nodes.push(Node { op, shape });
    body.nodes.len() - 1
}

/// The simulator relies on results that fit, so the new one is made wide and then cut to size.
fn replace(body: &mut Body, node: NodeId, new: Op) {
    use Binary::{Add, And, Mul, Or, Sub, Xor};
    body.nodes[node].op = match new {
        Op::Binary(Add | Sub | Mul | And | Or | Xor, ..) => {
            Op::Slice(push(body, new, signed(64)), 0)
        }
        _ => new,
    };
}

fn stick(body: &mut Body, net: NetId, bit: u32, high: bool) {
    let shape = body.nets[net].shape;
    let (operator, mask) = if high { (Binary::Or, 1 << bit) } else { (Binary::And, !(1 << bit)) };
    let mask = push(body, Op::Const(shape.wrap(mask)), shape);
    if let NetKind::Input | NetKind::Reg { .. } = body.nets[net].kind {
        let reader = body.nodes.iter().position(|node| node.op == Op::Net(net));
        let (reader, sound) = (reader.expect("a net has a node"), push(body, Op::Net(net), shape));
        return replace(body, reader, Op::Binary(operator, sound, mask));
    }
    // A wire may be read from another module, so it sticks where it is driven.
    let mut drivers = std::mem::take(&mut body.nets[net].drivers);
    visit_sets(&mut drivers, &mut |value| {
        let sound = *value;
        *value = push(body, Op::Const(0), shape);
        replace(body, *value, Op::Binary(operator, sound, mask));
    });
    body.nets[net].drivers = drivers;
}

/// `module` with an assertion that fails this many cycles after a reset, so that a test which
/// waits for a broken circuit comes to an end.
pub fn with_watchdog(module: &Module, cycles: u32) -> Module {
    let (mut body, shape, name) = (Body::clone(&module.0), unsigned(33), "watchdog".to_owned());
    let count = Op::Net(body.nets.len());
    let [count, one, limit] =
        [count, Op::Const(1), Op::Const(cycles.into())].map(|op| push(&mut body, op, shape));
    let next = push(&mut body, Op::Const(0), shape);
    replace(&mut body, next, Op::Binary(Binary::Add, count, one));
    let condition = push(&mut body, Op::Binary(Binary::Lt, count, limit), BIT);
    body.properties.push(Property { kind: PropertyKind::Assert, name: name.clone(), condition });
    let (kind, drivers) = (NetKind::Reg { reset: Some(0) }, vec![Statement::Set(next)]);
    body.nets.push(Net {
        name,
        shape,
        kind,
        doc: String::new(),
        drivers,
        place: Location::caller(),
    });
    Module(Arc::new(body))
}

//! Expressions whose every operand has exactly the width of its context.
//!
//! Verilog's own rules for widening and signedness then have nothing to do, which is what makes
//! the text agree with the simulator and pass a linter's width checks.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::layout::literal;
use crate::ir::{Binary, Body, Node, NodeId, Op};
use crate::{Shape, unsigned};

/// Longer operands get a wire of their own.
const LONGEST_OPERAND: usize = 160;

/// An expression, and whether it needs brackets to be an operand.
struct Text {
    text: String,
    compound: bool,
}

fn simple(text: String) -> Text {
    Text { text, compound: false }
}

fn compound(text: String) -> Text {
    Text { text, compound: true }
}

/// A wire for a value that the designer did not name.
pub struct Temporary {
    pub name: String,
    pub shape: Shape,
    pub value: String,
}

pub struct Printer<'a> {
    body: &'a Body,
    /// How many users each node has.
    uses: Vec<usize>,
    taken: HashSet<String>,
    wires: HashMap<NodeId, String>,
    /// The net being written, after which temporaries are named.
    pub owner: String,
    pub temporaries: Vec<Temporary>,
    pub labels: BTreeSet<NodeId>,
    /// The bits of each identifier that something reads.
    pub read: BTreeMap<String, u64>,
}

impl<'a> Printer<'a> {
    pub fn new(body: &'a Body, uses: Vec<usize>) -> Self {
        let taken = body.nets.iter().map(|net| net.identifier()).collect();
        let (wires, owner, temporaries, labels, read) = Default::default();
        Self { body, uses, taken, wires, owner, temporaries, labels, read }
    }

    /// The node's value, cut or extended to `width` bits.
    pub fn print(&mut self, id: NodeId, width: u32) -> String {
        self.value(id, width).text
    }

    /// As [`Self::print`], safe beside an operator.
    pub fn operand(&mut self, id: NodeId, width: u32) -> String {
        match self.value(id, width) {
            Text { text, .. } if text.len() > LONGEST_OPERAND => {
                let name = self.temporary(unsigned(width), text);
                self.select(&name, unsigned(width), 0, width)
            }
            Text { text, compound: true } => format!("({text})"),
            Text { text, .. } => text,
        }
    }

    fn value(&mut self, id: NodeId, width: u32) -> Text {
        let Node { op, shape } = self.body.nodes[id];
        let needs_wire = match op {
            Op::Const(_) => false,
            Op::Net(_) => true,
            // Their signedness must not mix with their context's.
            Op::Binary(Binary::Mul, ..) => true,
            Op::Binary(Binary::Shr, ..) if shape.signed || width < shape.width => true,
            Op::Slice(..) => self.uses[id] > 1 && !self.is_short(id),
            _ => (self.uses[id] > 1 && !self.is_short(id)) || (shape.signed && width > shape.width),
        };
        if needs_wire || self.wires.contains_key(&id) {
            return self.through_wire(id, 0, width);
        }
        match op {
            Op::Const(value) => self.constant(id, value, width),
            Op::Slice(a, 0) if shape.covers(self.shape(a)) => self.value(a, width),
            Op::Slice(a, low) if self.extends_alike(a, low, shape) => self.bits(a, low, width),
            _ if width <= shape.width => self.inline(id, width),
            Op::Slice(a, low) if shape.signed && self.is_wiring(a) => {
                let sign = self.bits(a, low + shape.width - 1, 1).text;
                simple(extended(&sign, width - shape.width, &self.inline(id, shape.width).text))
            }
            _ if shape.signed => self.through_wire(id, 0, width),
            _ => {
                let low = self.inline(id, shape.width).text;
                simple(format!("{{{}, {low}}}", literal(0, width - shape.width)))
            }
        }
    }

    /// The node's own operator, at a width no greater than its own.
    fn inline(&mut self, id: NodeId, width: u32) -> Text {
        match self.body.nodes[id].op {
            Op::Not(a) => match self.body.nodes[a].op {
                Op::Binary(Binary::Eq, x, y) => self.compare(x, "!=", y),
                Op::Binary(Binary::Lt, x, y) => self.compare(x, ">=", y),
                Op::Not(inner) => self.value(inner, width),
                _ => {
                    let operand = self.operand(a, width);
                    // A unary operator binds to a primary only.
                    let bracket = operand.starts_with(['~', '^']);
                    simple(if bracket { format!("~({operand})") } else { format!("~{operand}") })
                }
            },
            Op::Parity(a) => compound(format!("^({})", self.print(a, self.shape(a).width))),
            Op::Slice(a, low) => self.bits(a, low, width),
            Op::Mux(select, a, b) => {
                let select = self.operand(select, 1);
                compound(format!(
                    "{select} ? {} : {}",
                    self.operand(a, width),
                    self.operand(b, width)
                ))
            }
            Op::Binary(kind, a, b) => self.binary(kind, a, b, width),
            Op::Const(_) | Op::Net(_) | Op::Load(..) => unreachable!("not an operator"),
        }
    }

    fn binary(&mut self, kind: Binary, a: NodeId, b: NodeId, width: u32) -> Text {
        let (left, right) = (self.shape(a), self.shape(b));
        let symbol = match kind {
            Binary::Add => "+",
            Binary::Sub => "-",
            Binary::And => "&",
            Binary::Or => "|",
            Binary::Xor => "^",
            Binary::Eq => return self.compare(a, "==", b),
            Binary::Lt => return self.compare(a, "<", b),
            Binary::Mul if left.signed || right.signed => {
                let as_signed = |shape: Shape| shape.union(crate::signed(1)).width;
                let (a, b) = (self.print(a, as_signed(left)), self.print(b, as_signed(right)));
                return compound(format!("$signed({a}) * $signed({b})"));
            }
            Binary::Mul => {
                let (a, b) = (self.sealed(a), self.sealed(b));
                return compound(format!("{a} * {b}"));
            }
            Binary::Shr if left.signed => {
                let (a, b) = (self.print(a, width), self.operand(b, right.width));
                return compound(format!("$signed({a}) >>> {b}"));
            }
            Binary::Shl | Binary::Shr => {
                let symbol = if kind == Binary::Shl { "<<" } else { ">>" };
                let (a, b) = (self.operand(a, width), self.operand(b, right.width));
                return compound(format!("{a} {symbol} {b}"));
            }
            Binary::Concat if width <= right.width => return self.value(b, width),
            Binary::Concat => {
                let high = self.print(a, width - right.width);
                let nested = matches!(self.body.nodes[a].op, Op::Binary(Binary::Concat, ..));
                let inner = high.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
                let whole = width - right.width == left.width;
                let high = inner.filter(|_| nested && whole).unwrap_or(&high);
                return simple(format!("{{{high}, {}}}", self.print(b, right.width)));
            }
        };
        // `a & b & c` needs no brackets.
        let chained = matches!(self.body.nodes[a].op, Op::Binary(inner, ..) if inner == kind);
        let left = if chained { self.print(a, width) } else { self.operand(a, width) };
        compound(format!("{left} {symbol} {}", self.operand(b, width)))
    }

    fn compare(&mut self, a: NodeId, symbol: &str, b: NodeId) -> Text {
        let Shape { width, signed } = self.shape(a).union(self.shape(b));
        compound(if signed && !matches!(symbol, "==" | "!=") {
            format!("$signed({}) {symbol} $signed({})", self.print(a, width), self.print(b, width))
        } else {
            format!("{} {symbol} {}", self.operand(a, width), self.operand(b, width))
        })
    }

    /// The node at its own width, in a form that a wider context cannot change.
    fn sealed(&mut self, id: NodeId) -> String {
        let text = self.print(id, self.shape(id).width);
        if self.is_wiring(id) { text } else { format!("{{{text}}}") }
    }

    fn constant(&mut self, id: NodeId, value: i64, width: u32) -> Text {
        match self.body.labels.get(&id) {
            Some(label) if width == self.shape(id).width => {
                self.labels.insert(id);
                simple(label.clone())
            }
            _ => simple(literal(value, width)),
        }
    }

    /// `width` bits of the node from `low` up, extended past its top.
    fn bits(&mut self, id: NodeId, low: u32, width: u32) -> Text {
        let Node { op, shape } = self.body.nodes[id];
        match op {
            _ if low == 0 => self.value(id, width),
            Op::Slice(a, base) if low + width <= shape.width && self.is_wiring(a) => {
                self.bits(a, base + low, width)
            }
            _ => self.through_wire(id, low, width),
        }
    }

    fn through_wire(&mut self, id: NodeId, low: u32, width: u32) -> Text {
        let Node { op, shape } = self.body.nodes[id];
        let name = match (op, self.wires.get(&id)) {
            (Op::Net(net), _) => self.body.nets[net].identifier(),
            (_, Some(name)) => name.clone(),
            _ => {
                let value = self.inline(id, shape.width).text;
                let name = self.temporary(shape, value);
                self.wires.insert(id, name.clone());
                name
            }
        };
        simple(self.select(&name, shape, low, width))
    }

    /// A net's whole value, straight from its operator where that needs no temporary.
    pub fn print_whole(&mut self, id: NodeId, width: u32) -> String {
        let Node { op, shape } = self.body.nodes[id];
        let is_operator = matches!(op, Op::Binary(..));
        if is_operator && width == shape.width && self.uses[id] == 1 {
            return self.inline(id, width).text;
        }
        self.print(id, width)
    }

    fn temporary(&mut self, shape: Shape, value: String) -> String {
        let mut names = (1..).map(|index| format!("{}_t{index}", self.owner));
        let name = names.find(|name| self.taken.insert(name.clone())).unwrap_or_default();
        self.temporaries.push(Temporary { name: name.clone(), shape, value });
        name
    }

    /// Bits of an identifier, noted as read.
    pub fn select(&mut self, name: &str, shape: Shape, low: u32, width: u32) -> String {
        let inside = shape.width.saturating_sub(low).min(width);
        if inside == width {
            *self.read.entry(name.to_owned()).or_default() |= unsigned(width).mask() << low;
            return part(name, shape.width, low, width);
        }
        let fill = width - inside;
        let sign = shape.signed.then(|| self.select(name, shape, shape.width - 1, 1));
        let kept = (inside > 0).then(|| self.select(name, shape, low, inside));
        match (sign, kept) {
            (Some(sign), Some(kept)) if kept != sign => extended(&sign, fill, &kept),
            (Some(sign), _) => format!("{{{width}{{{sign}}}}}"),
            (None, Some(kept)) => format!("{{{}, {kept}}}", literal(0, fill)),
            (None, None) => literal(0, width),
        }
    }

    /// Whether extending this slice of `a` is the same as reading further up `a`.
    fn extends_alike(&self, a: NodeId, low: u32, slice: Shape) -> bool {
        let whole = self.shape(a);
        whole.signed == slice.signed && low + slice.width >= whole.width
    }

    fn is_wiring(&self, id: NodeId) -> bool {
        match self.body.nodes[id].op {
            Op::Const(_) | Op::Net(_) => true,
            Op::Slice(a, _) => self.is_wiring(a),
            _ => false,
        }
    }

    /// Clearer repeated than named, like `state_q == StateIdle`.
    fn is_short(&self, id: NodeId) -> bool {
        let Node { op, shape } = self.body.nodes[id];
        match op {
            Op::Not(a) => shape.width == 1 && self.is_short(a),
            Op::Binary(Binary::Eq | Binary::And | Binary::Or, a, b) if shape.width == 1 => {
                self.is_wiring(a) && self.is_wiring(b)
            }
            _ => self.is_wiring(id),
        }
    }

    fn shape(&self, id: NodeId) -> Shape {
        self.body.nodes[id].shape
    }
}

fn extended(sign: &str, count: u32, low: &str) -> String {
    if count == 1 {
        format!("{{{sign}, {low}}}")
    } else {
        format!("{{{{{count}{{{sign}}}}}, {low}}}")
    }
}

/// `name`, `name[3]` or `name[7:4]`.
pub fn part(name: &str, whole: u32, low: u32, width: u32) -> String {
    match width {
        _ if width == whole => name.to_owned(),
        1 => format!("{name}[{low}]"),
        _ => format!("{name}[{}:{low}]", low + width - 1),
    }
}

//! Rust's operators on signals, and the functions that combine several.

use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Neg, Not, Shl, Shr, Sub};
use std::panic::Location;

use super::draft::{fail, with_draft};
use crate::ir::{Binary, NodeId, Op};
use crate::{BIT, MAX_WIDTH, Shape, Signal, holding, signed, unsigned};

#[track_caller]
pub(super) fn make<const N: usize>(
    operands: [Signal; N],
    op: impl FnOnce([NodeId; N]) -> Op,
    shape: Shape,
) -> Signal {
    let place = Location::caller();
    with_draft(|draft| {
        let op = op(operands.map(|operand| draft.id_of(operand, place)));
        draft.node(op, shape, place)
    })
}

#[track_caller]
pub(super) fn binary(kind: Binary, a: Signal, b: Signal, shape: Shape) -> Signal {
    make([a, b], |[a, b]| Op::Binary(kind, a, b), shape)
}

/// A constant of a given shape. Plain integers serve wherever the narrowest shape will do.
#[track_caller]
pub fn constant(value: i64, shape: Shape) -> Signal {
    let signal = make([], |[]| Op::Const(value), shape);
    if !signal.shape.holds(value) {
        fail(format!("{shape} cannot hold {value}"));
    }
    signal
}

/// `then` while `condition` is high, otherwise `otherwise`.
#[track_caller]
pub fn mux(condition: Signal, then: impl Into<Signal>, otherwise: impl Into<Signal>) -> Signal {
    let (then, otherwise) = (then.into(), otherwise.into());
    let shape = then.shape.union(otherwise.shape);
    make([condition.condition(), then, otherwise], |[select, a, b]| Op::Mux(select, a, b), shape)
}

/// The bits of `parts` side by side, the first on top, as Verilog's `{a, b}`. Unsigned.
#[track_caller]
pub fn cat(parts: impl IntoIterator<Item = Signal>) -> Signal {
    let mut parts = parts.into_iter();
    let Some(mut joined) = parts.next() else {
        fail("there is nothing to concatenate".into());
        return constant(0, BIT);
    };
    for part in parts {
        joined = binary(Binary::Concat, joined, part, unsigned(joined.width() + part.width()));
    }
    joined.as_unsigned()
}

/// The option that `index` names. An index past the end gives one of the options.
#[track_caller]
pub fn pick<T: Into<Signal>>(index: Signal, options: impl IntoIterator<Item = T>) -> Signal {
    let mut options: Vec<Signal> = options.into_iter().map(Into::into).collect();
    if options.is_empty() {
        fail("there is nothing to pick from".into());
        return constant(0, BIT);
    }
    let mut bit = 0;
    while options.len() > 1 {
        let select = index.bit(bit);
        let halve = |pair: &[Signal]| mux(select, pair[pair.len() - 1], pair[0]);
        options = options.chunks(2).map(halve).collect();
        bit += 1;
    }
    options[0]
}

macro_rules! from_integer {
    ($($type:ty),*) => {$(
        impl From<$type> for Signal {
            #[track_caller]
            fn from(value: $type) -> Signal {
                constant(value as i64, holding(value as i64))
            }
        }
    )*};
}
from_integer!(bool, u8, u16, i32, u32, i64, usize);

macro_rules! operator {
    ($trait:ident, $method:ident, $kind:ident, $shape:expr) => {
        impl<T: Into<Signal>> $trait<T> for Signal {
            type Output = Signal;

            #[track_caller]
            fn $method(self, other: T) -> Signal {
                let other = other.into();
                let shape: fn(Shape, Shape) -> Shape = $shape;
                binary(Binary::$kind, self, other, shape(self.shape, other.shape))
            }
        }
    };
}
operator!(Add, add, Add, |a, b| a.union(b).wider(1));
operator!(Sub, sub, Sub, |a, b| signed(a.union(b).width + 1));
operator!(Mul, mul, Mul, |a, b| Shape { width: a.width + b.width, signed: a.signed || b.signed });
operator!(BitAnd, bitand, And, Shape::union);
operator!(BitOr, bitor, Or, Shape::union);
operator!(BitXor, bitxor, Xor, Shape::union);

impl Not for Signal {
    type Output = Signal;

    #[track_caller]
    fn not(self) -> Signal {
        make([self], |[a]| Op::Not(a), self.shape)
    }
}

impl Neg for Signal {
    type Output = Signal;

    #[track_caller]
    fn neg(self) -> Signal {
        binary(Binary::Sub, constant(0, self.shape), self, signed(self.width() + 1))
    }
}

/// Multiplies by a power of two, growing by that many bits.
impl Shl<u32> for Signal {
    type Output = Signal;

    #[track_caller]
    fn shl(self, bits: u32) -> Signal {
        if bits == 0 {
            return self;
        }
        binary(Binary::Concat, self, constant(0, unsigned(bits)), self.shape.wider(bits))
    }
}

/// Divides by a power of two, rounding down and shrinking by that many bits.
impl Shr<u32> for Signal {
    type Output = Signal;

    #[track_caller]
    fn shr(self, bits: u32) -> Signal {
        self.slice(bits, Shape { width: self.width().saturating_sub(bits).max(1), ..self.shape })
    }
}

/// Grows by the largest amount that `bits` can be.
impl Shl<Signal> for Signal {
    type Output = Signal;

    #[track_caller]
    fn shl(self, bits: Signal) -> Signal {
        let most = amount(bits).shape.mask().min(MAX_WIDTH.into()) as u32;
        binary(Binary::Shl, self, amount(bits), self.shape.wider(most))
    }
}

/// Rounds down and keeps the shape.
impl Shr<Signal> for Signal {
    type Output = Signal;

    #[track_caller]
    fn shr(self, bits: Signal) -> Signal {
        binary(Binary::Shr, self, amount(bits), self.shape)
    }
}

#[track_caller]
fn amount(bits: Signal) -> Signal {
    if bits.shape.signed {
        fail(format!("a shift amount must be unsigned, not {}", bits.shape));
    }
    bits.as_unsigned()
}

//! A value in a circuit, and what can be done with it.

use std::ops::Range;
use std::panic::Location;

use super::draft::{Unset, fail, with_draft};
use super::operators::{binary, make};
use crate::ir::{Binary, NodeId, Op};
use crate::{BIT, Shape, cat, constant, holding, mux, signed, unsigned};

/// A wire, register, port, constant or expression.
///
/// Arithmetic never overflows: the result is as wide as it needs to be. Bits are lost only where
/// the circuit says so, with [`wrap`](Self::wrap), [`saturate`](Self::saturate),
/// [`round`](Self::round), `>>` or [`bits`](Self::bits).
#[derive(Clone, Copy, Debug)]
pub struct Signal {
    pub(super) module: u32,
    pub(super) node: NodeId,
    pub(super) shape: Shape,
}

/// Driving and describing.
impl Signal {
    /// Drives a wire, or gives a register its next value, under the enclosing `when`s.
    #[track_caller]
    pub fn set(self, value: impl Into<Signal>) {
        let (place, value) = (Location::caller(), value.into());
        with_draft(|draft| draft.assign(self, value, true, place));
    }

    /// As [`set`](Self::set), keeping only the low bits that fit: `count.set_wrapped(count + 1)`.
    #[track_caller]
    pub fn set_wrapped(self, value: impl Into<Signal>) {
        self.set(value.into().wrap(self.shape));
    }

    /// As [`set`](Self::set), with the nearest value that fits.
    #[track_caller]
    pub fn set_saturated(self, value: impl Into<Signal>) {
        self.set(value.into().saturate(self.shape));
    }

    /// Describes a port, wire or register, in the Verilog and in datasheets.
    #[track_caller]
    pub fn doc(self, text: &str) -> Signal {
        let place = Location::caller();
        with_draft(|draft| match draft.net_of(self, place) {
            Some(net) => draft.body.nets[net].doc = text.to_owned(),
            None => draft.fail("only a named signal can have a doc".into(), place),
        });
        self
    }

    /// Its width and signedness.
    pub fn shape(self) -> Shape {
        self.shape
    }

    /// Its number of bits.
    pub fn width(self) -> u32 {
        self.shape.width
    }

    #[track_caller]
    pub(super) fn always(self, value: Signal) -> Signal {
        let place = Location::caller();
        with_draft(|draft| draft.assign(self, value, false, place));
        self
    }

    #[track_caller]
    pub(super) fn unset_is(self, unset: Unset) -> Signal {
        let place = Location::caller();
        with_draft(|draft| {
            let net = draft.net_of(self, place);
            draft.defaults.extend(net.map(|net| (net, unset)));
        });
        self
    }

    #[track_caller]
    pub(super) fn constant_value(self) -> Option<i64> {
        let place = Location::caller();
        with_draft(|draft| {
            let node = draft.id_of(self, place);
            draft.body.nodes[node].constant(&draft.body.nodes)
        })
    }

    #[track_caller]
    pub(super) fn condition(self) -> Signal {
        if self.width() != 1 {
            fail(format!("a condition must be one bit, not {}; compare it", self.shape));
        }
        self.wrap(BIT)
    }
}

/// Changing shape.
impl Signal {
    /// The low bits that fit `shape`, extended first if there are too few.
    #[track_caller]
    pub fn wrap(self, shape: Shape) -> Signal {
        self.slice(0, shape)
    }

    /// The same value in a wider shape. It is an error if that could change it.
    #[track_caller]
    pub fn widen(self, shape: Shape) -> Signal {
        if !shape.covers(self.shape) {
            fail(format!("{shape} cannot hold a value that is {}", self.shape));
        }
        self.wrap(shape)
    }

    /// The nearest value that `shape` holds.
    #[track_caller]
    pub fn saturate(self, shape: Shape) -> Signal {
        let (low, high) = (constant(shape.min(), shape), constant(shape.max(), shape));
        mux(self.fits(shape), self.wrap(shape), mux(self.is_negative(), low, high))
    }

    /// High when `shape` holds the value, so that saturating would not change it.
    #[track_caller]
    pub fn fits(self, shape: Shape) -> Signal {
        if shape.covers(self.shape) {
            return constant(1, BIT);
        }
        let magnitude_bits = shape.width - u32::from(shape.signed);
        let excess = self.bits(magnitude_bits.min(self.width() - 1)..self.width());
        if self.shape.signed && shape.signed { excess.eq(0) | excess.all() } else { excess.eq(0) }
    }

    /// Drops `bits` low bits, rounding halves up. `>>` rounds down instead.
    #[track_caller]
    pub fn round(self, bits: u32) -> Signal {
        if bits == 0 { self } else { (self >> bits) + self.slice(bits - 1, BIT) }
    }

    /// The same bits, read as two's complement.
    #[track_caller]
    pub fn as_signed(self) -> Signal {
        self.wrap(signed(self.width()))
    }

    /// The same bits, read as unsigned.
    #[track_caller]
    pub fn as_unsigned(self) -> Signal {
        self.wrap(unsigned(self.width()))
    }

    /// The bits in `range`, unsigned. Bit 0 is the least significant.
    #[track_caller]
    pub fn bits(self, range: Range<u32>) -> Signal {
        if range.is_empty() || range.end > self.width() {
            fail(format!("a value that is {} has no bits {range:?}", self.shape));
        }
        self.slice(range.start, unsigned(range.len() as u32))
    }

    /// One bit.
    #[track_caller]
    pub fn bit(self, index: u32) -> Signal {
        self.bits(index..index + 1)
    }

    /// The top bit.
    #[track_caller]
    pub fn msb(self) -> Signal {
        self.bit(self.width() - 1)
    }

    /// The bits side by side `count` times.
    #[track_caller]
    pub fn repeat(self, count: u32) -> Signal {
        if self.width() == 1 {
            return self.as_signed().wrap(unsigned(count));
        }
        cat(vec![self; count as usize])
    }

    #[track_caller]
    pub(super) fn slice(self, low: u32, shape: Shape) -> Signal {
        make([self], |[a]| Op::Slice(a, low), shape)
    }
}

/// Comparing and testing. Signed and unsigned values compare as the numbers that they are.
impl Signal {
    /// Equal.
    #[track_caller]
    pub fn eq(self, other: impl Into<Signal>) -> Signal {
        self.compare(Binary::Eq, other.into())
    }

    /// Not equal.
    #[track_caller]
    pub fn ne(self, other: impl Into<Signal>) -> Signal {
        !self.eq(other)
    }

    /// Less than.
    #[track_caller]
    pub fn lt(self, other: impl Into<Signal>) -> Signal {
        self.compare(Binary::Lt, other.into())
    }

    /// Less than or equal.
    #[track_caller]
    pub fn le(self, other: impl Into<Signal>) -> Signal {
        !self.gt(other)
    }

    /// Greater than.
    #[track_caller]
    pub fn gt(self, other: impl Into<Signal>) -> Signal {
        other.into().lt(self)
    }

    /// Greater than or equal.
    #[track_caller]
    pub fn ge(self, other: impl Into<Signal>) -> Signal {
        !self.lt(other)
    }

    /// Below zero. Unlike `lt(0)`, this is only a wire.
    #[track_caller]
    pub fn is_negative(self) -> Signal {
        if self.shape.signed { self.msb() } else { constant(0, BIT) }
    }

    /// High when any bit is.
    #[track_caller]
    pub fn any(self) -> Signal {
        if self.width() == 1 { self.as_unsigned() } else { self.ne(0) }
    }

    /// High when every bit is.
    #[track_caller]
    pub fn all(self) -> Signal {
        self.eq(constant(self.shape.wrap(-1), self.shape))
    }

    /// High when an odd number of bits are.
    #[track_caller]
    pub fn parity(self) -> Signal {
        make([self], |[a]| Op::Parity(a), BIT)
    }

    /// Low only when this is high and `consequence` is not.
    #[track_caller]
    pub fn implies(self, consequence: Signal) -> Signal {
        !self.condition() | consequence.condition()
    }

    #[track_caller]
    fn compare(self, kind: Binary, other: Signal) -> Signal {
        // Widening reports operands that have no common shape.
        self.widen(self.shape.union(other.shape));
        binary(kind, self, other, BIT)
    }
}

/// Arithmetic that has no operator.
impl Signal {
    /// The magnitude, unsigned.
    #[track_caller]
    pub fn abs(self) -> Signal {
        let negative = self.is_negative();
        (self.invert_if(negative).as_unsigned() + negative).wrap(unsigned(self.width()))
    }

    /// The smaller of the two.
    #[track_caller]
    pub fn min(self, other: impl Into<Signal>) -> Signal {
        let other = other.into();
        mux(self.lt(other), self, other)
    }

    /// The larger of the two.
    #[track_caller]
    pub fn max(self, other: impl Into<Signal>) -> Signal {
        let other = other.into();
        mux(self.lt(other), other, self)
    }

    /// The value while `condition` is high, otherwise zero.
    #[track_caller]
    pub fn only_if(self, condition: Signal) -> Signal {
        mux(condition, self, constant(0, self.shape))
    }

    /// Every bit inverted while `condition` is high.
    #[track_caller]
    pub fn invert_if(self, condition: Signal) -> Signal {
        mux(condition, !self, self)
    }

    /// `self + other + carry` on one carry chain.
    #[track_caller]
    pub fn add_with_carry(self, other: Signal, carry: Signal) -> Signal {
        let below = |value: Signal, bit: Signal| {
            binary(Binary::Concat, value, bit.condition(), value.shape.wider(1))
        };
        (below(self, constant(1, BIT)) + below(other, carry)) >> 1
    }

    /// `self - other` while `subtract` is high, otherwise `self + other`, on one carry chain.
    #[track_caller]
    pub fn add_or_subtract(self, other: Signal, subtract: Signal) -> Signal {
        let other = other.widen(other.shape.union(signed(1)));
        self.add_with_carry(other.invert_if(subtract), subtract)
    }

    /// The number of zeros above the highest one; the width if there is none.
    #[track_caller]
    pub fn leading_zeros(self) -> Signal {
        let shape = holding(self.width().into());
        (0..self.width()).fold(constant(self.width().into(), shape), |below, bit| {
            mux(self.bit(bit), constant((self.width() - 1 - bit).into(), shape), below)
        })
    }
}

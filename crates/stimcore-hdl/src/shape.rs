//! Width and signedness, and the integer twins of the hardware's rounding and saturation.

use std::fmt;

/// The widest signal. One machine word per signal keeps simulation fast.
pub const MAX_WIDTH: u32 = 64;

/// One unsigned bit.
pub const BIT: Shape = unsigned(1);

/// How many bits a signal has, and whether they are two's complement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    /// Bits, 1 to [`MAX_WIDTH`].
    pub width: u32,
    /// Whether the top bit has negative weight.
    pub signed: bool,
}

/// An unsigned shape.
pub const fn unsigned(width: u32) -> Shape {
    Shape { width, signed: false }
}

/// A two's complement shape.
pub const fn signed(width: u32) -> Shape {
    Shape { width, signed: true }
}

/// The narrowest shape that holds `value`.
pub const fn holding(value: i64) -> Shape {
    match value {
        0 => BIT,
        1.. => unsigned(64 - value.leading_zeros()),
        _ => signed(65 - value.leading_ones()),
    }
}

/// The narrowest shape that holds every index below `count`.
pub const fn indexing(count: usize) -> Shape {
    holding(count.saturating_sub(1) as i64)
}

/// Drops `bits` low bits, rounding halves up, as [`Signal::round`](crate::Signal::round) does.
#[inline]
pub const fn round(value: i64, bits: u32) -> i64 {
    if bits == 0 { value } else { (value >> bits) + ((value >> (bits - 1)) & 1) }
}

impl Shape {
    /// The smallest value.
    #[inline]
    pub const fn min(self) -> i64 {
        if self.signed { i64::MIN >> (64 - self.width) } else { 0 }
    }

    /// The value half way up its range: zero if it is signed.
    pub const fn middle(self) -> i64 {
        if self.signed { 0 } else { 1 << (self.width - 1) }
    }

    /// The largest value. For 64 unsigned bits this is the all-ones pattern, which reads as -1.
    #[inline]
    pub const fn max(self) -> i64 {
        if self.signed { !self.min() } else { self.mask() as i64 }
    }

    /// Ones in the low `width` bits.
    #[inline]
    pub const fn mask(self) -> u64 {
        u64::MAX >> (64 - self.width)
    }

    /// Keeps the low bits of `value` and reads them in this shape.
    #[inline]
    pub const fn wrap(self, value: i64) -> i64 {
        let spare = 64 - self.width;
        if self.signed { (value << spare) >> spare } else { value & self.mask() as i64 }
    }

    /// The nearest value that this shape holds.
    #[inline]
    pub fn saturate(self, value: i64) -> i64 {
        value.clamp(self.min(), if self.max() < 0 { i64::MAX } else { self.max() })
    }

    /// Whether this shape holds `value`.
    #[inline]
    pub const fn holds(self, value: i64) -> bool {
        self.wrap(value) == value
    }

    /// Whether this shape holds every value of `other`.
    pub fn covers(self, other: Shape) -> bool {
        self.union(other) == self
    }

    /// The narrowest shape that holds every value of both.
    pub fn union(self, other: Shape) -> Shape {
        let signed = self.signed || other.signed;
        let width = |shape: Shape| shape.width + u32::from(signed && !shape.signed);
        Shape { width: width(self).max(width(other)), signed }
    }

    /// This shape with `bits` more.
    pub const fn wider(self, bits: u32) -> Shape {
        Shape { width: self.width + bits, signed: self.signed }
    }

    /// The number that the stored word `value` stands for.
    pub(crate) fn exact(self, value: i64) -> i128 {
        if self.signed { value.into() } else { (value as u64).into() }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}({})", if self.signed { "signed" } else { "unsigned" }, self.width)
    }
}

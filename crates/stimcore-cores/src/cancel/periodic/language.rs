//! The language that the algorithm is written in.
//!
//! An expression is a value that names its operations without doing them. A model works it out
//! in its own arithmetic, and the circuit's assembler turns it into instructions. A condition is
//! an expression too: it holds when it is negative.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Not, Shl, Shr, Sub};

use stimcore_hdl::enumeration;

/// A condition that holds.
pub const YES: f64 = -1.0;
/// A condition that does not.
pub const NO: f64 = 0.0;

/// Where a value is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    /// Each channel has its own.
    Channel(u8),
    /// The channels share it.
    Shared(u8),
    /// It comes from outside the algorithm, which only reads it.
    Port(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Min,
    Max,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    /// The opposite condition.
    Not,
    Abs,
    /// Times two to this power.
    Shift(i32),
    /// The same phase, within half a turn of zero.
    Wrap,
}

enumeration! {
    /// Work on all the harmonics of the channel's waveform.
    pub enum Pass {
        /// Works out the cosine and sine of each harmonic at the operand, a phase.
        Basis,
        /// Leaves the waveform's value in `SUM`.
        Value,
        /// Leaves its derivative in `SUM`, in radians of the harmonic [`Setup::slope_harmonic`].
        ///
        /// [`Setup::slope_harmonic`]: super::model::Setup::slope_harmonic
        Slope,
        /// Adds the operand times the basis, over [`LEARN_SCALE`], to the waveform.
        Learn,
        /// Zeroes the waveform.
        Clear,
    }
}

/// The operand of [`Pass::Learn`] is this many times larger, so that small steps are not lost.
pub const LEARN_SCALE: f64 = 64.0;
/// One turn of phase.
pub const TURN: f64 = 65536.0;
/// The largest sample.
pub const FULL_SCALE: f64 = 8.0;

/// What gives meaning to an expression.
pub trait Reader {
    type Value;

    fn constant(&self, value: f64) -> Self::Value;
    fn read(&self, slot: Slot) -> Self::Value;
    fn unary(&self, operation: Unary, operand: Self::Value) -> Self::Value;
    fn binary(&self, operation: Binary, left: Self::Value, right: Self::Value) -> Self::Value;
}

/// What carries out statements.
pub trait Machine: Sized {
    fn set(&mut self, variable: Variable, value: impl Term);
    fn pass(&mut self, pass: Pass, operand: impl Term);
    fn either(
        &mut self,
        condition: impl Term,
        then: impl FnOnce(&mut Self),
        otherwise: impl FnOnce(&mut Self),
    );

    #[inline(always)]
    fn when(&mut self, condition: impl Term, then: impl FnOnce(&mut Self)) {
        self.either(condition, then, |_| ());
    }

    #[inline(always)]
    fn add(&mut self, variable: Variable, value: impl Term) {
        self.set(variable, Expr(value) + variable);
    }
}

pub trait Term: Copy {
    fn value<R: Reader>(self, reader: &R) -> R::Value;
}

/// A term with operators.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expr<T>(pub T);
pub type Variable = Expr<Slot>;
type Pair<L, R> = Expr<(Binary, L, R)>;

impl Term for f64 {
    #[inline(always)]
    fn value<R: Reader>(self, reader: &R) -> R::Value {
        reader.constant(self)
    }
}

impl Term for Slot {
    #[inline(always)]
    fn value<R: Reader>(self, reader: &R) -> R::Value {
        reader.read(self)
    }
}

impl<T: Term> Term for Expr<T> {
    #[inline(always)]
    fn value<R: Reader>(self, reader: &R) -> R::Value {
        self.0.value(reader)
    }
}

impl<T: Term> Term for (Unary, T) {
    #[inline(always)]
    fn value<R: Reader>(self, reader: &R) -> R::Value {
        reader.unary(self.0, self.1.value(reader))
    }
}

impl<A: Term, B: Term> Term for (Binary, A, B) {
    #[inline(always)]
    fn value<R: Reader>(self, reader: &R) -> R::Value {
        reader.binary(self.0, self.1.value(reader), self.2.value(reader))
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $operation:ident),*) => {$(
        impl<L, R: Term> $trait<R> for Expr<L> {
            type Output = Pair<L, R>;

            #[inline(always)]
            fn $method(self, right: R) -> Self::Output {
                Expr((Binary::$operation, self.0, right))
            }
        }
    )*};
}
operators!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);
operators!(BitAnd bitand Max, BitOr bitor Min);

impl<T> Not for Expr<T> {
    type Output = Expr<(Unary, T)>;

    #[inline(always)]
    fn not(self) -> Self::Output {
        Expr((Unary::Not, self.0))
    }
}

impl<T> Shl<i32> for Expr<T> {
    type Output = Expr<(Unary, T)>;

    #[inline(always)]
    fn shl(self, bits: i32) -> Self::Output {
        Expr((Unary::Shift(bits), self.0))
    }
}

impl<T> Shr<i32> for Expr<T> {
    type Output = Expr<(Unary, T)>;

    #[inline(always)]
    fn shr(self, bits: i32) -> Self::Output {
        Expr((Unary::Shift(-bits), self.0))
    }
}

/// Comparing two conditions gives both or either, so `max` is `&` and `min` is `|`.
impl<T: Term> Expr<T> {
    #[inline(always)]
    pub fn lt<R: Term>(self, other: R) -> Pair<T, R> {
        self - other
    }

    #[inline(always)]
    pub fn ge<R: Term>(self, other: R) -> Expr<(Unary, (Binary, T, R))> {
        !(self - other)
    }

    #[inline(always)]
    pub fn min<R: Term>(self, other: R) -> Pair<T, R> {
        self | other
    }

    #[inline(always)]
    pub fn max<R: Term>(self, other: R) -> Pair<T, R> {
        self & other
    }

    #[inline(always)]
    pub fn clamp(self, low: impl Term, high: impl Term) -> Expr<impl Term> {
        self.max(low).min(high)
    }

    #[inline(always)]
    pub fn abs(self) -> Expr<(Unary, T)> {
        Expr((Unary::Abs, self.0))
    }

    #[inline(always)]
    pub fn wrap(self) -> Expr<(Unary, T)> {
        Expr((Unary::Wrap, self.0))
    }
}

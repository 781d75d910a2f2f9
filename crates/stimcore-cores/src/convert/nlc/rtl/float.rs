//! Pipelined IEEE 754 single precision: multiply, add, and conversions.

use stimcore_hdl::prelude::*;

use crate::nlc::params::{FLOAT, FLOAT_AS_FIXED, FLOAT_FRACTION};

const BIAS: u32 = 127;
const SIGNIFICAND_BITS: u32 = FLOAT_FRACTION + 1;
/// Holds a biased exponent before it is brought into range.
const EXPONENT: Shape = signed(10);
const INFINITY: i64 = 0x7f80_0000;
const QUIET_NAN: i64 = 0x7fc0_0000;

pub(super) const FROM_FIXED_CYCLES: usize = 3;

enumeration! {
    /// The two halves of the single-precision datapath.
    pub enum FloatUnit {
        /// `a * b`.
        Multiplier,
        /// `a + b`.
        Adder,
    }
}

impl FloatUnit {
    /// Enabled cycles from operands to result.
    pub fn cycles(self) -> usize {
        match self {
            Self::Multiplier => 6,
            Self::Adder => 7,
        }
    }
}

/// A unit with the ports `enable`, `a`, `b` and `result`, which takes new operands in every cycle.
///
/// It rounds to nearest, ties to even. Subnormals, signed zeros and infinities follow IEEE 754,
/// and every NaN comes out as `0x7fc00000`.
pub fn float_unit(unit: FloatUnit) -> Result<Module, BuildError> {
    Module::build(&format!("float_{}", unit.keyword()), |m| {
        m.doc(&format!("Single precision, rounded to nearest even, in {} cycles.", unit.cycles()));
        let enable = m.input("enable", BIT);
        let [a, b] = ["a", "b"].map(|name| m.input(name, FLOAT));
        let result = m.enabled(enable, || {
            let exact = match unit {
                FloatUnit::Multiplier => multiply(m, a, b),
                FloatUnit::Adder => add(m, a, b),
            };
            round(m, normalise(m, exact))
        });
        m.output("result", result);
    })
}

bundle! {
    /// A number taken apart. Its value is that of a float with this biased exponent, if the top
    /// bit of the significand stands for one.
    struct Parts { negative, exponent, significand, infinite, nan }
}

fn split(value: Signal) -> Parts {
    let (exponent, fraction) = (value.bits(FLOAT_FRACTION..31), value.bits(0..FLOAT_FRACTION));
    Parts {
        negative: value.msb(),
        // A subnormal has the smallest normal's exponent, without the leading one.
        exponent: exponent | exponent.eq(0),
        significand: cat([exponent.any(), fraction]),
        infinite: exponent.all(),
        nan: exponent.all() & fraction.any(),
    }
}

fn multiply(m: &Builder, a: Signal, b: Signal) -> Parts {
    let (a, b) = (m.stage_all("left", split(a)), m.stage_all("right", split(b)));
    let invalid = (a.infinite & b.significand.eq(0)) | (b.infinite & a.significand.eq(0));
    let product = Parts {
        negative: a.negative ^ b.negative,
        exponent: (a.exponent + b.exponent - (BIAS - 1)).wrap(EXPONENT),
        significand: a.significand * b.significand,
        infinite: a.infinite | b.infinite,
        nan: a.nan | b.nan | invalid,
    };
    m.stage_all("product", product)
}

fn add(m: &Builder, a: Signal, b: Signal) -> Parts {
    let swap = m.named("swap", a.bits(0..31).lt(b.bits(0..31)));
    let big = split(m.stage("bigger", mux(swap, b, a)));
    let small = split(m.stage("smaller", mux(swap, a, b)));

    // A guard, a round and a sticky bit are all that rounding needs.
    let distance = m.named("distance", (big.exponent - small.exponent).wrap(unsigned(8)));
    let aligned = m.stage("aligned", shift_right_sticky(small.significand << 3, distance));
    let opposed = big.negative ^ small.negative;
    let cancels = opposed & distance.eq(0) & big.significand.eq(small.significand);
    let nan = big.nan | (small.infinite & opposed);
    let big = m.stage_all("base", Parts { negative: big.negative & !cancels, nan, ..big });

    let sum = (big.significand << 3).add_or_subtract(aligned, m.stage("subtract", opposed));
    let significand = sum.wrap(unsigned(SIGNIFICAND_BITS + 4));
    m.stage_all("sum", Parts { significand, exponent: (big.exponent + 1).wrap(EXPONENT), ..big })
}

/// Shifts right, and sets the lowest bit if any one fell off.
fn shift_right_sticky(value: Signal, distance: Signal) -> Signal {
    let shifted = (value << 31) >> distance.saturate(unsigned(5));
    cat([shifted >> 32, shifted.bits(0..32).any()])
}

/// Brings the leading one to the top, in two cycles.
fn normalise(m: &Builder, parts: Parts) -> Parts {
    let coarse: Vec<u32> = (3..=parts.significand.width().ilog2()).rev().collect();
    let parts = m.stage_all("coarse", shift_out_zeros(m, parts, &coarse));
    m.stage_all("normal", shift_out_zeros(m, parts, &[2, 1, 0]))
}

/// Shifts left by each of these powers of two if that loses only zeros.
fn shift_out_zeros(m: &Builder, parts: Parts, powers: &[u32]) -> Parts {
    let (shape, mut significand) = (parts.significand.shape(), parts.significand);
    let mut distance = constant(0, BIT);
    for &power in powers {
        let bits: u32 = 1 << power;
        let empty = (significand >> (shape.width - bits)).eq(0);
        let empty = m.named(&format!("top_{bits}_empty"), empty);
        let shifted = mux(empty, significand.bits(0..shape.width - bits) << bits, significand);
        significand = m.named(&format!("shifted_{bits}"), shifted);
        distance = distance | empty << power;
    }
    Parts { significand, exponent: (parts.exponent - distance).wrap(EXPONENT), ..parts }
}

/// Packs a normalised number, in two cycles.
fn round(m: &Builder, parts: Parts) -> Signal {
    let Parts { exponent, significand, .. } = parts;
    let spare = significand.width() - SIGNIFICAND_BITS - 1;
    let kept = cat([significand >> spare, significand.bits(0..spare).any()]);
    let tiny = m.named("tiny", exponent.lt(1) | !significand.msb());
    let shortfall = (Signal::from(1) - exponent).wrap(unsigned(8)).only_if(tiny);
    let ranged = Parts {
        exponent: exponent.wrap(unsigned(8)).only_if(!tiny),
        significand: shift_right_sticky(kept, m.named("shortfall", shortfall)),
        infinite: parts.infinite | (!tiny & exponent.ge(255)),
        ..parts
    };
    let Parts { negative, exponent, significand, infinite, nan } = m.stage_all("ranged", ranged);

    // A carry out of the fraction raises the exponent, as far as infinity.
    let up = m.named("round_up", significand.bit(1) & (significand.bit(0) | significand.bit(2)));
    let magnitude = cat([exponent, significand.bits(2..FLOAT_FRACTION + 2)]) + up;
    let number = cat([negative, mux(infinite, INFINITY, magnitude.wrap(unsigned(31)))]);
    m.stage("rounded", mux(nan, QUIET_NAN, number))
}

/// The exact float of a two's complement number whose magnitude is below 2^24. It has
/// [`FLOAT_FRACTION`] fraction bits if `fractional`, and otherwise none.
pub(super) fn from_fixed(m: &Builder, value: Signal, fractional: Signal) -> Signal {
    let value = value.wrap(signed(SIGNIFICAND_BITS + 1));
    let parts = Parts {
        negative: m.stage("negative", value.is_negative()),
        exponent: m.stage("exponent", mux(fractional, BIAS, BIAS + FLOAT_FRACTION)),
        significand: m.stage("significand", value.abs().wrap(unsigned(SIGNIFICAND_BITS))),
        infinite: constant(0, BIT),
        nan: constant(0, BIT),
    };
    let Parts { negative, exponent, significand, .. } = normalise(m, parts);
    let exponent = exponent.wrap(unsigned(8)).only_if(significand.msb());
    cat([negative, exponent, significand.bits(0..FLOAT_FRACTION)])
}

/// A float as [`FLOAT_AS_FIXED`], rounded towards zero and saturated, in the same cycle.
pub(super) fn to_fixed(m: &Builder, value: Signal) -> Signal {
    let Parts { negative, exponent, significand, .. } = split(value);
    let headroom = FLOAT_AS_FIXED.width - 1 - SIGNIFICAND_BITS;
    let distance = m.named("distance", Signal::from(BIAS + headroom) - exponent);
    let shifted = (significand << headroom) >> distance.wrap(unsigned(8));
    let magnitude =
        m.named("magnitude", mux(distance.is_negative(), FLOAT_AS_FIXED.max(), shifted));
    (magnitude.widen(FLOAT_AS_FIXED).invert_if(negative) + negative).wrap(FLOAT_AS_FIXED)
}

//! The fixed-point model's arithmetic: integers, with the circuit's rounding and saturation.

use std::f64::consts::FRAC_PI_2;
use std::sync::LazyLock;

use stimcore_hdl::{Shape, round, signed, unsigned};

use super::language::{Binary, LEARN_SCALE, TURN, Unary};
use super::model::Arithmetic;

/// A variable. Sums wrap.
pub const WORD: Shape = signed(48);
/// The bits of a word below 1.
pub const FRACTION: u32 = 24;
/// A factor of a product, and a quotient.
pub const FACTOR: Shape = signed(32);
/// One turn of phase.
pub const PHASE: Shape = signed(FRACTION + (TURN as u32).ilog2());
/// The top bits of a phase, from which the harmonics' phases follow.
pub const ANGLE: Shape = unsigned(28);
/// A sine or cosine.
pub const SINE: Shape = signed(16);
/// The bits of an angle that choose an entry of a quarter wave, and those that interpolate.
pub const SINE_INDEX_BITS: u32 = 8;
pub const SINE_BETWEEN_BITS: u32 = 10;
/// The bits of a table entry below those of [`SINE`].
pub const SINE_GUARD_BITS: u32 = 2;
/// The size of a cosine or sine in a waveform, which has this many bits below a word's.
pub const COEFFICIENT: Shape = signed(36);
pub const COEFFICIENT_GUARD_BITS: u32 = (LEARN_SCALE as u32).ilog2();
/// The low bits of a coefficient that are left out of a product.
pub const COEFFICIENT_DROP: u32 = COEFFICIENT.width - FACTOR.width;
/// The bits of a term of a sum below a word's.
pub const TERM_GUARD_BITS: u32 = COEFFICIENT_GUARD_BITS - COEFFICIENT_DROP;
/// The waveform's value or slope: up to four times full scale.
pub const SUM: Shape = signed(30);

/// The first quarter of a sine: each entry, and its distance to the next.
pub static QUARTER_WAVE: LazyLock<Vec<[i64; 2]>> = LazyLock::new(|| {
    let entry = |index: i32| {
        // Half a step of the angle later, so that the inverted angle gives the mirror image.
        let position = f64::from(index) + 0.5 / f64::from(1 << SINE_BETWEEN_BITS);
        let sine = (FRAC_PI_2 * position / f64::from(1 << SINE_INDEX_BITS)).sin();
        (sine * (SINE.max() << SINE_GUARD_BITS) as f64).round() as i64
    };
    (0..1 << SINE_INDEX_BITS).map(|index| [entry(index), entry(index + 1) - entry(index)]).collect()
});

/// The sine of an [`ANGLE`].
#[inline(always)]
fn sine(table: &[[i64; 2]], angle: i64) -> i64 {
    let (quadrant, bits) = (angle >> (ANGLE.width - 2), SINE_INDEX_BITS + SINE_BETWEEN_BITS);
    let rising = if quadrant & 1 == 0 { angle } else { !angle };
    let position = (rising >> (ANGLE.width - 2 - bits)) & ((1 << bits) - 1);
    let [entry, rise] = table[(position >> SINE_BETWEEN_BITS) as usize];
    let between = position & ((1 << SINE_BETWEEN_BITS) - 1);
    let size =
        round((entry << SINE_BETWEEN_BITS) + rise * between, SINE_BETWEEN_BITS + SINE_GUARD_BITS);
    if quadrant & 2 == 0 { size } else { -size }
}

/// A coefficient times a sine.
#[inline(always)]
fn term(coefficient: i64, sine: i64) -> i64 {
    (coefficient >> COEFFICIENT_DROP).wrapping_mul(sine) >> (SINE.width - 1)
}

/// As [`Shape::saturate`], which a build without full optimisation does not inline.
#[inline(always)]
fn saturate(shape: Shape, value: i64) -> i64 {
    let most = (1 << (shape.width - 1)) - 1;
    if value > most {
        most
    } else if value < !most {
        !most
    } else {
        value
    }
}

#[inline(always)]
fn wrap(shape: Shape, value: i64) -> i64 {
    value << (64 - shape.width) >> (64 - shape.width)
}

/// Long division of magnitudes. The divisor's bits are read as unsigned.
fn divide(dividend: i64, divisor: i64) -> i64 {
    let sign = dividend >> 63;
    let scaled = ((dividend ^ sign) as u128) << FRACTION;
    let quotient = scaled.checked_div((divisor as u64 & WORD.mask()).into()).unwrap_or(u128::MAX);
    quotient.min(FACTOR.max() as u128) as i64 ^ sign
}

impl Arithmetic for i64 {
    #[inline(always)]
    fn from_real(value: f64) -> i64 {
        (value * (1 << FRACTION) as f64) as i64
    }

    #[inline(always)]
    fn real(self) -> f64 {
        self as f64 / (1 << FRACTION) as f64
    }

    #[inline(always)]
    fn code(value: f64) -> f64 {
        (value + 0.5).floor()
    }

    #[inline(always)]
    fn unary(self, operation: Unary) -> i64 {
        match operation {
            Unary::Not => !self,
            Unary::Abs => self ^ (self >> 63),
            Unary::Shift(bits) if bits < 0 => self >> -bits,
            Unary::Shift(bits) => wrap(WORD, self << bits),
            Unary::Wrap => wrap(PHASE, self),
        }
    }

    #[inline(always)]
    fn binary(self, operation: Binary, other: i64) -> i64 {
        match operation {
            Binary::Add => wrap(WORD, self.wrapping_add(other)),
            Binary::Subtract => wrap(WORD, self.wrapping_sub(other)),
            Binary::Multiply => {
                let product = wrap(FACTOR, self).wrapping_mul(wrap(FACTOR, other));
                product.wrapping_add(1 << (FRACTION - 1)) >> FRACTION
            }
            Binary::Divide => divide(self, other),
            Binary::Min if other < self => other,
            Binary::Max if other > self => other,
            Binary::Min | Binary::Max => self,
        }
    }

    fn basis(self, harmonic: usize) -> [i64; 2] {
        let angle = (self >> (PHASE.width - ANGLE.width)) * harmonic as i64;
        let table = &*QUARTER_WAVE;
        [sine(table, angle + (1 << (ANGLE.width - 2))), sine(table, angle)]
    }

    fn value(waveform: &[[i64; 2]], basis: &[[i64; 2]]) -> i64 {
        let mut sum = 0_i64;
        for ([a, b], [cos, sin]) in waveform.iter().zip(basis) {
            sum = sum.wrapping_add(term(*a, *cos)).wrapping_add(term(*b, *sin));
        }
        saturate(SUM, sum >> TERM_GUARD_BITS)
    }

    fn slope(waveform: &[[i64; 2]], basis: &[[i64; 2]], slope_harmonic: usize) -> i64 {
        // From the top down, a sum of sums counts each term as often as its harmonic's number.
        let (mut sum, mut sums) = (0, 0);
        for ([a, b], [cos, sin]) in waveform.iter().zip(basis).rev() {
            sum += term(*b, *cos) - term(*a, *sin);
            sums += sum;
        }
        saturate(SUM, sums >> (TERM_GUARD_BITS + slope_harmonic.ilog2()))
    }

    fn learn(self, waveform: &mut [[i64; 2]], basis: &[[i64; 2]]) {
        let step = saturate(FACTOR, self);
        let learn = |size: &mut i64, wave: i64| {
            let change = step.wrapping_mul(wave).wrapping_add(1 << (SINE.width - 2));
            *size = size.wrapping_add(change >> (SINE.width - 1));
            size.wrapping_add(1 << (COEFFICIENT.width - 1))
        };
        // Saturation is rare, so one test after the loop does for all.
        let mut bits = 0;
        for ([a, b], [cos, sin]) in waveform.iter_mut().zip(basis) {
            bits |= learn(a, *cos) | learn(b, *sin);
        }
        if bits >> COEFFICIENT.width != 0 {
            waveform.as_flattened_mut().iter_mut().for_each(|s| *s = saturate(COEFFICIENT, *s));
        }
    }
}

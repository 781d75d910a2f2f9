//! Logarithms and square roots by table. The circuit holds the same tables.

use std::sync::LazyLock;

use crate::asar::params::LOG_FRACTION;

const STEPS: usize = 1 << LOG_FRACTION;

/// `log2(1 + i/16)` in sixteenths.
pub static LOG: LazyLock<[i64; STEPS]> = LazyLock::new(|| table(|x| (1.0 + x).log2()));
/// `2^(i/16)` in sixteenths.
pub static POWER: LazyLock<[i64; STEPS]> = LazyLock::new(|| table(f64::exp2));

fn table(function: fn(f64) -> f64) -> [i64; STEPS] {
    std::array::from_fn(|index| {
        (function(index as f64 / STEPS as f64) * STEPS as f64).round() as i64
    })
}

/// The base-two logarithm in sixteenths. Zero gives zero.
#[inline]
pub fn log(value: i64) -> i64 {
    let whole = value.max(1).ilog2();
    let mantissa = ((value as u64) << LOG_FRACTION >> whole) as usize % STEPS;
    (i64::from(whole) << LOG_FRACTION) + LOG[mantissa]
}

/// A root's argument is shifted by pairs of bits until it has this many, or one fewer.
pub const ROOT_INDEX_BITS: u32 = 10;
/// The first index that such an argument can be.
pub const ROOT_FIRST: i64 = 1 << (ROOT_INDEX_BITS - 2);
/// Bits below the point in [`ROOT`].
pub const ROOT_FRACTION: u32 = 5;

/// The square roots of 256 to 1023. Lower entries are zero, the root of zero.
pub static ROOT: LazyLock<Vec<i64>> = LazyLock::new(|| {
    let root = |index: i64| ((index << (2 * ROOT_FRACTION)) as f64).sqrt().round() as i64;
    (0..1 << ROOT_INDEX_BITS)
        .map(|index| if index < ROOT_FIRST { 0 } else { root(index) })
        .collect()
});

/// The square root, rounded down, within 0.3% before that.
pub fn root(value: i64) -> i64 {
    let pairs = value.max(1).ilog2() / 2;
    let index = (i128::from(value) << (ROOT_INDEX_BITS - 2)) >> (2 * pairs);
    (ROOT[index as usize] << pairs) >> (ROOT_FRACTION + ROOT_INDEX_BITS / 2 - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sweep() -> impl Iterator<Item = i64> {
        std::iter::successors(Some(1), |value| Some(value + 1 + value / 37))
            .take_while(|&v| v < 1 << 56)
    }

    #[test]
    fn a_logarithm_is_within_an_eighth_of_an_octave() {
        for value in sweep() {
            assert!((log(value) as f64 / 16.0 - (value as f64).log2()).abs() < 0.125, "{value}");
        }
    }

    #[test]
    fn a_root_is_within_three_parts_in_a_thousand_and_one_code() {
        assert_eq!(root(0), 0);
        for value in sweep() {
            let exact = (value as f64).sqrt();
            assert!((root(value) as f64 - exact).abs() < 1.0 + 0.003 * exact, "{value}");
        }
    }
}

//! The single-precision units on their own pins, against Rust's `f32`.
//!
//! The corrector never multiplies by a NaN, and its narrow output hides subnormals and signed zeros.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;

use crate::nlc::rtl::float::{FloatUnit, float_unit};
use crate::verify::{Check, Effort, Part};

const RANDOM_PAIRS: usize = 2_000_000;
const EXPONENTS: [u32; 24] = [
    0, 1, 2, 3, 23, 24, 25, 26, 63, 64, 101, 102, 103, 104, 125, 126, 127, 128, 150, 190, 191, 253,
    254, 255,
];
const FRACTIONS: [u32; 12] =
    [0, 1, 2, 3, 0x800, 0x1000, 0x35_04f3, 0x3f_ffff, 0x40_0000, 0x40_0001, 0x7f_fffe, 0x7f_ffff];

pub fn parts() -> Result<Vec<Part>> {
    let multiplier = Part {
        module: float_unit(FloatUnit::Multiplier)?,
        check: |sim, effort| check(FloatUnit::Multiplier, |a, b| a * b, sim, effort),
    };
    let adder = Part {
        module: float_unit(FloatUnit::Adder)?,
        check: |sim, effort| check(FloatUnit::Adder, |a, b| a + b, sim, effort),
    };
    Ok(vec![multiplier, adder])
}

fn check(
    unit: FloatUnit,
    operation: fn(f32, f32) -> f32,
    sim: &mut Simulator,
    effort: Effort,
) -> Result<Check> {
    let (mut rng, mut pairs) = (ChaCha8Rng::seed_from_u64(754), edge_pairs());
    if effort == Effort::Full {
        pairs.extend((0..RANDOM_PAIRS).map(|_| random_pair(&mut rng)));
    }
    let claim = format!("the {} equals IEEE 754 single precision", unit.keyword());
    let [left, right, result] = ["a", "b", "result"].map(|name| sim.port(name));
    sim.set("enable", 1);
    for cycle in 0..pairs.len() + unit.cycles() {
        if let Some(&(a, b)) = cycle.checked_sub(unit.cycles()).map(|n| &pairs[n]) {
            let exact = operation(f32::from_bits(a), f32::from_bits(b));
            let expected = if exact.is_nan() { 0x7fc0_0000 } else { exact.to_bits() };
            let found = sim.get(result) as u32;
            if found != expected {
                let finding = format!("{a:#x} and {b:#x} give {found:#x}, not {expected:#x}");
                return Ok(Check::new(&claim, false, finding));
            }
        }
        let (a, b) = pairs.get(cycle).copied().unwrap_or_default();
        sim.set(left, a);
        sim.set(right, b);
        sim.tick()?;
    }
    Ok(Check::new(&claim, true, format!("{} pairs", pairs.len())))
}

fn edge_pairs() -> Vec<(u32, u32)> {
    let magnitudes = EXPONENTS.iter().flat_map(|e| FRACTIONS.map(|fraction| e << 23 | fraction));
    let edges: Vec<u32> = magnitudes.flat_map(|bits| [bits, bits | 1 << 31]).collect();
    edges.iter().flat_map(|&a| edges.iter().map(move |&b| (a, b))).collect()
}

/// Uniform bits seldom cancel, tie or underflow, so most pairs are steered that way.
fn random_pair(rng: &mut ChaCha8Rng) -> (u32, u32) {
    let mut operand = || rng.r#gen::<u32>() & u32::MAX << rng.gen_range(0..24);
    let (a, b) = (operand(), operand());
    let exponent = (a >> 23 & 255) as i32;
    let with_exponent = |exponent: i32| b & 0x807f_ffff | (exponent.clamp(0, 255) as u32) << 23;
    match rng.gen_range(0..6) {
        0 => (rng.r#gen(), rng.r#gen()),
        1 => (a, with_exponent(exponent + rng.gen_range(-27..=27))),
        2 => (a, (a ^ 1 << 31).wrapping_add(b >> rng.gen_range(8..32))),
        3 => (a, with_exponent(127 - exponent + rng.gen_range(-26..=3))),
        4 => (a, with_exponent(381 - exponent + rng.gen_range(-2..=2))),
        _ => (a & 0x807f_ffff, b),
    }
}

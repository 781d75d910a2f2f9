//! The single-precision units against Rust's `f32`.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_cores::nlc::{FloatUnit, float_unit};
use stimcore_hdl::prelude::*;

const RANDOM_PAIRS: usize = 2_000_000;
const EXPONENTS: [u32; 24] = [
    0, 1, 2, 3, 23, 24, 25, 26, 63, 64, 101, 102, 103, 104, 125, 126, 127, 128, 150, 190, 191, 253,
    254, 255,
];
const FRACTIONS: [u32; 12] =
    [0, 1, 2, 3, 0x800, 0x1000, 0x35_04f3, 0x3f_ffff, 0x40_0000, 0x40_0001, 0x7f_fffe, 0x7f_ffff];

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

fn assert_matches(unit: FloatUnit, operation: fn(f32, f32) -> f32) {
    let mut rng = ChaCha8Rng::seed_from_u64(754);
    let mut pairs = edge_pairs();
    pairs.extend((0..RANDOM_PAIRS).map(|_| random_pair(&mut rng)));
    let mut sim = Simulator::new(&float_unit(unit).unwrap()).unwrap();
    let [left, right, result] = ["a", "b", "result"].map(|name| sim.port(name));
    sim.set("enable", 1);
    for cycle in 0..pairs.len() + unit.cycles() {
        if let Some(&(a, b)) = cycle.checked_sub(unit.cycles()).map(|n| &pairs[n]) {
            let exact = operation(f32::from_bits(a), f32::from_bits(b));
            let expected = if exact.is_nan() { 0x7fc0_0000 } else { exact.to_bits() };
            let found = sim.get(result) as u32;
            assert!(found == expected, "{a:#010x}, {b:#010x}: {found:#010x}, not {expected:#010x}");
        }
        let (a, b) = pairs.get(cycle).copied().unwrap_or_default();
        sim.set(left, a);
        sim.set(right, b);
        sim.tick().unwrap();
    }
}

#[test]
fn the_multiplier_equals_f32_on_millions_of_pairs() {
    assert_matches(FloatUnit::Multiplier, |a, b| a * b);
}

#[test]
fn the_adder_equals_f32_on_millions_of_pairs() {
    assert_matches(FloatUnit::Adder, |a, b| a + b);
}

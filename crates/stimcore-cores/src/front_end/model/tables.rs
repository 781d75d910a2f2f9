//! What the chips' analogue settings mean.

use super::bits;

/// Hertz, RH1 and RH2.
#[rustfmt::skip]
const UPPER_CORNERS: [(f64, u32, u32); 17] = [
    (100.0, 0x6a6, 0x7c5), (150.0, 0x46c, 0x548), (200.0, 0x358, 0x407), (250.0, 0x2aa, 0x345),
    (300.0, 0x246, 0x2c2), (500.0, 0x15e, 0x1ab), (750.0, 0x0e9, 0x124), (1e3, 0x0ae, 0x0de),
    (1.5e3, 0x081, 0x097), (2e3, 0x05b, 0x06c), (2.5e3, 0x04d, 0x059), (3e3, 0x043, 0x04d),
    (5e3, 0x021, 0x025), (7.5e3, 0x016, 0x017), (10e3, 0x011, 0x010), (15e3, 0x00b, 0x008),
    (20e3, 0x008, 0x004),
];

#[rustfmt::skip]
const LOWER_CORNERS: [(f64, u32); 26] = [
    (0.1, 0x3e10), (0.25, 0x1b38), (0.3, 0x1401), (0.5, 0x08a3), (0.75, 0x04b1), (1.0, 0x032c),
    (1.5, 0x0209), (2.0, 0x0188), (2.5, 0x012a), (3.0, 0x0114), (5.0, 0x00a8), (7.5, 0x0092),
    (10.0, 0x0085), (15.0, 0x003e), (20.0, 0x0036), (25.0, 0x0030), (30.0, 0x002c), (50.0, 0x0022),
    (75.0, 0x001c), (100.0, 0x0019), (150.0, 0x0015), (200.0, 0x0012), (250.0, 0x0011),
    (300.0, 0x000f), (500.0, 0x000d), (1000.0, 0x000a),
];

/// Nanoamperes, R34 and R35.
#[rustfmt::skip]
const STEPS: [(f64, u32, u32); 10] = [
    (10.0, 0x69c0, 0x66), (20.0, 0x3428, 0x77), (50.0, 0x1440, 0x77), (100.0, 0x0a1e, 0x77),
    (200.0, 0x0519, 0x88), (500.0, 0x01e5, 0x99), (1e3, 0x00e2, 0xaa), (2e3, 0x005e, 0xbb),
    (5e3, 0x0026, 0xee), (10e3, 0x000f, 0xff),
];

/// Nanoamperes and R37.
#[rustfmt::skip]
const RECOVERY_LIMITS: [(f64, u32); 10] = [
    (1.0, 0x4f00), (2.0, 0x2780), (5.0, 0x0f80), (10.0, 0x07b2), (20.0, 0x03ce), (50.0, 0x0196),
    (100.0, 0x00b8), (200.0, 0x0047), (500.0, 0x001a), (1e3, 0x0009),
];

/// Words a second at most, the ADC buffer's bias and the multiplexer's. Intan gives both of the last.
#[rustfmt::skip]
const BIASES: [(f64, u32, u32); 10] = [
    (120e3, 32, 40), (140e3, 16, 40), (175e3, 8, 40), (220e3, 8, 32), (280e3, 8, 26),
    (350e3, 4, 18), (440e3, 3, 16), (525e3, 3, 7), (f64::INFINITY, 2, 4), (f64::INFINITY, 3, 5),
];

pub(super) fn step_amperes(step: u32, bias: u32) -> Option<f64> {
    STEPS.iter().find(|row| (row.1, row.2) == (step, bias)).map(|row| row.0 * 1e-9)
}

pub(super) fn recovery_amperes(word: u32) -> Option<f64> {
    RECOVERY_LIMITS.iter().find(|row| row.1 == word).map(|row| row.0 * 1e-9)
}

pub(super) fn most_words_a_second(buffer: u32, multiplexer: u32) -> Option<f64> {
    BIASES.iter().find(|row| (row.1, row.2) == (buffer, multiplexer)).map(|row| row.0)
}

/// From the table, or else between what each resistor would give.
pub(super) fn upper_hz(rh1: u32, rh2: u32) -> f64 {
    let listed = UPPER_CORNERS.iter().find(|row| (row.1, row.2) == (rh1, rh2));
    listed.map_or_else(|| fitted_upper_hz(rh1, rh2), |row| row.0)
}

pub(super) fn lower_hz(word: u32) -> f64 {
    LOWER_CORNERS
        .iter()
        .find(|row| row.1 == word)
        .map_or_else(|| fitted_lower_hz(word), |row| row.0)
}

fn fitted_upper_hz(rh1: u32, rh2: u32) -> f64 {
    let first = 2200 + 600 * bits(rh1, 5, 0) + 29_400 * bits(rh1, 10, 6);
    let second = 8700 + 763 * bits(rh2, 5, 0) + 38_400 * bits(rh2, 10, 6);
    let first = solve(f64::from(first) / 0.9730, 4.5, |l| 8.0968 - 1.1892 * l + 0.04767 * l * l);
    let second = solve(f64::from(second) / 1.0191, 4.5, |l| 8.1009 - 1.0821 * l + 0.03383 * l * l);
    (first * second).sqrt()
}

fn fitted_lower_hz(word: u32) -> f64 {
    let ohms =
        3500 + 175 * bits(word, 6, 0) + 12_700 * bits(word, 12, 7) + 3_000_000 * bits(word, 13, 13);
    solve(f64::from(ohms) / 1.0061, 3.0, |l| match l < 4_f64.log10() {
        true => 4.9391 - 1.2088 * l + 0.5698 * l * l + 0.1442 * l * l * l,
        false => 4.7351 - 0.5916 * l + 0.08482 * l * l,
    })
}

/// The frequency at which a falling curve of log ohms over log hertz gives `ohms`.
fn solve(ohms: f64, highest: f64, log_ohms: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = (-1.5, highest);
    for _ in 0..30 {
        let middle = (low + high) / 2.0;
        *(if log_ohms(middle) > ohms.log10() { &mut low } else { &mut high }) = middle;
    }
    10_f64.powf(low)
}

#[test]
fn the_formulas_agree_with_the_tables() {
    for (hz, rh1, rh2) in UPPER_CORNERS {
        assert!((fitted_upper_hz(rh1, rh2) / hz - 1.0).abs() < 0.03, "{hz} Hz");
    }
    for (hz, word) in LOWER_CORNERS {
        assert!((fitted_lower_hz(word) / hz - 1.0).abs() < 0.12, "{hz} Hz");
    }
}

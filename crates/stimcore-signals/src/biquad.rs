//! Second-order filter sections, by the bilinear transform.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

#[derive(Clone, Copy)]
pub(crate) struct Biquad {
    zeros: [f64; 3],
    poles: [f64; 2],
}

impl Biquad {
    /// From analogue coefficients of s², s and 1, with s = 1 at `hz`.
    pub fn new(numerator: [f64; 3], denominator: [f64; 3], hz: f64, rate: f64) -> Self {
        let k = (PI * (hz / rate).min(0.45)).tan();
        let warp = |[a, b, c]: [f64; 3]| {
            [a + b * k + c * k * k, 2.0 * (c * k * k - a), a - b * k + c * k * k]
        };
        let [scale, first, second] = warp(denominator);
        Self { zeros: warp(numerator).map(|z| z / scale), poles: [first / scale, second / scale] }
    }

    pub fn low_pass(hz: f64, rate: f64) -> Self {
        Self::new([0.0, 0.0, 1.0], [1.0, 1.0 / FRAC_1_SQRT_2, 1.0], hz, rate)
    }

    pub fn high_pass(hz: f64, rate: f64) -> Self {
        Self::new([1.0, 0.0, 0.0], [1.0, 1.0 / FRAC_1_SQRT_2, 1.0], hz, rate)
    }

    /// Filters in place, as if the first value had stood for ever.
    pub fn apply(self, wave: &mut [f64]) {
        let Self { zeros: [b0, b1, b2], poles: [a1, a2] } = self;
        let first = wave.first().copied().unwrap_or(0.0);
        let settled = first * (b0 + b1 + b2) / (1.0 + a1 + a2);
        let (mut x1, mut x2, mut y1, mut y2) = (first, first, settled, settled);
        for value in wave {
            let y = b0 * *value + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2;
            (x2, x1, y2, y1) = (x1, *value, y1, y);
            *value = y;
        }
    }

    /// Forwards and then backwards, which cancels the delay.
    pub fn zero_phase(self, wave: &[f64]) -> Vec<f64> {
        let mut wave = wave.to_vec();
        for _ in 0..2 {
            self.apply(&mut wave);
            wave.reverse();
        }
        wave
    }
}

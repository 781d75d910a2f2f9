//! The golden model's arithmetic: `f64`, with true sines and no limits.

use std::f64::consts::TAU;

use super::language::{Binary, LEARN_SCALE, NO, TURN, Unary, YES};
use super::model::Arithmetic;

impl Arithmetic for f64 {
    #[inline(always)]
    fn from_real(value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn real(self) -> f64 {
        self
    }

    fn code(value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn unary(self, operation: Unary) -> f64 {
        match operation {
            Unary::Not if self < 0.0 => NO,
            Unary::Not => YES,
            Unary::Abs => self.abs(),
            Unary::Shift(bits) => self * 2f64.powi(bits),
            Unary::Wrap => self - TURN * (self / TURN).round(),
        }
    }

    #[inline(always)]
    fn binary(self, operation: Binary, other: f64) -> f64 {
        match operation {
            Binary::Add => self + other,
            Binary::Subtract => self - other,
            Binary::Multiply => self * other,
            Binary::Divide => self / other,
            Binary::Min => self.min(other),
            Binary::Max => self.max(other),
        }
    }

    fn basis(self, harmonic: usize) -> [f64; 2] {
        let (sin, cos) = (TAU * harmonic as f64 * self / TURN).sin_cos();
        [cos, sin]
    }

    fn value(waveform: &[[f64; 2]], basis: &[[f64; 2]]) -> f64 {
        waveform.iter().zip(basis).map(|([a, b], [cos, sin])| a * cos + b * sin).sum()
    }

    fn slope(waveform: &[[f64; 2]], basis: &[[f64; 2]], slope_harmonic: usize) -> f64 {
        let terms = waveform.iter().zip(basis).map(|([a, b], [cos, sin])| b * cos - a * sin);
        terms.zip(1..).map(|(term, k)| f64::from(k) * term).sum::<f64>() / slope_harmonic as f64
    }

    fn learn(self, waveform: &mut [[f64; 2]], basis: &[[f64; 2]]) {
        for (size, wave) in waveform.as_flattened_mut().iter_mut().zip(basis.as_flattened()) {
            *size += self / LEARN_SCALE * wave;
        }
    }
}

//! Designs the interpolated FIR. A short shaping filter with widely spaced taps makes the edge,
//! and an interpolator of three moving means removes the images of its pass band.

use std::f64::consts::TAU;
use std::ops::Range;

use anyhow::{Context, Result};
use nalgebra::{DMatrix, DVector};

use super::params::{LFP_RATIO, TAP_FRACTION};
use crate::stage::fir::moving_means;

const PASS_HZ: f64 = 130.0;
const STOP_HZ: f64 = 400.0;
/// The shaping filter's taps are no closer than the period of this.
const MOST_TAP_RATE_HZ: f64 = 3000.0;
/// They span this many periods of the width of the transition.
const SPAN: f64 = 2.1;
const GRID: usize = 60;
const REWEIGHTINGS: usize = 30;

/// Taps are whole numbers of 2^-`TAP_FRACTION`, and each filter's add up to one.
#[derive(Clone, Debug, PartialEq)]
pub struct LfpDesign {
    /// At the input's rate.
    pub interpolator: Vec<i64>,
    /// At the output's rate, `stride` samples apart.
    pub shaping: Vec<i64>,
    pub stride: usize,
}

impl LfpDesign {
    pub fn new(rate: f64) -> Result<Self> {
        let stride = (rate / LFP_RATIO as f64 / MOST_TAP_RATE_HZ).ceil() as usize;
        let spacing = LFP_RATIO * stride;
        let interpolator = moving_means(spacing, 3);
        let middle = (interpolator.len() - 1) as f64 / 2.0;
        let droop = |hz: f64| -> f64 {
            let term =
                |(n, tap): (usize, &f64)| tap * (TAU * hz / rate * (n as f64 - middle)).cos();
            interpolator.iter().enumerate().map(term).sum()
        };
        let shaping = equiripple(rate / spacing as f64, droop)
            .with_context(|| format!("no low-pass was found for a rate_hz of {rate}"))?;
        Ok(Self { interpolator: quantised(&interpolator), shaping: quantised(&shaping), stride })
    }

    /// The interpolator's taps whose samples' flags an output carries: its middle block.
    pub fn flagged_taps(&self) -> Range<usize> {
        let first = (self.interpolator.len() - LFP_RATIO) / 2;
        first..first + LFP_RATIO
    }

    /// Frames from the block that an output is centred on to the block that it ends.
    pub fn lag(&self) -> usize {
        1 + self.flagged_taps().start + LFP_RATIO * self.stride * (self.shaping.len() / 2)
    }
}

/// The symmetric filter that undoes `droop` in the pass band, with equal ripples in both bands.
/// Lawson's method: least squares, again and again, with more weight where the error was larger.
fn equiripple(tap_rate: f64, droop: impl Fn(f64) -> f64) -> Option<Vec<f64>> {
    let side = (SPAN * tap_rate / (STOP_HZ - PASS_HZ) / 2.0).ceil() as usize;
    let grid = |low: f64, high: f64, points: usize| {
        (0..=points).map(move |n| low + (high - low) * n as f64 / points as f64)
    };
    let pass = grid(0.0, PASS_HZ, GRID / 3).map(|hz| (hz, 1.0 / droop(hz)));
    let stop = grid(STOP_HZ, tap_rate / 2.0, 2 * GRID).map(|hz| (hz, 0.0));
    let (hz, wanted): (Vec<f64>, Vec<f64>) = pass.chain(stop).unzip();
    let wanted = DVector::from_vec(wanted);
    let cosine = |point: usize, n: usize| (TAU * hz[point] / tap_rate * n as f64).cos();
    let cosines = DMatrix::from_fn(hz.len(), side + 1, cosine);

    let (mut weights, mut terms) = (DVector::repeat(hz.len(), 1.0), DVector::zeros(side + 1));
    for _ in 0..REWEIGHTINGS {
        let weighted = DMatrix::from_fn(side + 1, hz.len(), |n, p| cosines[(p, n)] * weights[p]);
        terms = (&weighted * &cosines).cholesky()?.solve(&(&weighted * &wanted));
        weights.component_mul_assign(&(&cosines * &terms - &wanted).abs());
        weights /= weights.max();
    }
    let tap = |n: usize| if n == side { terms[0] } else { terms[n.abs_diff(side)] / 2.0 };
    Some((0..=2 * side).map(tap).collect())
}

/// Symmetric taps as whole numbers, with the middle ones taking up the rounding.
fn quantised(taps: &[f64]) -> Vec<i64> {
    let (one, length) = (1_i64 << TAP_FRACTION, taps.len());
    let scale = one as f64 / taps.iter().sum::<f64>();
    let tap = |n: usize| (taps[n.min(length - 1 - n)] * scale).round() as i64;
    let mut whole: Vec<i64> = (0..length).map(tap).collect();
    let short = one - whole.iter().sum::<i64>();
    whole[length / 2] += short / 2;
    whole[(length - 1) / 2] += short - short / 2;
    whole
}

//! Both filters in `f64` with the circuit's coefficients: one convolution, and plain biquads.

use std::collections::VecDeque;

use super::params::{LFP_RATIO, Params, TAP_FRACTION};
use super::spike_design::{SECTIONS, real};
use crate::stage::fir::{convolve, stretched};

#[derive(Clone)]
pub struct Lane {
    taps: Vec<f64>,
    /// The newest first.
    history: VecDeque<f64>,
    gain: f64,
    biquads: [([f64; 3], [f64; 2]); SECTIONS],
}

impl Lane {
    pub fn new(Params { lfp, spike, .. }: &Params) -> Self {
        let reals = |taps: &[i64]| -> Vec<f64> {
            taps.iter().map(|&tap| tap as f64 / f64::from(1 << TAP_FRACTION)).collect()
        };
        let shaping = stretched(&reals(&lfp.shaping), LFP_RATIO * lfp.stride);
        Self {
            taps: convolve(&reals(&lfp.interpolator), &shaping),
            history: VecDeque::new(),
            gain: real(spike.gain),
            biquads: spike.sections.map(|section| (section.biquad(), [0.0; 2])),
        }
    }
}

impl super::bands::Lane for Lane {
    type Value = f64;

    fn push(&mut self, value: f64, phase: usize) -> (f64, Option<f64>) {
        // The interpolator works a frame before the output, so this sample is not yet part of it.
        let lfp = (phase == LFP_RATIO - 1)
            .then(|| self.taps.iter().zip(&self.history).map(|(tap, x)| tap * x).sum());
        self.history.push_front(value);
        self.history.truncate(self.taps.len());
        let spike = self.biquads.iter_mut().fold(self.gain * value, |x, ([b1, a1, a2], state)| {
            let y = x + state[0];
            *state = [state[1] + *b1 * x - *a1 * y, x - *a2 * y];
            y
        });
        (spike, lfp)
    }
}

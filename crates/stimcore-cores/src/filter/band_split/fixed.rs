//! Both filters in integers, with the circuit's structure and rounding.

use std::collections::VecDeque;

use stimcore_hdl::round;

use super::params::{
    COEFFICIENT_FRACTION, INTERPOLATING_FRAME, LFP_RATIO, MIDDLE_FRACTION, Params, STATE_FRACTION,
    TAP_FRACTION,
};
use super::spike_design::{SECTIONS, Section};

#[derive(Clone)]
pub struct Lane {
    params: Params,
    /// The inputs of the interpolator and of the shaping filter, the newest first.
    inputs: VecDeque<i64>,
    middles: VecDeque<i64>,
    /// Each section's low-pass and band-pass values.
    states: [[i64; 2]; SECTIONS],
}

impl Lane {
    pub fn new(params: &Params) -> Self {
        let (inputs, middles, states) = Default::default();
        Self { params: params.clone(), inputs, middles, states }
    }

    fn lfp(&mut self, value: i64, phase: usize) -> Option<i64> {
        let design = &self.params.lfp;
        let sum = |taps: &[i64], history: &VecDeque<i64>, stride: usize| -> i64 {
            taps.iter().zip(history.iter().step_by(stride)).map(|(tap, x)| tap * x).sum()
        };
        self.inputs.push_front(value << MIDDLE_FRACTION);
        self.inputs.truncate(design.interpolator.len());
        if phase == INTERPOLATING_FRAME {
            self.middles
                .push_front(round(sum(&design.interpolator, &self.inputs, 1), TAP_FRACTION));
            self.middles.truncate(design.shaping.len() * design.stride);
        }
        (phase == LFP_RATIO - 1).then(|| {
            round(
                sum(&design.shaping, &self.middles, design.stride),
                TAP_FRACTION + MIDDLE_FRACTION,
            )
        })
    }

    fn spike(&mut self, value: i64) -> i64 {
        let times = |coefficient: i64, x: i64| round(coefficient * x, COEFFICIENT_FRACTION);
        let mut x = times(self.params.spike.gain, value << STATE_FRACTION);
        for (section, [low, band]) in self.params.spike.sections.iter().zip(&mut self.states) {
            let Section { tuning, damping, notch } = *section;
            *low += times(tuning, *band);
            let high = x - *low + times(-damping, *band);
            *band += times(tuning, high);
            x = high + times(notch, *low);
        }
        round(x, STATE_FRACTION)
    }
}

impl super::bands::Lane for Lane {
    type Value = i64;

    fn push(&mut self, value: i64, phase: usize) -> (i64, Option<i64>) {
        (self.spike(value), self.lfp(value, phase))
    }
}

//! The models' look-ahead drift correction: a delay line between the gate and the filter.
//!
//! While the gate is open, the reference's own signal drifts away from the base. When it shuts,
//! the whole drift shows. If the samples are still in the line, a ramp to it is taken off them.

use std::collections::VecDeque;
use std::ops::Add;

use super::Params;
use super::model::{GateOutput, Phase};

#[derive(Clone, Copy, Debug)]
struct Entry<V> {
    gate_output: GateOutput,
    level: V,
    /// The slope of a ramp that starts here.
    drift: V,
}

#[derive(Clone, Debug)]
pub(super) struct DriftCorrection<V> {
    line: VecDeque<Entry<V>>,
    /// The newest entries for which the gate has been open.
    open_for: usize,
    drift: V,
    ramp: V,
}

impl<V: Copy + Default + Add<Output = V>> DriftCorrection<V> {
    pub fn new(params: &Params) -> Self {
        let zero = V::default();
        let blank = Entry { gate_output: GateOutput::RESTART, level: zero, drift: zero };
        Self { line: vec![blank; params.drift_delay].into(), open_for: 0, drift: zero, ramp: zero }
    }

    /// Takes the newest gate output and level, and returns the oldest with the ramp to take off it.
    /// `drift_per_sample(n)` is the reference's departure from its base, spread over `n` steps.
    pub fn step(
        &mut self,
        gate_output: GateOutput,
        level: V,
        drift_per_sample: impl Fn(usize) -> V,
    ) -> (GateOutput, V, V) {
        let (zero, delay) = (V::default(), self.line.len());
        if delay == 0 {
            return (gate_output, level, zero);
        }
        if gate_output.phase == Phase::Slope && !gate_output.is_pulse() && self.open_for > 0 {
            self.line[delay - self.open_for].drift = drift_per_sample(self.open_for + 1);
        }
        self.open_for = if gate_output.is_pulse() { delay.min(self.open_for + 1) } else { 0 };
        let oldest = self.line[0];
        self.line.pop_front();
        self.line.push_back(Entry { gate_output, level, drift: zero });

        let within = |value: V| if oldest.gate_output.is_pulse() { value } else { zero };
        self.drift = within(self.drift + oldest.drift);
        self.ramp = within(self.ramp + self.drift);
        (oldest.gate_output, oldest.level, self.ramp)
    }
}

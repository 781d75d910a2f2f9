//! The models' delay line between the gate and the filter.
//!
//! While the gate is open, the reference's own signal drifts away from the base. When it shuts,
//! the whole drift shows. If the samples are still in the line, a ramp to it is taken off them.

use std::collections::VecDeque;
use std::ops::Add;

use super::Params;
use super::model::{Phase, Verdict};

#[derive(Clone, Copy, Debug)]
struct Entry<V> {
    verdict: Verdict,
    level: V,
    /// The slope of a ramp that starts here.
    drift: V,
}

#[derive(Clone, Debug)]
pub(super) struct Hindsight<V> {
    line: VecDeque<Entry<V>>,
    /// The newest entries for which the gate has been open.
    open_for: usize,
    drift: V,
    ramp: V,
}

impl<V: Copy + Default + Add<Output = V>> Hindsight<V> {
    pub fn new(params: &Params) -> Self {
        let zero = V::default();
        let blank = Entry { verdict: Verdict::RESTART, level: zero, drift: zero };
        Self { line: vec![blank; params.hindsight].into(), open_for: 0, drift: zero, ramp: zero }
    }

    /// Takes the newest verdict and level, and returns the oldest with the ramp to take off it.
    /// `per_step(n)` is the reference's departure from its base, spread over `n` steps.
    pub fn step(
        &mut self,
        verdict: Verdict,
        level: V,
        per_step: impl Fn(usize) -> V,
    ) -> (Verdict, V, V) {
        let (zero, delay) = (V::default(), self.line.len());
        if delay == 0 {
            return (verdict, level, zero);
        }
        if verdict.phase == Phase::Slope && !verdict.is_pulse() && self.open_for > 0 {
            self.line[delay - self.open_for].drift = per_step(self.open_for + 1);
        }
        self.open_for = if verdict.is_pulse() { delay.min(self.open_for + 1) } else { 0 };
        let oldest = self.line[0];
        self.line.pop_front();
        self.line.push_back(Entry { verdict, level, drift: zero });

        let within = |value: V| if oldest.verdict.is_pulse() { value } else { zero };
        self.drift = within(self.drift + oldest.drift);
        self.ramp = within(self.ramp + self.drift);
        (oldest.verdict, oldest.level, self.ramp)
    }
}

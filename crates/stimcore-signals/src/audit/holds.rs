//! What a guard held that was the channel's own, and no artifact.

use super::segment::{HELD, MISSING, Occurrences, Scale, Segment};

/// A step of this many deviations is an event's.
const STEEP: f64 = 4.0;
/// No pulse is near while the steps within this time or these samples stay under this share of
/// the pulses' steps.
const NEAR_SECONDS: f64 = 1e-3;
const NEAR_SAMPLES: usize = 4;
const CALM: f64 = 0.1;
/// So that a glitch is not taken for the pulses' size, this many steps of a segment exceed that.
const OUTLIERS: usize = 8;
/// Fewer may be chance.
const FEWEST: usize = 3;

pub struct Holds {
    near: usize,
    /// The size of the pulses' steps, on the reference if there is one.
    pulses: f64,
    events: Occurrences,
}

impl Holds {
    pub fn new(rate: Option<f64>) -> Self {
        let near = NEAR_SAMPLES.max((NEAR_SECONDS * rate.unwrap_or(0.0)) as usize);
        Self { near, pulses: 0.0, events: Occurrences::default() }
    }

    pub fn add(&mut self, segment: &Segment, scale: Scale) {
        let Segment { before, after, reference, flags, .. } = segment;
        let inner = self.near + 1..flags.len().saturating_sub(self.near);
        if inner.len() <= OUTLIERS || flags.iter().all(|flags| flags & HELD == 0) {
            return;
        }
        let step = |wave: &[f64], n: usize| wave[n] - wave[n - 1];
        let witness = if reference.is_empty() { before } else { reference };
        let mut steps: Vec<f64> = segment.indices().map(|n| -step(witness, n).abs()).collect();
        self.pulses = self.pulses.max(-*steps.select_nth_unstable_by(OUTLIERS, f64::total_cmp).1);
        // A reference that stands still has failed, and shows no pulse.
        let is_calm = |n: usize| {
            let around = (n - self.near..=n + self.near).map(|n| step(witness, n).abs());
            (f64::MIN_POSITIVE..CALM * self.pulses).contains(&around.fold(0.0, f64::max))
        };
        let is_held = |n: usize| flags[n] & HELD != 0;
        for n in inner.clone().filter(|&n| is_held(n) && !is_held(n - 1)) {
            // A tail only flattens, and its slope is that of what was being removed.
            let (input, earlier) = (step(before, n), step(before, n - 1));
            let own = input - (earlier - step(after, n - 1));
            let rises = input.abs() > earlier.abs() && (flags[n - 1] | flags[n - 2]) & MISSING == 0;
            if rises && input.abs().min(own.abs()) > STEEP * scale.step && is_calm(n) {
                let run = (n..inner.end).take_while(|&k| is_held(k) && is_calm(k));
                let lost = run.map(|k| (before[k] - before[n - 1]).abs()).fold(0.0, f64::max);
                self.events.push(segment.start + n - 1, lost);
            }
        }
    }

    /// The steep events between pulses that were held, with the most that any lost.
    pub fn erased(&self) -> Option<Occurrences> {
        Some(self.events).filter(|events| events.count >= FEWEST)
    }
}

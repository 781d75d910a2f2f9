//! What a guard held that was the channel's own, and no artifact.

use super::segment::{HELD, MISSING, Occurrences, Scale, Segment, TRAINING};

/// A step of this many deviations is an event's.
const STEEP: f64 = 4.0;
/// No pulse is near while the steps within this time or these samples stay under this share of
/// the pulses' steps.
const NEAR_SECONDS: f64 = 1e-3;
const NEAR_SAMPLES: usize = 4;
const CALM: f64 = 0.1;
/// So that a glitch is not taken for the pulses' size, this many steps of a segment exceed that.
const OUTLIERS: usize = 8;
/// A step is the channel's alone if it is this many times what the reference's would put there.
const ALONE: f64 = 4.0;
/// Fewer may be chance. So may one hold in this many that begins at a step which the reference has too.
const FEWEST: usize = 3;
const CHANCE: usize = 50;

pub struct Holds {
    near: usize,
    /// The size of the pulses' steps: on the channel, and on its reference if it has one.
    pulses: [f64; 2],
    /// All holds, those that hid an event, and those of them that the reference lacks.
    count: usize,
    events: Occurrences,
    alone: usize,
}

impl Holds {
    pub fn new(rate: Option<f64>) -> Self {
        let near = NEAR_SAMPLES.max((NEAR_SECONDS * rate.unwrap_or(0.0)) as usize);
        Self { near, pulses: [0.0; 2], count: 0, events: Occurrences::default(), alone: 0 }
    }

    pub fn add(&mut self, segment: &Segment, scale: Scale) {
        let Segment { before, after, reference, flags, .. } = segment;
        let inner = self.near + 1..flags.len().saturating_sub(self.near);
        if inner.len() <= OUTLIERS || flags.iter().all(|flags| flags & HELD == 0) {
            return;
        }
        let step = |wave: &[f64], n: usize| wave[n] - wave[n - 1];
        let witness = if reference.is_empty() { before } else { reference };
        for (pulses, wave) in self.pulses.iter_mut().zip([before, witness]) {
            let mut steps: Vec<f64> = segment.indices().map(|n| -step(wave, n).abs()).collect();
            *pulses = pulses.max(-*steps.select_nth_unstable_by(OUTLIERS, f64::total_cmp).1);
        }
        let (near, [own, theirs], steep) = (self.near, self.pulses, STEEP * scale.step);
        // The witness's steepest step nearby, unless that is a pulse's or the witness has failed.
        let calm = |n: usize| {
            let steepest =
                (n - near..=n + near).map(|n| step(witness, n).abs()).fold(0.0, f64::max);
            Some(steepest).filter(|&size| size > 0.0 && size < CALM * theirs)
        };
        let is_held = |n: usize| flags[n] & HELD != 0;
        for first in inner.clone().filter(|&n| is_held(n) && flags[n - 1] & (HELD | TRAINING) == 0)
        {
            let run = (first..inner.end).take_while(|&n| is_held(n));
            let run = run.filter(|&n| flags[n - 2..=n].iter().all(|flags| flags & MISSING == 0));
            let (mut lost, mut rises, mut is_alone) = (0.0_f64, false, false);
            for (n, nearby) in run.filter_map(|n| Some((n, calm(n)?))) {
                let (input, earlier) = (step(before, n), step(before, n - 1));
                // A tail only flattens, and its slope is that of what was being removed.
                let unforeseen = (input - earlier + step(after, n - 1)).abs();
                rises |= n == first && unforeseen > steep && input.abs() > steep.max(earlier.abs());
                is_alone |= input.abs() > steep.max(ALONE * nearby * own / theirs);
                lost = lost.max(segment.removed(n).abs());
            }
            (self.count, self.alone) = (self.count + 1, self.alone + usize::from(is_alone));
            if rises || is_alone {
                self.events.push(segment.start + first - 1, lost);
            }
        }
    }

    /// The steep events between pulses that were held, with the most that any lost.
    pub fn erased(&self) -> Option<Occurrences> {
        let is_sure = self.alone >= FEWEST || self.events.count >= FEWEST + self.count / CHANCE;
        is_sure.then_some(self.events)
    }
}

//! The steep steps of the output, and whether they are artifacts or the body's.

use super::segment::{CLIPPED, MISSING, Occurrences, STEEP, Scale, Segment};
use crate::metrics::Spread;

/// A step in the output is large if it has this share of the steep steps that were removed, and
/// this many deviations of the signal's.
const LEFT_SHARE: f64 = 0.3;
const LARGE: f64 = 32.0;
/// With no artifact to compare it to, it needs more than any spike has.
const BEYOND_SPIKES: f64 = 100.0;
/// A pulse that was missed is abrupt: its third difference, over its step, has this share of
/// that of those that were removed. A muscle's potential is smooth, however large.
const ABRUPT: f64 = 0.25;
/// More steps than this many times the body's share lie under the pulses, if they are artifact.
const BEYOND_CHANCE: f64 = 3.0;
const FEWEST: usize = 10;

#[derive(Default)]
pub struct Remains {
    /// The steep steps that were removed, and the sums of their squares, their fourth powers and
    /// their squared third differences.
    removed: Spread,
    moments: [f64; 3],
    samples: f64,
    /// The large steps without a flag: in an artifact that was reduced, in one that was missed,
    /// and elsewhere.
    reduced: Occurrences,
    missed: Occurrences,
    others: f64,
}

impl Remains {
    /// A channel that `is_spared` was meant to be left as it is.
    pub fn add(&mut self, segment: &Segment, scale: Scale, is_spared: bool) {
        let Segment { before, after, flags, .. } = segment;
        let [squares, fourths, jerks] = self.moments;
        // Nothing counts as left until a segment in which something was removed has been to learn from.
        let (large, pulse, abrupt) = match self.removed.count {
            0.0 if is_spared => (BEYOND_SPIKES * scale.step, 0.0, 1.0),
            0.0 => (f64::INFINITY, 0.0, 0.0),
            _ => (
                (LEFT_SHARE * self.removed.mean()).max(LARGE * scale.step),
                LEFT_SHARE * (fourths / squares).sqrt(),
                ABRUPT * (jerks / squares).sqrt(),
            ),
        };
        self.samples += segment.indices().len() as f64;
        for n in segment.indices() {
            let (input, output) = (before[n] - before[n - 1], after[n] - after[n - 1]);
            let (size, flags) = (output.abs(), flags[n] | flags[n - 1]);
            if input.abs() > (STEEP * scale.step).max(2.0 * size)
                && flags & (MISSING | CLIPPED) == 0
            {
                self.removed.push(input.abs());
                let terms = [input.powi(2), input.powi(4), segment.jerk(before, n).powi(2)];
                self.moments.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            }
            if size <= large || flags != 0 {
                continue;
            } else if (input - output).abs() > size / 2.0 {
                self.reduced.push(segment.start + n - 1, size);
            } else if size > pulse && segment.jerk(after, n).abs() > abrupt * size {
                self.missed.push(segment.start + n - 1, size);
            } else {
                self.others += 1.0;
            }
        }
    }

    /// The artifacts that were left, with the largest step.
    pub fn found(&self) -> Option<Occurrences> {
        let under_pulses = self.removed.count / (self.samples - self.removed.count).max(1.0);
        let chance = (BEYOND_CHANCE * self.others * under_pulses) as usize;
        let kinds = [(self.missed, FEWEST), (self.reduced, FEWEST + chance)].into_iter();
        let found = kinds.filter(|(found, fewest)| found.count >= *fewest).map(|kind| kind.0);
        found.max_by(|a, b| a.size.total_cmp(&b.size))
    }
}

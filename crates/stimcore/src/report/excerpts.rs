//! The parts of a channel that are kept sample by sample: all of it if it is short, and otherwise
//! the parts that a reader is likely to want.

use serde_json::{Value, json};
use stimcore_signals::numbers::extent;

use super::trace::SAMPLE_BITS;
use super::{packed, packed_whole};

const NAMES: [&str; 4] = ["Onset", "Worst", "Middle", "End"];

#[derive(Clone, Default)]
pub(super) struct Excerpt {
    pub start: usize,
    pub before: Vec<f64>,
    pub after: Vec<f64>,
    flags: Vec<u8>,
}

pub(super) struct Excerpts {
    samples: usize,
    length: usize,
    current: Excerpt,
    /// The widest range of the input in any piece so far.
    widest: f64,
    /// For each of `NAMES`, the best piece so far and its merit.
    best: [Option<(f64, Excerpt)>; NAMES.len()],
}

impl Excerpts {
    pub fn new(samples: usize, budget: usize) -> Self {
        let pieces = if samples <= budget { 1 } else { samples.div_ceil(budget / NAMES.len()) };
        let (length, current) = (samples.div_ceil(pieces), Excerpt::default());
        Self { samples, length, current, widest: 0.0, best: Default::default() }
    }

    pub fn push(&mut self, before: f64, after: f64, flags: u8) {
        self.current.before.push(before);
        self.current.after.push(after);
        self.current.flags.push(flags);
        // Pieces are counted from the end, so that it is the first that may be short.
        let end = self.current.start + self.current.flags.len();
        if (self.samples - end).is_multiple_of(self.length) {
            let piece =
                std::mem::replace(&mut self.current, Excerpt { start: end, ..Excerpt::default() });
            self.judge(piece);
        }
    }

    fn judge(&mut self, piece: Excerpt) {
        let range =
            |values: &[f64]| extent(values.iter().copied()).map_or(0.0, |(low, high)| high - low);
        let growth = range(&piece.before) - self.widest;
        self.widest += growth.max(0.0);
        let from_middle = (2 * piece.start + self.length).abs_diff(self.samples);
        let merits = [growth, range(&piece.after), -(from_middle as f64), piece.start as f64];
        for (best, merit) in self.best.iter_mut().zip(merits) {
            if best.as_ref().is_none_or(|best| merit > best.0) {
                *best = Some((merit, piece.clone()));
            }
        }
    }

    /// Each piece once, in order of time, with its name.
    pub fn kept(&self) -> Vec<(&'static str, &Excerpt)> {
        let named = NAMES.into_iter().zip(&self.best);
        let mut kept: Vec<_> =
            named.filter_map(|(name, best)| Some((name, &best.as_ref()?.1))).collect();
        kept.sort_by_key(|(_, excerpt)| excerpt.start);
        kept.dedup_by_key(|(_, excerpt)| excerpt.start);
        kept
    }

    pub fn to_json(&self) -> Value {
        let excerpt = |(name, excerpt): (&str, &Excerpt)| {
            json!({
                "name": (self.length < self.samples).then_some(name),
                "start": excerpt.start,
                "before": packed(&excerpt.before, SAMPLE_BITS),
                "after": packed(&excerpt.after, SAMPLE_BITS),
                "flags": packed_whole(&excerpt.flags),
            })
        };
        self.kept().into_iter().map(excerpt).collect()
    }
}

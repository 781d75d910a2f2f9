//! Finds the trigger, status and marker channels of a file that does not say which they are.

use anyhow::Result;

use super::opened::Samples;
use super::{ChannelKind, Info};

/// Whole names, less digits and punctuation, that no electrode has.
const NAMES: [&str; 13] = [
    "status",
    "trigger",
    "triggers",
    "trig",
    "ttl",
    "marker",
    "markers",
    "event",
    "events",
    "sync",
    "sti",
    "din",
    "digitalin",
];
/// Parts of names that an electrode may have too, as in `stim_on`, so that the values decide.
const HINTS: [&str; 9] =
    ["stim", "pulse", "trig", "ttl", "mark", "sync", "event", "digital", "status"];
/// The values are judged from this many samples.
const SURVEY: usize = 1 << 16;
/// Codes have no more levels than this, which any noise exceeds.
const MOST_LEVELS: usize = 8;
/// Or else they change in no more than one sample of this many.
const SAMPLES_TO_A_CHANGE: usize = 10;

/// Whether the name alone shows that a channel holds codes.
pub(super) fn is_named_as_one(name: &str) -> bool {
    NAMES.contains(&name.to_lowercase().replace(|c: char| !c.is_alphabetic(), "").as_str())
}

/// Whether the name suggests it.
pub(super) fn may_be_one(name: &str) -> bool {
    HINTS.iter().any(|hint| name.to_lowercase().contains(hint))
}

/// The first few distinct values of a channel.
#[derive(Clone, Default)]
pub(super) struct Levels(Vec<f64>);

impl Levels {
    pub fn push(&mut self, value: f64) {
        if self.are_few() && value.is_finite() && !self.0.contains(&value) {
            self.0.push(value);
        }
    }

    pub fn are_few(&self) -> bool {
        self.0.len() <= MOST_LEVELS
    }
}

pub(super) fn find(
    samples: &mut dyn Samples,
    info: &Info,
    kinds: &mut [ChannelKind],
) -> Result<()> {
    let mut doubtful = Vec::new();
    for (n, (channel, kind)) in info.channels.iter().zip(&mut *kinds).enumerate() {
        // A MAT-file's name may be a path, of which the last field names the channel.
        let name = channel.name.rsplit('.').next().unwrap_or_default();
        match kind {
            ChannelKind::Electrode if is_named_as_one(name) => *kind = ChannelKind::Digital,
            ChannelKind::Electrode if may_be_one(name) => doubtful.push(n),
            _ => {}
        }
    }
    let surveyed = info.samples.min(SURVEY);
    let mut surveys = vec![(Levels::default(), f64::NAN, 0); doubtful.len()];
    samples.scan(surveyed, &doubtful, &mut |_, frame| {
        for ((levels, previous, changes), &value) in surveys.iter_mut().zip(frame) {
            levels.push(value);
            *changes += usize::from(std::mem::replace(previous, value) != value);
        }
    })?;
    for (&channel, (levels, _, changes)) in doubtful.iter().zip(&surveys) {
        // A few samples have few levels, whatever they are.
        let few_levels = levels.are_few() && surveyed > 4 * MOST_LEVELS;
        if few_levels || changes * SAMPLES_TO_A_CHANGE < surveyed {
            kinds[channel] = ChannelKind::Digital;
        }
    }
    Ok(())
}

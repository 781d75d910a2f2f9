//! What a recording holds, apart from its samples.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use super::{MAX_CHANNELS, units};
use crate::text::quoted;

/// A description of a recording.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Info {
    /// Samples a second, if known.
    pub rate: Option<f64>,
    /// The length of each channel.
    pub samples: usize,
    /// In the order of a frame. No two have the same name.
    pub channels: Vec<Channel>,
    /// Markers, annotations and stimulation onsets, in order of time.
    pub events: Vec<Event>,
    /// The name of the file format.
    pub format: &'static str,
    /// Every file that the recording is read from.
    pub files: Vec<PathBuf>,
    /// What was assumed, repaired or left out, for the user.
    pub notes: Vec<String>,
}

/// One signal of a recording.
#[derive(Clone, Debug, PartialEq)]
pub struct Channel {
    /// The file's name for it, or else its index.
    pub name: String,
    /// The unit of its samples, if known. Voltages are spelled `V`, `mV`, `µV` or `nV`.
    pub unit: Option<String>,
}

/// A labelled moment.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    /// The file's text for it. An hour of pulses shares one copy.
    pub label: Arc<str>,
    /// The time as a sample index, with a fraction if it falls between samples.
    pub at: f64,
}

impl Channel {
    /// A channel with a unit in any spelling, or `""` for none. Control characters become spaces.
    pub fn new(name: &str, unit: &str) -> Self {
        let unit = printable(unit);
        let unit = units::voltage(&unit).map_or(unit, |(standard, _)| standard.to_owned());
        Self { name: printable(name), unit: Some(unit).filter(|unit| !unit.is_empty()) }
    }

    /// The size of the channel's unit in microvolts, if it is a voltage.
    pub fn microvolts(&self) -> Option<f64> {
        units::voltage(self.unit.as_deref()?).map(|(_, size)| size)
    }

    /// Channels that are named by their index.
    pub(super) fn numbered(count: usize) -> Vec<Self> {
        (0..count).map(|index| Self::new(&index.to_string(), "")).collect()
    }
}

/// Keeps a file's text from steering a terminal.
pub(super) fn printable(text: &str) -> String {
    text.replace(char::is_control, " ").trim().to_owned()
}

impl Info {
    /// The channel that a user means by an index from 0 or, failing that, a name.
    pub fn find_channel(&self, wanted: &str) -> Result<usize> {
        find_channel(&self.channels, wanted)
    }
}

pub(super) fn find_channel(channels: &[Channel], wanted: &str) -> Result<usize> {
    let count = channels.len();
    let names = || channels.iter().map(|channel| channel.name.as_str());
    let index = wanted.parse().ok().filter(|&index| index < count);
    if let Some(index) = index.or_else(|| names().position(|name| name == wanted)) {
        return Ok(index);
    }
    let likeness = |name| strsim::jaro_winkler(&str::to_lowercase(name), &wanted.to_lowercase());
    let nearest = names().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let hint = match nearest.filter(|name| likeness(name) > 0.7 && wanted.parse::<u64>().is_err()) {
        Some(name) => format!("did you mean {}?", quoted(name)),
        None => format!("give a name or an index from 0 to {}", count.saturating_sub(1)),
    };
    bail!("there is no channel {}; {hint}", quoted(wanted))
}

/// Refuses a header's channel count before anything is allocated for it.
pub(super) fn check_channel_count(count: u64) -> Result<usize> {
    ensure!(
        (1..=MAX_CHANNELS as u64).contains(&count),
        "a recording must have 1 to {MAX_CHANNELS} channels, not {count}"
    );
    Ok(count as usize)
}

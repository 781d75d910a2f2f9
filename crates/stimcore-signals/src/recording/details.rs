//! What some formats add to a recording's [`Info`](super::Info).

use std::fmt;

use chrono::{Datelike, NaiveDateTime, TimeDelta, Timelike};

use super::Channel;

/// What a file says beyond its [`Info`](super::Info). Most files leave most of it empty.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Details {
    /// What each channel carries. [`Details::kind`] also covers a list that stops short.
    pub kinds: Vec<ChannelKind>,
    /// Signals that are left out of the frames until
    /// [`Source::choose_channel`](super::Source::choose_channel) asks for them.
    pub extra_channels: Vec<Channel>,
    /// The stimulator's own record of its pulses, in order of time.
    pub pulses: Vec<Pulse>,
    /// The names of the electrodes that gave those pulses.
    pub sites: Vec<String>,
    /// In ascending order, each sample that does not follow the one before it in time: the first
    /// of an epoch, or the first after a gap.
    pub joins: Vec<usize>,
    /// When the first sample was taken.
    pub start: Option<StartTime>,
    /// The seconds that each event lasts. Empty if all are moments.
    pub durations: Vec<f64>,
    /// The headings of a table's columns that hold no numbers.
    pub text_columns: Vec<String>,
    /// By channel, the ranges in an EDF or BDF header, by which its codes can be written again.
    pub(super) edf_ranges: Vec<Option<EdfRanges>>,
}

pub(super) static NO_DETAILS: Details = Details {
    kinds: Vec::new(),
    extra_channels: Vec::new(),
    pulses: Vec::new(),
    sites: Vec::new(),
    joins: Vec::new(),
    start: None,
    durations: Vec::new(),
    text_columns: Vec::new(),
    edf_ranges: Vec::new(),
};

impl Details {
    /// What a channel carries.
    pub fn kind(&self, channel: usize) -> ChannelKind {
        self.kinds.get(channel).copied().unwrap_or_default()
    }

    /// The seconds that an event lasts, by its index. 0 for a moment.
    pub fn duration(&self, event: usize) -> f64 {
        self.durations.get(event).copied().unwrap_or(0.0)
    }
}

/// What a channel carries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChannelKind {
    /// An electrode's signal, or anything of which the file says nothing else.
    #[default]
    Electrode,
    /// Another analogue signal, such as an accelerometer or a controller's input.
    Auxiliary,
    /// Codes or levels: a trigger, status or marker channel, or a digital line.
    Digital,
}

/// One stimulation pulse.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pulse {
    /// The sample at which its current starts.
    pub at: f64,
    /// An index into [`Details::sites`].
    pub site: u16,
    /// The current of its leading phase in µA, negative if cathodic.
    pub amplitude: f32,
}

impl Pulse {
    /// A pulse with these fields.
    pub fn new(at: f64, site: u16, amplitude: f32) -> Self {
        Self { at, site, amplitude }
    }
}

/// A date and time on the recorder's clock, shown as `2024-03-14 09:30:15.25`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StartTime(pub(super) NaiveDateTime);

impl StartTime {
    /// Reads the start of `text` in a `strftime` format.
    pub(super) fn parse(text: &str, format: &str) -> Option<Self> {
        NaiveDateTime::parse_and_remainder(text, format).ok().map(|(time, _)| Self(time))
    }

    pub(super) fn plus(self, seconds: f64) -> Option<Self> {
        let delta = TimeDelta::microseconds((seconds * 1e6).round().clamp(-1e17, 1e17) as i64);
        self.0.checked_add_signed(delta).filter(|time| time.year() <= 9999).map(Self)
    }

    /// The part of a second.
    pub(super) fn fraction(self) -> f64 {
        f64::from(self.0.nanosecond() / 1000 % 1_000_000) / 1e6
    }
}

impl fmt::Display for StartTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.0.format("%Y-%m-%d %H:%M:%S"), &self.fraction().to_string()[1..])
    }
}

/// The lowest and highest value of an EDF signal, and the codes that stand for them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct EdfRanges {
    pub physical: [f64; 2],
    pub digital: [f64; 2],
}

impl EdfRanges {
    /// The value of one code.
    pub fn step(&self) -> f64 {
        (self.physical[1] - self.physical[0]) / (self.digital[1] - self.digital[0])
    }

    /// The code that is nearest to a value.
    pub fn code(&self, value: f64) -> f64 {
        ((value - self.physical[0]) / self.step() + 0.5).floor() + self.digital[0]
    }
}

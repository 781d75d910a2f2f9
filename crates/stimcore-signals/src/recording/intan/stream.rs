//! The kinds of signal in an Intan recording: their files, their names and their scales.

use super::header::{Header, Signal};
use crate::recording::binary::{Field, Kind, Lane, Scalar};
use crate::recording::stamps::roundest;
use crate::recording::{Channel, ChannelKind};

/// Half of the range of 16 bits.
pub(super) const MID_SCALE: f64 = 32768.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stream {
    Amplifier,
    /// The low-gain amplifiers of an RHS chip.
    Dc,
    /// The stimulators' currents.
    Current,
    Auxiliary,
    Supply,
    AnalogueIn,
    AnalogueOut,
    DigitalIn,
    DigitalOut,
}

impl Stream {
    /// In the order of a block.
    pub const ALL: [Self; 9] = [
        Self::Amplifier,
        Self::Dc,
        Self::Current,
        Self::Auxiliary,
        Self::Supply,
        Self::AnalogueIn,
        Self::AnalogueOut,
        Self::DigitalIn,
        Self::DigitalOut,
    ];

    /// The name of the file for all its signals, and the start of that for each one.
    pub fn file_names(self) -> (&'static str, &'static str) {
        match self {
            Self::Amplifier => ("amplifier.dat", "amp-"),
            Self::Dc => ("dcamplifier.dat", "dc-"),
            Self::Current => ("stim.dat", "stim-"),
            Self::Auxiliary => ("auxiliary.dat", "aux-"),
            Self::Supply => ("supply.dat", "vdd-"),
            Self::AnalogueIn => ("analogin.dat", "board-"),
            Self::AnalogueOut => ("analogout.dat", "board-"),
            Self::DigitalIn => ("digitalin.dat", "board-"),
            Self::DigitalOut => ("digitalout.dat", "board-"),
        }
    }

    pub fn kind(self) -> ChannelKind {
        match self {
            Self::Amplifier => ChannelKind::Electrode,
            Self::DigitalIn | Self::DigitalOut => ChannelKind::Digital,
            _ => ChannelKind::Auxiliary,
        }
    }

    /// The words in which it stores one sample of so many signals. Digital lines share one.
    pub fn words(self, signals: usize) -> usize {
        if self.kind() == ChannelKind::Digital { signals.min(1) } else { signals }
    }

    pub fn channel(self, header: &Header, signal: &Signal) -> Channel {
        let (prefix, unit) = match self {
            Self::Amplifier => ("", "µV"),
            Self::Dc => ("dc-", "mV"),
            Self::Current => ("stim-", current_step(header).map_or("", |_| "µA")),
            Self::DigitalIn | Self::DigitalOut => ("", ""),
            _ => ("", "V"),
        };
        Channel::new(&format!("{prefix}{}", signal.name), unit)
    }

    /// Signal `index` of those that are stored one after another from `start`, `samples` of each.
    pub fn lane(
        self,
        header: &Header,
        signal: &Signal,
        start: u64,
        index: usize,
        samples: usize,
    ) -> Lane {
        let (zero, gain) = match (self, header.stimulates, header.board_mode) {
            (Self::Amplifier, ..) => (MID_SCALE, 0.195),
            (Self::Dc, ..) => (512.0, -19.23),
            (Self::Current, ..) => (0.0, current_step(header).unwrap_or(1.0)),
            (Self::Auxiliary, ..) => (0.0, 37.4e-6),
            (Self::Supply, ..) => (0.0, 74.8e-6),
            (Self::DigitalIn | Self::DigitalOut, ..) => (0.0, 1.0),
            (_, true, _) | (_, _, 13) => (MID_SCALE, 312.5e-6),
            (_, _, 1) => (MID_SCALE, 152.59e-6),
            _ => (0.0, 50.354e-6),
        };
        let (field, index) = match self {
            Self::Current => (Field::SignedByte, index),
            Self::DigitalIn | Self::DigitalOut => (Field::Bit(signal.order.min(16) as u8), 0),
            _ => (Field::Whole, index),
        };
        let offset = start + (2 * index * samples) as u64;
        Lane { field, zero, gain, ..Lane::new(offset, samples, Scalar::little(Kind::Unsigned, 2)) }
    }
}

/// In µA.
fn current_step(header: &Header) -> Option<f64> {
    let step = 1e6 * f64::from(header.current_step);
    (step > 0.0 && step.is_finite()).then(|| roundest(step, 1e-7))
}

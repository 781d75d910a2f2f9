//! A stream core at work, on any engine: beats, pulses and register accesses in, beats out.

mod chain;
mod circuit;
mod registers;

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;
use stimcore_signals::recording::Source;

pub use self::chain::Chain;
pub use self::registers::{Offset, RegisterFile};
use crate::design::{Core, Design};
use crate::replay::{Engine, Fit, Request};

/// One sample on a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Beat {
    /// In codes. Only a golden model takes or gives a fraction.
    pub value: f64,
    pub channel: u16,
    pub last: bool,
    pub flags: u8,
}

impl Beat {
    /// The sample of `channel` in a frame of `channels`.
    pub fn new(channel: usize, channels: usize, value: f64, flags: u8) -> Self {
        Self { value, channel: channel as u16, last: channel + 1 == channels, flags }
    }
}

impl From<Sample<i64>> for Beat {
    fn from(Sample { data, id, last, user }: Sample<i64>) -> Self {
        Self { value: data as f64, channel: id as u16, last: last != 0, flags: user as u8 }
    }
}

impl From<Beat> for Sample<i64> {
    fn from(Beat { value, channel, last, flags }: Beat) -> Self {
        Self { data: value as i64, id: channel.into(), last: last.into(), user: flags.into() }
    }
}

/// A pulse of the stimulator.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pulse {
    /// Its time after the last sample, as a fraction of the sample period.
    pub phase: f64,
    /// As a share of the largest amplitude. It is negative for the opposite polarity.
    pub amplitude: f64,
    /// Its stimulator or shape, from 0.
    pub table: usize,
}

/// What the stages of a system see of its stimulator. A pulse is of one engine, unless it says so.
pub struct PulseSignals {
    /// The converter samples.
    pub strobe: Signal,
    pub sense_off: Signal,
    /// High in the first cycle of a pulse.
    pub onset: Signal,
    /// The same for a pulse of any engine.
    pub any_onset: Signal,
    /// With `onset`: how far into a sample period that is.
    pub phase: Signal,
    /// The DAC's code.
    pub code: Signal,
    pub anodic: Signal,
    /// With `onset`, from a stimulator that tells it: the pulse's highest code.
    pub amplitude: Option<Signal>,
    /// `onset` with a bit for each engine, and `amplitude` for each.
    pub onsets: Signal,
    pub amplitudes: Vec<Signal>,
    /// `code` for each engine, and `anodic` with a bit for each.
    pub codes: Vec<Signal>,
    pub anodics: Signal,
}

/// A core, or a chain of them, just out of reset. Its registers are reached as a [`Bus`].
pub trait StreamModel: Bus {
    /// Takes beats, and appends the output of every frame that they complete.
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()>;

    /// Takes a pulse that comes before the next frame.
    fn pulse(&mut self, _pulse: Pulse) -> Result<()> {
        Ok(())
    }

    /// The simulator, on the RTL engine.
    fn simulator(&mut self) -> Option<&mut Simulator> {
        None
    }

    /// [`process`](Self::process), for the beats of a circuit.
    fn exchange(&mut self, beats: &[Sample<i64>]) -> Result<Vec<Sample<i64>>> {
        let mut out = Vec::new();
        self.process(&beats.iter().map(|&beat| beat.into()).collect::<Vec<_>>(), &mut out)?;
        Ok(out.into_iter().map(Sample::from).collect())
    }
}

/// How a core's output lies against its input, in input frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Alignment {
    /// Frames in for each frame out.
    pub ratio: usize,
    /// Output `n` is centred on the `ratio` input frames that start at `n * ratio - lag`.
    pub lag: usize,
    /// The frames that it takes to forget a reset.
    pub settling: usize,
}

impl Alignment {
    /// Each frame out answers the frame in.
    pub const NONE: Self = Self { ratio: 1, lag: 0, settling: 0 };

    /// Of this core followed by `next`.
    pub fn then(self, next: Self) -> Self {
        Self {
            ratio: self.ratio * next.ratio,
            lag: self.lag + self.ratio * next.lag,
            settling: self.settling + self.ratio * next.settling,
        }
    }
}

/// A core with `s_axis`, `m_axis` and a register port. `run` and a system need no more of it.
/// Every `bus` here reaches its registers from address 0.
pub trait StreamCore: Core {
    /// The model in integers, bit for bit as the circuit.
    fn fixed_model(&self) -> Box<dyn StreamModel>;

    /// The model in `f64`.
    fn golden_model(&self) -> Box<dyn StreamModel>;

    /// Sizes `design`, which is this core's, to a recording.
    fn fit(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit>;

    /// The settings that it needs, and what to say of it, in a system of whose channels a
    /// recording fills only the first `used`. A canceller is also given to [`fit`](Self::fit).
    fn in_system(&self, _used: usize) -> (Vec<(String, String)>, Vec<String>) {
        Default::default()
    }

    /// Whether a design may carry a value for this register.
    fn is_setting(&self, register: &Register) -> bool {
        register.access == Access::ReadWrite
    }

    /// With the registers as they are.
    fn alignment(&self, _bus: &mut dyn Bus) -> Result<Alignment> {
        let lag = self.throughput().map_or(0, |work| work.delay_frames);
        Ok(Alignment { lag, ..Alignment::NONE })
    }

    /// Rests the other pins of a simulation just out of reset, and waits until it is ready.
    fn start(&self, _sim: &mut Simulator) -> Result<()> {
        Ok(())
    }

    /// Puts a pulse on the pins of a simulation, between two frames.
    fn drive_pulse(&self, _sim: &mut Simulator, _pulse: Pulse) -> Result<()> {
        Ok(())
    }

    /// Joins those pins to a system's stimulator.
    fn connect(&self, _instance: &Instance, _pulses: &PulseSignals) {}

    /// Makes it pass its samples on unchanged, or work again.
    fn bypass(&self, bus: &mut dyn Bus, bypassed: bool) -> Result<()> {
        self.registers().modify(bus, "control", 0, &[("bypass", bypassed.into())])
    }

    fn is_bypassed(&self, bus: &mut dyn Bus) -> Result<bool> {
        Ok(self.registers().read(bus, "control", 0, "bypass")? == 1)
    }

    /// Makes it forget what it has learned, and returns the cycles that that takes.
    fn restart(&self, _bus: &mut dyn Bus) -> Result<u64> {
        Ok(0)
    }

    /// Whether it is still learning what the signal is like without artifacts.
    fn is_training(&self, _bus: &mut dyn Bus) -> Result<bool> {
        Ok(false)
    }
}

/// `core` on `engine`.
pub fn on(core: &Arc<dyn StreamCore>, engine: Engine) -> Result<Box<dyn StreamModel>> {
    Ok(match engine {
        Engine::Rtl => Box::new(circuit::Circuit::new(core.clone())?),
        Engine::Fixed => core.fixed_model(),
        Engine::Float => core.golden_model(),
    })
}

//! Passing a recording through a core.

mod fit;
mod player;
pub(crate) mod sizing;
pub(crate) mod survey;
mod wiring;

use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;
pub use stimcore_signals::audit::Method;
use stimcore_signals::recording::Source;
pub use stimcore_signals::triggers::Unit as TriggerUnit;

pub(crate) use self::fit::Fit;
pub(crate) use self::wiring::{Coding, Faults, Wiring};
use crate::Design;

/// Which description of a core does the work.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Engine {
    /// The circuit, cycle by cycle.
    #[default]
    Rtl,
    /// The fixed-point model: the same numbers, sooner.
    Fixed,
    /// The golden floating-point model.
    Float,
}

/// Where the times of the stimulation pulses come from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Triggers {
    /// The recording's own stimulation events or, without any, the artifacts themselves.
    #[default]
    Recording,
    /// A list in a file, with its unit if the user gave one.
    File(PathBuf, Option<TriggerUnit>),
    /// The edges on a channel of the recording.
    Channel(usize),
}

/// What the user asked for. A core refuses a choice that it has no use for.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// Frames a second, where the file or the user says.
    pub rate: Option<f64>,
    /// The recording's channels to put out, in order. Not empty.
    pub channels: Vec<usize>,
    /// The channel that a blind canceller takes its template from.
    pub reference: Option<usize>,
    /// For a triggered canceller.
    pub triggers: Triggers,
    /// The input value, in the recording's unit, that the largest code stands for.
    pub full_scale: Option<f64>,
    /// A calibration file.
    pub calibration: Option<PathBuf>,
    /// The milliseconds before and after each pulse that its artifact covers.
    pub window: Option<(f64, f64)>,
    /// The triggers are used exactly as they are given.
    pub exact_triggers: bool,
    /// A canceller learns from the whole recording before it cleans it.
    pub prime: bool,
    /// The nominal rate of periodic stimulation, in hertz.
    pub stim_rate: Option<f64>,
    /// Which description does the work.
    pub engine: Engine,
}

impl Request {
    /// These channels at this rate, with everything else left to the core.
    pub fn new(rate: Option<f64>, channels: Vec<usize>) -> Self {
        Self { rate, channels, ..Self::default() }
    }

    /// The rate, for a core that needs it.
    pub fn known_rate(&self) -> Result<f64> {
        self.rate.ok_or_else(|| anyhow::anyhow!("the file gives no sample rate; add --rate HZ"))
    }

    /// Refuses any choice that was made, and whose flag of `run` is not among `flags`.
    pub fn uses_only(&self, design: &Design, flags: &[&str]) -> Result<()> {
        for (flag, given) in [
            ("--reference", self.reference.is_some()),
            ("--triggers", self.triggers != Triggers::Recording),
            ("--full-scale", self.full_scale.is_some()),
            ("--calibration", self.calibration.is_some()),
            ("--window", self.window.is_some()),
            ("--exact-triggers", self.exact_triggers),
            ("--prime", self.prime),
            ("--stim-rate", self.stim_rate.is_some()),
        ] {
            let core = design.kind().name;
            ensure!(
                !given || flags.contains(&flag),
                "the {core} core has no use for {flag}; leave it out"
            );
        }
        Ok(())
    }
}

/// A core, sized to a recording and ready for its first frame.
pub struct Plan {
    /// The design as sized, with the register values that were chosen. A board would do the same.
    pub design: Design,
    /// The register values chosen, as `register[index].field` and value.
    pub registers: Vec<(String, String)>,
    /// What was chosen for the user and why, and anything they ought to know. Whole sentences.
    pub notes: Vec<String>,
    /// Pulse times as fractional sample indices, where the core knows them.
    pub pulses: Vec<f64>,
    /// The core.
    pub replay: Box<dyn Replay>,
}

/// Output frames: the requested channels, in the input's unit, aligned with the input.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cleaned {
    /// Frame-major values.
    pub values: Vec<f64>,
    /// The [`flags`](crate::flags) of each value.
    pub flags: Vec<u8>,
}

/// A core at work. It may lag, but by the end it has put out one frame for each that it took.
pub trait Replay {
    /// Takes whole frames of finite values, with all the recording's channels, and appends to `out`.
    fn process(&mut self, frames: &[f64], out: &mut Cleaned) -> Result<()>;

    /// Appends the frames that are still inside.
    fn finish(&mut self, out: &mut Cleaned) -> Result<()>;

    /// The output's unit, if it is not the input's.
    fn unit(&self) -> Option<&str> {
        None
    }

    /// What the core does.
    fn method(&self) -> Method {
        Method::Filter
    }

    /// For each output of a blind canceller, the recording's channel that is its reference.
    fn references(&self) -> &[Option<usize>] {
        &[]
    }

    /// The samples that a template covers, counted from the first after each pulse's time.
    fn window(&self) -> Option<Range<isize>> {
        None
    }

    /// One output frame in this many is worth keeping, from the first on. The others repeat those.
    fn decimation(&self) -> usize {
        1
    }

    /// The simulator, if the engine is the RTL, so that waveforms can be dumped.
    fn simulator(&mut self) -> Option<&mut Simulator>;
}

impl Plan {
    /// Passes all of `source` through and keeps the result in memory.
    pub fn collect(&mut self, source: &mut dyn Source) -> Result<Cleaned> {
        let (mut frames, mut out) = (Vec::new(), Cleaned::default());
        source.rewind()?;
        while source.read(4096, &mut frames)? > 0 {
            self.replay.process(&frames, &mut out)?;
        }
        self.replay.finish(&mut out)?;
        Ok(out)
    }
}

/// Converts between a recording's values and a core's codes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    /// The codes' shape.
    pub shape: Shape,
    /// The value of code zero.
    pub centre: f64,
    /// The value of one code.
    pub step: f64,
}

impl Scale {
    /// The scale on which `centre + full_scale` is the largest code.
    pub fn new(shape: Shape, centre: f64, full_scale: f64) -> Self {
        Self { shape, centre, step: full_scale / shape.max() as f64 }
    }

    /// The nearest code, and whether the value lay beyond the range.
    #[inline]
    pub fn code(&self, value: f64) -> (i64, bool) {
        let code = ((value - self.centre) / self.step).round() as i64;
        (self.shape.saturate(code), !self.shape.holds(code))
    }

    /// The value of a code, which may have a fraction.
    #[inline]
    pub fn value(&self, code: f64) -> f64 {
        self.centre + code * self.step
    }
}

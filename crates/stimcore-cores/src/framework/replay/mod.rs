//! Passing a recording through a core.

mod auto;
mod fit;
mod pass;
mod player;
pub(crate) mod sizing;
mod wiring;

use std::mem::take;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use stimcore_hdl::prelude::*;
pub use stimcore_signals::audit::Method;
use stimcore_signals::audit::{Audit, Findings, Setup, Warning};
use stimcore_signals::recording::{Info, Source};
pub use stimcore_signals::triggers::Unit as TriggerUnit;

pub use self::auto::{Choice, Trial};
pub(crate) use self::fit::Fit;
pub use self::pass::Pass;
use self::pass::pass_block;
pub(crate) use self::wiring::{Coding, Faults, Wiring};
use crate::Design;

/// The frames that are passed at a time.
const BLOCK: usize = 4096;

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
    /// Hum repeats as well as any stimulation, but nobody has asked for it to be removed.
    pub(crate) spares_hum: bool,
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
        let (core, (_, unused)) = (design.kind().name, self.keeping(flags));
        let scale =
            Some("--full-scale").filter(|flag| self.full_scale.is_some() && !flags.contains(flag));
        match unused.first().copied().or(scale) {
            Some(flag) => bail!("the {core} core has no use for {flag}; leave it out"),
            None => Ok(()),
        }
    }

    /// With only `--full-scale` and the choices whose flags are among `flags`, and the flags of
    /// those that it drops.
    fn keeping(&self, flags: &[&str]) -> (Self, Vec<&'static str>) {
        let (mut kept, mut unused) = (self.clone(), Vec::new());
        let mut sift = |flag: &'static str, drop: fn(&mut Self) -> bool| {
            unused.extend((!flags.contains(&flag) && drop(&mut kept)).then_some(flag));
        };
        sift("--reference", |own| own.reference.take().is_some());
        sift("--triggers", |own| take(&mut own.triggers) != Triggers::Recording);
        sift("--calibration", |own| own.calibration.take().is_some());
        sift("--window", |own| own.window.take().is_some());
        sift("--exact-triggers", |own| take(&mut own.exact_triggers));
        sift("--prime", |own| take(&mut own.prime));
        sift("--stim-rate", |own| own.stim_rate.take().is_some());
        (kept, unused)
    }

    /// Refuses channels that the recording lacks, and numbers that nothing could use.
    pub(crate) fn check(&self, info: &Info) -> Result<()> {
        let count = info.channels.len();
        ensure!(!self.channels.is_empty(), "no channel was chosen");
        if let Some(beyond) = self.channels.iter().chain(&self.reference).find(|&&c| c >= count) {
            bail!("there is no channel {beyond}: the recording has {count}, counted from 0");
        }
        for (flag, value) in [
            ("--rate", self.rate),
            ("--full-scale", self.full_scale),
            ("--stim-rate", self.stim_rate),
        ] {
            if let Some(bad) = value.filter(|value| !(value.is_finite() && *value > 0.0)) {
                bail!("{flag} must be above zero, not {bad}");
            }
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

    /// Says which values of the next call of [`process`](Self::process) stand in for missing
    /// samples, as [`Source::replaced`] lists them. A canceller does not learn from those.
    fn expect_missing(&mut self, _values: &[usize]) {}

    /// Whether it must be told of any pulses beyond the recording that it was planned on.
    fn needs_pulses(&self) -> bool {
        true
    }

    /// Tells it of one more pulse like the last, at a fractional sample index that is yet to come.
    fn add_pulse(&mut self, _time: f64) -> Result<()> {
        bail!("this core takes no more pulses once it has been planned")
    }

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

    /// What else an audit of its work must know.
    fn remit(&self) -> Remit {
        Remit::default()
    }

    /// One output frame in this many is worth keeping, from the first on. The others repeat those.
    fn decimation(&self) -> usize {
        1
    }

    /// The simulator, if the engine is the RTL, so that waveforms can be dumped.
    fn simulator(&mut self) -> Option<&mut Simulator>;
}

/// What a canceller was set to do.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Remit {
    /// For each output of a blind canceller, the recording's channel that is its reference.
    pub references: Vec<Option<usize>>,
    /// The samples that a template covers, counted from the first after each pulse's time.
    pub window: Option<Range<isize>>,
    /// The outputs that it leaves as they are on purpose.
    pub spared: Vec<usize>,
    /// What the audit found of it, if later stages hide that from an audit of the output.
    pub inner_warnings: Option<Vec<Warning>>,
}

impl Plan {
    /// An audit of its work on these channels of a recording.
    pub fn audit(&self, info: &Info, channels: &[usize]) -> Audit {
        self.audit_from(0, info, channels)
    }

    fn audit_from(&self, first: usize, info: &Info, channels: &[usize]) -> Audit {
        let mut setup = Setup::new(self.replay.method(), channels.to_vec());
        Remit { references: setup.references, window: setup.window, spared: setup.spared, .. } =
            self.replay.remit();
        setup.pulses =
            self.pulses.iter().map(|at| at - first as f64).filter(|&at| at >= 0.0).collect();
        let (rate, samples, channels) = (info.rate, info.samples - first, info.channels.clone());
        Audit::new(&Info { rate, samples, channels, ..Info::default() }, setup)
    }

    /// Passes all of `source` through, and audits the result from frame `first` on. `sink` is
    /// given the values and flags that are audited.
    pub(crate) fn judge(
        &mut self,
        source: &mut dyn Source,
        channels: &[usize],
        mut first: usize,
        mut sink: impl FnMut(&[f64], &[u8]),
    ) -> Result<Findings> {
        let mut audit = self.audit_from(first, source.info(), channels);
        let (width, outputs, mut pass) =
            (source.info().channels.len(), channels.len(), Pass::default());
        source.rewind()?;
        while let Some((input, out)) = pass.next(&mut *self.replay, source, outputs, BLOCK)? {
            let early = first.min(input.len() / width);
            let (values, flags) = (&out.values[early * outputs..], &out.flags[early * outputs..]);
            audit.push(&input[early * width..], values, flags);
            sink(values, flags);
            first -= early;
        }
        Ok(audit.finish())
    }

    /// Passes all of `source` through and keeps the result in memory.
    pub fn collect(&mut self, source: &mut dyn Source) -> Result<Cleaned> {
        let (mut frames, mut out) = (Vec::new(), Cleaned::default());
        source.rewind()?;
        while pass_block(&mut *self.replay, source, BLOCK, &mut frames, &mut out)? {}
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

//! `run` on samples in memory: all at once, or block by block.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use stimcore_cores::Design;
use stimcore_cores::replay::{Cleaned, Plan};
use stimcore_signals::recording::{Channel, MAX_CHANNELS, Recording};

use super::decimate::Decimation;
use super::{Args, Job};
use crate::embed::{Output, parse};

/// How far a planned pulse may be from its trigger's time plus their common offset, in samples.
const TRIGGER_SLACK: f64 = 1e-6;

/// Whole frames, with a name for each channel.
pub struct Samples {
    frames: Vec<f64>,
    names: Vec<String>,
    unit: String,
}

impl Samples {
    /// `unit` may be empty.
    pub fn new(frames: Vec<f64>, names: Vec<String>, unit: String) -> Self {
        Self { frames, names, unit }
    }
}

/// `arguments` are those of the command, and end with the design. It has no input and no `--out`.
fn plan(arguments: Vec<OsString>, Samples { mut frames, names, unit }: Samples) -> Result<Job> {
    let stand_ins = |words: &[&str]| Vec::from_iter(words.iter().map(OsString::from));
    let args: Args = parse([stand_ins(&["--out=-"]), arguments, stand_ins(&["-"])].concat())?;
    let (count, rate) = (names.len(), args.input.options().rate);
    ensure!((1..=MAX_CHANNELS).contains(&count), "give 1 to {MAX_CHANNELS} channels, not {count}");
    ensure!(!frames.is_empty() && frames.len().is_multiple_of(count), "there are no samples");
    ensure!(rate.is_none_or(|rate| rate > 0.0 && rate.is_finite()), "--rate must be above zero");
    // As a file's reader has it.
    frames.iter_mut().filter(|value| value.is_infinite()).for_each(|value| *value = f64::NAN);
    let mut source = Recording::from_frames(rate, count, frames);
    let named = source.channels_mut().iter_mut().zip(&names);
    named.for_each(|(channel, name)| *channel = Channel::new(name, &unit));
    let design =
        (args.design != Path::new("auto")).then(|| Design::load(&args.design)).transpose()?;
    ensure!(
        design.as_ref().is_none_or(|design| design.kind().name != "detector"),
        "a detector changes no sample; for its features and events use the command, stimcore run"
    );
    let (request, _) = args.request(&mut source)?;
    Job::plan(design.as_ref(), Box::new(source), &request, "the array".into())
}

fn describe(job: &Job) -> Value {
    let info = job.output();
    let names = Vec::from_iter(info.channels.iter().map(|channel| &channel.name));
    json!({"design": job.design().to_json(), "rate": info.rate, "names": names})
}

/// `look` is called now and then, and can end it.
pub fn run(
    arguments: Vec<OsString>,
    samples: Samples,
    mut look: impl FnMut() -> Result<()>,
) -> Result<Output> {
    let mut job = plan(arguments, samples)?;
    let (mut out, mut kept) = (Output::default(), [job.decimation(), job.decimation()]);
    let findings = job.replay(None, &mut |block| {
        out.keep(&mut kept, block.after, block.flags);
        look()
    })?;
    out.about = describe(&job);
    out.about["summary"] = serde_json::from_str(&job.summary(&findings))?;
    Ok(out)
}

impl Output {
    fn keep(&mut self, kept: &mut [Decimation; 2], values: &[f64], flags: &[u8]) {
        self.values.extend(kept[0].keep(values));
        self.flags.extend(kept[1].keep(flags).into_iter().map(|flags| flags as u8));
    }
}

/// A core that was sized to the start of a stream, and is then given all of that stream.
pub struct Cleaner {
    about: Value,
    kept: [Decimation; 2],
    plan: Plan,
    /// If the core needs pulses: a planned one less its trigger, and the last trigger that it has.
    triggers: Option<(f64, f64)>,
}

impl Cleaner {
    /// `triggers` are the samples that `arguments` lists, to be used exactly.
    pub fn new(arguments: Vec<OsString>, start: Samples, triggers: &[f64]) -> Result<Self> {
        let job = plan(arguments, start)?;
        let (about, kept) = (describe(&job), [job.decimation(), job.decimation()]);
        let plan = job.into_plan();
        let Some(last) = plan.pulses.last().filter(|_| plan.replay.needs_pulses()) else {
            ensure!(!plan.replay.needs_pulses(), "this core cannot clean a stream; use run");
            return Ok(Self { about, kept, plan, triggers: None });
        };
        ensure!(
            plan.design.kind().name == "template" && !triggers.is_empty(),
            "{} must be told of each pulse, and in a stream only template can be, by triggers; \
             use that, a canceller that needs none, or run",
            plan.design.name()
        );
        let is_given = |time: f64| {
            let next = triggers.get(triggers.partition_point(|&at| at < time - TRIGGER_SLACK));
            next.is_some_and(|at| at - time <= TRIGGER_SLACK)
        };
        let offsets = triggers.iter().map(|trigger| plan.pulses[0] - trigger);
        let offset = (offsets.filter(|offset| plan.pulses.iter().all(|at| is_given(at - offset))))
            .min_by(|a, b| a.abs().total_cmp(&b.abs()))
            .context("the pulses do not keep to their triggers, so later ones cannot be placed")?;
        let triggers = Some((offset, last - offset));
        Ok(Self { about, kept, plan, triggers })
    }

    /// Its design as sized, and its output's rate and channels.
    pub fn describe(&self) -> &Value {
        &self.about
    }

    /// `triggers` count samples from the stream's start. Each must come before its window does.
    pub fn process(&mut self, frames: &[f64], triggers: &[f64], is_last: bool) -> Result<Output> {
        let mut keys = self.plan.design.parameters().iter();
        let bits = keys.find(|key| key.key == "phase_bits").and_then(|key| key.value.as_f64());
        let steps = bits.unwrap_or(0.0).exp2();
        if let Some((offset, last)) = self.triggers {
            for trigger in triggers.iter().filter(|&&trigger| trigger > last + TRIGGER_SLACK) {
                self.plan.replay.add_pulse(((trigger + offset) * steps).round() / steps)?;
            }
        }
        let (mut cleaned, mut out) = (Cleaned::default(), Output::default());
        self.plan.replay.process(frames, &mut cleaned)?;
        if is_last {
            self.plan.replay.finish(&mut cleaned)?;
        }
        out.keep(&mut self.kept, &cleaned.values, &cleaned.flags);
        Ok(out)
    }
}

//! The times of the stimulation pulses in a recording: from a list, from a channel, from its
//! events or from the artifacts themselves, and always checked against the artifacts.

mod align;
mod condition;
mod detect;
mod extent;
mod list;
mod nature;
mod refine;
mod scan;
mod shape;
mod survey;

use std::f64::consts::TAU;
use std::path::Path;

use anyhow::{Context, Result, ensure};

pub use self::condition::{Condition, Fault};
use self::detect::Burst;
pub use self::nature::{Nature, Transient};
pub use self::survey::{Level, survey};
use crate::recording::Source;

/// The most pulses in one recording.
pub const MAX_PULSES: usize = 10_000_000;

/// The unit of the numbers in a list of triggers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Seconds from the first sample.
    Seconds,
    /// Samples from the first, which is 0. They may have fractions.
    Samples,
}

/// Where to get the times.
#[derive(Clone, Copy, Debug)]
pub enum Origin<'a> {
    /// The recording's stimulation events or, if none fit, the artifacts.
    Recording,
    /// A table with a column of times and perhaps ones named `amplitude` and `stimulator`.
    File(&'a Path, Option<Unit>),
    /// The moments at which this channel leaves its resting level.
    Channel(usize),
}

/// The pulses of a recording. There is at least one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Pulses {
    /// Fractional sample indices, in order. An artifact starts after its time, which may be a
    /// little below zero.
    pub times: Vec<f64>,
    /// The size of each, if that is known.
    pub amplitudes: Option<Vec<f64>>,
    /// The stimulator or pattern of each, from 0.
    pub stimulators: Vec<usize>,
    /// The samples that an artifact lasts.
    pub length: usize,
    /// The column on which artifacts stand out most.
    pub loudest: usize,
    /// The level of each channel that was asked for.
    pub levels: Vec<Level>,
    /// What was assumed or corrected, in whole sentences.
    pub notes: Vec<String>,
}

/// One channel of a recording, with the artifacts that show on it.
struct Witness<'a> {
    source: &'a mut dyn Source,
    channel: usize,
    rate: f64,
    level: Level,
    bursts: Vec<Burst>,
}

impl Witness<'_> {
    /// The middle of each burst, as an index of first differences.
    fn centres(&self) -> Vec<f64> {
        // A second difference is centred half a sample before the first difference of its index.
        self.bursts.iter().map(|burst| burst.centre() - 0.5).collect()
    }
}

/// Finds the pulses for cleaning `channels`, in a few passes over `source`.
pub fn locate(
    source: &mut dyn Source,
    channels: &[usize],
    rate: f64,
    origin: Origin,
) -> Result<Pulses> {
    let count = source.info().channels.len();
    let marker = if let Origin::Channel(channel) = origin { Some(channel) } else { None };
    ensure!(
        channels.iter().chain(&marker).all(|&channel| channel < count),
        "there is no such channel: the recording has {count}, counted from 0"
    );
    let levels: Vec<Level> = survey(source, channels, rate)?.iter().map(|both| both.0).collect();
    let rank = |&(&channel, level): &(&usize, &Level)| {
        if Some(channel) == marker { -1.0 } else { level.prominence }
    };
    let loudest = channels.iter().zip(&levels).max_by(|a, b| rank(a).total_cmp(&rank(b)));
    let (&channel, &level) = loudest.context("no channel was chosen")?;
    let bursts = detect::bursts(source, channel, &level, rate)?;
    let mut witness = Witness { source, channel, rate, level, bursts };

    let mut pulses = match origin {
        Origin::File(path, unit) => list::read(path, unit, witness.source.info().samples, rate)
            .and_then(|listed| {
                align::check(listed, &mut witness).context(path.display().to_string())
            })?,
        Origin::Channel(marker) => {
            let edges = Pulses::at(detect::edges(witness.source, marker, rate)?);
            align::check(edges, &mut witness)
                .with_context(|| format!("trigger channel {marker}"))?
        }
        Origin::Recording => from_recording(&mut witness)?,
    };
    extent::fit(&mut pulses, &mut witness)?;
    Ok(Pulses { loudest: channel, levels, ..pulses })
}

fn from_recording(witness: &mut Witness) -> Result<Pulses> {
    let info = witness.source.info();
    let marks_a_pulse = |label: &str| ["stim", "pulse", "trig"].iter().any(|w| label.contains(w));
    let events = info.events.iter().filter(|event| marks_a_pulse(&event.label.to_lowercase()));
    let inside = |at: &f64| (0.0..=info.samples as f64).contains(at);
    let mut times: Vec<f64> = events.map(|event| event.at).filter(inside).collect();
    times.dedup_by(|later, earlier| *later - *earlier < 1.0);
    // Fewer than that mark trains or trials, not pulses.
    let (count, enough) = (times.len(), (witness.bursts.len() / 4).max(1));
    if count >= enough
        && let Ok(mut pulses) = align::check(Pulses::at(times), witness)
    {
        pulses
            .notes
            .insert(0, format!("The triggers are the recording's {count} stimulation events."));
        return Ok(pulses);
    }
    let mut pulses = refine::find(witness)?;
    if count > 0 {
        pulses
            .notes
            .push(format!("The recording's {count} events do not fit them and were not used."));
    }
    Ok(pulses)
}

impl Pulses {
    /// Whether they all come from one stimulator.
    pub fn has_one_stimulator(&self) -> bool {
        self.stimulators.windows(2).all(|pair| pair[0] == pair[1])
    }

    fn at(times: Vec<f64>) -> Self {
        Self { stimulators: vec![0; times.len()], times, ..Self::default() }
    }

    /// If the pulses have one phase of the sample clock, to within `jitter` samples RMS, moves
    /// each back to the sample before it and says so.
    pub fn lock_to_samples(&mut self, jitter: f64) -> bool {
        let Some(phase) = common_phase(&self.times, jitter) else { return false };
        self.times.iter_mut().for_each(|time| *time = (*time - phase).round());
        true
    }

    /// For each pulse, the samples until the next of its stimulator.
    fn gaps(&self) -> Vec<f64> {
        let mut next = std::collections::HashMap::new();
        let gap = |(&time, &stimulator): (&f64, &usize)| {
            next.insert(stimulator, time).map_or(f64::INFINITY, |later: f64| later - time)
        };
        let mut gaps: Vec<f64> = self.times.iter().zip(&self.stimulators).rev().map(gap).collect();
        gaps.reverse();
        gaps
    }

    fn sort(&mut self) {
        let mut order: Vec<usize> = (0..self.times.len()).collect();
        order.sort_by(|&a, &b| self.times[a].total_cmp(&self.times[b]));
        self.select(&order);
    }

    /// Keeps the pulses with these indices, in this order.
    fn select(&mut self, indices: &[usize]) {
        fn pick<T: Copy>(all: &[T], indices: &[usize]) -> Vec<T> {
            indices.iter().map(|&index| all[index]).collect()
        }
        self.times = pick(&self.times, indices);
        self.stimulators = pick(&self.stimulators, indices);
        self.amplitudes = self.amplitudes.as_deref().map(|all| pick(all, indices));
    }
}

/// The fraction that `times` share, if they stray from it by less than `jitter` samples RMS.
fn common_phase(times: &[f64], jitter: f64) -> Option<f64> {
    let sum = |part: fn(f64) -> f64| times.iter().map(|t| part(TAU * t.fract())).sum::<f64>();
    let phase = (sum(f64::sin).atan2(sum(f64::cos)) / TAU + jitter).rem_euclid(1.0) - jitter;
    let stray = |time: &f64| (time - phase - (time - phase).round()).powi(2);
    let variance = times.iter().map(stray).sum::<f64>() / times.len() as f64;
    (variance < jitter * jitter).then_some(phase)
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The value that `share` of `values` lie below; 0 if there are none.
fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((last as f64 * share) as usize, f64::total_cmp).1
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

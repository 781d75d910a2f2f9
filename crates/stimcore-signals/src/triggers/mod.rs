//! The times of the stimulation pulses in a recording: from a list, from a channel, from its
//! events or from the artifacts themselves, and always checked against the artifacts.

mod align;
mod condition;
mod course;
mod detect;
mod events;
mod extent;
mod find;
mod list;
mod matcher;
mod nature;
mod profile;
mod refine;
mod scan;
mod shape;
mod sorting;
mod survey;
mod unit;
mod witness;

use std::collections::BTreeSet;
use std::f64::consts::TAU;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub use self::condition::{Condition, Fault};
pub use self::nature::{Nature, Transient};
pub use self::survey::{Level, survey};
use self::witness::Witness;
use crate::numbers::{median, quantile};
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

/// What the user insists on.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Triggers that are given are neither corrected nor sorted nor left out.
    pub exact: bool,
    /// The seconds before and after each trigger that its artifact takes.
    pub window: Option<[f64; 2]>,
}

/// The pulses of a recording. There is at least one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Pulses {
    /// Fractional sample indices, in order. An artifact starts after its time, which may be a
    /// little below zero.
    pub times: Vec<f64>,
    /// The size of each, if that is known. Opposite polarities have opposite signs.
    pub amplitudes: Option<Vec<f64>>,
    /// The stimulator or pattern of each, from 0.
    pub stimulators: Vec<usize>,
    /// The shape of each one's artifact, from 0 and with no number left out. Each stimulator has
    /// its own, and the pulses of a lone one are sorted.
    pub shapes: Vec<usize>,
    /// For each, whether its artifact is far from its shape.
    pub misshapen: Vec<bool>,
    /// The samples that an artifact lasts.
    pub length: usize,
    /// Those of them that come before its tail.
    pub sharp_length: usize,
    /// For each channel that was asked for, whether it has an artifact to remove.
    pub affected: Vec<bool>,
    /// The good column on which artifacts stand out most.
    pub loudest: usize,
    /// The level of each channel that was asked for.
    pub levels: Vec<Level>,
    /// The faults of each.
    pub conditions: Vec<Condition>,
    /// What was assumed or corrected, in whole sentences.
    pub notes: Vec<String>,
}

/// Finds the pulses for cleaning `channels`, in a few passes over `source`.
pub fn locate(
    source: &mut dyn Source,
    channels: &[usize],
    rate: f64,
    origin: Origin,
) -> Result<Pulses> {
    locate_with(source, channels, rate, origin, Options::default())
}

/// The same as [`locate`], within what the user insists on.
pub fn locate_with(
    source: &mut dyn Source,
    channels: &[usize],
    rate: f64,
    origin: Origin,
    Options { exact, window }: Options,
) -> Result<Pulses> {
    let count = source.info().channels.len();
    let marker = if let Origin::Channel(channel) = origin { Some(channel) } else { None };
    ensure!(
        channels.iter().chain(&marker).all(|&channel| channel < count),
        "there is no such channel: the recording has {count}, counted from 0"
    );
    // A faulty list is refused before the recording is read.
    let given = match origin {
        Origin::File(path, unit) => {
            Some((list::read(path, unit, source.info().samples, rate)?, path.display().to_string()))
        }
        Origin::Channel(marker) => {
            let edges = detect::edges(source, marker, rate)?;
            Some((Pulses::at(edges), format!("trigger channel {marker}")))
        }
        Origin::Recording => None,
    };
    let witness = &mut Witness::new(source, channels, rate, marker)?;
    let mut pulses = match given {
        Some((given, name)) => align::check(given, witness, exact).context(name)?,
        None => events::pulses(witness, exact)?,
    };
    let shapes = pulses.number_shapes();
    if shapes > 1 && pulses.has_one_stimulator() {
        pulses.notes.push(format!("The artifacts were sorted into {shapes} shapes."));
    }
    match window {
        Some(window) => extent::set(&mut pulses, witness, window)?,
        None => extent::fit(&mut pulses, witness, !exact)?,
    }
    align::note_strays(&mut pulses, witness)?;
    pulses.notes.extend(witness.note());
    let mut affected = extent::affected(&pulses, witness)?;
    if exact || (window.is_some() && !affected.contains(&true)) {
        affected.fill(true);
    }
    let (levels, conditions) =
        witness.all.iter().map(|own| (own.level, own.condition.clone())).unzip();
    Ok(Pulses { loudest: witness.channel(), levels, conditions, affected, ..pulses })
}

impl Pulses {
    /// Whether they all come from one stimulator.
    pub fn has_one_stimulator(&self) -> bool {
        self.stimulators.windows(2).all(|pair| pair[0] == pair[1])
    }

    fn at(times: Vec<f64>) -> Self {
        let (zeros, misshapen) = (vec![0; times.len()], vec![false; times.len()]);
        Self { stimulators: zeros.clone(), shapes: zeros, misshapen, times, ..Self::default() }
    }

    /// If the pulses of each shape have one phase of the sample clock, to within `jitter` samples
    /// RMS, moves each back to the sample before it and says so.
    pub fn lock_to_samples(&mut self, jitter: f64) -> bool {
        let shape = |n: usize| self.shapes.get(n).copied().unwrap_or(0);
        let shapes: Vec<usize> = (0..self.times.len()).map(shape).collect();
        let phase = |group: &Vec<usize>| {
            common_phase(&group.iter().map(|&n| self.times[n]).collect::<Vec<_>>(), jitter)
        };
        let phases: Option<Vec<f64>> =
            by_shape(&shapes, 0..shapes.len()).iter().map(phase).collect();
        let Some(phases) = phases else { return false };
        for (time, shape) in self.times.iter_mut().zip(shapes) {
            *time = (*time - phases[shape]).round();
        }
        true
    }

    /// Closes the gaps among the shapes' numbers, and counts them.
    fn number_shapes(&mut self) -> usize {
        let used: Vec<usize> =
            BTreeSet::from_iter(self.shapes.iter().copied()).into_iter().collect();
        self.shapes
            .iter_mut()
            .for_each(|shape| *shape = used.partition_point(|other| other < shape));
        used.len()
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
        if self.times.is_sorted() {
            return;
        }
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
        self.shapes = pick(&self.shapes, indices);
        self.misshapen = pick(&self.misshapen, indices);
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

/// The `members` of each shape, where `shapes` gives that of every pulse.
fn by_shape(shapes: &[usize], members: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
    let mut groups = vec![Vec::new(); shapes.iter().max().map_or(0, |last| last + 1)];
    members.into_iter().for_each(|member| groups[shapes[member]].push(member));
    groups
}

/// At most `most` of `all`, from its whole length and in order. They are not evenly spaced, or
/// they could all fall on one polarity, shape or phase.
fn spread(all: &[usize], most: usize) -> Vec<usize> {
    let (mut random, count) = (ChaCha8Rng::seed_from_u64(0), all.len().min(most));
    let edge = |part: usize| (part as u64 * all.len() as u64 / count as u64) as usize;
    (0..count).map(|part| all[random.gen_range(edge(part)..edge(part + 1))]).collect()
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

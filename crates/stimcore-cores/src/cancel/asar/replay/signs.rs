//! Searches the channels that may be references for stimulation.

use std::ops::Range;

use anyhow::Result;
use rayon::prelude::*;
use stimcore_signals::recording::Source;
use stimcore_signals::triggers::{Condition, Fault, Nature, Transient};

use super::continuous::{Lines, is_noise_stimulation, lines, quantile, steps};
use super::for_each_piece;

/// A step of this many times the mean opens the slope gate.
const STEEP: f64 = 16.0;
/// Steps smaller than the steepest over this are taken for the neural signal's own.
const MINOR: f64 = 50.0;
/// No seizure keeps up steps of this many times a calm stretch's.
const SUSTAINED: f64 = 50.0;
/// The samples in a block, and the blocks in a calm stretch.
pub const BLOCK: usize = 64;
const CALM_BLOCKS: usize = 4;
/// A piece resolves lines half a hertz apart, within these numbers of samples.
const PIECE_SECONDS: f64 = 8.0;
const PIECE_SAMPLES: [usize; 2] = [1 << 15, 1 << 18];
/// Steep steps closer than this are one event.
const GAP_SECONDS: f64 = 1.5e-3;
/// Events are judged this many at a time.
const BATCH: usize = 128;
/// Any recording has a few glitches, and nothing can be learned from so few pulses.
const FEWEST_PULSES: usize = 8;
/// So many other events are worth keeping the gate shut for.
const FEWEST: usize = 3;
/// Once pulses are found, only this many events of a piece are looked at.
const SPOT_CHECKS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stimulation {
    Pulses,
    /// A waveform, or pulses that run into each other.
    Continuous,
    Noise,
}

/// What one channel shows.
pub struct Profile {
    pub channel: usize,
    pub stimulation: Option<Stimulation>,
    /// The sample at which it was seen, and the one from which it may have been there.
    seen: [usize; 2],
    noise: f64,
    condition: Condition,
    /// The largest step in each block; zero where the channel has failed.
    blocks: Vec<f32>,
    /// The least mean step of any calm stretch.
    calm: f64,
    /// The events that have not been judged.
    batch: Vec<Transient>,
    /// How many events were of each nature that is not stimulation.
    others: Vec<(Nature, usize)>,
    /// What a pulse would be taken for, if it were seen alone.
    alone: Nature,
}

pub fn search(source: &mut dyn Source, profiles: &mut [Profile], rate: f64) -> Result<()> {
    let channels: Vec<usize> = profiles.iter().map(|profile| profile.channel).collect();
    let length = ((PIECE_SECONDS * rate) as usize).clamp(PIECE_SAMPLES[0], PIECE_SAMPLES[1]);
    let blocks = source.info().samples.div_ceil(BLOCK);
    profiles.iter_mut().for_each(|profile| profile.blocks = vec![0.0; blocks]);
    for_each_piece(source, &channels, length, |start, columns| {
        profiles.par_iter_mut().enumerate().for_each(|(index, profile)| {
            for run in profile.sound_runs(start..start + columns[index].len()) {
                let part = run.start - start..run.end - start;
                let others = columns.iter().enumerate().filter(|(other, _)| *other != index);
                let others: Vec<_> = others.map(|(_, column)| &column[part.clone()]).collect();
                profile.add(run.start, &columns[index][part], &others, rate);
            }
        });
        false
    })?;
    profiles.iter_mut().for_each(|profile| profile.judge(rate));
    Ok(())
}

impl Profile {
    pub fn new(channel: usize, noise: f64, condition: Condition) -> Self {
        let (blocks, batch, others) = Default::default();
        let (stimulation, seen, calm, alone) = (None, [0; 2], f64::INFINITY, Nature::Stimulation);
        Self { channel, stimulation, seen, noise, condition, blocks, calm, batch, others, alone }
    }

    /// The parts of `samples` in which it shows what is there, if only up to a limit.
    fn sound_runs(&self, samples: Range<usize>) -> Vec<Range<usize>> {
        let (mut runs, mut start) = (Vec::new(), samples.start);
        let failures = self.condition.during(samples.clone()).filter(|f| f.1 != Fault::Clipped);
        for (span, _) in failures {
            runs.push(start..span.start);
            start = span.end;
        }
        runs.push(start..samples.end);
        runs.retain(|run| run.len() >= BLOCK);
        runs
    }

    fn add(&mut self, start: usize, wave: &[f64], others: &[&[f64]], rate: f64) {
        let sizes: Vec<f64> = steps(wave).into_iter().map(f64::abs).collect();
        for (n, &size) in sizes.iter().enumerate() {
            let block = &mut self.blocks[(start + n + 1) / BLOCK];
            *block = block.max(size as f32);
        }
        let calm = sizes.chunks_exact(CALM_BLOCKS * BLOCK).map(stimcore_signals::numbers::mean);
        self.calm = calm.fold(self.calm, f64::min).max(self.noise / 4.0);
        // For normal noise either is the mean. Among dense pulses the second still lies between.
        let median = quantile(&sizes, 0.5);
        let usual = (median / 0.845).min(quantile(&sizes, 0.2) / 0.317).max(self.noise);
        self.find_events(start, wave, &sizes, STEEP * usual, rate);

        if self.stimulation.is_some() {
            return;
        }
        // A waveform that starts within the piece makes sharp lines only in a part of it.
        let parts = [wave].into_iter().chain(wave.chunks_exact(wave.len() / 2));
        let lines: Vec<Lines> = parts.filter_map(|part| lines(part, rate)).collect();
        let found = match () {
            _ if lines.contains(&Lines::Stimulation) => Stimulation::Continuous,
            _ if lines.contains(&Lines::Hum) => return,
            _ if others.iter().any(|other| is_noise_stimulation(wave, other, rate)) => {
                Stimulation::Noise
            }
            _ if quantile(&sizes, 0.75) > SUSTAINED * self.calm => Stimulation::Continuous,
            _ => return,
        };
        // Pulses make lines too.
        self.judge(rate);
        if self.stimulation.is_none() {
            (self.stimulation, self.seen) =
                (Some(found), [start, start.saturating_sub(wave.len())]);
        }
    }

    fn find_events(&mut self, start: usize, wave: &[f64], sizes: &[f64], least: f64, rate: f64) {
        let (gap, reach) = (((GAP_SECONDS * rate) as usize).max(4), Transient::reach(rate));
        let (mut last, mut checks) = (None, 0);
        for n in (0..sizes.len()).filter(|&n| sizes[n] > least) {
            let since = last.replace(n).map_or(usize::MAX, |last| n - last);
            let found = self.stimulation.is_some();
            if since <= gap || (found && (since <= reach || checks == SPOT_CHECKS)) {
                continue;
            }
            let around = &wave[n.saturating_sub(reach)..wave.len().min(n + reach + 1)];
            let event = Transient::new((start + n) as f64, around, rate);
            if found {
                checks += 1;
                self.count(event, rate);
            } else {
                self.batch.push(event);
            }
            if self.batch.len() == BATCH {
                self.judge(rate);
            }
        }
    }

    fn count(&mut self, event: Transient, rate: f64) {
        let nature = Nature::of(&[event], self.noise, rate);
        match self.others.iter_mut().find(|other| other.0 == nature) {
            Some((_, count)) => *count += 1,
            None => self.others.push((nature, 1)),
        }
    }

    /// Looks for pulses among the events so far: in all of them, or in the steepest alone.
    fn judge(&mut self, rate: f64) {
        let batch = std::mem::take(&mut self.batch);
        batch.iter().for_each(|&event| self.count(event, rate));
        if self.stimulation.is_some() || batch.len() < FEWEST_PULSES {
            return;
        }
        let jump = |event: &Transient| event.height / event.rise;
        let (mut joins, mut events): (Vec<Transient>, Vec<_>) =
            batch.iter().partition(|e| e.is_step);
        // Joins come in any size. Steps of one size are the edges of long pulses.
        let heights: Vec<f64> = joins.iter().map(jump).collect();
        if joins.len() > events.len().max(FEWEST_PULSES)
            && quantile(&heights, 0.2) > 0.7 * quantile(&heights, 0.8)
        {
            events = std::mem::take(&mut joins);
        }
        let mut jumps: Vec<f64> = events.iter().map(jump).collect();
        jumps.sort_by(|a, b| b.total_cmp(a));
        let Some(&steepest) = jumps.get(FEWEST_PULSES - 1) else { return };
        let steep = events.iter().copied().filter(|event| jump(event) > steepest / 3.0).collect();
        let are_pulses = |events: &Vec<Transient>| {
            let mut events = events.clone();
            events.iter_mut().for_each(|event| event.is_step = false);
            3 * events.len() > joins.len()
                && Nature::of(&events, self.noise, rate) == Nature::Stimulation
        };
        if let Some(pulses) = [steep, events].into_iter().find(are_pulses) {
            (self.stimulation, self.seen) = (Some(Stimulation::Pulses), [pulses[0].at as usize; 2]);
            self.alone = Nature::of(&pulses[pulses.len() / 2..][..1], self.noise, rate);
        }
    }

    /// For each block, whether it has an artifact, or something as steep.
    pub fn loud_blocks(&self) -> impl Iterator<Item = bool> {
        let steepest = f64::from(self.blocks.iter().copied().fold(0.0, f32::max));
        let least = (STEEP * self.calm).max(steepest / MINOR);
        self.blocks.iter().map(move |&step| f64::from(step) > least)
    }

    /// The first sample of the stimulation, or one a little before it.
    pub fn onset(&self) -> usize {
        let [seen, earliest] = self.seen;
        let loud = self
            .loud_blocks()
            .skip(earliest / BLOCK)
            .take(PIECE_SAMPLES[1] / BLOCK * 2)
            .position(|loud| loud);
        loud.map_or(seen, |block| (earliest / BLOCK + block) * BLOCK)
    }

    /// The most common steep events that are not stimulation, if there are any to speak of.
    pub fn others(&self) -> Option<Nature> {
        let others = self.others.iter().filter(|(nature, count)| {
            ![Nature::Stimulation, self.alone].contains(nature) && *count >= FEWEST
        });
        others.max_by_key(|other| other.1).map(|other| other.0)
    }
}

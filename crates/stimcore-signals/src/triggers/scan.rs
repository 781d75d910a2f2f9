//! Passes over a recording, in bounded memory.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{median, quantile};
use crate::recording::{Source, for_each_block};

/// The median magnitude of a normal variable.
const MEDIAN_DEVIATION: f64 = 0.6745;

/// The size of what is on one channel.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// The least sample.
    pub low: f64,
    /// The greatest sample.
    pub high: f64,
    /// The resting level.
    pub median: f64,
    /// Half of the samples lie within this of the resting level.
    pub spread: f64,
    /// The deviation of white noise that is as rough as the channel is between artifacts.
    /// Above zero.
    pub noise: f64,
    /// The largest second difference.
    pub(super) sharpest: f64,
    /// How far the roughness of the whole exceeds `noise`.
    pub(super) prominence: f64,
}

impl Level {
    /// The farthest that a sample lies from the resting level. Above zero.
    pub fn reach(&self) -> f64 {
        (self.high - self.median).max(self.median - self.low).max(self.noise)
    }
}

/// Second differences, which are zero until there are three samples.
#[derive(Clone, Copy, Default)]
pub(super) struct Bend {
    last: Option<f64>,
    slope: Option<f64>,
}

impl Bend {
    pub fn next(&mut self, value: f64) -> f64 {
        let slope = self.last.replace(value).map(|last| value - last);
        let before = std::mem::replace(&mut self.slope, slope);
        slope.zip(before).map_or(0.0, |(slope, before)| slope - before)
    }
}

#[derive(Clone, Default)]
struct Tally {
    bend: Bend,
    range: Option<(f64, f64)>,
    sharpest: f64,
    energy: f64,
    /// Values and second differences, picked at random.
    picked: Vec<(f64, f64)>,
}

pub(super) fn levels(source: &mut dyn Source, channels: &[usize]) -> Result<Vec<Level>> {
    let (width, samples) = (source.info().channels.len(), source.info().samples.max(1));
    let wanted = ((1 << 21) / channels.len().max(1)).min(1 << 14);
    let chance = (wanted as f64 / samples as f64).min(1.0);
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut tallies = vec![Tally::default(); channels.len()];
    for_each_block(source, |_, frames| {
        for frame in frames.chunks(width) {
            let picks = random.gen_bool(chance);
            for (tally, &channel) in tallies.iter_mut().zip(channels) {
                let value = frame[channel];
                let bend = tally.bend.next(value).abs();
                let (low, high) = tally.range.unwrap_or((value, value));
                tally.range = Some((low.min(value), high.max(value)));
                tally.sharpest = tally.sharpest.max(bend);
                tally.energy += bend * bend;
                if picks {
                    tally.picked.push((value, bend));
                }
            }
        }
        Ok(())
    })?;
    Ok(tallies.iter().map(|tally| tally.level(samples)).collect())
}

impl Tally {
    fn level(&self, samples: usize) -> Level {
        let (low, high) = self.range.unwrap_or_default();
        let rest = median(self.picked.iter().map(|pick| pick.0));
        let bends = || self.picked.iter().map(|pick| pick.1);
        // Where artifacts fill much of the time, the lowest fifth still lies between them.
        let crowded = quantile(bends(), 0.2) / 0.2533;
        let usual = median(bends()) / MEDIAN_DEVIATION;
        let bend = if crowded > 0.0 { usual.min(crowded) } else { usual };
        let noise = (bend / 6_f64.sqrt()).max(1e-9 * (high - low)).max(1e-150);
        Level {
            low,
            high,
            median: rest,
            spread: median(self.picked.iter().map(|pick| (pick.0 - rest).abs())),
            noise,
            sharpest: self.sharpest,
            prominence: (self.energy / samples as f64).sqrt() / noise,
        }
    }
}

/// Visits each sample of one channel with its index.
pub(super) fn samples(
    source: &mut dyn Source,
    channel: usize,
    mut visit: impl FnMut(usize, f64) -> Result<()>,
) -> Result<()> {
    let width = source.info().channels.len();
    for_each_block(source, |first, frames| {
        (first..)
            .zip(frames.chunks(width))
            .try_for_each(|(index, frame)| visit(index, frame[channel]))
    })
}

/// Visits the `length` first differences from each of `starts`, which are in order, with its
/// position among them. Differences beyond the recording are NaN.
pub(super) fn slopes(
    source: &mut dyn Source,
    channel: usize,
    starts: &[i64],
    length: usize,
    mut visit: impl FnMut(usize, &[f64]),
) -> Result<()> {
    let (mut ring, mut window) = (vec![f64::NAN; length], vec![0.0; length]);
    let (mut next, mut last, mut end) = (0, f64::NAN, 0);
    let mut serve = |ring: &[f64], end: i64, is_over: bool| {
        while let Some(&start) = starts.get(next).filter(|&&s| is_over || s + length as i64 <= end)
        {
            for (index, slope) in (start..).zip(&mut window) {
                let kept = (0..end).contains(&index) && end - index <= length as i64;
                *slope = if kept { ring[index as usize % length] } else { f64::NAN };
            }
            visit(next, &window);
            next += 1;
        }
    };
    samples(source, channel, |index, value| {
        ring[index % length] = value - std::mem::replace(&mut last, value);
        end = index as i64 + 1;
        serve(&ring, end, false);
        Ok(())
    })?;
    serve(&ring, end, true);
    Ok(())
}

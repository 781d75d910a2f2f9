//! The level and the condition of each channel, from one pass in bounded memory.

use std::ops::Range;

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::condition::{self, Condition, Fault, Roughness, Runs};
use super::scan::Bend;
use super::{median, quantile};
use crate::recording::{Health, Source, for_each_block, read_columns};

/// The median magnitude of a normal variable.
const MEDIAN_DEVIATION: f64 = 0.6745;
/// The second differences from which a block's floor is found.
const PROBES: usize = 48;
/// Up to this many blocks have glitches if they reach this many times as far as all others, with no
/// more than this many samples each. Too few to learn from, they do not set a level.
const GLITCHES: usize = 7;
const GLITCH: f64 = 4.0;
const GLITCH_SAMPLES: usize = 2;
/// Nor do this many blocks count as more than this many times as sharp as the next.
const OUTLIERS: usize = 3;
const OUTLIER: f64 = 10.0;
/// The most blocks, and the most picked samples, of all channels together.
const MOST_BLOCKS: usize = 1 << 18;
const MOST_PICKS: usize = 1 << 21;

/// The size of what is on one channel.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// The least sample, but for glitches.
    pub low: f64,
    /// The greatest.
    pub high: f64,
    /// The resting level.
    pub median: f64,
    /// Half of the samples lie within this of the resting level.
    pub spread: f64,
    /// The deviation of white noise that is as rough as the channel is between artifacts.
    /// Above zero.
    pub noise: f64,
    /// The largest second difference, but for a few glitches.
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

#[derive(Clone, Copy)]
struct Block {
    low: f64,
    high: f64,
    sharpest: f64,
    energy: f64,
    floor: f64,
}

impl Block {
    const EMPTY: Self =
        Self { low: f64::INFINITY, high: -f64::INFINITY, sharpest: 0.0, energy: 0.0, floor: 0.0 };
}

#[derive(Clone)]
struct Tally {
    bend: Bend,
    /// The latest value, and the sample from which it has stood.
    run: (f64, usize),
    runs: Runs,
    block: Block,
    probes: Vec<f64>,
    blocks: Vec<Block>,
    /// Values and second differences, picked at random.
    picked: Vec<(f64, f64)>,
    glitches: Vec<Range<usize>>,
}

/// The level and the condition of each of `channels`. Noise is judged against the others among
/// them, so give all that are alike. A level describes its channel where that is neither flat nor
/// filled with noise, but `low` and `high` are of every sample that is no glitch.
pub fn survey(
    source: &mut dyn Source,
    channels: &[usize],
    rate: f64,
) -> Result<Vec<(Level, Condition)>> {
    let (width, samples) = (source.info().channels.len(), source.info().samples);
    let count = channels.len().max(1);
    let length = ((0.1 * rate) as usize).max(PROBES).max(samples.div_ceil(MOST_BLOCKS / count));
    let chance = |wanted: usize, among: usize| (wanted as f64 / among.max(1) as f64).min(1.0);
    let chances = [chance(PROBES, length), chance((MOST_PICKS / count).min(1 << 14), samples)];
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let (mut tallies, mut moments) = (vec![Tally::new(); channels.len()], Vec::new());
    for_each_block(source, |first, frames| {
        for (index, frame) in (first..).zip(frames.chunks(width)) {
            let (probes, picks) = (random.gen_bool(chances[0]), random.gen_bool(chances[1]));
            for (tally, &channel) in tallies.iter_mut().zip(channels) {
                let middle = if index == 0 { frame[channel] } else { tally.run.0 };
                let bend = tally.push(index, frame[channel]);
                if probes {
                    tally.probes.push(bend.abs());
                }
                if picks {
                    tally.picked.push((middle, bend));
                }
            }
            moments.extend(picks.then_some(index));
            if (index + 1) % length == 0 || index + 1 == samples {
                tallies.iter_mut().for_each(Tally::end_block);
            }
        }
        Ok(())
    })?;
    for (tally, &channel) in tallies.iter_mut().zip(channels) {
        tally.end_run(samples);
        tally.find_glitches(source, channel, length)?;
    }

    let roughness = tallies.iter().zip(channels).map(|(tally, &channel)| Roughness {
        floors: tally.blocks.iter().map(|block| block.floor).collect(),
        picked: &tally.picked,
        unit: source.info().channels[channel].unit.as_deref(),
    });
    let blocks: Vec<usize> = moments.iter().map(|moment| moment / length).collect();
    let noisy = condition::noisy_blocks(&roughness.collect::<Vec<_>>(), &blocks);
    let judge = |((tally, noisy), health): ((&Tally, Vec<usize>), Health)| {
        let condition = tally.condition(&health, &noisy, length, samples);
        (tally.level(&condition, &moments, length), condition)
    };
    Ok(tallies.iter().zip(noisy).zip(Health::of(source, channels)?).map(judge).collect())
}

impl Tally {
    fn new() -> Self {
        Self {
            bend: Bend::default(),
            run: (f64::NAN, 0),
            runs: Runs::default(),
            block: Block::EMPTY,
            probes: Vec::new(),
            blocks: Vec::new(),
            picked: Vec::new(),
            glitches: Vec::new(),
        }
    }

    /// Gives the second difference. A missing sample counts as a repeat of the one before.
    #[inline]
    fn push(&mut self, index: usize, value: f64) -> f64 {
        if !value.is_finite() {
            return 0.0;
        }
        if value != self.run.0 {
            self.end_run(index);
            self.run = (value, index);
        }
        let (bend, block) = (self.bend.next(value), &mut self.block);
        (block.low, block.high) = (block.low.min(value), block.high.max(value));
        block.sharpest = block.sharpest.max(bend.abs());
        block.energy += bend * bend;
        bend
    }

    #[inline]
    fn end_run(&mut self, end: usize) {
        if end > self.run.1 + 1 {
            self.runs.push(self.run.1..end, self.run.0);
        }
    }

    fn end_block(&mut self) {
        // For noise the two agree. Where the tails of pulses fill the time, the second is less.
        let floor = quantile(self.probes.iter().copied(), 0.25);
        let floor = floor.min(3.0 * quantile(self.probes.drain(..), 0.1));
        self.blocks.push(Block { floor, ..std::mem::replace(&mut self.block, Block::EMPTY) });
    }

    /// Takes the blocks that have any out of the range.
    fn find_glitches(
        &mut self,
        source: &mut dyn Source,
        channel: usize,
        length: usize,
    ) -> Result<()> {
        let rest = median(self.picked.iter().map(|pick| pick.0).filter(|value| value.is_finite()));
        let reach = |block: &Block| (block.high - rest).max(rest - block.low);
        let mut ranked: Vec<(f64, usize)> = self.blocks.iter().map(reach).zip(0..).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let stand_out = |&count: &usize| {
            ranked[count].0 > 0.0 && ranked[count - 1].0 > GLITCH * ranked[count].0
        };
        let Some(count) = (1..(GLITCHES + 1).min(ranked.len() / 2)).rfind(stand_out) else {
            return Ok(());
        };
        for &(_, block) in &ranked[..count] {
            let (start, limit) = (block * length, 1.5 * ranked[count].0);
            let wave = read_columns(source, &[channel], start..start + length)?.remove(0);
            let beyond: Vec<usize> =
                (0..wave.len()).filter(|&n| (wave[n] - rest).abs() > limit).collect();
            // What rings or has a tail is a pulse, or the body's.
            if beyond.len() > GLITCH_SAMPLES {
                self.glitches.clear();
                return Ok(());
            }
            self.glitches.extend(beyond.iter().map(|n| start + n..start + n + 1));
        }
        for &(_, block) in &ranked[..count] {
            self.blocks[block] = Block { floor: self.blocks[block].floor, ..Block::EMPTY };
        }
        Ok(())
    }

    fn range(&self) -> [f64; 2] {
        let ends = self.blocks.iter().flat_map(|block| [block.low, block.high]);
        crate::numbers::extent(ends).unwrap_or_default().into()
    }

    fn condition(
        &self,
        health: &Health,
        noisy: &[usize],
        length: usize,
        samples: usize,
    ) -> Condition {
        let span = |block: usize| block * length..samples.min((block + 1) * length);
        let mut faults = self.runs.faults(samples, self.range());
        faults.extend(noisy.iter().map(|&block| (span(block), Fault::Noise)));
        faults.extend(self.glitches.iter().map(|span| (span.clone(), Fault::Glitch)));
        for (rail, _) in health.rails() {
            let meets = |&n: &usize| self.blocks[n].low == rail || self.blocks[n].high == rail;
            faults.extend((0..self.blocks.len()).filter(meets).map(|n| (span(n), Fault::Clipped)));
        }
        Condition::of(faults)
    }

    fn level(&self, condition: &Condition, moments: &[usize], length: usize) -> Level {
        let shows = |span| condition.during(span).all(|(_, fault)| *fault == Fault::Clipped);
        let finite = || self.picked.iter().zip(moments).filter(|(pick, _)| pick.0.is_finite());
        let any = finite().any(|(_, &at)| shows(at..at + 1));
        let picked = finite().filter(|&(_, &at)| !any || shows(at..at + 1));
        let picked: Vec<(f64, f64)> = picked.map(|(pick, _)| *pick).collect();
        let ([low, high], rest) = (self.range(), median(picked.iter().map(|pick| pick.0)));
        let bends = || picked.iter().map(|pick| pick.1.abs());
        // Where artifacts fill much of the time, the lowest fifth still lies between them.
        let crowded = quantile(bends(), 0.2) / 0.2533;
        let usual = median(bends()) / MEDIAN_DEVIATION;
        let bend = if crowded > 0.0 { usual.min(crowded) } else { usual };
        let noise = (bend / 6_f64.sqrt()).max(1e-9 * (high - low)).max(1e-150);
        let is_noise = |(_, fault): &(_, Fault)| *fault == Fault::Noise;
        let quiet = |&n: &usize| !condition.during(n * length..n * length + 1).any(is_noise);
        let blocks = || (0..self.blocks.len()).filter(quiet).map(|n| self.blocks[n]);
        let mut peaks: Vec<f64> = blocks().map(|block| block.sharpest).collect();
        peaks.sort_by(|a, b| b.total_cmp(a));
        let ceiling = peaks
            .get(OUTLIERS)
            .filter(|peak| **peak > 0.0)
            .map_or(f64::INFINITY, |peak| OUTLIER * peak);
        let counted = |block: Block| block.energy * (ceiling / block.sharpest).min(1.0).powi(2);
        let energy: f64 = blocks().map(counted).sum();
        Level {
            low,
            high,
            median: rest,
            spread: median(picked.iter().map(|pick| (pick.0 - rest).abs())),
            noise,
            sharpest: peaks.first().map_or(0.0, |peak| peak.min(ceiling)),
            prominence: (energy / (length * self.blocks.len().max(1)) as f64).sqrt() / noise,
        }
    }
}

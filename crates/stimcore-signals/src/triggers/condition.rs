//! Where a channel cannot be trusted: it is dead, missing, clipped or filled with noise.

use std::fmt;
use std::ops::Range;

use super::{median, quantile};
use crate::metrics::correlation;

/// A stretch is noise from this many times the usual roughness.
const NOISY: f64 = 12.0;
/// Roughness whose sign agrees this well with another channel's is stimulation, not a fault.
const SHARED: f64 = 0.5;
/// The correlation of samples with their second differences is -0.82 in white noise, and -1 in a sine.
const TONE: f64 = 0.95;
/// Fewer equal samples than this are never a fault.
const LEAST_RUN: usize = 12;
/// Of a channel that has more runs than this, only the longest are kept.
const MOST_RUNS: usize = 2048;

/// What is wrong with a stretch of a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// It keeps one value: it is dead, or its samples are missing and were filled in.
    Flat,
    /// It meets the recorder's limit.
    Clipped,
    /// It is far rougher than it, or the other channels, usually are, and no other shares that.
    Noise,
    /// A sample or two lie far beyond the range of all others.
    Glitch,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Fault::Flat => "dead or missing",
            Fault::Clipped => "clipped",
            Fault::Noise => "filled with noise",
            Fault::Glitch => "far out of range",
        })
    }
}

/// The faults of one channel.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Condition {
    /// Samples with their fault, in order and without overlap. Flat stretches and glitches are
    /// exact; the others are whole blocks, of a tenth of a second or more.
    pub faults: Vec<(Range<usize>, Fault)>,
}

impl Condition {
    /// Whether it has no fault at any time.
    pub fn is_good(&self) -> bool {
        self.faults.is_empty()
    }

    /// The faults that touch these samples.
    pub fn during(&self, samples: Range<usize>) -> impl Iterator<Item = &(Range<usize>, Fault)> {
        let first = self.faults.partition_point(|(span, _)| span.end <= samples.start);
        self.faults[first..].iter().take_while(move |(span, _)| span.start < samples.end)
    }

    /// Whether no fault touches these samples.
    pub fn is_good_during(&self, samples: Range<usize>) -> bool {
        self.during(samples).next().is_none()
    }

    /// The number of samples with a fault.
    pub fn faulty_samples(&self) -> usize {
        self.faults.iter().map(|(span, _)| span.len()).sum()
    }

    /// Where two faults overlap, the earlier one stands.
    pub(super) fn of(mut found: Vec<(Range<usize>, Fault)>) -> Self {
        found.sort_by_key(|(span, _)| span.start);
        let mut faults: Vec<(Range<usize>, Fault)> = Vec::new();
        for (span, fault) in found {
            match faults.last_mut() {
                Some((last, _)) if span.end <= last.end => {}
                Some((last, kind)) if span.start <= last.end && *kind == fault => {
                    last.end = span.end;
                }
                last => {
                    let start = last.map_or(0, |(last, _)| last.end).max(span.start);
                    faults.push((start..span.end, fault));
                }
            }
        }
        Self { faults }
    }
}

/// Runs of equal samples.
#[derive(Clone, Default)]
pub(super) struct Runs {
    long: Vec<(Range<usize>, f64)>,
    /// Samples that repeat the one before, outside the long runs.
    repeats: usize,
    /// Runs of up to this length are no longer kept.
    forgotten: usize,
}

impl Runs {
    /// Takes in a run of at least two samples of `value`.
    pub fn push(&mut self, run: Range<usize>, value: f64) {
        if run.len() < LEAST_RUN {
            self.repeats += run.len() - 1;
        } else if run.len() > self.forgotten {
            self.long.push((run, value));
        }
        if self.long.len() > MOST_RUNS {
            self.forgotten = median(self.long.iter().map(|(run, _)| run.len() as f64)) as usize;
            self.long.retain(|(run, _)| run.len() > self.forgotten);
        }
    }

    /// The runs that neither a coarse converter nor a resting level without noise explains.
    pub fn faults(&self, samples: usize, limits: [f64; 2]) -> Vec<(Range<usize>, Fault)> {
        let still: usize = self.long.iter().map(|(run, _)| run.len()).sum();
        if still == samples {
            return self.long.iter().map(|(run, _)| (run.clone(), Fault::Flat)).collect();
        }
        let chance = self.repeats as f64 / (samples - still) as f64;
        let least = LEAST_RUN as f64 / -chance.log10();
        // A model, or a monitor of the current, returns to exactly one level between pulses.
        let rest = median(self.long.iter().map(|run| run.1));
        let resting = self.long.iter().filter(|run| run.1 == rest).count();
        let rests = resting >= 4 && 5 * still > samples;
        let faulty = self
            .long
            .iter()
            .filter(|(run, value)| run.len() as f64 >= least && !(rests && *value == rest));
        let kind = |value| if limits.contains(value) { Fault::Clipped } else { Fault::Flat };
        faulty.map(|(run, value)| (run.clone(), kind(value))).collect()
    }
}

/// The roughness of a channel between artifacts.
pub(super) struct Roughness<'a> {
    /// A low quantile of the second differences in each block.
    pub floors: Vec<f64>,
    /// Samples at the moments that were picked on every channel, each with the second difference
    /// around it.
    pub picked: &'a [(f64, f64)],
    pub unit: Option<&'a str>,
}

impl Roughness<'_> {
    fn usual(&self, share: f64) -> f64 {
        quantile(self.floors.iter().copied().filter(|&floor| floor > 0.0), share)
    }

    /// Whether at these picks its second differences follow from its samples, as a sine's do.
    fn is_tone(&self, picks: &[usize]) -> bool {
        let (values, bends): (Vec<f64>, Vec<f64>) = picks.iter().map(|&n| self.picked[n]).unzip();
        correlation(&values, &bends) < -TONE
    }

    /// Whether at these picks its ordinary second differences have the signs of `other`'s.
    fn is_shared(&self, other: &Self, picks: &[usize]) -> bool {
        let size = |&pick: &usize| self.picked[pick].1.abs();
        let [small, large] = [0.25, 0.75].map(|share| quantile(picks.iter().map(size), share));
        let ordinary = picks.iter().filter(|pick| (small..=large).contains(&size(pick)));
        let signs = ordinary.map(|&n| self.picked[n].1 * other.picked[n].1);
        let (count, sum) = signs.fold((0.0, 0.0), |(count, sum), product: f64| {
            (count + 1.0, sum + if product == 0.0 { 0.0 } else { product.signum() })
        });
        sum.abs() > (SHARED * count).max(4.0 * f64::sqrt(count))
    }
}

/// For each channel, the blocks that are filled with noise. `blocks` holds that of each pick.
pub(super) fn noisy_blocks(channels: &[Roughness], blocks: &[usize]) -> Vec<Vec<usize>> {
    let usual: Vec<f64> = channels.iter().map(|channel| channel.usual(0.1)).collect();
    let judge = |(index, channel): (usize, &Roughness)| {
        let others = || (0..channels.len()).filter(move |&other| other != index);
        let peers = others().filter(|&n| channels[n].unit == channel.unit && usual[n] > 0.0);
        let peers = quantile(peers.map(|n| usual[n]), 0.5);
        let sound = if peers > 0.0 { peers.min(usual[index]) } else { usual[index] };
        // The lowest tenth of the floors lies near 0.6 of their middle.
        let is_high = |block: usize| {
            channel.floors.get(block).is_some_and(|floor| 0.6 * floor > NOISY * sound)
        };
        // Among dense pulses a lone block's probes may all meet artifacts.
        let is_rough = |&n: &usize| is_high(n) && (is_high(n + 1) || is_high(n.wrapping_sub(1)));
        let picks: Vec<usize> = (0..blocks.len()).filter(|&n| is_rough(&blocks[n])).collect();
        if channel.is_tone(&picks)
            || others().any(|other| channel.is_shared(&channels[other], &picks))
        {
            return Vec::new();
        }
        // A fault that starts or ends within a block does not raise that block's floor.
        let count = channel.floors.len();
        let near = |&block: &usize| {
            (block.saturating_sub(1)..count.min(block + 2)).any(|beside| is_rough(&beside))
        };
        (0..count).filter(near).collect()
    };
    channels.iter().enumerate().map(judge).collect()
}

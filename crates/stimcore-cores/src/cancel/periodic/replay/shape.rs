//! What a period of the artifact looks like: where it rests, and how rough the signal is there.

use stimcore_signals::numbers::{extent, mean, median, quantile};

use crate::periodic::algorithm::WHITENING;
use crate::periodic::params::{MAX_GUARD, USUAL_GUARD};

const MOST_BINS: usize = 128;
/// Steps under this share of the largest belong to no pulse.
const STILL: f64 = 1e-3;

/// The rate of separate pulses at even intervals, in cycles a sample, which no alias confuses.
pub fn pulse_rate(wave: &[f64]) -> Option<f64> {
    const FEWEST: usize = 16;
    let steps: Vec<f64> = wave.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    let least = 0.2 * *steps.clone().select_nth_unstable_by(FEWEST, |a, b| b.total_cmp(a)).1;
    let steep: Vec<usize> = (0..steps.len()).filter(|&n| steps[n] > least).collect();
    // The pause that ends a pulse is not known.
    [4, 16, 64].into_iter().find_map(|pause| {
        let onsets: Vec<usize> = steep.chunk_by(|a, b| b - a <= pause).map(|run| run[0]).collect();
        let mut intervals: Vec<f64> = onsets.windows(2).map(|p| (p[1] - p[0]) as f64).collect();
        let count = Some(intervals.len()).filter(|&count| count >= FEWEST)?;
        let usual = median(intervals.iter().copied());
        intervals.retain(|interval| (interval - usual).abs() <= 2.0 + 0.02 * usual);
        (10 * intervals.len() >= 8 * count).then(|| 1.0 / mean(&intervals))
    })
}

/// The mean of a channel over its periods.
pub struct Cycle<'a> {
    wave: &'a [f64],
    rate: f64,
    means: Vec<f64>,
    /// The mean of all samples. That of the bins would depend on where they are cut.
    centre: f64,
    /// The mean step into each bin, and the standard error of such a mean.
    steps: Vec<f64>,
    error: f64,
}

impl<'a> Cycle<'a> {
    /// None if a period is too few samples to have a rest.
    pub fn new(wave: &'a [f64], rate: f64) -> Option<Self> {
        let bins =
            Some(((1.0 / rate + 1e-6) as usize).min(MOST_BINS)).filter(|bins| *bins >= 12)?;
        let zeros = vec![0.0; bins];
        let (means, steps) = (zeros.clone(), zeros.clone());
        let mut cycle = Self { wave, rate, means, centre: 0.0, steps, error: 0.0 };
        let (mut counts, mut squares) = (zeros.clone(), zeros);
        for (index, pair) in wave.windows(2).enumerate() {
            let (bin, step) = (cycle.bin(index), pair[1] - pair[0]);
            // It fades in and out, so that a part of a period at either end does not count.
            let weight = (index.min(wave.len() - index) as f64 * 8.0 / wave.len() as f64).min(1.0);
            counts[bin] += weight;
            cycle.means[bin] += weight * pair[1];
            cycle.steps[bin] += weight * step;
            squares[bin] += weight * step * step;
        }
        cycle.centre = cycle.means.iter().sum::<f64>() / counts.iter().sum::<f64>();
        let mut errors = Vec::new();
        for bin in 0..bins {
            let count = Some(counts[bin]).filter(|count| *count > 0.0)?;
            cycle.means[bin] /= count;
            cycle.steps[bin] /= count;
            errors
                .push(((squares[bin] / count - cycle.steps[bin].powi(2)).max(0.0) / count).sqrt());
        }
        cycle.error = *errors.select_nth_unstable_by(bins / 8, f64::total_cmp).1;
        Some(cycle)
    }

    /// Half a bin on, so that samples that are locked to the period are not on the edges.
    fn bin(&self, index: usize) -> usize {
        let bins = self.means.len();
        ((index as f64 * self.rate).fract() * bins as f64 + 0.5) as usize % bins
    }

    /// The bin this many before `bin`.
    fn before(&self, bin: usize, count: usize) -> usize {
        (bin + self.means.len() - count % self.means.len()) % self.means.len()
    }

    /// For each bin, whether the artifact is still in it and beside it.
    fn stillness(&self) -> Vec<bool> {
        let largest = self.steps.iter().fold(0.0, |most: f64, step| most.max(step.abs()));
        let is_still = |bin: usize| self.steps[bin].abs() < (STILL * largest).max(5.0 * self.error);
        let bins = self.means.len();
        (0..bins)
            .map(|bin| [0, 1, bins - 1].iter().all(|&n| is_still(self.before(bin, n))))
            .collect()
    }

    /// The bin in which the rest ends, and the key `lead` for that.
    pub fn rest(&self) -> Option<(usize, i64)> {
        let (bins, centre, is_still) = (self.means.len(), self.centre, self.stillness());
        let white = |bin: usize| {
            WHITENING * self.steps[bin] + (1.0 - WHITENING) * (self.means[bin] - centre)
        };
        let peak = (0..bins).max_by(|&a, &b| white(a).total_cmp(&white(b)))?;
        // A square wave is still on both of its levels, and neither is zero.
        let (low, high) = extent(self.means.iter().copied())?;
        let near = |level: f64| {
            self.means.iter().filter(|m| (*m - level).abs() < 0.1 * (high - low)).count()
        };
        let ahead = (1..bins / 2).find(|&count| is_still[self.before(peak, count)])?;
        if 5 * near(self.means[self.before(peak, ahead)]) < 3 * bins {
            return None;
        }
        // The circuit may take a later lobe of much the same height for the peak.
        let is_high = |count: &usize| white((peak + count) % bins) > 0.6 * white(peak);
        let later = (0..bins / 4).rfind(is_high).unwrap_or(0);
        Some((self.before(peak, ahead), (256 * (ahead + later)).div_ceil(bins) as i64))
    }

    /// Whether taking the artifact as zero in the rest that ends at `end` would mend its mean
    /// (true), take a tail for zero (false), or do neither.
    pub fn gains_from_rest(&self, end: usize) -> Option<bool> {
        let bins = self.means.len();
        let rest: Vec<f64> =
            (0..bins / 4).map(|count| self.means[self.before(end, count)]).collect();
        let (level, (low, high)) = ((mean(&rest) - self.centre).abs(), extent(rest)?);
        // Between two bins the neural signal's mean wanders as a sum of its steps.
        let noise = self.error * (0.25 / self.rate).sqrt();
        if high - low > 5.0 * noise {
            return Some(level > 20.0 * (high - low));
        }
        (level > 5.0 * noise).then_some(true)
    }

    /// The least key `guard` that lets the neural signal's own sharpest events through.
    pub fn guard(&self) -> i64 {
        let is_still = self.stillness();
        let pairs =
            self.wave.windows(2).enumerate().filter(|(index, _)| is_still[self.bin(*index)]);
        let mut steps: Vec<f64> = pairs.map(|(_, pair)| (pair[1] - pair[0]).abs()).collect();
        steps.retain(|step| *step > 0.0);
        if steps.len() < self.wave.len() / 16 {
            return USUAL_GUARD;
        }
        let quantile = |share| quantile(steps.iter().copied(), share);
        ((3.0 * quantile(0.999) / quantile(0.25)) as i64).clamp(USUAL_GUARD, MAX_GUARD)
    }
}

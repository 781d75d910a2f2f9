//! The narrow lines of a spectrum. Frequencies are in cycles a sample.

use std::f64::consts::{LN_2, TAU};

use stimcore_signals::numbers::{mean, median};
use stimcore_signals::spectrum::real_fft;

use crate::periodic::algorithm::WHITENING;

/// The bins on each side of a line that the window spreads it over.
pub const LOBE: usize = 4;
/// The bins on each side whose median is a line's floor.
const NEIGHBOURS: usize = 48;
/// Noise alone rises this far above its median about once in a million bins.
pub const PROMINENT: f64 = 30.0;

#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub frequency: f64,
    pub power: f64,
    /// Its height over the floor about it.
    pub prominence: f64,
}

pub struct Spectrum {
    power: Vec<f64>,
    /// The distance between bins.
    pub bin: f64,
    /// Under this a bin is the window's leakage, or rounding.
    least_floor: f64,
}

/// The frequency at which `frequency` appears once it is sampled.
pub fn folded(frequency: f64) -> f64 {
    (frequency - frequency.round()).abs()
}

/// Blackman and Harris's window, whose side lobes are 92 dB down.
pub fn window(length: usize) -> Vec<f64> {
    let weight = |n: usize| {
        let c = (TAU * n as f64 / length as f64).cos();
        0.35875 - 0.48829 * c + 0.14128 * (2.0 * c * c - 1.0) - 0.01168 * c * (4.0 * c * c - 3.0)
    };
    (0..length).map(weight).collect()
}

impl Spectrum {
    pub fn new(wave: &[f64], window: &[f64]) -> Self {
        let centre = mean(wave);
        let tapered: Vec<f64> = wave.iter().zip(window).map(|(x, w)| (x - centre) * w).collect();
        let power: Vec<f64> = real_fft(&tapered).iter().map(|bin| bin.norm_sqr()).collect();
        let least_floor = 1e-10 * power.iter().copied().fold(1e-200, f64::max);
        Self { power, bin: 1.0 / wave.len() as f64, least_floor }
    }

    fn near(&self, bin: usize, reach: usize) -> &[f64] {
        &self.power[bin.saturating_sub(reach)..self.power.len().min(bin + reach + 1)]
    }

    fn bin_of(&self, frequency: f64) -> usize {
        ((folded(frequency) / self.bin).round() as usize).min(self.power.len() - 1)
    }

    /// Fewer at the low end, where the neural signal's spectrum is steep.
    fn around(&self, bin: usize) -> &[f64] {
        self.near(bin, (bin / 2).clamp(3 * LOBE, NEIGHBOURS))
    }

    fn floor(&self, bin: usize) -> f64 {
        median(self.around(bin).iter().copied()).max(self.least_floor)
    }

    pub fn prominence(&self, frequency: f64) -> f64 {
        let bin = self.bin_of(frequency);
        self.power[bin] / self.floor(bin)
    }

    /// The share of the strongest of these lines that is too far out to be one steady tone's.
    pub fn spread(&self, frequencies: impl Iterator<Item = f64>) -> f64 {
        let bins = frequencies.map(|frequency| self.bin_of(frequency));
        let bin = bins.max_by(|&a, &b| self.power[a].total_cmp(&self.power[b])).unwrap_or(0);
        // The mean of noise is its median over ln 2.
        let noise = self.floor(bin) / LN_2;
        let excess = |reach| self.near(bin, reach).iter().map(|power| power - noise).sum::<f64>();
        1.0 - excess(LOBE - 1) / excess(3 * LOBE)
    }

    /// In order of frequency.
    pub fn lines(&self) -> Vec<Line> {
        let line = |bin: usize| {
            let (power, near) = (self.power[bin], self.near(bin, LOBE));
            if near.iter().any(|&other| other > power) || power <= self.least_floor {
                return None;
            }
            // Counting rules out most peaks, and is quicker than a median.
            let around = self.around(bin);
            if 2 * around.iter().filter(|&&other| PROMINENT * other < power).count() < around.len()
            {
                return None;
            }
            let prominence = power / self.floor(bin);
            // The window's main lobe is nearly a Gaussian. Beyond the last bin lies its mirror.
            let after = self.power.get(bin + 1).unwrap_or(&self.power[bin - 1]);
            let [a, b, c] = [self.power[bin - 1], power, *after].map(f64::ln);
            let frequency = (bin as f64 + 0.5 * (a - c) / (a - 2.0 * b + c)) * self.bin;
            (prominence > PROMINENT && frequency.is_finite()).then_some(Line {
                frequency,
                power,
                prominence,
            })
        };
        (2 * LOBE..self.power.len()).filter_map(line).collect()
    }

    /// The share of the power above `lowest` that is at these frequencies: as recorded, and
    /// once whitened.
    pub fn shares(&self, frequencies: impl Iterator<Item = f64>, lowest: f64) -> [f64; 2] {
        let mut is_line = vec![false; self.power.len()];
        for bin in frequencies.map(|frequency| self.bin_of(frequency)) {
            is_line[bin.saturating_sub(LOBE)..self.power.len().min(bin + LOBE + 1)].fill(true);
        }
        let mut sums = [[1e-200; 2], [0.0; 2]];
        // The cosine of each bin's frequency, from those of the two before.
        let step = (TAU * self.bin).cos();
        let first = self.bin_of(lowest);
        let mut cosines = [-1.0, 0.0].map(|n| (TAU * self.bin * (first as f64 + n)).cos());
        for (&power, &is_line) in self.power.iter().zip(&is_line).skip(first) {
            let sum = &mut sums[usize::from(is_line)];
            sum[0] += power;
            sum[1] += power * (1.0 + WHITENING * WHITENING - 2.0 * WHITENING * cosines[1]);
            cosines = [cosines[1], 2.0 * step * cosines[1] - cosines[0]];
        }
        [0, 1].map(|kind| sums[1][kind] / (sums[0][kind] + sums[1][kind]))
    }
}

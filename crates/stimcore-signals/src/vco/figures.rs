//! SFDR, SNDR and ENOB, from a recording of one or more tones at any frequencies.

use anyhow::{Result, ensure};

use crate::spectrum::real_fft;

/// The shape of the Kaiser window. Its side lobes are over 150 dB down.
const BETA: f64 = 20.0;
/// The bins on each side of a line that hold all of its main lobe.
const LOBE: usize = 7;
/// The bins on each side that hold all but 0.01 dB of it. A wider sum would count more noise.
const CORE: usize = 3;

/// The figures of merit of a converter, from 0 Hz to half the sample rate.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Figures {
    /// The strongest tone over the strongest line that is not a tone, in dB.
    pub sfdr_db: f64,
    /// The tones over everything else but the mean, in dB.
    pub sndr_db: f64,
    /// The bits of an ideal converter that has this SNDR on a full-scale tone.
    pub enob: f64,
}

/// The spectrum of a test with tones.
#[derive(Clone, Debug)]
pub struct ToneSpectrum {
    power: Vec<f64>,
    /// The bin of each tone, strongest first.
    tones: Vec<usize>,
    samples: usize,
}

impl ToneSpectrum {
    /// Takes the `tones` strongest lines for the signal. They need not fall on bins.
    pub fn new(wave: &[f64], tones: usize) -> Result<Self> {
        let samples = wave.len();
        ensure!(tones > 0, "a test needs at least one tone");
        ensure!(samples >= 128 * tones, "{samples} samples are too few to measure a spectrum");
        ensure!(wave.iter().all(|value| value.is_finite()), "a sample is missing");
        let mean = wave.iter().sum::<f64>() / samples as f64;
        let taper = |n: usize| {
            let position = 2.0 * n as f64 / samples as f64 - 1.0;
            bessel_i0(BETA * (1.0 - position * position).sqrt())
        };
        let tapered: Vec<f64> =
            wave.iter().enumerate().map(|(n, x)| (x - mean) * taper(n)).collect();
        let power = real_fft(&tapered).iter().map(|bin| bin.norm_sqr()).collect();
        let mut spectrum = Self { power, tones: Vec::new(), samples };
        for _ in 0..tones {
            let free = (0..spectrum.power.len()).filter(|&bin| !spectrum.is_tone(bin));
            let peak = free.max_by(|&a, &b| spectrum.power[a].total_cmp(&spectrum.power[b]));
            let peak = peak.unwrap_or(0);
            ensure!(
                peak > 2 * LOBE && spectrum.power[peak] > 0.0,
                "there is no tone of at least {} cycles to measure",
                2 * LOBE + 1
            );
            spectrum.tones.push(peak);
        }
        Ok(spectrum)
    }

    /// SFDR, SNDR and ENOB.
    pub fn figures(&self) -> Figures {
        let only = |keep: &dyn Fn(usize) -> bool| -> Vec<f64> {
            let bins = self.power.iter().enumerate();
            bins.map(|(bin, &power)| if keep(bin) { power } else { 0.0 }).collect()
        };
        let signal = only(&|bin| self.is_tone(bin));
        let rest = only(&|bin| bin > LOBE && !self.is_tone(bin));
        let strongest = |bins: &[f64]| {
            bins.windows(2 * CORE + 1).map(|line| line.iter().sum()).fold(0.0, f64::max)
        };
        let sndr_db = decibels(signal.iter().sum::<f64>() / rest.iter().sum::<f64>());
        let sfdr_db = decibels(strongest(&signal) / strongest(&rest));
        Figures { sfdr_db, sndr_db, enob: (sndr_db - 1.76) / 6.02 }
    }

    /// Each bin's frequency in cycles a sample, and its level in dB against the strongest tone.
    /// Like the figures, it leaves out the bins that hold the mean.
    pub fn levels(&self) -> impl Iterator<Item = (f64, f64)> {
        let (peak, samples) = (self.power[self.tones[0]], self.samples as f64);
        let bins = self.power.iter().enumerate().skip(LOBE + 1);
        bins.map(move |(bin, power)| (bin as f64 / samples, decibels(power / peak)))
    }

    fn is_tone(&self, bin: usize) -> bool {
        self.tones.iter().any(|tone| tone.abs_diff(bin) <= LOBE)
    }
}

fn decibels(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

/// The modified Bessel function, by its series. Forty terms reach `f64`'s precision at [`BETA`].
fn bessel_i0(x: f64) -> f64 {
    (1..=40).rev().fold(1.0, |sum, k| 1.0 + sum * (x * x / f64::from(4 * k * k)))
}

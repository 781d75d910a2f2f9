//! Fourier transforms and power spectra.

use std::f64::consts::TAU;
use std::sync::Arc;

pub use realfft::num_complex::Complex64;
use realfft::{RealFftPlanner, RealToComplex};

/// The unscaled transform of a real signal: `wave.len() / 2 + 1` bins from 0 Hz up.
pub fn real_fft(wave: &[f64]) -> Vec<Complex64> {
    if wave.is_empty() {
        return Vec::new();
    }
    transform(&*RealFftPlanner::new().plan_fft_forward(wave.len()), wave.to_vec())
}

fn transform(plan: &dyn RealToComplex<f64>, mut wave: Vec<f64>) -> Vec<Complex64> {
    let mut bins = plan.make_output_vec();
    plan.process(&mut wave, &mut bins).expect("the buffers have the plan's lengths");
    bins
}

/// A one-sided power spectral density.
#[derive(Clone, Debug, PartialEq)]
pub struct Spectrum {
    /// The distance between bins. Bin 0 is at 0 Hz.
    pub bin_hz: f64,
    /// Squared signal units per hertz.
    pub density: Vec<f64>,
}

impl Spectrum {
    /// Each bin's frequency and density.
    pub fn bins(&self) -> impl Iterator<Item = (f64, f64)> {
        self.density.iter().enumerate().map(|(bin, &density)| (bin as f64 * self.bin_hz, density))
    }

    /// The power strictly between two frequencies.
    pub fn band_power(&self, low_hz: f64, high_hz: f64) -> f64 {
        self.power(&|hz| low_hz < hz && hz < high_hz)
    }

    /// The power closer than `within_hz` to any of `lines_hz`.
    pub fn line_power(&self, lines_hz: &[f64], within_hz: f64) -> f64 {
        self.power(&|hz| lines_hz.iter().any(|line| (hz - line).abs() < within_hz))
    }

    fn power(&self, counts: &dyn Fn(f64) -> bool) -> f64 {
        self.bins().filter(|&(hz, _)| counts(hz)).map(|(_, density)| density * self.bin_hz).sum()
    }
}

/// Welch's estimate of a whole signal. `segment` shrinks to the signal's length if it must.
pub fn welch(wave: &[f64], rate: f64, segment: usize) -> Spectrum {
    let mut estimate = Welch::new(rate, segment.min(wave.len()));
    wave.iter().for_each(|&value| estimate.push(value));
    estimate.spectrum()
}

/// Welch's estimate, a sample at a time: Hann window, half overlap, each segment less its mean.
pub struct Welch {
    rate: f64,
    plan: Arc<dyn RealToComplex<f64>>,
    window: Vec<f64>,
    pending: Vec<f64>,
    sums: Vec<f64>,
    segments: usize,
}

impl Welch {
    /// An estimate with `segment` samples (at least 2) to a transform.
    pub fn new(rate: f64, segment: usize) -> Self {
        let segment = segment.max(2);
        let hann = |n| 0.5 - 0.5 * (TAU * n as f64 / segment as f64).cos();
        Self {
            rate,
            plan: RealFftPlanner::new().plan_fft_forward(segment),
            window: (0..segment).map(hann).collect(),
            pending: Vec::with_capacity(segment),
            sums: vec![0.0; segment / 2 + 1],
            segments: 0,
        }
    }

    /// Takes the next sample.
    pub fn push(&mut self, value: f64) {
        self.pending.push(value);
        let length = self.window.len();
        if self.pending.len() < length {
            return;
        }
        let mean = self.pending.iter().sum::<f64>() / length as f64;
        let tapered = self.pending.iter().zip(&self.window).map(|(x, w)| (x - mean) * w).collect();
        for (sum, bin) in self.sums.iter_mut().zip(transform(&*self.plan, tapered)) {
            *sum += bin.norm_sqr();
        }
        self.segments += 1;
        self.pending.drain(..length.div_ceil(2));
    }

    /// The mean over the whole segments so far.
    pub fn spectrum(&self) -> Spectrum {
        let length = self.window.len();
        let energy: f64 = self.window.iter().map(|w| w * w).sum();
        let scale = 1.0 / (self.rate * energy * self.segments.max(1) as f64);
        let sides = |bin| if bin == 0 || 2 * bin == length { 1.0 } else { 2.0 };
        let density = self.sums.iter().enumerate().map(|(bin, sum)| sum * scale * sides(bin));
        Spectrum { bin_hz: self.rate / length as f64, density: density.collect() }
    }
}

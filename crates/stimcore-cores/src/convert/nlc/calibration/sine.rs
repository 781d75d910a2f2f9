//! Finds the frequency and phase of a sine from its distorted codes.
//!
//! A curve without memory turns `cos(t)` into a sum of `c[k] cos(k t)`. Fitting that sum, rather
//! than the fundamental alone, keeps the harmonics from pulling the phase.

use std::f64::consts::{PI, TAU};

use anyhow::{Context, Result, ensure};
use nalgebra::{DMatrix, DVector};
use stimcore_signals::spectrum::real_fft;

use super::measurement::brief;

const LEAST_SAMPLES: usize = 64;
const LEAST_CYCLES: f64 = 2.0;
/// How far the tone may be from the frequency given, as a share of it.
const TOLERANCE: f64 = 0.25;
/// The transform is this many times longer than the recording, to start within 1/8 of a bin.
const PADDING: usize = 4;
/// The harmonics fitted in each Gauss-Newton step. The fundamental alone converges from further.
const STEPS: [usize; 6] = [1, 1, 1, 9, 9, 9];

/// `cos(phase(n))` is the input.
pub struct Tone {
    /// Time is counted from the middle sample, which makes frequency and phase independent.
    middle: f64,
    phase_at_middle: f64,
    radians_per_sample: f64,
}

impl Tone {
    pub fn phase(&self, n: usize) -> f64 {
        self.phase_at_middle + self.radians_per_sample * (n as f64 - self.middle)
    }

    pub fn cycles_per_sample(&self) -> f64 {
        self.radians_per_sample / TAU
    }
}

pub fn find(codes: &[f64], hz: f64, rate: f64) -> Result<Tone> {
    let known = || codes.iter().filter(|code| code.is_finite());
    let count = known().count();
    ensure!(count >= LEAST_SAMPLES, "too few points: a sine needs {LEAST_SAMPLES}, not {count}");
    let mean = known().sum::<f64>() / count as f64;
    let peak = known().map(|code| (code - mean).abs()).fold(0.0, f64::max);
    ensure!(peak > 0.0, "the code never changes; check that the sine reaches this channel");
    let wave: Vec<f64> = codes.iter().map(|code| (code - mean) / peak).collect();

    let cycles = hz / rate * codes.len() as f64;
    ensure!(
        cycles >= LEAST_CYCLES,
        "too few points: they hold {cycles:.2} cycles of the sine; record at least {LEAST_CYCLES}"
    );
    let mut tone = strongest_line(&wave);
    let mut amplitudes = vec![0.0, 1.0];
    for harmonics in STEPS {
        amplitudes.resize(harmonics + 1, 0.0);
        refine(&wave, &mut tone, &mut amplitudes).context("no steady sine was found")?;
    }
    let found = tone.cycles_per_sample() * rate;
    ensure!(
        (found - hz).abs() <= TOLERANCE * hz,
        "the strongest tone is at {} Hz, not near {hz} Hz; check the frequency and the rate",
        brief(found)
    );
    Ok(tone)
}

fn strongest_line(wave: &[f64]) -> Tone {
    let (length, middle) = (wave.len(), (wave.len() - 1) as f64 / 2.0);
    let hann = |n: usize| (PI * (n as f64 + 0.5) / length as f64).sin().powi(2);
    let tapered = |(n, value): (usize, &f64)| if value.is_finite() { value * hann(n) } else { 0.0 };
    let mut padded: Vec<f64> = wave.iter().enumerate().map(tapered).collect();
    padded.resize((PADDING * length).next_power_of_two(), 0.0);
    let bins = real_fft(&padded);
    let peak = (1..bins.len()).max_by(|&a, &b| bins[a].norm_sqr().total_cmp(&bins[b].norm_sqr()));
    let peak = peak.unwrap_or(0);
    let radians_per_sample = TAU * peak as f64 / padded.len() as f64;
    Tone {
        middle,
        phase_at_middle: bins[peak].arg() + radians_per_sample * middle,
        radians_per_sample,
    }
}

/// One Gauss-Newton step in the harmonics' amplitudes, the phase and the frequency.
fn refine(wave: &[f64], tone: &mut Tone, amplitudes: &mut [f64]) -> Option<()> {
    let terms = amplitudes.len();
    let mut normal = DMatrix::zeros(terms + 2, terms + 2);
    let (mut right, mut gradient) = (DVector::zeros(terms + 2), DVector::zeros(terms + 2));
    for (n, value) in wave.iter().enumerate().filter(|(_, value)| value.is_finite()) {
        let (sin, cos) = tone.phase(n).sin_cos();
        let (mut harmonic, mut error, mut slope) = ((0.0, 1.0), *value, 0.0);
        for (k, amplitude) in amplitudes.iter().enumerate() {
            gradient[k] = harmonic.1;
            error -= amplitude * harmonic.1;
            slope -= amplitude * k as f64 * harmonic.0;
            harmonic = (harmonic.0 * cos + harmonic.1 * sin, harmonic.1 * cos - harmonic.0 * sin);
        }
        (gradient[terms], gradient[terms + 1]) = (slope, slope * (n as f64 / tone.middle - 1.0));
        super::spline::accumulate(&mut normal, &mut right, gradient.as_slice(), error);
    }
    // Harmonics that alias onto each other make the equations singular.
    let step = normal.try_svd(true, true, f64::EPSILON, 1000)?;
    let step = step.solve(&right, 1e-9 * wave.len() as f64).ok()?;
    amplitudes.iter_mut().zip(&step).for_each(|(amplitude, step)| *amplitude += step);
    tone.phase_at_middle += step[terms];
    tone.radians_per_sample += step[terms + 1] / tone.middle;
    step.iter().all(|step| step.is_finite()).then_some(())
}

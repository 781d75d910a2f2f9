//! Finds the frequency and phase of a sine from its distorted codes.
//!
//! A curve without memory turns `cos(t)` into a sum of `c[k] cos(k t)`. Fitting that sum, rather
//! than the fundamental alone, keeps the harmonics from pulling the phase.

use std::f64::consts::{PI, SQRT_2, TAU};

use anyhow::{Context, Result, ensure};
use nalgebra::{DMatrix, DVector};
use stimcore_signals::spectrum::real_fft;

use super::measurement::brief;
use super::screen::robust_deviation;
use super::slips;

const LEAST_SAMPLES: usize = 64;
const LEAST_CYCLES: f64 = 2.0;
/// How far the tone may be from the frequency given, as a share of it.
const TOLERANCE: f64 = 0.25;
/// The transform is this many times longer than the recording, to start within 1/8 of a bin.
const PADDING: usize = 4;
/// The harmonics fitted in each Gauss-Newton step. The fundamental alone converges from further.
const STEPS: [usize; 5] = [1, 1, 1, HARMONICS, HARMONICS];
const HARMONICS: usize = 9;
const UNSTEADY: &str = "no steady sine was found";
/// With this many samples in half a cycle, each is much like the one before.
const SLOW: usize = 8;
/// A sample this many standard deviations from the model does not steer it.
const IGNORED_SIGMAS: f64 = 6.0;
/// Nor does one that is this many times the sine's peak.
const WILD: f64 = 4.0;

/// `cos(phase(n))` is the input.
pub struct Tone {
    /// Time is counted from the middle sample, which makes frequency and phase independent.
    pub middle: f64,
    pub radians_per_sample: f64,
    /// One, unless samples were lost.
    pub stretches: Vec<Stretch>,
    /// Of the harmonics in the codes, from the mean up.
    pub amplitudes: Vec<f64>,
}

/// Samples with none lost between them.
#[derive(Clone, Copy)]
pub struct Stretch {
    pub start: usize,
    /// As it would be at the middle sample.
    pub phase: f64,
}

impl Tone {
    pub fn phase(&self, n: usize) -> f64 {
        self.phase_in(&self.stretches[self.stretches.partition_point(|s| s.start <= n) - 1], n)
    }

    pub fn phase_in(&self, stretch: &Stretch, n: usize) -> f64 {
        stretch.phase + self.radians_per_sample * (n as f64 - self.middle)
    }

    pub fn cycles_per_sample(&self) -> f64 {
        self.radians_per_sample / TAU
    }

    /// The sum of the harmonics, by Clenshaw's recurrence.
    pub fn value(&self, phase: f64) -> f64 {
        let cos = phase.cos();
        let step =
            |(next, after): (f64, f64), amplitude| (amplitude + 2.0 * cos * next - after, next);
        let (first, second) = self.amplitudes.iter().rfold((0.0, 0.0), step);
        first - cos * second
    }

    /// What the model leaves of each sample.
    pub fn errors(&self, wave: &[f64]) -> Vec<f64> {
        wave.iter().enumerate().map(|(n, value)| value - self.value(self.phase(n))).collect()
    }
}

/// Also gives the codes on the tone's scale.
pub fn find(codes: &[f64], hz: f64, rate: f64) -> Result<(Tone, Vec<f64>)> {
    let known = || codes.iter().filter(|code| code.is_finite());
    let count = known().count();
    ensure!(count >= LEAST_SAMPLES, "too few points: a sine needs {LEAST_SAMPLES}, not {count}");
    // Quartiles, unlike the mean and the peak, are not moved by a wild code.
    let mut sorted: Vec<f64> = known().copied().collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let [low, high] = [count / 4, count - 1 - count / 4].map(|rank| sorted[rank]);
    ensure!(low < high, "the code never changes; check that the sine reaches this channel");
    let scaled = codes.iter().map(|code| (2.0 * code - low - high) / (high - low) / SQRT_2);
    let wave: Vec<f64> =
        scaled.map(|value| if value.abs() < WILD { value } else { f64::NAN }).collect();

    let cycles = hz / rate * codes.len() as f64;
    ensure!(
        cycles >= LEAST_CYCLES,
        "too few points: they hold {cycles:.2} cycles of the sine; record at least {LEAST_CYCLES}"
    );
    let half_cycle = Some((rate / hz / 2.0) as usize).filter(|&samples| samples >= SLOW);
    let mut tone = strongest_line(&bridged(&wave, half_cycle.unwrap_or(0)));
    for harmonics in STEPS {
        refine(&wave, &mut tone, harmonics).context(UNSTEADY)?;
    }
    slips::split(&wave, &mut tone);
    if tone.stretches.len() > 1 {
        for harmonics in STEPS {
            refine(&wave, &mut tone, harmonics).context(UNSTEADY)?;
            if harmonics > 1 {
                slips::settle(&wave, &mut tone);
            }
        }
    }
    polish(&wave, &mut tone)?;
    let found = tone.cycles_per_sample() * rate;
    ensure!(
        (found - hz).abs() <= TOLERANCE * hz,
        "the strongest tone is at {} Hz, not near {hz} Hz; check the frequency and the rate",
        brief(found)
    );
    Ok((tone, wave))
}

/// Improves a tone that is nearly right, with no regard to the samples that are far from it.
pub fn polish(wave: &[f64], tone: &mut Tone) -> Result<()> {
    refine(wave, tone, HARMONICS).context(UNSTEADY)?;
    for _ in 0..3 {
        slips::settle(wave, tone);
        let errors = tone.errors(wave);
        let limit = IGNORED_SIGMAS * robust_deviation(&errors);
        let near =
            |(&value, error): (&f64, f64)| if error.abs() <= limit { value } else { f64::NAN };
        let near: Vec<f64> = wave.iter().zip(errors).map(near).collect();
        refine(&near, tone, HARMONICS).context(UNSTEADY)?;
    }
    Ok(())
}

/// Holds the last value across gaps of up to `longest` samples. Zeros in place of missing peaks
/// could make a harmonic the strongest line.
fn bridged(wave: &[f64], longest: usize) -> Vec<f64> {
    let mut filled: Vec<f64> = Vec::with_capacity(wave.len());
    for run in wave.chunk_by(|a, b| a.is_nan() && b.is_nan()) {
        let held = filled.last().copied().filter(|_| run[0].is_nan() && run.len() <= longest);
        filled.extend(run.iter().map(|&value| held.unwrap_or(value)));
    }
    filled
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
    let stretches =
        vec![Stretch { start: 0, phase: bins[peak].arg() + radians_per_sample * middle }];
    Tone { middle, radians_per_sample, stretches, amplitudes: vec![0.0, 1.0] }
}

/// One Gauss-Newton step in the harmonics' amplitudes, the frequency and each stretch's phase.
fn refine(wave: &[f64], tone: &mut Tone, harmonics: usize) -> Option<()> {
    tone.amplitudes.resize(harmonics + 1, 0.0);
    let shared = harmonics + 2;
    let (mut normal, mut right) = (DMatrix::zeros(shared, shared), DVector::zeros(shared));
    // A phase is in only its own stretch's equations, so it can be eliminated from them.
    let mut phases = Vec::new();
    for index in 0..tone.stretches.len() {
        let (own, sums) = equations(wave, tone, index);
        let weight = own[(shared, shared)].max(f64::MIN_POSITIVE);
        let coupling = own.view((0, shared), (shared, 1)).column(0).into_owned();
        normal += own.view((0, 0), (shared, shared)) - &coupling * coupling.transpose() / weight;
        right += sums.rows(0, shared) - &coupling * sums[shared] / weight;
        phases.push((sums[shared] / weight, coupling / weight));
    }
    // Harmonics that alias onto each other make the equations singular.
    let step = normal.try_svd(true, true, f64::EPSILON, 1000)?;
    let step = step.solve(&right, 1e-9 * wave.len() as f64).ok()?;
    tone.amplitudes.iter_mut().zip(&step).for_each(|(amplitude, step)| *amplitude += step);
    tone.radians_per_sample += step[shared - 1] / tone.middle;
    for (stretch, (alone, coupling)) in tone.stretches.iter_mut().zip(phases) {
        stretch.phase += alone - coupling.dot(&step);
    }
    step.iter().all(|step| step.is_finite()).then_some(())
}

/// The normal equations of one stretch, in the amplitudes, the frequency and its phase.
fn equations(wave: &[f64], tone: &Tone, index: usize) -> (DMatrix<f64>, DVector<f64>) {
    let (terms, stretch) = (tone.amplitudes.len(), &tone.stretches[index]);
    let end = tone.stretches.get(index + 1).map_or(wave.len(), |next| next.start);
    let mut normal = DMatrix::zeros(terms + 2, terms + 2);
    let (mut right, mut gradient) = (DVector::zeros(terms + 2), vec![0.0; terms + 2]);
    for n in (stretch.start..end).filter(|&n| wave[n].is_finite()) {
        let (sin, cos) = tone.phase_in(stretch, n).sin_cos();
        let (mut harmonic, mut error, mut slope) = ((0.0, 1.0), wave[n], 0.0);
        for (k, amplitude) in tone.amplitudes.iter().enumerate() {
            gradient[k] = harmonic.1;
            error -= amplitude * harmonic.1;
            slope -= amplitude * k as f64 * harmonic.0;
            harmonic = (harmonic.0 * cos + harmonic.1 * sin, harmonic.1 * cos - harmonic.0 * sin);
        }
        (gradient[terms], gradient[terms + 1]) = (slope * (n as f64 / tone.middle - 1.0), slope);
        super::spline::accumulate(&mut normal, &mut right, &gradient, error);
    }
    (normal, right)
}

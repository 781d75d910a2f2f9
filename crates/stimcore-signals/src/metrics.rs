//! How well an artifact was removed, and how much of the neural signal survived.

use crate::biquad::Biquad;
use crate::numbers::mean;

/// A sample is under an artifact when the artifact there exceeds this many microvolts.
const VISIBLE_MICROVOLTS: f64 = 10.0;
/// How long a canceller may learn before `kept` counts.
const SETTLING_SECONDS: f64 = 1.0;
const FAST_HZ: f64 = 100.0;

/// What one channel of a synthetic recording is made of, in microvolts.
#[derive(Clone, Copy, Debug)]
pub struct Truth<'a> {
    /// Samples a second.
    pub rate: f64,
    /// What a perfect canceller would give.
    pub neural: &'a [f64],
    /// What stimulation added.
    pub artifact: &'a [f64],
    /// The number of samples before stimulation starts.
    pub quiet: usize,
}

/// In decibels; higher is better. A score with no samples to count is NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scores {
    /// Artifact power over error power, from the first pulse on.
    pub suppression: f64,
    /// Neural power over error power under the artifacts, after a second of stimulation.
    /// Writing zeros there scores 0 dB.
    pub kept: f64,
    /// `kept` above 100 Hz, where holding and interpolating score about 0 dB.
    pub kept_fast: f64,
}

impl Truth<'_> {
    /// Scores a cleaned channel. It may keep or drop a constant offset, which is measured over
    /// the second half of the quiet start or, if there is none, of the recording.
    ///
    /// # Panics
    /// If `cleaned` is not as long as the truth.
    pub fn score(&self, cleaned: &[f64]) -> Scores {
        assert_eq!(cleaned.len(), self.neural.len(), "the output must be as long as the truth");
        let quiet = self.quiet.min(cleaned.len());
        let mut error = difference(cleaned, self.neural);
        let end = if quiet > 0 { quiet } else { error.len() };
        let offset = mean(&error[end / 2..end]);
        error.iter_mut().for_each(|value| *value -= offset);

        let covered = under_artifact(self.artifact);
        let settled = quiet + (SETTLING_SECONDS * self.rate).ceil() as usize;
        let counted = |wave: &[f64]| -> Vec<f64> {
            (settled..wave.len()).filter(|&n| covered[n]).map(|n| wave[n]).collect()
        };
        let fast = |wave: &[f64]| counted(&Biquad::high_pass(FAST_HZ, self.rate).zero_phase(wave));
        Scores {
            suppression: decibels(&self.artifact[quiet..], &error[quiet..]),
            kept: decibels(&counted(self.neural), &counted(&error)),
            kept_fast: decibels(&fast(self.neural), &fast(&error)),
        }
    }

    /// The ASAR thesis's measure: the output's signal-to-noise ratio less the input's, in
    /// decibels, over the whole recording. Blanking scores well on it.
    pub fn snr_gain(&self, cleaned: &[f64]) -> f64 {
        decibels(self.artifact, &difference(cleaned, self.neural))
    }
}

/// The power of `wanted` over the power of `error`, in decibels.
pub fn decibels(wanted: &[f64], error: &[f64]) -> f64 {
    let power = |wave: &[f64]| wave.iter().map(|x| x * x).sum::<f64>() / wave.len() as f64;
    10.0 * (power(wanted) / power(error).clamp(1e-30, f64::INFINITY)).log10()
}

/// Pearson's correlation, or 0 if either signal is flat.
pub fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let (mean_a, mean_b) = (mean(a), mean(b));
    let (mut ab, mut aa, mut bb) = (0.0, 0.0, 0.0);
    for (x, y) in a.iter().zip(b).map(|(x, y)| (x - mean_a, y - mean_b)) {
        (ab, aa, bb) = (ab + x * y, aa + x * x, bb + y * y);
    }
    if aa * bb == 0.0 { 0.0 } else { ab / (aa * bb).sqrt() }
}

/// The samples where an artifact in microvolts is visible, with gaps of one or two filled in.
pub fn under_artifact(artifact: &[f64]) -> Vec<bool> {
    let mut covered = vec![false; artifact.len()];
    let mut previous = None;
    for n in (0..artifact.len()).filter(|&n| artifact[n].abs() > VISIBLE_MICROVOLTS) {
        let from = previous.filter(|last| n - last <= 3).unwrap_or(n);
        covered[from..=n].fill(true);
        previous = Some(n);
    }
    covered
}

/// The baseline that repeats the last good sample wherever `replace` is set.
pub fn hold(wave: &[f64], replace: &[bool]) -> Vec<f64> {
    bridge(wave, replace, 0.0)
}

/// The baseline that draws a straight line wherever `replace` is set. It looks into the future.
pub fn interpolate(wave: &[f64], replace: &[bool]) -> Vec<f64> {
    bridge(wave, replace, 1.0)
}

/// Crosses each gap with `slope` times the slope of the line between its two sides.
fn bridge(wave: &[f64], replace: &[bool], slope: f64) -> Vec<f64> {
    assert_eq!(wave.len(), replace.len(), "each sample needs one flag");
    let mut bridged = wave.to_vec();
    let mut start = 0_usize;
    for run in replace.chunk_by(|a, b| a == b) {
        let end = start + run.len();
        if run[0] {
            let (before, after) = (start.checked_sub(1).map(|n| wave[n]), wave.get(end).copied());
            let from = before.or(after).unwrap_or(0.0);
            let step = slope * (after.unwrap_or(from) - from) / (run.len() + 1) as f64;
            for (n, value) in bridged[start..end].iter_mut().enumerate() {
                *value = from + step * (n + 1) as f64;
            }
        }
        start = end;
    }
    bridged
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// A running mean and deviation, which a large offset does not spoil.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spread {
    origin: f64,
    pub(crate) count: f64,
    sum: f64,
    squares: f64,
}

impl Spread {
    /// Takes a value, unless it is missing.
    #[inline]
    pub fn push(&mut self, value: f64) {
        if !value.is_finite() {
            return;
        }
        if self.count == 0.0 {
            self.origin = value;
        }
        let value = value - self.origin;
        self.count += 1.0;
        self.sum += value;
        self.squares += value * value;
    }

    pub(crate) fn merge(&mut self, other: Self) {
        if self.count == 0.0 {
            self.origin = other.origin;
        }
        let shift = other.origin - self.origin;
        self.count += other.count;
        self.squares += other.squares + shift * (2.0 * other.sum + shift * other.count);
        self.sum += other.sum + shift * other.count;
    }

    pub(crate) fn mean(&self) -> f64 {
        self.origin + self.sum / self.count.max(1.0)
    }

    pub(crate) fn variance(&self) -> f64 {
        let count = self.count.max(1.0);
        (self.squares / count - (self.sum / count).powi(2)).abs()
    }

    /// The RMS about the mean. NaN if there were no values.
    pub fn rms(&self) -> f64 {
        if self.count == 0.0 { f64::NAN } else { self.variance().sqrt() }
    }
}

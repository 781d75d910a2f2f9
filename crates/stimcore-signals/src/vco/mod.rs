//! A behavioural VCO converter, and the figures of merit of any converter.
//!
//! A differential pair steers the current of a ring oscillator, and a code is the number of phase
//! steps that the ring makes in one sample period.

mod figures;

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub use self::figures::{Figures, ToneSpectrum};

/// The input, in millivolts, that the tuning curve is laid out for.
pub const FULL_SCALE_MV: f64 = 50.0;

/// Codes have 21 bits and are unsigned.
const MIDDLE_CODE: f64 = (1 << 20) as f64;
/// The change of frequency at full scale, as a share of the frequency at rest.
const DEVIATION: f64 = 0.8;
/// The share of the pair's gain that saturates, and how soon. They make the odd harmonics.
const SATURATING_SHARE: f64 = 0.13;
const KNEE: f64 = 0.7;
/// The ring's own delay, which slows it more at high currents. It makes the even harmonics.
const RING_DELAY: f64 = 0.003;
/// The change for each degree of the saturating share, and of the frequency.
const SHARE_DRIFT: f64 = 0.0045;
const FREQUENCY_DRIFT: f64 = -1e-4;

/// One chip, whose channels differ from each other.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Chip {
    /// Picks the channels' mismatch and their noise.
    pub seed: u64,
    /// Scales that mismatch. At 0 the channels are alike.
    pub mismatch: f64,
    /// White noise at the input, in microvolts RMS.
    pub noise_uv: f64,
}

impl Chip {
    /// A typical chip.
    pub fn new(seed: u64) -> Self {
        Self { seed, mismatch: 1.0, noise_uv: 4.0 }
    }

    /// One of its converters.
    pub fn channel(&self, index: usize) -> Converter {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(index as u64);
        let mut spread = |sigma: f64| self.mismatch * sigma * rng.sample::<f64, _>(StandardNormal);
        Converter {
            rest_frequency: MIDDLE_CODE * (1.0 + spread(0.01)),
            deviation: DEVIATION * (1.0 + spread(0.02)),
            share: SATURATING_SHARE * (1.0 + spread(0.04)),
            offset_mv: spread(0.5),
            noise_mv: self.noise_uv / 1e3,
            warming: 0.0,
            phase: 0.0,
            rng,
        }
    }
}

/// One channel, with its running phase and noise.
#[derive(Clone, Debug)]
pub struct Converter {
    rest_frequency: f64,
    deviation: f64,
    share: f64,
    offset_mv: f64,
    noise_mv: f64,
    warming: f64,
    phase: f64,
    rng: ChaCha8Rng,
}

impl Converter {
    /// Puts it this many degrees Celsius above the temperature that it started at.
    pub fn set_warming(&mut self, degrees: f64) {
        self.warming = degrees;
    }

    /// The tuning curve: phase steps in one sample period.
    pub fn frequency(&self, input_mv: f64) -> f64 {
        let drive = (input_mv + self.offset_mv) / FULL_SCALE_MV;
        let share = self.share * (1.0 + SHARE_DRIFT * self.warming);
        let steered = (1.0 - share) * drive + share * (KNEE * drive).tanh() / KNEE;
        let current = (1.0 + self.deviation * steered).max(0.0);
        let rest = self.rest_frequency * (1.0 + FREQUENCY_DRIFT * self.warming);
        rest * current * (1.0 + RING_DELAY) / (1.0 + RING_DELAY * current)
    }

    /// The next code. The part of a step that is left over carries into the next one, so the
    /// quantisation noise is first-order shaped.
    pub fn convert(&mut self, input_mv: f64) -> i64 {
        let noise = self.noise_mv * self.rng.sample::<f64, _>(StandardNormal);
        let phase = self.phase + self.frequency(input_mv + noise);
        self.phase = phase.fract();
        phase.min(2.0 * MIDDLE_CODE - 1.0) as i64
    }

    /// The codes for a run of inputs.
    pub fn record(&mut self, inputs_mv: &[f64]) -> Vec<f64> {
        inputs_mv.iter().map(|&input| self.convert(input) as f64).collect()
    }
}

/// Evenly spaced values from `-amplitude` to `amplitude`.
pub fn ramp(amplitude: f64, samples: usize) -> Vec<f64> {
    let last = samples.max(2) as f64 - 1.0;
    (0..samples).map(|n| amplitude * (2.0 * n as f64 / last - 1.0)).collect()
}

/// A sine that starts at `phase` radians.
pub fn sine(amplitude: f64, cycles_per_sample: f64, phase: f64, samples: usize) -> Vec<f64> {
    (0..samples).map(|n| amplitude * (TAU * cycles_per_sample * n as f64 + phase).sin()).collect()
}

//! The coefficients of a feature's filters, from its band.

use std::f64::consts::{PI, TAU};

use anyhow::{Context, Result, ensure};
use nalgebra::Complex;

use super::registers::Coefficient::{self, *};
use super::registers::ONE;
use super::{Feature, FeatureKind};

/// The corners of the two high-passes, over the centre of a band. The first is as high as it can
/// be without adding to the resonator's delay, and the second removes what a drift leaves.
const CORNERS: [f64; 2] = [0.25, 0.025];
/// Two equal poles are 3 dB down at an edge if each has its corner at this share of it.
const TWO_POLE_CORNER: f64 = 0.6436;
pub const SPIKE_BAND_HZ: [f64; 2] = [300.0, 5000.0];
/// A smaller step is rounded by more than 3%.
pub const LEAST_STEP: f64 = 16.0 / ONE as f64;

pub struct Filters {
    pub coefficients: Vec<(Coefficient, f64)>,
    /// The sum of the time constants that matter after a restart, in frames.
    pub memory: f64,
    /// The flagged frames that later samples may make up for.
    pub catch_up: f64,
    /// The feature in its own unit, for each microvolt that the core holds.
    pub scale: f64,
}

/// The step of a running mean with this time constant in frames.
pub fn step(frames: f64) -> f64 {
    -(-1.0 / frames).exp_m1()
}

/// The resonator's imaginary part rises through zero at `phase`, in radians.
pub fn design(feature: &Feature, rate: f64, phase: f64) -> Result<Filters> {
    let [low, high] = match feature.kind {
        FeatureKind::Power => feature.band_hz.context("power needs a band, such as 13 to 30 Hz")?,
        FeatureKind::LineLength => feature.band_hz.unwrap_or([0.0, rate]),
        FeatureKind::Spike => feature.band_hz.unwrap_or(SPIKE_BAND_HZ),
    };
    ensure!(
        0.0 <= low && low < high,
        "the band must go from a lower edge to a higher, not from {low} to {high} Hz"
    );
    let edge = if feature.kind == FeatureKind::Power { high } else { low };
    ensure!(
        edge < rate / 2.0,
        "the band of {low} to {high} Hz must lie below half the sample rate, which is {} Hz",
        rate / 2.0
    );
    let filters = match feature.kind {
        FeatureKind::Power => resonator(low / rate, high / rate, phase),
        _ => band_pass(feature, rate, low, high),
    };
    let is_step = |which| [HighPass, Damping].contains(&which);
    let is_coarse =
        |(which, value): &(_, f64)| is_step(*which) && 0.0 < *value && *value < LEAST_STEP;
    ensure!(
        !filters.coefficients.iter().any(is_coarse),
        "the band of {low} to {high} Hz is too low or too narrow for {rate} samples a second; \
         widen it, or lower the rate"
    );
    ensure!(
        filters.coefficients.iter().all(|(_, value)| value.abs() < 3.99),
        "the band of {low} to {high} Hz is too wide for {rate} samples a second; narrow it"
    );
    Ok(filters)
}

/// The edges are shares of the sample rate.
fn resonator(low: f64, high: f64, phase: f64) -> Filters {
    let (turn, memory) = (PI * (low + high), 1.0 / (PI * (high - low)));
    let (damping, steps) = (step(memory), CORNERS.map(|corner| step(1.0 / (corner * turn))));
    let back = Complex::from_polar(1.0, -turn);
    let high_pass: Complex<f64> =
        steps.iter().map(|step| (1.0 - back) / (1.0 - (1.0 - step) * back)).product();
    // A real sine also reaches the resonator at minus its frequency. The gain makes the imaginary
    // part exact in spite of that image, and the mix does the same for the real part.
    let (wanted, image) = (high_pass / damping, high_pass / (1.0 - (1.0 - damping) * back * back));
    let target = Complex::from_polar(1.0, -phase);
    let gain = 2.0 * (target * wanted.conj() + target.conj() * image)
        / (wanted.norm_sqr() - image.norm_sqr());
    let real = (gain * wanted + gain.conj() * image) / (2.0 * target);
    // Rounded towards zero, so that a coasting resonator cannot grow.
    let shrunk = |value: f64| (value * ONE as f64).trunc() / ONE as f64;
    Filters {
        coefficients: vec![
            (HighPass, steps[0]),
            (Drift, steps[1]),
            (Cosine, shrunk(turn.cos())),
            (Sine, shrunk(turn.sin())),
            (Damping, damping),
            (GainReal, gain.re),
            (GainImaginary, gain.im),
            (MixReal, 1.0 / real.re),
            (MixImaginary, real.im / real.re),
        ],
        memory: memory + 1.0 / steps[0],
        // A sample that weighs four must still be a small step.
        catch_up: if damping.max(steps[0]) < 0.1 { memory / 2.0 } else { 0.0 },
        scale: 1.0,
    }
}

/// Without a turn, the resonator is a low-pass.
fn band_pass(feature: &Feature, rate: f64, low: f64, high: f64) -> Filters {
    let frames = |hz: f64| rate / (TAU * hz);
    let high_pass = if low > 0.0 { step(frames(TWO_POLE_CORNER * low)) } else { 0.0 };
    let damping = if high < rate / 2.0 { step(frames(high)) } else { 1.0 };
    let is_spike = feature.kind == FeatureKind::Spike;
    let sign = if is_spike && feature.threshold < 0.0 { -1.0 } else { 1.0 };
    Filters {
        coefficients: vec![
            (HighPass, high_pass),
            (Drift, high_pass),
            (Cosine, 1.0),
            (Damping, damping),
            (GainReal, sign * damping),
        ],
        memory: 1.0 / damping + if low > 0.0 { 2.0 / high_pass } else { 0.0 },
        catch_up: 0.0,
        // Line length is held as the low-pass's error, which is its step over the damping.
        scale: if is_spike { sign } else { damping * rate / 1e3 },
    }
}

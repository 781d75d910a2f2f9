//! From settings in physical units to the values of the registers.

use std::f64::consts::{FRAC_PI_2, PI};

use anyhow::{Context, Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_signals::numbers::significant;

use super::decision::BASELINE_STEPS;
use super::filters::{self, LEAST_STEP};
use super::registers::{
    COMPARE_BITS, Coefficient, Config, DEAD_FRAMES, Event, FEATURES, FRAMES, FeatureConfig,
    Measure, ONE,
};
use super::{Combine, Feature, FeatureKind, Settings};
use crate::stage::Format;

pub const BLIND_AFTER_MS: f64 = 100.0;
/// Time constants until a feature is within 5% of its value.
const SETTLING: f64 = 3.0;
/// With fewer, a crossing could be missed.
const LEAST_FRAMES_A_PERIOD: f64 = 5.0;

pub fn config(settings: &Settings, format: Format, delay_s: f64) -> Result<Config> {
    let (count, rate) = (settings.features.len(), format.rate_hz);
    ensure!((1..=FEATURES).contains(&count), "a detector has 1 or 2 features, not {count}");
    let first = &settings.features[0];
    let centre_hz = first.band_hz.map_or(0.0, |[low, high]| (low + high) / 2.0);
    // A crossing is seen half a frame late on average.
    let advance = 2.0 * PI * centre_hz * (delay_s + 0.5 / rate);
    let phase = settings.phase_deg.map(|degrees| degrees.to_radians() - advance);
    let mut features: [FeatureConfig; FEATURES] = Default::default();
    for (n, feature) in settings.features.iter().enumerate() {
        let tuned = tune(feature, format, phase.filter(|_| n == 0), settings.uv_per_code);
        features[n] = if count > 1 { tuned.context(format!("feature {n}"))? } else { tuned? };
    }
    let (event, usual_dead_ms) = match (phase, settings.repeat) {
        (Some(_), repeat) => {
            ensure!(first.kind == FeatureKind::Power, "a phase needs power as the first feature");
            ensure!(!repeat, "a phase fires in every period already; leave repeat out");
            ensure!(
                centre_hz * LEAST_FRAMES_A_PERIOD <= rate,
                "a phase at {centre_hz} Hz needs {LEAST_FRAMES_A_PERIOD} samples a period, and \
                 there are only {rate} a second; choose a lower band"
            );
            (Event::Phase, 750.0 / centre_hz)
        }
        (None, true) => {
            let is_paced = settings.dead_time_ms.is_some_and(|ms| ms > 0.0);
            ensure!(is_paced, "repeat needs dead_time_ms, the time from one event to the next");
            (Event::Repeat, 0.0)
        }
        (None, false) => (Event::Onset, if first.kind == FeatureKind::Spike { 1.0 } else { 0.0 }),
    };
    let dead_ms = settings.dead_time_ms.unwrap_or(usual_dead_ms);
    let patience_ms = settings.blind_after_ms.unwrap_or(BLIND_AFTER_MS);
    Ok(Config {
        bypass: false,
        event: event.code(),
        either: settings.combine == Combine::Or,
        dead_time: (frames("dead_time_ms", dead_ms, rate / 1e3, DEAD_FRAMES)? - 1).max(0),
        patience: frames("blind_after_ms", patience_ms, rate / 1e3, FRAMES)?,
        features,
    })
}

/// `value` of a unit that has `each` frames.
fn frames(key: &str, value: f64, each: f64, shape: Shape) -> Result<i64> {
    let most = shape.max() as f64 / each;
    ensure!(
        (0.0..=most).contains(&value),
        "{key} must be 0 to {} at this sample rate, not {value}",
        most.floor()
    );
    Ok((value * each).round() as i64)
}

pub fn usual_smoothing_ms(kind: FeatureKind) -> f64 {
    match kind {
        FeatureKind::Power => 100.0,
        FeatureKind::LineLength => 250.0,
        FeatureKind::Spike => 0.0,
    }
}

fn tune(
    feature: &Feature,
    format: Format,
    phase: Option<f64>,
    uv_per_code: Option<f64>,
) -> Result<FeatureConfig> {
    let Format { channels, rate_hz: rate, .. } = format;
    for channel in [feature.channel].into_iter().chain(feature.minus) {
        ensure!(channel < channels, "there is no channel {channel}: there are {channels}, from 0");
    }
    ensure!(feature.minus != Some(feature.channel), "minus must not be the channel itself");
    let measure = match (feature.kind, feature.either_sign) {
        (FeatureKind::Spike, true) => Measure::SpikeEitherSign,
        (FeatureKind::Spike, false) => Measure::Spike,
        (_, true) => anyhow::bail!("either_sign is only for spikes"),
        (FeatureKind::Power, _) => Measure::Power,
        (FeatureKind::LineLength, _) => Measure::LineLength,
    };
    let relative = feature.baseline_s.is_some();
    ensure!(relative || !feature.hold_baseline, "hold_baseline needs baseline_s");

    let filters = filters::design(feature, rate, phase.unwrap_or(0.0))?;
    let usual_ms = if phase.is_some() { 0.0 } else { usual_smoothing_ms(feature.kind) };
    let smoothing_ms = feature.smoothing_ms.unwrap_or(usual_ms);
    frames("smoothing_ms", smoothing_ms, rate / 1e3, unsigned((1.0 / LEAST_STEP).log2() as u32))?;
    let smoothing = smoothing_ms * rate / 1e3;
    let [lower, upper] = thresholds(feature, format, filters.scale.abs(), uv_per_code)?;
    let own = [
        (Coefficient::Smoothing, filters::step(smoothing)),
        (Coefficient::Lower, lower),
        (Coefficient::Upper, upper),
    ];
    let mut config = FeatureConfig {
        channel: feature.channel as i64,
        minus: feature.minus.unwrap_or(0) as i64,
        differential: feature.minus.is_some(),
        measure: measure.code(),
        below: feature.below,
        relative,
        hold_baseline: feature.hold_baseline,
        ..FeatureConfig::default()
    };
    for (which, value) in filters.coefficients.into_iter().chain(own) {
        config.coefficients[which as usize] = (value * ONE as f64).round() as i64;
    }
    let steps_a_second = rate / BASELINE_STEPS as f64;
    let interval = frames("baseline_s", feature.baseline_s.unwrap_or(0.0), steps_a_second, FRAMES)?;
    ensure!(
        !relative || interval > 0,
        "baseline_s must be at least {} at this sample rate",
        significant(1.0 / steps_a_second, 2)
    );
    config.counts = [
        frames("onset_ms", feature.onset_ms, rate / 1e3, FRAMES)?,
        frames("termination_ms", feature.termination_ms, rate / 1e3, FRAMES)?,
        FRAMES.saturate((SETTLING * (filters.memory + smoothing)).ceil() as i64),
        (interval - 1).max(0),
        FRAMES.saturate(filters.catch_up as i64),
    ];
    Ok(config)
}

/// What a relative threshold multiplies, over the baseline that the core holds. For Gaussian noise
/// the standard deviation is this much more than the mean magnitude.
pub fn baseline_factor(kind: FeatureKind) -> f64 {
    if kind == FeatureKind::Spike { FRAC_PI_2.sqrt() } else { 1.0 }
}

/// The coefficients of the lower and the upper threshold.
fn thresholds(
    feature: &Feature,
    format: Format,
    scale: f64,
    uv_per_code: Option<f64>,
) -> Result<[f64; 2]> {
    let (upper, lower) = (feature.threshold, feature.lower_threshold.unwrap_or(feature.threshold));
    ensure!(
        upper >= 0.0 || feature.kind == FeatureKind::Spike,
        "threshold must not be negative, as {upper} is; only a spike's has a sign"
    );
    ensure!(
        lower.abs() <= upper.abs() && lower * upper >= 0.0,
        "lower_threshold must lie between 0 and the threshold of {upper}, not at {lower}"
    );
    let unit = match feature.baseline_s {
        Some(_) => f64::from(1 << COMPARE_BITS) / baseline_factor(feature.kind),
        None => {
            let uv = uv_per_code.filter(|uv| uv.is_finite() && *uv > 0.0).context(
                "a threshold in microvolts needs uv_per_code, the size of one code; give that, or \
                 make it relative with baseline_s",
            )?;
            scale * uv * f64::from(1 << (format.bits - 2))
        }
    };
    let (least, most) = (LEAST_STEP * unit, 3.99 * unit);
    for (key, value) in [("threshold", upper), ("lower_threshold", lower)] {
        ensure!(
            value == 0.0 || (least..=most).contains(&value.abs()),
            "{key} must be {} to {} in size for samples on this scale, not {value}",
            significant(least, 2),
            significant(most, 2)
        );
    }
    Ok([lower, upper].map(|threshold| threshold.abs() / unit))
}

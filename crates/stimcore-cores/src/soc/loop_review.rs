//! What a program's detector watches, and the slips in it that would stimulate unasked.

use anyhow::{Result, ensure};

use super::Params;
use super::params::Pins;
use crate::detector::{FeatureKind, Settings};
use crate::rhs2116::CODE_UV;
use crate::stim::program::{Compiled, Figure};

/// Three times the RMS noise of an Intan amplifier, which crosses less than that all the time.
const LEAST_SPIKE_UV: f64 = 7.2;
/// A relative threshold beyond this is more likely one in microvolts.
const MOST_BASELINES: f64 = 20.0;
const LONG_BLINDNESS_MS: f64 = 2000.0;

/// The settings that say most about when the loop acts.
pub fn figures(settings: &Settings) -> Vec<Figure> {
    let mut given = vec![("phase_deg".to_owned(), settings.phase_deg)];
    for (place, feature) in settings.features.iter().enumerate() {
        let unit = match feature.kind {
            _ if feature.baseline_s.is_some() => "baselines",
            FeatureKind::LineLength => "uv_per_ms",
            _ => "uv",
        };
        let own = [
            ("channel".into(), Some(feature.channel as f64)),
            ("minus".into(), feature.minus.map(|channel| channel as f64)),
            ("band_low_hz".into(), feature.band_hz.map(|band| band[0])),
            ("band_high_hz".into(), feature.band_hz.map(|band| band[1])),
            (format!("threshold_{unit}"), Some(feature.threshold)),
            (format!("lower_threshold_{unit}"), feature.lower_threshold),
        ];
        given.extend(own.map(|(key, value)| (format!("features[{place}].{key}"), value)));
    }
    let figure = |(key, value): (String, Option<f64>)| {
        Some(Figure { key: format!("loop.{key}"), asked: value, delivered: value? })
    };
    given.into_iter().filter_map(figure).collect()
}

/// Refuses what cannot be meant, and returns the warnings.
pub fn assess(params: &Params, settings: &Settings, program: &Compiled) -> Result<Vec<String>> {
    if let Some(given) = settings.uv_per_code.filter(|_| params.front_end.is_some()) {
        ensure!(
            (given / CODE_UV - 1.0).abs() < 0.01,
            "uv_per_code is {given}, but a code of this design's chip is {CODE_UV} µV; remove it"
        );
    }
    let mut warnings = Vec::new();
    for (place, feature) in settings.features.iter().enumerate() {
        let (name, size) = (format!("features[{place}]"), feature.threshold.abs());
        ensure!(size > 0.0, "{name}: every signal passes a threshold of 0; raise it");
        ensure!(
            feature.lower_threshold != Some(0.0),
            "{name}: no signal falls below a lower_threshold of 0, so the decision would never \
             change back; raise it, or leave it out for one threshold"
        );
        let mut warn = |applies: bool, text: String| {
            warnings.extend(applies.then(|| format!("loop.detector.{name}: {text}")));
        };
        let (is_relative, is_spike) =
            (feature.baseline_s.is_some(), feature.kind == FeatureKind::Spike);
        warn(
            is_relative && size > MOST_BASELINES,
            format!("with baseline_s, the threshold is {size} baselines, and not microvolts"),
        );
        warn(
            is_spike && !is_relative && params.front_end.is_some() && size < LEAST_SPIKE_UV,
            format!("the amplifier's own noise crosses {size} µV; raise the threshold"),
        );
        // Only an RHS2116 has the same numbers for its channels and its electrodes.
        let channels = [Some(feature.channel), feature.minus].into_iter().flatten();
        for channel in channels.filter(|_| params.pins == Pins::Rhs2116) {
            let mut electrodes = program.engines().iter().flat_map(|part| part.settings.electrodes);
            warn(
                electrodes.any(|electrode| usize::from(electrode) == channel),
                format!("channel {channel} also stimulates, so each pulse overloads it"),
            );
            warn(
                place == 0 && settings.phase_deg.is_some() && program.blanks(channel),
                format!(
                    "settling channel {channel}'s amplifier at each pulse moves the phase; list \
                     it in sensing.concurrent, or give sensing.force_all"
                ),
            );
        }
    }
    if let Some(ms) = settings.blind_after_ms.filter(|&ms| ms > LONG_BLINDNESS_MS) {
        warnings.push(format!(
            "loop.detector: stimulation can go on for {ms} ms with no good sample; lower \
             blind_after_ms"
        ));
    }
    Ok(warnings)
}

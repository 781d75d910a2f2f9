//! The parameters. Beyond the form of the stream, they are only the registers' values after reset.

use anyhow::{Result, anyhow};

use super::filters::SPIKE_BAND_HZ;
use super::registers::{Config, Event};
use super::tuning::{self, BLIND_AFTER_MS};
use super::{Combine, Feature, FeatureKind, Settings, rtl};
use crate::design::Keys;
use crate::stage::Format;

const MOST: f64 = 1e9;
const KINDS: [(&str, FeatureKind); 3] = [
    ("power", FeatureKind::Power),
    ("line_length", FeatureKind::LineLength),
    ("spike", FeatureKind::Spike),
];
/// What the keys of each feature start with.
pub(super) const PREFIXES: [&str; 2] = ["", "second_"];

/// The checked parameters of a `detector` core. Its datasheet describes each.
#[derive(Clone, Debug, PartialEq)]
pub struct Params {
    pub(super) format: Format,
    /// What the keys say. A system's stage has none, and is off after reset.
    pub(super) settings: Option<Settings>,
    pub(super) reset: Config,
}

impl Params {
    /// A system's stage, which a program sets up.
    pub(crate) fn for_stream(_: &mut Keys, format: Format) -> Result<Self> {
        Ok(Self::switched_off(format))
    }

    pub(super) fn switched_off(format: Format) -> Self {
        Self { format, settings: None, reset: Config::default() }
    }

    pub(super) fn parse(keys: &mut Keys) -> Result<Self> {
        let format = Format::parse(keys, 2, 1000.0)?;
        let doc = "The size of one code of a sample, in microvolts.";
        let uv_per_code = keys.number("uv_per_code", 1e-30..=1e30, 0.195, doc)?;
        let first = feature(keys, format, true)?;
        let second = keys.prefixed(PREFIXES[1], |keys| feature(keys, format, false))?;
        let words = ["and", "or"].map(String::from).to_vec();
        let doc = "Whether both features must pass their thresholds, or either.";
        let combine = [Combine::And, Combine::Or][keys.word("combine", words, "and", doc)?];
        let doc = "`onset`: on becoming active. `repeat`: after each dead time while active. \
                   `phase`: at a phase of the first feature's band while active.";
        let event = keys.choice("event", Event::Onset, doc)?;
        let doc = "That phase: 0 is the peak, and 90 the falling zero crossing.";
        let phase_deg = keys.number("phase_deg", -360.0..=360.0, 0.0, doc)?;
        let doc = "The time from a sample to the action, by which the phase is advanced.";
        let delay_ms = keys.number("delay_ms", 0.0..=1e3, 0.0, doc)?;
        let doc = "The least time between events. 0 is 3/4 of a period for a phase, and 1 for \
                   spikes.";
        let dead_time_ms = keys.number("dead_time_ms", 0.0..=MOST, 0.0, doc)?;
        let doc = "How long flagged samples may last before the detector is blind.";
        let blind_after_ms = keys.number("blind_after_ms", 0.0..=MOST, BLIND_AFTER_MS, doc)?;
        let settings = Settings {
            features: first.into_iter().chain(second).collect(),
            combine,
            phase_deg: (event == Event::Phase).then_some(phase_deg),
            repeat: event == Event::Repeat,
            dead_time_ms: unless_zero(dead_time_ms),
            blind_after_ms: Some(blind_after_ms),
            uv_per_code: Some(uv_per_code),
        };
        let reset = tuning::config(&settings, format, delay_ms / 1e3).map_err(|error| {
            let text = format!("{error:#}");
            let keys = if text.contains("band") { " (band_low_hz, band_high_hz)" } else { "" };
            anyhow!("{text}{keys}")
        })?;
        Ok(Self { format, settings: Some(settings), reset })
    }

    /// The clock cycles from a frame's last beat to `decided`, with this many features on.
    pub fn decision_cycles(&self, features: usize) -> u64 {
        rtl::decision_cycles(features)
    }

    /// Those that the keys describe.
    pub(super) fn features(&self) -> &[Feature] {
        self.settings.as_ref().map_or(&[], |settings| &settings.features)
    }

    pub(super) fn keys_to_fit(&self) -> Vec<String> {
        let keys = ["bits", "uv_per_code", "threshold", "second_threshold"];
        keys.into_iter().filter(|_| self.settings.is_some()).map(String::from).collect()
    }
}

fn unless_zero(value: f64) -> Option<f64> {
    (value != 0.0).then_some(value)
}

/// Only the second feature can be off.
fn feature(keys: &mut Keys, format: Format, is_first: bool) -> Result<Option<Feature>> {
    let words = KINDS.iter().map(|kind| kind.0).chain((!is_first).then_some("off"));
    let (words, usual) =
        (words.map(String::from).collect(), if is_first { "power" } else { "off" });
    let chosen = KINDS.get(keys.word("feature", words, usual, "What is measured.")?);
    let kind = chosen.map_or(FeatureKind::Power, |kind| kind.1);
    let last = format.channels as i64 - 1;
    let channel = keys.integer("channel", 0..=last, 0, "The channel that is watched.")? as usize;
    let minus = keys.integer("minus", -1..=last, -1, "A channel to subtract from it, or -1.")?;
    let [low, high] = match kind {
        FeatureKind::Power => [13.0, 30.0],
        FeatureKind::LineLength => [0.0, 0.0],
        FeatureKind::Spike => SPIKE_BAND_HZ,
    };
    let low = keys.number("band_low_hz", 0.0..=MOST, low, "The lower edge of the band.")?;
    let doc = "The upper edge. Line length and spikes have none if it is 0.";
    let high = keys.number("band_high_hz", 0.0..=MOST, high, doc)?;
    let is_open = high == 0.0 && kind != FeatureKind::Power;
    let (usual, doc) = (tuning::usual_smoothing_ms(kind), "The time constant of its mean.");
    let smoothing_ms = keys.number("smoothing_ms", 0.0..=MOST, usual, doc)?;
    let doc = "In µV of amplitude, or µV/ms of line length, or with `baseline_s` in baselines. A \
               spike's has the spike's sign.";
    let usual = if kind == FeatureKind::Spike { -10.0 } else { 10.0 };
    let threshold = keys.number("threshold", -1e30..=1e30, usual, doc)?;
    let doc = "A second threshold nearer to zero, or 0. Between the two, `active` stays as it is.";
    let lower_threshold = keys.number("lower_threshold", -1e30..=1e30, 0.0, doc)?;
    let doc = "Above 0, thresholds are relative to the feature's mean over this time, or for \
               spikes to the noise's standard deviation.";
    let baseline_s = keys.number("baseline_s", 0.0..=MOST, 0.0, doc)?;
    let feature = Feature {
        kind,
        channel,
        minus: minus.try_into().ok(),
        band_hz: Some([low, if is_open { MOST } else { high }]),
        smoothing_ms: Some(smoothing_ms),
        threshold,
        lower_threshold: unless_zero(lower_threshold),
        baseline_s: unless_zero(baseline_s),
        hold_baseline: keys.flag("hold_baseline", false, "It stands still while active.")?,
        below: keys.flag("below", false, "The feature counts while below its thresholds.")?,
        either_sign: keys.flag("either_sign", false, "Spikes of both polarities count.")?,
        onset_ms: keys.number("onset_ms", 0.0..=MOST, 0.0, "How long one must stay passed.")?,
        termination_ms: keys.number("termination_ms", 0.0..=MOST, 0.0, "The same, going back.")?,
    };
    Ok(chosen.map(|_| feature))
}

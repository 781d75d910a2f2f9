//! What a detector is to do, in physical units.

use anyhow::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Params, tuning};

const MOST: f64 = 1e9;

/// What a detector watches, and when it fires.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// One or two features.
    #[schemars(length(min = 1, max = 2))]
    pub features: Vec<Feature>,
    /// Whether both features must pass their thresholds, or either. Default: and.
    #[serde(default)]
    pub combine: Combine,
    /// Fires at this phase of the first feature's band. 0 is the peak, and 90 the falling zero
    /// crossing. Default: fires as the detector becomes active.
    #[schemars(range(min = -360, max = 360))]
    pub phase_deg: Option<f64>,
    /// Fires again after each dead time while the detector is active.
    #[serde(default)]
    pub repeat: bool,
    /// The least time between events. Default: 3/4 of a period for a phase, 1 for spikes, else 0.
    #[schemars(range(min = 0, max = MOST))]
    pub dead_time_ms: Option<f64>,
    /// How long flagged samples may last before the detector is blind. Default: 100.
    #[schemars(range(min = 0, max = MOST))]
    pub blind_after_ms: Option<f64>,
    /// The size of one code of a sample. A threshold in microvolts needs it.
    #[schemars(range(min = 1e-9, max = MOST))]
    pub uv_per_code: Option<f64>,
}

/// A measure of one channel, and its thresholds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Feature {
    /// What is measured.
    pub kind: FeatureKind,
    /// The channel, from 0. Default: 0.
    #[serde(default, deserialize_with = "crate::stim::program::whole")]
    #[schemars(range(max = 255))]
    pub channel: usize,
    /// A channel that is subtracted from it.
    #[serde(default, deserialize_with = "crate::stim::program::optional_whole")]
    #[schemars(range(max = 255))]
    pub minus: Option<usize>,
    /// The lower and upper edge. Power needs it. Default: 300 to 5000 for spikes, and no filter
    /// for line length.
    #[schemars(inner(range(min = 0, max = MOST)))]
    pub band_hz: Option<[f64; 2]>,
    /// The time constant of its mean. Default: 100 for power, 250 for line length, and 0 for a
    /// phase or spikes.
    #[schemars(range(min = 0, max = MOST))]
    pub smoothing_ms: Option<f64>,
    /// In microvolts of amplitude, or microvolts a millisecond of line length. With baseline_s, a
    /// multiple of the baseline. A spike's has the spike's sign.
    #[schemars(range(min = -MOST, max = MOST))]
    pub threshold: f64,
    /// A second threshold, nearer to zero. Between the two, the decision stays as it is.
    #[schemars(range(min = -MOST, max = MOST))]
    pub lower_threshold: Option<f64>,
    /// Makes the thresholds relative to the feature's mean over this time, or for spikes to the
    /// noise's standard deviation.
    #[schemars(range(min = 0, max = MOST))]
    pub baseline_s: Option<f64>,
    /// The baseline stands still while the detector is active.
    #[serde(default)]
    pub hold_baseline: bool,
    /// The feature counts while it is below its thresholds.
    #[serde(default)]
    pub below: bool,
    /// Spikes of both polarities count.
    #[serde(default)]
    pub either_sign: bool,
    /// How long a threshold must stay passed before that counts. Default: 0.
    #[serde(default)]
    #[schemars(range(min = 0, max = MOST))]
    pub onset_ms: f64,
    /// The same for the way back. Default: 0.
    #[serde(default)]
    #[schemars(range(min = 0, max = MOST))]
    pub termination_ms: f64,
}

/// `Power` is the amplitude in a band, `LineLength` the mean slope whatever its sign, and `Spike`
/// the filtered signal itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "a schema lists plain words only if they have no comments")]
pub enum FeatureKind {
    #[default]
    Power,
    LineLength,
    Spike,
}

/// `And` takes the lower of two features' levels, and `Or` the higher.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "a schema lists plain words only if they have no comments")]
pub enum Combine {
    #[default]
    And,
    Or,
}

impl Settings {
    /// The addresses and words that set a core up and restart it, in order. A phase is advanced by
    /// `delay_s`, the time from a sample being taken to the action that follows from it.
    pub fn writes(&self, params: &Params, delay_s: f64) -> Result<Vec<(u32, u32)>> {
        tuning::config(self, params.format, delay_s)?.writes()
    }
}

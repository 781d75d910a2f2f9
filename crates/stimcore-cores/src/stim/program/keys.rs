//! The keys of a program. Its JSON Schema and its checks both follow from these structs.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};

use super::VERSION;
use crate::stim::closed_loop::{Action, MAX_DUTY_PERCENT};

// A whole number, however it was written: JSON Schema takes `3.0` for one too.
#[derive(Clone, Copy, Debug, JsonSchema)]
#[schemars(extend("maximum" = MAX))]
pub struct Whole<const MAX: u32 = { u32::MAX }>(pub u32);

impl<'de, const MAX: u32> Deserialize<'de> for Whole<MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(f64::deserialize(deserializer)? as u32))
    }
}

/// Reads a plain field as [`Whole`] does.
pub fn whole<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    let number = f64::deserialize(deserializer)?;
    let wrong = || serde::de::Error::custom(format!("{number} is no whole number from 0 up"));
    (number >= 0.0 && number.fract() == 0.0).then_some(number as usize).ok_or_else(wrong)
}

pub fn optional_whole<'de, D: Deserializer<'de>>(text: D) -> Result<Option<usize>, D::Error> {
    #[derive(Deserialize)]
    struct Given(#[serde(deserialize_with = "whole")] usize);
    Ok(Option::<Given>::deserialize(text)?.map(|given| given.0))
}

const MOST: f64 = 1e12;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "stimcore stimulation program")]
pub struct ProgramKeys {
    /// For editors.
    #[serde(rename = "$schema")]
    _schema: Option<String>,
    /// The format of this file.
    #[serde(rename = "version")]
    #[schemars(range(min = VERSION))]
    _version: Whole<VERSION>,
    /// For people.
    #[serde(rename = "description")]
    _description: Option<String>,
    /// How far rounding may move a value. Default: 1.
    #[schemars(range(min = 0, max = 50))]
    pub tolerance_percent: Option<f64>,
    /// The host's longest silence. 0 is no limit. Default: 1000.
    #[schemars(range(min = 0, max = MOST))]
    pub watchdog_ms: Option<f64>,
    /// The default of every engine's ramp_ms.
    #[schemars(range(min = 0, max = MOST))]
    pub ramp_ms: Option<f64>,
    /// The default of every engine's electrode_area_mm2.
    #[schemars(range(min = 1e-9, max = 1e6))]
    pub electrode_area_mm2: Option<f64>,
    /// Electrodes not listed are blanked during any pulse.
    #[serde(default)]
    pub sensing: SensingKeys,
    /// What each engine does.
    #[schemars(length(min = 1, max = 16))]
    pub engines: Vec<EngineKeys>,
    /// Lets a system's detector steer engines.
    #[serde(rename = "loop")]
    pub closed_loop: Option<LoopKeys>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LoopKeys {
    /// What to look for.
    pub detector: crate::detector::Settings,
    /// What a decision does.
    #[schemars(extend("enum" = <Action as stimcore_hdl::Enumeration>::keywords()))]
    pub action: String,
    /// The engines that follow. Default: all that have no pulse_list.
    #[schemars(length(min = 1, max = 16))]
    pub engines: Option<Vec<Whole<15>>>,
    /// More time spent stimulating than this, less what rest has made up for, stops the loop.
    #[schemars(range(min = 0, max = MOST))]
    pub max_on_s: f64,
    /// The share of the time that can be spent stimulating for ever. Default: 50.
    #[schemars(range(min = 0, max = MAX_DUTY_PERCENT))]
    pub max_duty_percent: Option<f64>,
    /// A ramp's lower limit. Its upper one is the pulse's own amplitude. Default: 0.
    #[schemars(range(min = 0, max = MOST))]
    pub lower_ua: Option<f64>,
    /// A ramp's slope above the upper threshold.
    #[schemars(range(min = 0, max = MOST))]
    pub rise_ua_per_s: Option<f64>,
    /// Its slope below the lower one, as a positive number.
    #[schemars(range(min = 0, max = MOST))]
    pub fall_ua_per_s: Option<f64>,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SensingKeys {
    /// The engines that raise sense_off. Default: all.
    #[schemars(length(min = 0, max = 16))]
    pub sources: Option<Vec<Whole<15>>>,
    /// Keeps sense_off low, and every sensed electrode connected.
    pub force_all: bool,
    /// Electrodes that are never sensed.
    #[schemars(length(min = 0, max = 64))]
    pub off: Vec<Whole<63>>,
    /// Electrodes that are sensed during pulses on other ones.
    #[schemars(length(min = 0, max = 64))]
    pub concurrent: Vec<Whole<63>>,
    /// Electrodes that are sensed even during their own pulses.
    #[schemars(length(min = 0, max = 64))]
    pub forced: Vec<Whole<63>>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EngineKeys {
    /// Default: its place in the list.
    pub engine: Option<Whole<15>>,
    /// Sides A and B, for a design with matrices. On an RHS2116, A alone is monopolar.
    #[schemars(length(min = 1, max = 2))]
    pub electrodes: Option<Vec<Whole<63>>>,
    /// The first phase, at side A. Default: cathodic.
    pub first: Option<Direction>,
    /// They alternate in direction.
    #[schemars(length(min = 2, max = 3))]
    pub phases: Vec<PhaseKeys>,
    /// Blanking before the first phase. Default: 20.
    #[schemars(range(min = 0, max = MOST))]
    pub lead_us: Option<f64>,
    /// The recovery short. Default: 100.
    #[schemars(range(min = 0, max = MOST))]
    pub recovery_us: Option<f64>,
    /// Blanking after it. Default: as the lead.
    #[schemars(range(min = 0, max = MOST))]
    pub tail_us: Option<f64>,
    /// Pulses a second within a burst. Needed unless pulses is 1.
    #[schemars(range(min = 1e-6, max = 1e9))]
    pub rate_hz: Option<f64>,
    /// Pulses in a burst. Default: 0, which is continuous.
    pub pulses: Option<Whole>,
    /// Bursts a second.
    #[schemars(range(min = 1e-6, max = 1e9))]
    pub burst_rate_hz: Option<f64>,
    /// Bursts in a train. 0 is continuous. Default: 0 with a burst rate, else 1.
    pub bursts: Option<Whole>,
    /// A table of each pulse's time and amplitude, by its path from this file's folder.
    pub pulse_list: Option<String>,
    /// What begins a train. Default: command.
    #[schemars(extend("enum" = <crate::stim::Start as stimcore_hdl::Enumeration>::keywords()))]
    pub start: Option<String>,
    /// The trigger's active level. Default: high.
    pub trigger_polarity: Option<Polarity>,
    /// Extra time from the start or the trigger to the lead. Default: 0.
    #[schemars(range(min = 0, max = MOST))]
    pub delay_us: Option<f64>,
    /// After a triggered train of one burst. Default: as between pulses.
    #[schemars(range(min = 0, max = MOST))]
    pub refractory_us: Option<f64>,
    /// The time of a train's soft start, and of its soft stop. Default: 0, which is none.
    #[schemars(range(min = 0, max = MOST))]
    pub ramp_ms: Option<f64>,
    /// Of the smaller electrode, for the charge density and Shannon's k.
    #[schemars(range(min = 1e-9, max = 1e6))]
    pub electrode_area_mm2: Option<f64>,
    /// Begins each pulse a fixed time after a sample strobe.
    #[serde(default)]
    pub lock_to_samples: bool,
    /// What the hardware checks each commit against.
    #[serde(default)]
    pub limits: LimitKeys,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Cathodic,
    Anodic,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Polarity {
    High,
    Low,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PhaseKeys {
    /// Default: rectangular. A sine is half a cycle, an exponential decays, a sawtooth rises.
    #[serde(default)]
    pub shape: super::shape::Shape,
    /// The peak. In the last phase, "balance" picks whatever cancels the other phases.
    #[schemars(extend("anyOf" = [{"const": "balance"}, {"type": "number", "minimum": 0, "maximum": MOST}]))]
    pub amplitude_ua: Option<serde_json::Value>,
    /// The phase's length.
    #[schemars(range(min = 0, max = MOST))]
    pub duration_us: f64,
    /// Time without current after it. Default: 0.
    #[schemars(range(min = 0, max = MOST))]
    pub gap_us: Option<f64>,
    /// Of an exponential. Default: a third of the phase.
    #[schemars(range(min = 1e-6, max = MOST))]
    pub time_constant_us: Option<f64>,
    /// Plays the shape backwards.
    #[serde(default)]
    pub reversed: bool,
    /// The currents of a custom shape, for equal times.
    #[schemars(length(min = 1, max = 16), inner(range(min = 0, max = MOST)))]
    pub samples_ua: Option<Vec<f64>>,
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LimitKeys {
    /// The highest current. Default: the pulse's own.
    #[schemars(range(min = 0, max = MOST))]
    pub amplitude_ua: Option<f64>,
    /// The most charge in a phase. Default: the pulse's own.
    #[schemars(range(min = 0, max = MOST))]
    pub phase_charge_nc: Option<f64>,
    /// The most charge that a pulse may leave. Default: 0.
    #[schemars(range(min = 0, max = MOST))]
    pub net_charge_nc: Option<f64>,
}

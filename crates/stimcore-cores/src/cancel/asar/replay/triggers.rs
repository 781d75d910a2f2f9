//! Opens the gate on the stimulator's word.

use anyhow::Result;
use stimcore_signals::recording::{Info, Source};
use stimcore_signals::triggers::Pulses;

use super::continuous::{quantile, steps};
use super::inputs::Inputs;
use super::references::References;
use super::training::Training;
use crate::Design;
use crate::asar::params::MAX_HANGOVER_US;
use crate::framework::model::Pulse;
use crate::replay::{Request, sizing};

/// The gate must shut between pulses, or its base goes stale and the reference's own signal leaks.
const MOST_OPEN: f64 = 0.7;
/// After this long, and once the recorder's filter has rung out, only a faint tail is left.
const BRIEF_SECONDS: f64 = 4e-3;
const BRIEF_SAMPLES: f64 = 20.0;

/// Why the gate should follow pulses that are found first, if it should.
pub fn wanted(info: &Info, references: &References, training: &Training) -> Option<String> {
    let restless = "There is no quiet stretch to train on, so the pulses were found first.";
    let restless = (training.quiet.is_none() && references.has_pulses()).then(|| restless.into());
    restless.or_else(|| references.intruders(info))
}

/// The pulses that `request` points to, checked against the channels and their references.
pub fn locate(
    design: &Design,
    source: &mut dyn Source,
    request: &Request,
    inputs: &Inputs,
) -> Result<Pulses> {
    let channels = inputs.lanes.iter().map(|lane| lane.channel).collect();
    sizing::pulses(
        design,
        source,
        &Request { channels, reference: None, prime: false, ..request.clone() },
        &[],
    )
}

/// The most samples for which the gate may stay open.
fn longest(pulses: &Pulses) -> f64 {
    let gaps = steps(&pulses.times);
    if gaps.is_empty() { f64::INFINITY } else { MOST_OPEN * quantile(&gaps, 0.5) }
}

/// Whether the most of an artifact is over before the gate must shut.
pub fn leave_gaps(pulses: &Pulses, rate: f64) -> bool {
    (pulses.length as f64).min(BRIEF_SAMPLES.max(BRIEF_SECONDS * rate)) <= longest(pulses)
}

/// How long the gate should stay open after each.
pub fn open_us(pulses: &Pulses, rate: f64) -> f64 {
    (1e6 * (pulses.length as f64).min(longest(pulses)) / rate).round().min(MAX_HANGOVER_US)
}

/// Each pulse with the first frame after it.
pub fn schedule(pulses: &Pulses) -> Vec<(i64, Pulse)> {
    let pulse = |time: &f64| {
        (time.floor() as i64 + 1, Pulse { phase: time - time.floor(), amplitude: 1.0, table: 0 })
    };
    pulses.times.iter().map(pulse).collect()
}

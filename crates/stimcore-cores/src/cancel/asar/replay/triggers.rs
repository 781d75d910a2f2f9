//! Opens the gate on the stimulator's word.

use anyhow::Result;
use stimcore_signals::recording::Source;
use stimcore_signals::triggers::Pulses;

use super::continuous::{quantile, steps};
use super::inputs::Inputs;
use crate::Design;
use crate::asar::params::MAX_HANGOVER_US;
use crate::framework::model::Pulse;
use crate::replay::{Request, sizing};

/// The gate must shut between pulses, or its base goes stale and the reference's own signal leaks.
const MOST_OPEN: f64 = 0.7;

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
    )
}

/// How long the gate should stay open after each.
pub fn open_us(pulses: &Pulses, rate: f64) -> f64 {
    let gaps = steps(&pulses.times);
    let most = if gaps.is_empty() { f64::INFINITY } else { MOST_OPEN * quantile(&gaps, 0.5) };
    (1e6 * (pulses.length as f64).min(most) / rate).round().min(MAX_HANGOVER_US)
}

/// Each pulse with the first frame after it.
pub fn schedule(pulses: &Pulses) -> Vec<(i64, Pulse)> {
    let pulse = |time: &f64| {
        (time.floor() as i64 + 1, Pulse { phase: time - time.floor(), amplitude: 1.0 })
    };
    pulses.times.iter().map(pulse).collect()
}

//! Finds a quiet stretch for the slope gate and the guard to train on.

use std::ops::Range;

use stimcore_signals::triggers::Fault;

use super::inputs::Inputs;
use super::references::References;
use super::signs::BLOCK;
use crate::asar::Params;
use crate::asar::params::TRAINING_LOG2;

/// About the thesis's training time: 2^13 samples at 6 kS/s.
const TRAINING_SECONDS: f64 = 1.4;
/// An artifact starts a little before it is steep.
const MARGIN: usize = 8;

pub struct Training {
    /// The `training_log2` that suits the rate, and the one that also fits the quiet stretch.
    pub usual_log2: u32,
    pub log2: u32,
    /// The frames to train on, if there is a quiet stretch and something besides.
    pub quiet: Option<Range<usize>>,
}

impl Training {
    /// The design's own time stands unless it `is_free`.
    pub fn fit(params: &Params, is_free: bool, references: &References, inputs: &Inputs) -> Self {
        let by_rate = (params.rate_hz * TRAINING_SECONDS).log2().round() as u32;
        let least = if is_free { *TRAINING_LOG2.start() } else { params.training_log2 };
        let usual_log2 = by_rate.clamp(least, params.training_log2);
        let frames = |log2: u32| params.warm_up() + (1 << log2) + 1;
        let fitted = |stretch: &Range<usize>| {
            (least..=usual_log2).rev().find(|&log2| frames(log2) + MARGIN <= stretch.len())
        };
        let stretches = quiet_stretches(references, inputs);
        let fits = stretches.iter().filter_map(|stretch| Some((stretch, fitted(stretch)?)));
        // The start if it will do, and otherwise the first of those that allow the most.
        let best = fits.min_by_key(|(stretch, log2)| (stretch.start > 0, usual_log2 - log2));
        let quiet = best.map(|(stretch, log2)| match stretch.start {
            0 => 0..frames(log2),
            // The end of a pause is furthest from the last pulse's tail.
            _ => stretch.end - MARGIN - frames(log2)..stretch.end - MARGIN,
        });
        // Without a quiet stretch, training only keeps the first pulses from being cleaned.
        let unfitted = if references.onset().is_some() { least } else { usual_log2 };
        Self { usual_log2, log2: best.map_or(unfitted, |best| best.1), quiet }
    }

    /// The frames that must be played ahead of the recording, because it does not start quiet.
    pub fn lead_in(&self) -> Option<Range<usize>> {
        self.quiet.clone().filter(|quiet| quiet.start > 0)
    }
}

/// Where no reference is steep and no channel is failing. None, if nothing is ever steep.
fn quiet_stretches(references: &References, inputs: &Inputs) -> Vec<Range<usize>> {
    let stimulated = references.used().filter(|profile| profile.stimulation.is_some());
    let mut loud: Vec<bool> = Vec::new();
    for profile in stimulated {
        let blocks: Vec<bool> = profile.loud_blocks().collect();
        loud.resize(blocks.len(), false);
        loud.iter_mut().zip(blocks).for_each(|(any, block)| *any |= block);
    }
    if !loud.contains(&true) {
        return Vec::new();
    }
    let samples = loud.len() * BLOCK;
    let conditions = inputs.lanes.iter().map(|lane| &references.conditions[lane.channel]);
    // There is no avoiding the faults of a channel that fails most of the time.
    for condition in conditions.filter(|condition| 2 * condition.faulty_samples() < samples) {
        let failures = condition.faults.iter().filter(|fault| fault.1 != Fault::Clipped);
        failures
            .for_each(|(span, _)| loud[span.start / BLOCK..span.end.div_ceil(BLOCK)].fill(true));
    }
    // The last block may not be whole.
    loud.pop();
    let mut start = 0;
    let stretch = |run: &[bool]| {
        start += run.len() * BLOCK;
        (!run[0]).then(|| start - run.len() * BLOCK..start)
    };
    loud.chunk_by(|a, b| a == b).filter_map(stretch).collect()
}

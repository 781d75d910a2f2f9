//! The core's channels: which of the recording's feed them, on what scale, and where they fail.

use anyhow::{Result, ensure};
use stimcore_signals::recording::Info;
use stimcore_signals::triggers::{Fault, Level};

use super::notes::{self, Choice};
use super::references::References;
use crate::asar::Params;
use crate::asar::params::MAX_CHANNELS;
use crate::replay::{Faults, Request, Scale};

/// Room above the largest sample, for what the filter adds before it has learned.
const HEADROOM: f64 = 1.1;

/// A channel of the core, fed by a channel of the recording.
pub struct Lane {
    pub channel: usize,
    pub scale: Scale,
}

pub struct Inputs {
    pub lanes: Vec<Lane>,
    /// Some lane reaches beyond its scale, or has samples missing.
    pub is_flagged: bool,
}

impl Inputs {
    pub fn new(
        params: &Params,
        info: &Info,
        request: &Request,
        references: &References,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (mut lanes, mut is_flagged) = (Vec::<Lane>::new(), false);
        for &channel in references.outputs.iter().chain(&references.of_outputs) {
            if lanes.iter().any(|lane| lane.channel == channel) {
                continue;
            }
            let (survey, described) = (&references.surveys[channel], &info.channels[channel]);
            let Level { low, high, median, .. } = references.levels[channel];
            let has_glitch = [low, high] != survey.range();
            let middle = if has_glitch { median } else { survey.mean() };
            let fitted =
                if high > low { HEADROOM * (high - middle).max(middle - low) } else { 1.0 };
            let (centre, full_scale) =
                request.full_scale.map_or((middle, fitted), |given| (0.0, given));
            ensure!(
                full_scale.is_finite(),
                "channel {:?} has values too large to scale",
                described.name
            );
            if survey.reach(centre) > full_scale {
                notes.push(notes::clips(described, survey.reach(centre), has_glitch));
            }
            is_flagged |= survey.reach(centre) > full_scale || survey.has_gaps();
            lanes.push(Lane { channel, scale: Scale::new(params.sample(), centre, full_scale) });
        }
        ensure!(
            lanes.len() <= MAX_CHANNELS,
            "ASAR takes 1 to {MAX_CHANNELS} channels with their references, not {}; choose some \
             with --channel",
            lanes.len()
        );
        if request.full_scale.is_none() {
            notes.push(notes::scaling(&info.channels[lanes[0].channel], lanes[0].scale));
        }
        Ok(Self { lanes, is_flagged })
    }

    pub fn lane_of(&self, channel: usize) -> usize {
        self.lanes
            .iter()
            .position(|lane| lane.channel == channel)
            .expect("every channel has a lane")
    }

    /// For each lane, the samples that the core should be told not to trust.
    pub fn faults(&self, references: &References, choices: &[Choice]) -> Vec<Faults> {
        let at_work = || choices.iter().filter(|choice| !choice.settings.bypass);
        let faults = |(index, lane): (usize, &Lane)| {
            let is_reference = at_work().any(|choice| choice.settings.reference == index);
            if !is_reference && !at_work().any(|choice| choice.lane == index) {
                return Faults::default();
            }
            let faults = &references.conditions[lane.channel].faults;
            // A noisy sample is still a measurement, but it is not one of the artifact.
            let lacks = |fault| fault == Fault::Flat || (is_reference && fault == Fault::Noise);
            let clips = faults.iter().any(|fault| fault.1 == Fault::Clipped);
            let rails = references.surveys[lane.channel].recurring_extremes();
            Faults {
                held: faults.iter().filter(|fault| lacks(fault.1)).map(|f| f.0.clone()).collect(),
                rails: if clips { rails } else { Vec::new() },
            }
        };
        self.lanes.iter().enumerate().map(faults).collect()
    }
}

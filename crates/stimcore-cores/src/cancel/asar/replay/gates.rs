//! Chooses each channel's gate by trying them on an excerpt.

use std::ops::Range;

use anyhow::Result;
use stimcore_signals::numbers::variance;
use stimcore_signals::recording::{Source, for_each_block_in};

use super::inputs::Inputs;
use super::notes::Choice;
use super::signs::Stimulation;
use crate::asar::{Algorithm, Command, Fixed, Gate, Model, Params, Settings};
use crate::flags::HELD;

/// Frames of stimulation in the excerpt.
const TRIAL_FRAMES: usize = 1 << 15;
/// A gate that takes in more of the reference's own signal must leave this much less power.
const ADVANTAGE: f64 = 3.0;
const GENTLE_STEP: u8 = 5;
/// The guard holds fewer samples than this share for a channel's own spikes.
const OFTEN_HELD: f64 = 0.03;

/// The quiet stretch of a recording, then the start of its stimulation, as each lane's codes.
pub struct Excerpt {
    lanes: Vec<Vec<i32>>,
    /// Where the stimulation starts.
    onset: usize,
}

impl Excerpt {
    pub fn read(
        source: &mut dyn Source,
        inputs: &Inputs,
        quiet: Option<Range<usize>>,
        onset: usize,
    ) -> Result<Self> {
        let (width, quiet) = (source.info().channels.len(), quiet.unwrap_or_default());
        let mut lanes = vec![Vec::new(); inputs.lanes.len()];
        for wanted in [quiet.clone(), onset..onset + TRIAL_FRAMES] {
            for_each_block_in(source, wanted, |_, frames| {
                for (codes, lane) in lanes.iter_mut().zip(&inputs.lanes) {
                    let values = frames[lane.channel..].iter().step_by(width);
                    codes.extend(values.map(|&value| lane.scale.code(value).0 as i32));
                }
                Ok(())
            })?;
        }
        Ok(Self { lanes, onset: quiet.len() })
    }

    pub fn stimulated(&self, lane: usize) -> impl Iterator<Item = f64> {
        self.lanes[lane][self.onset..].iter().map(|&code| code.into())
    }

    /// Whether the channel is steep under its reference's pulses, even if it is no copy of them.
    pub fn holds_often(&self, params: &Params, choice: &Choice) -> bool {
        let is_held = |sample: &&(i64, u8)| sample.1 & HELD != 0;
        self.onset > 0 && choice.stimulation == Some(Stimulation::Pulses) && {
            let late = self.trial(params, choice.lane, choice.settings);
            late.iter().filter(is_held).count() as f64 > OFTEN_HELD * late.len() as f64
        }
    }

    /// The choice's settings with the first of `gates` that no later one clearly beats.
    pub fn best(&self, params: &Params, choice: &Choice, gates: &[Gate]) -> Settings {
        // Noise fills a band, which only the level gate passes whole. Nor can a filter that follows
        // noise pick out the neural signal, so the least power is the best.
        let (gates, advantage) = match choice.stimulation {
            Some(Stimulation::Noise) => (&[Gate::Level][..], 1.0),
            _ => (gates, ADVANTAGE),
        };
        let mut candidates: Vec<Settings> =
            gates.iter().map(|&gate| choice.settings.with_gate(gate)).collect();
        // A small step spares the slow neural signal, where the artifact is steady enough for it.
        let level = candidates.iter().position(|candidate| candidate.gate == Gate::Level);
        if let Some(level) = level {
            candidates.insert(level, Settings { step: GENTLE_STEP, ..candidates[level] });
        }
        if let [only] = candidates[..] {
            return only;
        }
        // No gate can clearly beat one that leaves little more than there is between pulses.
        let end = if choice.stimulation == Some(Stimulation::Pulses) { self.onset } else { 0 };
        let quiet = self.lanes[choice.lane][..end].iter().map(|&code| code.into());
        let quiet = variance(&quiet.collect::<Vec<_>>());
        let mut best = (choice.settings, f64::INFINITY);
        for candidate in candidates {
            if best.1 > ADVANTAGE * quiet {
                let late = self.trial(params, choice.lane, candidate);
                let power =
                    variance(&late.iter().map(|sample| sample.0 as f64).collect::<Vec<_>>());
                best = if power * advantage < best.1 { (candidate, power) } else { best };
            }
        }
        best.0
    }

    /// The output over the second half of the stimulation.
    fn trial(&self, params: &Params, lane: usize, settings: Settings) -> Vec<(i64, u8)> {
        let pair = [lane, settings.reference];
        let trial =
            Params { channels: 2, algorithm: Algorithm::Nlms, triggered: false, ..params.clone() };
        let mut model = Model::<Fixed>::new(&trial).first_only();
        model.configure(0, Settings { reference: 1, ..settings }, Command::None);
        let length = self.lanes[0].len();
        let frames =
            (0..length).flat_map(|frame| pair.map(|lane| (self.lanes[lane][frame].into(), 0)));
        model.process(&frames.collect::<Vec<_>>()).split_off((self.onset + length) / 2)
    }
}

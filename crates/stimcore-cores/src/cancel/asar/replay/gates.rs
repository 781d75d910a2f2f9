//! Chooses each channel's gate by trying them on an excerpt.

use anyhow::Result;
use stimcore_signals::numbers::variance;
use stimcore_signals::recording::Source;

use super::Inputs;
use super::signs::looks_stimulated;
use crate::asar::{Algorithm, Command, Fixed, Gate, Model, Params, Settings};

/// Frames of stimulation in the excerpt.
const TRIAL_FRAMES: usize = 1 << 15;
/// A gate that takes in more of the reference's own signal must leave this much less power.
const ADVANTAGE: f64 = 3.0;
const GENTLE_STEP: u8 = 5;

/// The start of a recording, then the start of its stimulation, as each lane's codes.
pub struct Excerpt {
    lanes: Vec<Vec<i32>>,
    /// Where the stimulation starts.
    onset: usize,
}

impl Excerpt {
    pub fn read(
        source: &mut dyn Source,
        inputs: &Inputs,
        training: usize,
        onset: usize,
    ) -> Result<Self> {
        let mut lanes = vec![Vec::new(); inputs.lanes.len()];
        let (mut frames, mut index) = (Vec::new(), 0);
        source.rewind()?;
        while index < onset + TRIAL_FRAMES && source.read(256, &mut frames)? > 0 {
            for frame in frames.chunks(inputs.width) {
                if index < training || index >= onset {
                    let codes = inputs.codes(frame);
                    lanes
                        .iter_mut()
                        .zip(codes)
                        .for_each(|(lane, (code, _))| lane.push(code as i32));
                }
                index += 1;
            }
        }
        Ok(Self { lanes, onset: training.min(onset) })
    }

    pub fn is_stimulated(&self, lane: usize, rate: f64) -> bool {
        let wave: Vec<f64> =
            self.lanes[lane][self.onset..].iter().map(|&code| code.into()).collect();
        looks_stimulated(&wave, rate)
    }

    /// `settings` with the first of `gates` that no later one clearly beats.
    pub fn best(
        &self,
        params: &Params,
        lane: usize,
        settings: Settings,
        gates: &[Gate],
    ) -> Settings {
        let mut candidates: Vec<Settings> =
            gates.iter().map(|&gate| settings.with_gate(gate)).collect();
        // A small step spares the slow neural signal, where the artifact is steady enough for it.
        let level = candidates.iter().position(|candidate| candidate.gate == Gate::Level);
        if let Some(level) = level {
            candidates.insert(level, Settings { step: GENTLE_STEP, ..candidates[level] });
        }
        // No gate can clearly beat one that leaves little more than the quiet start has.
        let start = if gates.contains(&Gate::Slope) { self.onset } else { 0 };
        let quiet: Vec<f64> = self.lanes[lane][..start].iter().map(|&code| code.into()).collect();
        let quiet = variance(&quiet);
        let mut best = (settings, f64::INFINITY);
        for candidate in candidates {
            if best.1 > ADVANTAGE * quiet {
                let power = self.power_left(params, lane, candidate);
                best = if power * ADVANTAGE < best.1 { (candidate, power) } else { best };
            }
        }
        best.0
    }

    /// The output's variance over the second half of the stimulation.
    fn power_left(&self, params: &Params, lane: usize, settings: Settings) -> f64 {
        let pair = [lane, settings.reference];
        let trial = Params { channels: 2, algorithm: Algorithm::Nlms, ..params.clone() };
        let mut model = Model::<Fixed>::new(&trial).first_only();
        model.configure(0, Settings { reference: 1, ..settings }, Command::None);
        let length = self.lanes[0].len();
        let frames =
            (0..length).flat_map(|frame| pair.map(|lane| (self.lanes[lane][frame].into(), 0)));
        let output = model.process(&frames.collect::<Vec<_>>());
        let late = output[(self.onset + length) / 2..].iter().map(|&(code, _)| code as f64);
        variance(&late.collect::<Vec<_>>())
    }
}

//! Stimulation currents.

use std::f64::consts::TAU;

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;

use super::Scene;

/// The pause between the halves of a pulse, as a share of one half.
const INTERPHASE: f64 = 0.25;

/// When current flows. Pulses are biphasic, cathodic first. Every rate must be above zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pattern {
    /// No stimulation.
    Off,
    /// Evenly spaced pulses.
    Train {
        /// Pulses a second.
        hz: f64,
    },
    /// Groups of pulses, as in theta-burst stimulation.
    Bursts {
        /// Bursts a second.
        hz: f64,
        /// Pulses in a burst.
        pulses: usize,
        /// Pulses a second within a burst.
        pulse_hz: f64,
    },
    /// Pulses at random times, from a fifth of the full amplitude to all of it.
    Random {
        /// Pulses a second on average. No gap is shorter than a fifth of the mean.
        hz: f64,
    },
    /// A continuous sine.
    Sine {
        /// Cycles a second.
        hz: f64,
    },
    /// A continuous square wave.
    Square {
        /// Cycles a second.
        hz: f64,
    },
}

/// A current that is constant between steps, and zero before the first.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Current {
    steps: Vec<(f64, f64)>,
}

impl Current {
    /// From pairs of a time in seconds and the level from then on.
    pub fn from_steps(mut steps: Vec<(f64, f64)>) -> Self {
        steps.sort_by(|a, b| a.0.total_cmp(&b.0));
        steps.dedup_by_key(|step| step.1);
        Self { steps }
    }

    /// From evenly spaced levels, the first at `start_seconds`. Zero after the last.
    pub fn from_samples(start_seconds: f64, rate: f64, levels: &[f64]) -> Self {
        let timed = |(n, &level)| (start_seconds + n as f64 / rate, level);
        Self::from_steps(levels.iter().chain(&[0.0]).enumerate().map(timed).collect())
    }

    /// Each change: its time in seconds and the new level.
    pub fn steps(&self) -> &[(f64, f64)] {
        &self.steps
    }
}

/// The scene's current, and its onsets in seconds.
pub(super) fn deliver(scene: &Scene, random: &mut ChaCha8Rng) -> (Current, Vec<f64>) {
    let (start, end) = (scene.quiet_seconds, scene.seconds);
    let ramp = |at: f64| scene.ramp_from + (1.0 - scene.ramp_from) * (at - start) / (end - start);
    let onsets = onsets(scene, random);
    let steps = match scene.pattern {
        Pattern::Sine { hz } => {
            let level = |at| (at, ramp(at) * (TAU * hz * (at - start)).sin());
            ticks(scene, scene.rate).map(level).collect()
        }
        Pattern::Square { hz } => {
            onsets.iter().flat_map(|&at| [(at, ramp(at)), (at + 0.5 / hz, -ramp(at))]).collect()
        }
        pattern => {
            let varied = matches!(pattern, Pattern::Random { .. });
            let pulse = |&at: &f64| {
                let size = ramp(at) * if varied { random.gen_range(0.2..1.0) } else { 1.0 };
                [(0.0, -size), (1.0, 0.0), (1.0 + INTERPHASE, size), (2.0 + INTERPHASE, 0.0)]
                    .map(|(phases, level)| (at + phases * scene.phase_seconds, level))
            };
            onsets.iter().flat_map(pulse).collect()
        }
    };
    (Current::from_steps(steps), onsets)
}

fn onsets(scene: &Scene, random: &mut ChaCha8Rng) -> Vec<f64> {
    let in_time = |at: &f64| *at < scene.seconds;
    match scene.pattern {
        Pattern::Off => Vec::new(),
        Pattern::Train { hz } | Pattern::Sine { hz } | Pattern::Square { hz } => {
            ticks(scene, hz).collect()
        }
        Pattern::Bursts { hz, pulses, pulse_hz } => ticks(scene, hz)
            .flat_map(|burst| (0..pulses).map(move |n| burst + n as f64 / pulse_hz))
            .filter(in_time)
            .collect(),
        Pattern::Random { hz } => {
            assert!(hz > 0.0 && hz.is_finite(), "a pattern's rate must be above zero");
            let next = |at: &f64| Some(at + (0.2 + 0.8 * random.sample::<f64, _>(Exp1)) / hz);
            std::iter::successors(Some(scene.quiet_seconds), next).take_while(in_time).collect()
        }
    }
}

/// Even times from the end of the quiet start to the end of the scene.
fn ticks(scene: &Scene, hz: f64) -> impl Iterator<Item = f64> {
    assert!(hz > 0.0 && hz.is_finite(), "a pattern's rate must be above zero");
    (0_u64..).map(move |n| scene.quiet_seconds + n as f64 / hz).take_while(|at| *at < scene.seconds)
}

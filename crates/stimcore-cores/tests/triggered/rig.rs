//! Artifacts that are locked to the sample clock, and a loop to put them through.

use std::f64::consts::TAU;

use stimcore_cores::Design;
use stimcore_cores::replay::Engine;
use stimcore_cores::triggered::{ClosedLoop, Cue, Observation};
use stimcore_signals::front_end::FrontEnd;
use stimcore_signals::tissue::{Amplifier, Current, Randles};

pub use crate::common::design;

/// The artifact of one biphasic pulse, from the sample after it starts, reaching both -1 and 1.
pub fn pulse(rate: f64, phase_seconds: f64, tail_seconds: f64, samples: usize) -> Vec<f64> {
    let steps = [(0.0, -1.0), (1.0, 0.0), (1.25, 1.0), (2.25, 0.0)];
    let current = Current::from_steps(steps.map(|(at, level)| (at * phase_seconds, level)).into());
    let cell =
        Randles { series_ohms: 1e3, transfer_ohms: 1e3, double_layer_farads: tail_seconds / 1e3 };
    let wave =
        cell.voltage(&current, &Amplifier { rate, order: 2, lag_seconds: 2e-5 }, samples + 1);
    let (low, high) = wave.iter().fold((0.0_f64, 0.0_f64), |(l, h), &x| (l.min(x), h.max(x)));
    wave[1..].iter().map(|x| x / if *x < 0.0 { -low } else { high }).collect()
}

pub fn tone(amplitude: f64, hz: f64, rate: f64, samples: usize) -> Vec<f64> {
    (0..samples).map(|n| amplitude * (TAU * hz * n as f64 / rate).sin()).collect()
}

pub fn rms(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, n), x| (sum + x * x, n + 1.0));
    (sum / count).sqrt()
}

pub fn peak(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(f64::abs).fold(0.0, f64::max)
}

/// Triggers, and the artifact that they leave on each channel.
pub struct Stimulation {
    pub cues: Vec<Cue>,
    pub artifact: Vec<Vec<f64>>,
}

impl Stimulation {
    pub fn none(channels: usize, samples: usize) -> Self {
        Self { cues: vec![Cue::default(); samples], artifact: vec![vec![0.0; samples]; channels] }
    }

    /// Adds a pulse every `period` frames from `first`, with one size for each channel.
    pub fn train(
        mut self,
        cue: Cue,
        [first, period]: [usize; 2],
        shape: &[f64],
        sizes: &[f64],
    ) -> Self {
        for start in (first..self.cues.len()).step_by(period) {
            self.cues[start] = Cue { triggers: self.cues[start].triggers | cue.triggers, ..cue };
            for (artifact, size) in self.artifact.iter_mut().zip(sizes) {
                artifact[start..].iter_mut().zip(shape).for_each(|(sum, x)| *sum += size * x);
            }
        }
        self
    }

    /// What each channel shows with `signal` under the artifacts.
    pub fn through(&self, closed: &mut ClosedLoop, signal: &[f64]) -> Vec<Vec<Observation>> {
        let mut seen = vec![Vec::new(); self.artifact.len()];
        for (n, (&cue, signal)) in self.cues.iter().zip(signal).enumerate() {
            let inputs: Vec<f64> = self.artifact.iter().map(|wave| wave[n] + signal).collect();
            seen.iter_mut()
                .zip(closed.frame(cue, &inputs).unwrap())
                .for_each(|(all, one)| all.push(*one));
        }
        seen
    }

    /// On the RTL.
    pub fn run(
        &self,
        design: &Design,
        front_end: &FrontEnd,
        signal: &[f64],
    ) -> Vec<Vec<Observation>> {
        self.through(&mut ClosedLoop::new(design, Engine::Rtl, front_end).unwrap(), signal)
    }

    /// Frame by frame, the most that the DACs leave of any channel's artifact.
    pub fn left(&self, seen: &[Vec<Observation>]) -> Vec<f64> {
        let at =
            |n: usize| peak(self.artifact.iter().zip(seen).map(|(a, s)| a[n] - s[n].dac_level));
        (0..self.cues.len()).map(at).collect()
    }
}

pub const FIRST: Cue = Cue { triggers: 1, template: 0 };

/// The pulses of `period` frames after which `left` never again exceeds `limit`.
pub fn pulses_until(left: &[f64], limit: f64, period: usize) -> usize {
    left.iter().rposition(|&x| x > limit).map_or(0, |last| last / period + 1)
}

/// The output in volts, in time with the input.
pub fn output(seen: &[Observation], front_end: &FrontEnd) -> Vec<f64> {
    seen[front_end.delay..].iter().map(|one| one.output * front_end.adc_step).collect()
}

/// The RMS difference from frame `from` on.
pub fn error(output: &[f64], signal: &[f64], from: usize) -> f64 {
    rms(output.iter().zip(signal).skip(from).map(|(a, b)| a - b))
}

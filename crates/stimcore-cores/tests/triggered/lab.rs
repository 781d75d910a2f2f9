//! Recordings with a known neural signal, built from artifacts and responses of any shape. Voltages
//! are in microvolts, and a shape is a function of the milliseconds since its pulse.

use std::ops::Range;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use stimcore_cores::replay::{Cleaned, Engine, Plan, Request, TriggerUnit, Triggers};
use stimcore_signals::recording::{Filled, Recording};
use stimcore_signals::tissue::{Pattern, Scene};

use crate::common::{self, design};

pub struct Lab {
    pub rate: f64,
    pub neural: Vec<Vec<f64>>,
    pub artifact: Vec<Vec<f64>>,
    pub request: Request,
    list: tempfile::NamedTempFile,
}

pub struct Outcome {
    pub plan: Plan,
    pub out: Cleaned,
    /// By channel, the output less the neural signal.
    pub errors: Vec<Vec<f64>>,
}

/// Zero until `from`, and then one smooth arch that lasts `length`.
pub fn arch(ms: f64, from: f64, length: f64) -> f64 {
    (std::f64::consts::PI * ((ms - from) / length).clamp(0.0, 1.0)).sin().powi(4)
}

pub fn biphasic(ms: f64) -> f64 {
    0.7 * arch(ms, 0.6, 1.2) - arch(ms, 0.1, 1.2)
}

/// A tail that builds up within a millisecond.
pub fn tail(ms: f64, tau: f64) -> f64 {
    (1.0 - (-(ms / 0.7).powi(3)).exp()) * (-ms / tau).exp()
}

pub fn random() -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(5)
}

impl Lab {
    pub fn new(rate: f64, seconds: f64, channels: usize) -> Self {
        let quiet =
            Scene { pattern: Pattern::Off, field_rms: 25.0, noise_rms: 2.0, ..Scene::default() };
        let neural = Scene { rate, seconds, channels, ..quiet }.record().neural;
        let artifact = vec![vec![0.0; neural[0].len()]; channels];
        let request = common::request(rate, channels, Engine::Fixed);
        Self { rate, neural, artifact, request, list: tempfile::NamedTempFile::new().unwrap() }
    }

    /// The samples of a train over these seconds.
    pub fn train(&self, hz: f64, seconds: Range<f64>) -> Vec<f64> {
        let count = ((seconds.end - seconds.start) * hz) as u32;
        (0..count).map(|n| self.rate * (seconds.start + f64::from(n) / hz)).collect()
    }

    fn waves(
        &self,
        times: &[f64],
        gains: &[f64],
        ms: f64,
        shape: impl Fn(f64) -> f64,
    ) -> Vec<Vec<f64>> {
        let mut wave = vec![0.0; self.neural[0].len()];
        for time in times {
            let after = wave.iter_mut().enumerate().skip(time.ceil() as usize);
            for (n, value) in after.take((ms * self.rate / 1e3) as usize) {
                *value += shape((n as f64 - time) * 1e3 / self.rate);
            }
        }
        gains.iter().map(|gain| wave.iter().map(|x| gain * x).collect()).collect()
    }

    pub fn stimulate(&mut self, times: &[f64], gains: &[f64], ms: f64, shape: impl Fn(f64) -> f64) {
        self.artifact = sum(&self.artifact, &self.waves(times, gains, ms, shape));
    }

    pub fn evoke(&mut self, times: &[f64], gains: &[f64], ms: f64, shape: impl Fn(f64) -> f64) {
        self.neural = sum(&self.neural, &self.waves(times, gains, ms, shape));
    }

    pub fn give(&mut self, heading: &str, rows: impl IntoIterator<Item = impl ToString>) {
        let rows: Vec<String> = rows.into_iter().map(|row| row.to_string()).collect();
        std::fs::write(&self.list, format!("{heading}\n{}\n", rows.join("\n"))).unwrap();
        self.request.triggers = Triggers::File(self.list.path().into(), Some(TriggerUnit::Samples));
    }

    /// Runs `check` without triggers, and then with these.
    pub fn both_ways(&mut self, times: &[f64], check: impl Fn(&Self)) {
        check(self);
        self.give("sample", times);
        check(self);
    }

    pub fn try_run(&self, preset: &str) -> anyhow::Result<Outcome> {
        let recording =
            Recording::from_columns(Some(self.rate), &sum(&self.neural, &self.artifact));
        let mut source = Filled::new(Box::new(recording), &|_| {})?;
        let mut plan = design(preset, json!({})).plan(&mut source, &self.request)?;
        let out = plan.collect(&mut source)?;
        let errors = self.neural.iter().enumerate().map(|(channel, neural)| {
            let values = out.values.iter().skip(channel).step_by(self.neural.len());
            values.zip(neural).map(|(value, neural)| value - neural).collect()
        });
        Ok(Outcome { errors: errors.collect(), plan, out })
    }

    #[track_caller]
    pub fn run(&self, preset: &str) -> Outcome {
        self.try_run(preset).unwrap()
    }
}

fn sum(a: &[Vec<f64>], b: &[Vec<f64>]) -> Vec<Vec<f64>> {
    a.iter().zip(b).map(|(a, b)| a.iter().zip(b).map(|(a, b)| a + b).collect()).collect()
}

impl Outcome {
    /// The errors of the second half, on every channel.
    pub fn late(&self) -> impl Iterator<Item = f64> {
        self.errors.iter().flat_map(|errors| &errors[errors.len() / 2..]).copied()
    }

    pub fn flagged(&self, channel: usize) -> Vec<usize> {
        let flags = self.out.flags.iter().skip(channel).step_by(self.errors.len());
        flags.enumerate().filter(|(_, flags)| **flags != 0).map(|(n, _)| n).collect()
    }

    pub fn key(&self, key: &str) -> f64 {
        common::key(&self.plan.design, key)
    }

    #[track_caller]
    pub fn has(&self, value: f64, range: Range<f64>) {
        println!("{value:.1}");
        assert!(range.contains(&value), "{value} is not in {range:?}: {:#?}", self.plan.notes);
    }

    #[track_caller]
    pub fn says(&self, words: &str) {
        assert!(self.plan.notes.iter().any(|note| note.contains(words)), "{:#?}", self.plan.notes);
    }
}

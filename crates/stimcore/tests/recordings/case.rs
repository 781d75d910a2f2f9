//! Recordings with a known truth, and what `run` makes of them.

use std::f64::consts::TAU;
use std::fs;

use serde_json::Value;
use stimcore_signals::numbers::variance;
use stimcore_signals::recording::Recording;
use stimcore_signals::tissue::{Pattern, Scene};

use super::*;

/// Channels of 30 µV, to which artifacts and faults are added.
#[derive(Clone)]
pub struct Case {
    pub rate: f64,
    /// The signals that should come out, and those that go in.
    pub truth: Vec<Vec<f64>>,
    pub columns: Vec<Vec<f64>>,
    /// In seconds.
    pub onsets: Vec<f64>,
}

pub struct Outcome {
    pub values: Recording,
    pub flags: Recording,
    pub summary: Value,
    pub printed: String,
}

impl Case {
    pub fn new(rate: f64, seconds: f64, channels: usize) -> Self {
        let scene = Scene {
            rate,
            seconds,
            channels,
            field_rms: 30.0,
            noise_rms: 2.0,
            pattern: Pattern::Off,
            ..Scene::default()
        };
        let truth = scene.record().neural;
        Self { rate, columns: truth.clone(), truth, onsets: Vec::new() }
    }

    pub fn samples(&self, seconds: std::ops::Range<f64>) -> std::ops::Range<usize> {
        (seconds.start * self.rate) as usize..(seconds.end * self.rate) as usize
    }

    /// Adds a function of seconds, in these sizes.
    pub fn artifact(mut self, sizes: &[f64], wave: impl Fn(f64) -> f64) -> Self {
        for (column, size) in self.columns.iter_mut().zip(sizes) {
            column
                .iter_mut()
                .enumerate()
                .for_each(|(n, x)| *x += size * wave(n as f64 / self.rate));
        }
        self
    }

    /// The same for what is the body's own.
    pub fn signal(self, sizes: &[f64], wave: impl Fn(f64) -> f64) -> Self {
        let truth =
            Self { columns: self.truth.clone(), ..self.clone() }.artifact(sizes, &wave).columns;
        Self { truth, ..self.artifact(sizes, &wave) }
    }

    /// Pulses from the tissue model at 83 Hz, while `is_on` at their second.
    pub fn pulses(mut self, sizes: &[f64], is_on: impl Fn(f64) -> bool) -> Self {
        let (rate, seconds) = (self.rate, self.truth[0].len() as f64 / self.rate);
        let pattern = Pattern::Train { hz: 83.0 };
        let made = Scene {
            rate,
            seconds,
            quiet_seconds: 0.0,
            pattern,
            peak_to_peak: 1.0,
            ..Scene::default()
        }
        .record();
        self.onsets = made.onsets.iter().copied().filter(|&onset| is_on(onset)).collect();
        let wave = |t: f64| made.artifact[0][(t * rate).round() as usize];
        self.artifact(sizes, |t| if is_on((t * 83.0).floor() / 83.0) { wave(t) } else { 0.0 })
    }

    /// `t.csv` holds the pulses' times.
    pub fn run(&self, arguments: &str) -> Outcome {
        let lab = Lab::with("in.npy", &Recording::from_columns(None, &self.columns));
        lab.put(
            "t.csv",
            self.onsets.iter().fold("seconds\n".into(), |text, t| format!("{text}{t}\n")),
        );
        let (design, options) = arguments.split_at(arguments.find(' ').unwrap_or(arguments.len()));
        let engine = if options.contains("--engine") { "" } else { " --engine fixed" };
        let printed = lab.ok(&format!(
            "run {design} in.npy --rate {} --out o.npy --flags f.npy --summary s.json{engine}{options}",
            self.rate
        ));
        let summary = serde_json::from_slice(&fs::read(lab.path("s.json")).unwrap()).unwrap();
        Outcome { values: lab.load("o.npy"), flags: lab.load("f.npy"), summary, printed }
    }

    pub fn errors(&self, outcome: &Outcome, channel: usize) -> Vec<f64> {
        outcome
            .values
            .column(channel)
            .iter()
            .zip(&self.truth[channel])
            .map(|(a, b)| a - b)
            .collect()
    }

    /// The RMS over the second half.
    pub fn error(&self, outcome: &Outcome, channel: usize) -> f64 {
        variance(&self.errors(outcome, channel)[self.truth[0].len() / 2..]).sqrt()
    }

    pub fn worst_unflagged(&self, outcome: &Outcome, channel: usize) -> f64 {
        let errors = self.errors(outcome, channel).into_iter().zip(outcome.flags.column(channel));
        errors.filter(|error| error.1 == 0.0).fold(0.0, |most, error| error.0.abs().max(most))
    }

    #[track_caller]
    pub fn assert_unchanged(&self, outcome: &Outcome, channel: usize) {
        assert!(outcome.values.column(channel) == self.columns[channel], "{}", outcome.printed);
    }
}

impl Outcome {
    pub fn kinds(&self) -> Vec<&str> {
        let warnings = self.summary["warnings"].as_array().unwrap();
        warnings.iter().map(|warning| warning["kind"].as_str().unwrap()).collect()
    }

    pub fn reference(&self, output: usize) -> &Value {
        &self.summary["channels"][output]["reference"]
    }
}

/// A bell `width` seconds wide about once in every `period`, at uneven times.
pub fn events(period: f64, width: f64) -> impl Fn(f64) -> f64 {
    move |t| {
        let turn = (t / period).floor();
        (-((t - period * (turn + 0.5 + 0.3 * (turn * turn).sin())) / width).powi(2)).exp()
    }
}

pub fn sine(hz: f64) -> impl Fn(f64) -> f64 {
    move |t| (TAU * hz * t).sin()
}

/// White, with a deviation of 1.
pub fn noise(case: &Case) -> impl Fn(f64) -> f64 + use<> {
    let (rate, seconds) = (case.rate, case.truth[0].len() as f64 / case.rate);
    let scene = Scene {
        seed: 7,
        rate,
        seconds,
        field_rms: 0.0,
        noise_rms: 1.0,
        pattern: Pattern::Off,
        ..Scene::default()
    };
    let wave = scene.record().neural.remove(0);
    move |t| wave[(t * rate).round() as usize]
}

pub fn train(sizes: &[f64]) -> Case {
    Case::new(8000.0, 6.0, sizes.len()).pulses(sizes, |t| t > 1.0)
}

//! Recordings with a known neural signal, and what the canceller makes of them.

use std::f64::consts::TAU;
use std::ops::Range;

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use stimcore_cores::Design;
use stimcore_cores::replay::{Engine, Request};
use stimcore_signals::recording::Recording;

use crate::common::{self, clean, design};

pub const RATE: f64 = 6000.0;
/// The samples between pulses at 130 Hz.
pub const PERIOD: f64 = RATE / 130.0;

/// A field potential of about 50 µV, with 3 µV of noise.
pub fn neural(seed: u64, rate: f64, seconds: f64) -> Vec<f64> {
    let (mut rng, pole) = (ChaCha8Rng::seed_from_u64(seed), (-TAU * 8.0 / rate).exp());
    let mut normal = || (0..3).map(|_| rng.gen_range(-1.0..1.0)).sum::<f64>();
    let mut field = 0.0;
    let sample = |_| {
        field = pole * field + 50.0 * (1.0 - pole * pole).sqrt() * normal();
        field + 3.0 * normal()
    };
    (0..(rate * seconds) as usize).map(sample).collect()
}

pub fn bump(at: f64, centre: f64, width: f64) -> f64 {
    (-0.5 * ((at - centre) / width).powi(2)).exp()
}

/// Adds a biphasic artifact for each time, in samples, and size.
pub fn add_pulses(wave: &mut [f64], pulses: impl IntoIterator<Item = (f64, f64)>) {
    for (time, size) in pulses {
        for (index, value) in wave.iter_mut().enumerate().skip(time.ceil() as usize).take(16) {
            let age = index as f64 - time;
            *value += size * (bump(age, 5.0, 1.0) - bump(age, 8.0, 1.0));
        }
    }
}

/// The times of a train, in samples, between these seconds.
pub fn train(seconds: Range<f64>, period: f64) -> impl Iterator<Item = f64> {
    let times = (0..).map(move |n| seconds.start * RATE + f64::from(n) * period);
    times.take_while(move |time| *time < seconds.end * RATE)
}

/// The sum of `size / k` at each harmonic `k` of `hz`, up to `harmonics`.
pub fn add_tones(wave: &mut [f64], rate: f64, hz: f64, size: f64, harmonics: u32) {
    for (index, value) in wave.iter_mut().enumerate() {
        let tone = |k: f64| size / k * (TAU * k * hz * index as f64 / rate + k).sin();
        *value += (1..=harmonics).map(f64::from).map(tone).sum::<f64>();
    }
}

/// The circuit on its own: it knows the rate to within 1%, and `run` chooses no key for it.
pub fn unaided(keys: Value) -> Design {
    let mut all = json!({
        "sample_bits": 16, "harmonics": 32, "stim_rate_hz": 131.3, "tolerance_ppm": 12e3,
        "coarse_harmonics": 22, "block": 66, "memory_log2": 8, "tracked_channel": 0, "guard": 32,
        "lead": 0, "continuous": false,
    });
    all.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
    design("periodic", all)
}

pub struct Outcome {
    pub design: Design,
    pub notes: String,
    /// For each channel.
    pub values: Vec<Vec<f64>>,
    pub flags: Vec<Vec<u8>>,
}

pub fn run_with(design: &Design, waves: &[Vec<f64>], request: &Request) -> Result<Outcome> {
    fn columns<T: Copy>(frames: &[T], width: usize) -> Vec<Vec<T>> {
        (0..width).map(|c| frames.iter().skip(c).step_by(width).copied().collect()).collect()
    }
    let (plan, cleaned) = clean(design, &Recording::from_columns(request.rate, waves), request)?;
    let (values, flags) =
        (columns(&cleaned.values, waves.len()), columns(&cleaned.flags, waves.len()));
    Ok(Outcome { design: plan.design, notes: plan.notes.join(" "), values, flags })
}

pub fn request(rate: f64, channels: usize) -> Request {
    common::request(rate, channels, Engine::Fixed)
}

pub fn run(design: &Design, rate: f64, waves: &[Vec<f64>]) -> Result<Outcome> {
    run_with(design, waves, &request(rate, waves.len()))
}

/// As `stimcore run periodic`.
pub fn run_preset(rate: f64, waves: &[Vec<f64>]) -> Result<Outcome> {
    run(&Design::preset("periodic")?, rate, waves)
}

impl Outcome {
    pub fn key(&self, key: &str) -> f64 {
        common::key(&self.design, key)
    }

    /// The RMS error over these samples, flagged or not.
    pub fn error(&self, channel: usize, truth: &[f64], samples: Range<usize>) -> f64 {
        let squares = samples.clone().map(|n| (self.values[channel][n] - truth[n]).powi(2));
        (squares.sum::<f64>() / samples.len() as f64).sqrt()
    }

    pub fn worst_unflagged(&self, channel: usize, truth: &[f64]) -> f64 {
        let unflagged = (0..truth.len()).filter(|&n| self.flags[channel][n] == 0);
        unflagged.map(|n| (self.values[channel][n] - truth[n]).abs()).fold(0.0, f64::max)
    }

    /// The most by which a sample without a flag is further from the truth than its input was.
    pub fn worst_added(&self, channel: usize, truth: &[f64], input: &[f64]) -> f64 {
        let added =
            |n: usize| (self.values[channel][n] - truth[n]).abs() - (input[n] - truth[n]).abs();
        (0..truth.len()).filter(|&n| self.flags[channel][n] == 0).map(added).fold(0.0, f64::max)
    }

    pub fn flagged(&self, channel: usize, samples: Range<usize>) -> usize {
        self.flags[channel][samples].iter().filter(|flags| **flags != 0).count()
    }
}

/// The samples of these seconds, at [`RATE`].
pub fn during(seconds: Range<f64>) -> Range<usize> {
    (seconds.start * RATE) as usize..(seconds.end * RATE) as usize
}

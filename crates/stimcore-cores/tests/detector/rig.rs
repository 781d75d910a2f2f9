//! Signals in microvolts through the detector's RTL.

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use stimcore_cores::detector::{Decision, Settings};
use stimcore_cores::flags::{self, BLANKED};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use crate::common::design;

pub const UV_PER_CODE: f64 = 0.195;

/// For each frame.
pub struct Run {
    pub decisions: Vec<Decision>,
    /// The first feature, in microvolts.
    pub values: Vec<f64>,
}

impl Run {
    pub fn events(&self) -> Vec<usize> {
        (0..self.decisions.len()).filter(|&n| self.decisions[n].fire).collect()
    }

    /// The frames on which `active` changes.
    pub fn changes(&self) -> Vec<usize> {
        let active = |n: usize| self.decisions[n].active;
        (1..self.decisions.len()).filter(|&n| active(n) != active(n - 1)).collect()
    }
}

pub fn settings(mut keys: Value) -> Settings {
    keys["uv_per_code"] = UV_PER_CODE.into();
    serde_json::from_value(keys).unwrap()
}

/// `signal` gives both channels at a time in seconds. NaN is a flagged sample at full scale.
pub fn play(
    keys: Value,
    (rate, seconds, delay_s): (f64, f64, f64),
    mut signal: impl FnMut(f64) -> [f64; 2],
) -> Run {
    let design = design("detector-power", json!({"rate_hz": rate}));
    let mut sim = design.simulator().unwrap();
    for (address, word) in settings(keys).writes(design.params().unwrap(), delay_s).unwrap() {
        sim.write(address, word).unwrap();
    }
    let value = design.core().registers().register("feature0_value").unwrap().address;
    let mut run = Run { decisions: Vec::new(), values: Vec::new() };
    let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
    for n in 0..(rate * seconds) as usize {
        let frame = signal(n as f64 / rate).map(|uv| match uv.is_nan() {
            true => (32767, BLANKED),
            false => ((uv / UV_PER_CODE).round() as i64, 0),
        });
        bench.source.queue.extend(flags::flagged_beats(&frame, 2));
        bench.receive(2).unwrap();
        bench.step().unwrap();
        bench.sim.wait_for("decided", 1000).unwrap();
        run.decisions.push(Decision::read(bench.sim).unwrap());
        run.values.push(f64::from(bench.sim.read(value).unwrap() as i32) / 8192.0 * UV_PER_CODE);
    }
    run
}

pub fn cosine(hz: f64, seconds: f64) -> f64 {
    (TAU * hz * seconds).cos()
}

/// Nearly Gaussian, with a standard deviation of 1.
pub fn noise() -> impl FnMut() -> f64 {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    move || (0..12).map(|_| rng.r#gen::<f64>()).sum::<f64>() - 6.0
}

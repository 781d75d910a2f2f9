//! `stimcore run` on a whole system or with `auto`, the design that it saves, and the keys that it may change.

mod auto;
mod keys;
#[path = "../lab/mod.rs"]
mod lab;
mod saved;
mod system;

use std::f64::consts::TAU;

use serde_json::Value;

use self::lab::{Lab, read};

const RATE: f64 = 2000.0;
const SAMPLES: usize = 6000;
const GAINS: [f64; 3] = [900.0, 4000.0, -1500.0];

/// A slow rhythm, different on each channel, at any time in samples.
fn neural(channel: usize, at: f64) -> f64 {
    40.0 * (TAU * (7.0 + 4.0 * channel as f64) * at / RATE + channel as f64).sin()
}

fn pulses() -> impl Iterator<Item = usize> {
    (700..SAMPLES).step_by(41)
}

/// A folder with `quiet.csv`, `stimulated.csv` and the latter's `pulses.csv`, in µV.
fn lab() -> Lab {
    let lab = Lab::new();
    let mut artifact = vec![0.0; SAMPLES + 8];
    for at in pulses() {
        artifact[at + 1..][..4].copy_from_slice(&[1.0, -0.8, 0.3, 0.1]);
    }
    for (name, size) in [("quiet.csv", 0.0), ("stimulated.csv", 1.0)] {
        let row = |n: usize| {
            let noise = |c: usize| ((n * 3 + c).pow(2) * 7919 % 1009) as f64 / 500.0 - 1.0;
            let value = |c| neural(c, n as f64) + noise(c) + size * GAINS[c] * artifact[n];
            format!("{},{},{},{}\n", n as f64 / RATE, value(0), value(1), value(2))
        };
        let rows: String = (0..SAMPLES).map(row).collect();
        lab.put(name, format!("time (s),a (uV),b (uV),c (uV)\n{rows}"));
    }
    let times: String = pulses().map(|at| format!("{at}\n")).collect();
    lab.put("pulses.csv", format!("sample\n{times}"));
    lab
}

/// Writes `system.json`: a small system with these keys.
fn put_system(lab: &Lab, keys: &str) {
    let design =
        format!(r#"{{"version": 1, "core": "soc", "engines": 1, "asar_taps": 8, {keys}}}"#);
    lab.put("system.json", design);
}

fn json(lab: &Lab, name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(lab.path(name)).unwrap()).unwrap()
}

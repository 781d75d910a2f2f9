//! `stimcore device`, on a simulation and over a pseudo-terminal.

mod intan;
#[path = "../lab/mod.rs"]
mod lab;
mod loops;
#[cfg(target_os = "linux")]
mod serial;
mod simulated;
#[cfg(target_os = "linux")]
mod terminal;
mod warnings;

use self::lab::{Lab, read};

/// Four channels and a slow clock, so that it is quick to simulate.
const DESIGN: &str = r#"{"version": 1, "core": "soc", "name": "quick", "clock_hz": 4e6, "baud": 1e6,
    "channels": 4, "engines": 2, "asar_taps": 8, "asar_training_log2": 8, "decimator_ratio": 4,
    "buffer_samples": 8192}"#;
const PROGRAM: &str = r#"{"version": 1, "watchdog_ms": 200, "engines": [{"engine": 1, "rate_hz": 130,
    "phases": [{"amplitude_ua": 3000, "duration_us": 60}, {"amplitude_ua": 3000, "duration_us": 60}]}]}"#;

/// A folder with `small.json`, `dbs.json` and 400 frames of raw codes in `codes.csv`.
fn lab() -> Lab {
    let lab = Lab::new();
    lab.put("small.json", DESIGN);
    lab.put("dbs.json", PROGRAM);
    let row = |frame: &[i64]| format!("{},{},{},{}\n", frame[0], frame[1], frame[2], frame[3]);
    lab.put("codes.csv", format!("a,b,c,d\n{}", codes().chunks(4).map(row).collect::<String>()));
    lab
}

fn codes() -> Vec<i64> {
    let code = |n: i64| (1 << 20) + (9e5 * (n as f64 / 90.0 + (n % 4) as f64).sin()) as i64;
    (0..1600).map(code).collect()
}

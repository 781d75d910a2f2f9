//! `stimcore gui` at its socket, `stimcore device stream`, and the models that they can run on.

mod door;
#[path = "../lab/mod.rs"]
#[allow(dead_code)]
mod lab;
mod models;
mod page;
mod server;
mod stream;

use self::lab::Lab;

/// Four channels and a slow clock, so that its RTL is quick too.
const BOARD: &str = r#"{"version": 1, "core": "soc", "clock_hz": 4e6, "baud": 1e6, "channels": 4,
    "engines": 2, "tick_us": 20, "asar_taps": 8, "asar_training_log2": 8, "high_pass": true,
    "decimator_ratio": 4, "buffer_samples": 8192}"#;
/// An RHS2116 that can close a loop.
const CHIP: &str = r#"{"version": 1, "core": "soc", "pins": "rhs2116", "channels": 16,
    "rate_hz": 5000, "engines": 1, "tick_us": 100, "code_ua": 10, "nlc": false,
    "canceller": "blanking", "decimator_ratio": 2, "channel_mask": true, "detector": true,
    "closed_loop": true}"#;
/// Its long watchdog lets a test be held up.
const PROGRAM: &str = r#"{"version": 1, "watchdog_ms": 20000, "engines": [{"rate_hz": 125,
    "phases": [{"amplitude_ua": 3000, "duration_us": 60}, {"amplitude_ua": 3000, "duration_us": 60}]}]}"#;

/// A folder with `board.json`, `chip.json`, `dbs.json` and the examples of loops.
fn lab() -> Lab {
    let lab = Lab::new();
    for (name, text) in [("board.json", BOARD), ("chip.json", CHIP), ("dbs.json", PROGRAM)] {
        lab.put(name, text);
    }
    let examples = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../../sim/loops");
    for file in examples.read_dir().unwrap().map(Result::unwrap) {
        lab.put(file.file_name().to_str().unwrap(), std::fs::read(file.path()).unwrap());
    }
    lab
}

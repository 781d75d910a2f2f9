//! ASAR: the circuit, the quality of its output, and how it is sized to a recording.

mod circuit;
#[path = "../common/mod.rs"]
mod common;
mod designs;
mod heeding;
#[path = "../../examples/nested_asar.rs"]
#[allow(dead_code, reason = "its main is for the example")]
mod nested_asar;
mod nesting;
mod quality;
mod robustness;
mod sizing;

use stimcore_cores::Design;
use stimcore_cores::replay::{Cleaned, Engine, Plan};
use stimcore_signals::recording::{Recording, Source};

fn design(preset: &str, keys: &str) -> Design {
    common::design(preset, keys.parse().unwrap())
}

fn clean(preset: &str, engine: Engine, recording: &Recording) -> (Plan, Cleaned) {
    clean_with(&Design::preset(preset).unwrap(), engine, recording)
}

/// Cleans channel 0 with channel 1 as its reference, as `run` would.
fn clean_with(design: &Design, engine: Engine, recording: &Recording) -> (Plan, Cleaned) {
    let mut request = common::request(recording.info().rate.unwrap(), 1, engine);
    request.reference = Some(1);
    common::clean(design, recording, &request).unwrap()
}

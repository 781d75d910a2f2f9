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
use stimcore_cores::replay::{Cleaned, Engine, Plan, Request};
use stimcore_signals::recording::{Recording, Source};

fn design(preset: &str, keys: &str) -> Design {
    common::design(preset, keys.parse().unwrap())
}

fn clean(preset: &str, engine: Engine, recording: &Recording) -> (Plan, Cleaned) {
    clean_with(&Design::preset(preset).unwrap(), engine, recording)
}

/// Cleans channel 0 with channel 1 as its reference, as `run` would.
fn clean_with(design: &Design, engine: Engine, recording: &Recording) -> (Plan, Cleaned) {
    let mut request = Request::new(recording.info().rate, vec![0]);
    (request.reference, request.engine) = (Some(1), engine);
    let source = &mut recording.clone();
    let mut plan = design.plan(source, &request).unwrap();
    let cleaned = plan.collect(source).unwrap();
    (plan, cleaned)
}

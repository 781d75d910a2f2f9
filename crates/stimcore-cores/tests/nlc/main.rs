//! The NLC: its circuit, its numbers, its calibration, and what they achieve together.

mod accuracy;
mod circuit;
mod files;
mod fit;
mod float;
mod signal;
mod vco;

use serde_json::Value;
use stimcore_cores::Design;
use stimcore_cores::nlc::Params;

/// The `nlc` preset with these keys changed.
fn design(keys: Value) -> Design {
    let keys = keys.as_object().unwrap().iter().map(|(key, value)| (key.as_str(), value.clone()));
    Design::preset("nlc").unwrap().with_all(keys).unwrap()
}

fn params(keys: Value) -> Params {
    design(keys).params::<Params>().unwrap().clone()
}

#[track_caller]
fn assert_refused<T>(result: anyhow::Result<T>, words: &[&str]) {
    let message = format!("{:#}", result.err().expect("it was accepted"));
    assert!(words.iter().all(|word| message.contains(word)), "expected {words:?} in: {message}");
}

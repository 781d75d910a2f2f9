//! The link, and the whole system through its pins.

mod link;

use serde_json::Value;
use stimcore_cores::Design;
use stimcore_cores::verify::Effort;

/// A preset with these keys changed.
fn changed(preset: &str, keys: Value) -> anyhow::Result<Design> {
    let keys = keys.as_object().unwrap().iter().map(|(key, value)| (key.as_str(), value.clone()));
    Design::preset(preset)?.with_all(keys)
}

/// Runs the design's full exercise, and returns the claims that it checked.
#[track_caller]
fn verify(design: &Design) -> Vec<String> {
    let checks = design.core().exercise(&mut design.simulator().unwrap(), Effort::Full).unwrap();
    checks.iter().for_each(|check| assert!(check.passed, "{check} in {design:?}"));
    checks.into_iter().map(|check| check.claim).collect()
}

#[track_caller]
fn assert_refused<T>(result: anyhow::Result<T>, words: &[&str]) {
    let message = format!("{:#}", result.err().expect("it was accepted"));
    assert!(words.iter().all(|word| message.contains(word)), "expected {words:?} in: {message}");
}

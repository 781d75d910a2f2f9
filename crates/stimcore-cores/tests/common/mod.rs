//! What the tests of every core share.

#![allow(dead_code, reason = "each test program uses a part of it")]

use anyhow::Result;
use serde_json::Value;
use stimcore_cores::Design;
use stimcore_cores::verify::Effort;

fn changes(keys: &Value) -> impl Iterator<Item = (&str, Value)> {
    keys.as_object().unwrap().iter().map(|(key, value)| (key.as_str(), value.clone()))
}

/// A preset with the keys of this JSON object changed.
pub fn changed(preset: &str, keys: Value) -> Result<Design> {
    Design::preset(preset)?.with_all(changes(&keys))
}

/// The same, with a clock that keeps up.
#[track_caller]
pub fn design(preset: &str, keys: Value) -> Design {
    Design::preset(preset).unwrap().resized(changes(&keys)).unwrap()
}

#[track_caller]
pub fn assert_verifies(design: &Design, effort: Effort) {
    if let Err(error) = design.verify(effort).and_then(|verification| verification.passed()) {
        panic!("{error:#}\n{design:?}");
    }
}

#[track_caller]
pub fn assert_refused<T>(result: Result<T>, words: &[&str]) {
    let message = format!("{:#}", result.err().expect("it was accepted"));
    assert!(words.iter().all(|word| message.contains(word)), "expected {words:?} in: {message}");
}

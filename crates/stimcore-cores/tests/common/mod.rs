//! What the tests of every core share.

#![allow(dead_code, reason = "each test program uses a part of it")]

use anyhow::Result;
use serde_json::Value;
use stimcore_cores::Design;
use stimcore_cores::replay::{Cleaned, Engine, Plan, Request};
use stimcore_cores::verify::Effort;
use stimcore_signals::recording::{Filled, Recording, Source};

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

/// The same for a preset with each of these JSON objects.
#[track_caller]
pub fn verifies(preset: &str, effort: Effort, corners: &[Value]) {
    corners.iter().for_each(|keys| assert_verifies(&design(preset, keys.clone()), effort));
}

pub fn key(design: &Design, key: &str) -> f64 {
    let value = &design.parameters().iter().find(|found| found.key == key).unwrap().value;
    value.as_f64().or(value.as_bool().map(f64::from)).unwrap()
}

/// For the first `channels` of a recording.
pub fn request(rate: f64, channels: usize, engine: Engine) -> Request {
    let mut request = Request::new(Some(rate), (0..channels).collect());
    request.engine = engine;
    request
}

/// What `run` chooses and gives.
pub fn clean(design: &Design, recording: &Recording, request: &Request) -> Result<(Plan, Cleaned)> {
    let source = &mut Filled::new(Box::new(recording.clone()), &|_| {})?;
    let mut plan = design.plan(source, request)?;
    plan.collect(source).map(|cleaned| (plan, cleaned))
}

/// The same for all its channels.
#[track_caller]
pub fn replayed(design: &Design, recording: &Recording, engine: Engine) -> Cleaned {
    let info = recording.info();
    clean(design, recording, &request(info.rate.unwrap(), info.channels.len(), engine)).unwrap().1
}

#[track_caller]
pub fn assert_refused<T>(result: Result<T>, words: &[&str]) {
    let message = format!("{:#}", result.err().expect("it was accepted"));
    assert!(words.iter().all(|word| message.contains(word)), "expected {words:?} in: {message}");
}

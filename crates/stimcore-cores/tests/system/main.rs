//! The link, and the whole system through its pins.

mod bare_board;
mod cancellers;
mod closed_loop;
#[path = "../common/mod.rs"]
mod common;
mod designs;
mod link;
mod loops;
mod stimulator;
mod traffic;

use serde_json::{Value, json};
use stimcore_cores::Design;
use stimcore_cores::verify::Effort;

use self::common::{assert_refused, changed};

/// Runs the design's full exercise, and returns the claims that it checked.
#[track_caller]
fn verify(design: &Design) -> Vec<String> {
    let checks = design.core().exercise(&mut design.simulator().unwrap(), Effort::Full).unwrap();
    checks.iter().for_each(|check| assert!(check.passed, "{check} in {design:?}"));
    checks.into_iter().map(|check| check.claim).collect()
}

/// A system of four channels that is quick to simulate, with these keys changed.
fn small(keys: Value) -> Design {
    let mut all = json!({
        "clock_hz": 4e6, "baud": 1e6, "channels": 4, "asar_taps": 8, "asar_training_log2": 8,
        "buffer_samples": 2048,
    });
    all.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
    changed("soc-icebreaker", all).unwrap()
}

fn rms_difference(a: &[(i64, u8)], b: &[(i64, u8)]) -> f64 {
    let squares: i64 = a.iter().zip(b).map(|(a, b)| (a.0 - b.0).pow(2)).sum();
    (squares as f64 / a.len() as f64).sqrt()
}

//! The NLC: its circuit, its numbers, its calibration, and what they achieve together.

mod accuracy;
mod circuit;
#[path = "../common/mod.rs"]
mod common;
mod files;
mod fit;
mod float;
mod signal;
mod vco;

use serde_json::Value;
use stimcore_cores::Design;
use stimcore_cores::nlc::Params;

use self::common::{assert_refused, assert_verifies};

/// The `nlc` preset with these keys changed.
fn design(keys: Value) -> Design {
    common::changed("nlc", keys).unwrap()
}

fn params(keys: Value) -> Params {
    design(keys).params::<Params>().unwrap().clone()
}

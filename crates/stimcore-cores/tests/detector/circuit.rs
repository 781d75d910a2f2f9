use serde_json::json;
use stimcore_cores::detector::Params;
use stimcore_cores::flags;
use stimcore_cores::verify::Effort;
use stimcore_hdl::prelude::*;

use crate::common::{assert_refused, assert_verifies, design};
use crate::rig::settings;

#[test]
fn the_rtl_equals_the_models() {
    assert_verifies(&design("detector-phase", json!({})), Effort::Full);
    assert_verifies(&design("detector-spike", json!({})), Effort::Brief);
    assert_verifies(
        &design("detector-line-length", json!({"channels": 1, "bits": 24})),
        Effort::Brief,
    );
    assert_verifies(
        &design("detector-power", json!({"channels": 5, "bits": 8, "uv_per_code": 9})),
        Effort::Brief,
    );
}

#[test]
fn a_decision_takes_the_stated_cycles() {
    for (features, second) in [(1, "off"), (2, "power")] {
        let design = design("detector-spike", json!({"second_feature": second}));
        let mut sim = design.simulator().unwrap();
        let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
        bench.source.queue.extend(flags::beats(&[0; 32], 32));
        while !bench.source.queue.is_empty() {
            bench.step().unwrap();
        }
        let last_beat = bench.sim.cycle() - 1;
        while !bench.sim.is_high("decided") {
            bench.step().unwrap();
        }
        let cycles = bench.sim.cycle() - last_beat;
        println!("detector: {features} features take {cycles} cycles");
        assert_eq!(cycles, design.params::<Params>().unwrap().decision_cycles(features));
        assert!((cycles as f64) < 48e6 / 30e3 / 4.0);
    }
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let design = design("detector-power", json!({}));
    let power = json!({"kind": "power", "band_hz": [13, 30], "threshold": 10});
    let refused = |feature: serde_json::Value, mut whole: serde_json::Value, words: &[&str]| {
        whole["features"] = json!([power]);
        whole["features"][0].as_object_mut().unwrap().extend(feature.as_object().unwrap().clone());
        assert_refused(settings(whole).writes(design.params().unwrap(), 0.0), words);
    };
    refused(json!({"band_hz": [400, 600]}), json!({}), &["half the sample rate"]);
    refused(json!({"band_hz": [30, 13]}), json!({}), &["from 30 to 13"]);
    refused(json!({"band_hz": [13, 13.0001]}), json!({}), &["too narrow"]);
    refused(json!({"channel": 2}), json!({}), &["no channel 2"]);
    refused(json!({"threshold": 1e6}), json!({}), &["threshold must be"]);
    refused(json!({"lower_threshold": 11}), json!({}), &["lower_threshold"]);
    refused(json!({"onset_ms": 1e8}), json!({}), &["onset_ms must be"]);
    refused(json!({"kind": "spike"}), json!({"phase_deg": 0}), &["needs power"]);
    refused(json!({"band_hz": [200, 300]}), json!({"phase_deg": 0}), &["samples a period"]);
    refused(json!({}), json!({"repeat": true}), &["dead_time_ms"]);
}

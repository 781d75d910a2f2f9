use serde_json::json;
use stimcore_cores::Design;
use stimcore_cores::replay::Engine;
use stimcore_cores::sar::convert;
use stimcore_cores::verify::Effort;
use stimcore_signals::tissue::Scene;

use crate::bench::{range, replayed};
use crate::common::verifies;

#[test]
fn designs_from_the_smallest_to_the_largest_equal_the_model() {
    verifies("sar", Effort::Full, &[json!({})]);
    let corners = [
        json!({"bits": 4, "least_range": 1, "narrow_ms": 0.1}),
        json!({"bits": 7, "least_range": 6, "narrow_ms": 0, "settle_cycles": 3}),
        json!({"bits": 16, "least_range": 2, "narrow_ms": 1}),
    ];
    verifies("sar", Effort::Brief, &corners);
}

#[test]
fn all_1024_codes_are_right_from_every_starting_range() {
    let mut sim = Design::preset("sar").unwrap().simulator().unwrap();
    for start in 5..=9 {
        let mut counts = Vec::new();
        for input in (-512..512).flat_map(|code| [f64::from(code), f64::from(code) + 0.999]) {
            sim.reset().unwrap();
            convert(&mut sim, f64::from((1 << start) - 1)).unwrap();
            let conversion = convert(&mut sim, input).unwrap();
            assert_eq!((conversion.code, conversion.range), (input.floor() as i64, start));
            counts.push(f64::from(conversion.comparisons));
        }
        println!("from range {start}: {:?} comparisons", range(counts));
    }
}

#[test]
fn the_range_narrows_by_a_bit_every_200_ms() {
    let mut sim = Design::preset("sar").unwrap().simulator().unwrap();
    convert(&mut sim, 500.0).unwrap();
    for n in 1..4800 {
        assert_eq!(convert(&mut sim, 0.0).unwrap().range, 9 - (n / 800).min(4));
    }
}

#[test]
fn a_narrowing_during_a_search_waits_for_its_end() {
    let mut sim = Design::preset("sar").unwrap().simulator().unwrap();
    convert(&mut sim, 500.0).unwrap();
    for pin in ["start", "narrow"] {
        sim.set(pin, 1);
        sim.tick().unwrap();
        sim.set(pin, 0);
    }
    sim.wait_for("m_axis_tvalid", 30).unwrap();
    assert_eq!(sim.get("range"), 9);
    sim.run(5).unwrap();
    assert_eq!(sim.get("range"), 8);
}

#[test]
fn a_neural_signal_takes_a_quarter_fewer_comparisons_at_the_lowest_gain() {
    let scene = Scene { rate: 4000.0, seconds: 10.0, channels: 1, ..Scene::default() };
    let neural = &scene.record().neural[0];
    let savings = [100.0, 150.0, 200.0, 400.0, 1000.0].map(|gain| {
        // The published converter spans 1 V, and its amplifiers have gains of 100 to 1000.
        let codes_per_microvolt = gain * 1024.0 / 1e6;
        let mut sim = Design::preset("sar").unwrap().simulator().unwrap();
        let count = |x: &f64| convert(&mut sim, x * codes_per_microvolt).unwrap().comparisons;
        let mean = f64::from(neural.iter().map(count).sum::<u32>()) / neural.len() as f64;
        println!("gain {gain}: {mean:.2} comparisons, {:.1}% saved", 100.0 - 10.0 * mean);
        1.0 - mean / 10.0
    });
    assert!(savings[0] >= 0.25);
}

#[test]
fn a_recording_is_converted_to_the_nearest_code_on_every_engine() {
    let recording = Scene { seconds: 1.0, channels: 1, ..Scene::default() }.record().recording;
    let design = Design::preset("sar").unwrap();
    let [rtl, fixed] = [Engine::Rtl, Engine::Fixed].map(|e| replayed(&design, &recording, e));
    assert!(rtl == fixed && rtl.flags.iter().all(|&flags| flags == 0));
    let (_, peak) = range(recording.frames().iter().map(|x| x.abs()));
    let (_, error) = range(rtl.values.iter().zip(recording.frames()).map(|(a, b)| (a - b).abs()));
    assert!(error <= 0.5 * peak / 510.0);
}

//! What holds for every small stream core, and in part for every stream core.

use serde_json::json;
use stimcore_cores::replay::Engine;
use stimcore_cores::stage::Model;
use stimcore_cores::verify::Effort;
use stimcore_cores::{Design, band_split, blanking, common_average, decimator, flags, high_pass};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;
use stimcore_signals::metrics::correlation;
use stimcore_signals::recording::Recording;
use stimcore_signals::tissue::{Pattern, Scene};

use crate::bench::{design, range, replayed, simulator};
use crate::common::{assert_verifies, clean, request};

const PRESETS: [&str; 5] = ["decimator", "high-pass", "blanking", "common-average", "band-split"];
const OTHERS: [&str; 5] = ["nlc", "nlc-float", "asar-lfp", "template", "periodic"];

fn model(design: &Design) -> Model {
    match design.kind().name {
        "decimator" => Model::fixed(design.params::<decimator::Params>().unwrap()),
        "high-pass" => Model::fixed(design.params::<high_pass::Params>().unwrap()),
        "blanking" => Model::fixed(design.params::<blanking::Params>().unwrap()),
        "common-average" => Model::fixed(design.params::<common_average::Params>().unwrap()),
        _ => Model::fixed(design.params::<band_split::Params>().unwrap()),
    }
}

/// Two channels, and the settings with which most happens in a few frames.
fn small(preset: &str) -> Design {
    let design = design(preset, json!({"channels": 2}));
    match preset {
        "decimator" => design.with("ratio", 2).unwrap(),
        "blanking" => design.with("lookahead", 2).unwrap(),
        "band-split" => design.with("band", "lfp").unwrap(),
        _ => design,
    }
}

fn beats(frames: usize) -> Vec<Sample<i64>> {
    let sample = |n: i64| ((n * n * 577) % 30_000, if n % 5 == 2 { flags::BLANKED } else { 0 });
    flags::flagged_beats(&(0..2 * frames as i64).map(sample).collect::<Vec<_>>(), 2).collect()
}

/// Everything that comes out, with time for a beat too many to follow.
fn drained(bench: &mut StreamBench, count: usize) -> Vec<Sample<i64>> {
    let mut out = bench.receive(count).unwrap();
    (0..100).for_each(|_| bench.step().unwrap());
    out.append(&mut bench.sink.received);
    out
}

#[test]
fn every_preset_equals_its_models() {
    for preset in PRESETS {
        let verification = Design::preset(preset).unwrap().verify(Effort::Full).unwrap();
        verification.checks.iter().for_each(|check| println!("{preset}: {check}"));
        verification.passed().unwrap();
    }
}

#[test]
fn designs_at_the_corners_equal_their_models() {
    for (preset, keys) in [
        ("decimator", json!({"channels": 1, "bits": 8, "max_ratio": 2})),
        ("decimator", json!({"channels": 3, "bits": 24, "max_ratio": 16})),
        ("high-pass", json!({"channels": 1, "bits": 24, "corner_hz": 300})),
        ("blanking", json!({"channels": 1, "bits": 8, "lookahead": 0})),
        ("blanking", json!({"channels": 3, "bits": 24, "lookahead": 8})),
        ("common-average", json!({"channels": 7, "bits": 8, "group": 3})),
        ("common-average", json!({"channels": 70, "bits": 24, "group": 256})),
        ("band-split", json!({"channels": 1, "bits": 24, "rate_hz": 6000, "band": "lfp"})),
        ("band-split", json!({"channels": 3, "bits": 8, "rate_hz": 30000, "lfp_stream": false})),
    ] {
        assert_verifies(&design(preset, keys), Effort::Brief);
    }
}

#[test]
fn a_write_in_any_cycle_loses_and_repeats_no_sample() {
    for preset in PRESETS {
        let (design, beats) = (small(preset), beats(12));
        let (mut sim, registers) = (simulator(&design), design.core().registers().registers);
        let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
        for address in [registers[0].address, registers[2].address] {
            for cycle in 0..240 {
                let word = u32::from(address == 0) + 2;
                bench.reset().unwrap();
                bench.source.queue.extend(&beats);
                (0..cycle).for_each(|_| bench.step().unwrap());
                bench.write(address, word).unwrap();
                let (before, after) = beats.split_at(beats.len() - bench.source.queue.len());
                let mut model = model(&design);
                let mut expected = model.process(before.to_vec());
                model.write(address, word).unwrap();
                expected.extend(model.process(after.to_vec()));
                let actual = drained(&mut bench, expected.len());
                assert_eq!(actual, expected, "{preset}, word {address}, cycle {cycle}");
            }
        }
    }
}

#[test]
fn a_reset_in_any_cycle_leaves_no_trace_and_long_back_pressure_loses_no_sample() {
    for preset in PRESETS.into_iter().chain(OTHERS) {
        let (design, beats) = (small(preset), beats(12));
        let ratio = match preset {
            "decimator" => 2,
            "band-split" => 4,
            _ => 1,
        };
        let (mut sim, count) = (simulator(&design), beats.len() / ratio);
        let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
        bench.source.queue.extend(&beats);
        let expected = drained(&mut bench, count);
        assert_eq!(expected.len(), count, "{preset}");
        for cycle in 0..240 {
            bench.source.queue.extend(&beats[2..]);
            (0..cycle).for_each(|_| bench.step().unwrap());
            bench.reset().unwrap();
            bench.source.queue.extend(&beats);
            assert_eq!(drained(&mut bench, count), expected, "{preset}, cycle {cycle}");
        }
        let mut bench = StreamBench::new(&mut sim, Stalls { chance: 0.5, longest: 5000, seed: 3 });
        bench.reset().unwrap();
        bench.source.queue.extend(&beats);
        assert_eq!(drained(&mut bench, count), expected, "{preset}");
    }
}

#[test]
fn a_bypass_passes_samples_and_flags_unchanged() {
    for preset in PRESETS {
        let (design, beats) = (small(preset), beats(20));
        let mut sim = simulator(&design);
        design.core().registers().write(&mut sim, "control", 0, &[("bypass", 1)]).unwrap();
        let out = StreamBench::new(&mut sim, Stalls::random(1)).exchange(beats.clone()).unwrap();
        let lag = if preset == "blanking" { 4 } else { 0 };
        assert_eq!(out[lag..], beats[..beats.len() - lag], "{preset}");
    }
}

#[test]
fn the_three_engines_agree_on_a_recording() {
    let scene = Scene { seconds: 0.7503, quiet_seconds: 0.25, channels: 3, ..Scene::default() };
    let recording = scene.record().recording;
    let (low, high) = range(recording.frames().iter().copied());
    for preset in PRESETS {
        let design = Design::preset(preset).unwrap();
        let [rtl, fixed, float] =
            [Engine::Rtl, Engine::Fixed, Engine::Float].map(|e| replayed(&design, &recording, e));
        assert_eq!(rtl.values.len(), recording.frames().len(), "{preset}");
        assert!(rtl == fixed && rtl.flags == float.flags, "{preset}");
        let (_, error) = range(rtl.values.iter().zip(&float.values).map(|(a, b)| (a - b).abs()));
        assert!(error < 1e-4 * (high - low), "{preset}: {error}");
    }
}

#[test]
fn the_three_engines_of_each_canceller_agree_on_chosen_channels() {
    let pattern = Pattern::Train { hz: 129.713 };
    let made = Scene { pattern, seconds: 3.5, channels: 3, ..Scene::default() }.record();
    let with_dac = ["lut-canceller", "sign-lms", "coarse-template"];
    for preset in ["asar-lfp", "template", "template-mean"].into_iter().chain(with_dac) {
        let [rtl, fixed, float] = [Engine::Rtl, Engine::Fixed, Engine::Float].map(|engine| {
            let mut request = request(6e3, 0, engine);
            request.channels = vec![2, 0];
            clean(&design(preset, json!({})), &made.recording, &request).unwrap().1
        });
        assert!(rtl == fixed && rtl.values.len() == 2 * 21_000, "{preset}");
        assert!(correlation(&fixed.values, &float.values) > 0.98, "{preset}");
    }
}

#[test]
fn a_lower_rate_stays_aligned_with_the_recording() {
    let ramp = Recording::from_columns(Some(24e3), &[(0..1001).map(f64::from).collect()]);
    for (preset, keys, ratio) in [
        ("decimator", json!({"ratio": 2}), 2),
        ("decimator", json!({"ratio": 32}), 32),
        ("band-split", json!({"band": "lfp"}), 4),
    ] {
        let out = replayed(&design(preset, keys), &ramp, Engine::Rtl).values;
        assert_eq!(out.len(), 1001);
        for (n, value) in out.iter().enumerate().take(800).skip(200) {
            let centre = (n / ratio * ratio) as f64 + (ratio - 1) as f64 / 2.0;
            assert!((value - centre).abs() < 0.1, "{preset}: {value} at {n}");
        }
    }
}

#[test]
fn a_bad_key_is_refused_with_its_range() {
    for (preset, key, value, message) in [
        ("decimator", "ratio", 12, "ratio must be 2, 4, 8, 16, 32, 64 or 128, not 12"),
        ("decimator", "ratio", 256, "ratio must be 2 to 128, not 256"),
        ("high-pass", "corner_hz", 400, "corner_hz must be 0.03125 to 312.5, not 400"),
        ("common-average", "channels", 1, "channels must be 2 to 256"),
        ("band-split", "rate_hz", 1000, "rate_hz must be 6000 to 48000"),
    ] {
        let error = Design::preset(preset).unwrap().with(key, value).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

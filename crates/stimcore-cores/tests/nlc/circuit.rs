//! The RTL against the bit-exact model.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use stimcore_cores::nlc::{Calibration, Curve, Params};
use stimcore_cores::verify::Effort;
use stimcore_cores::{Design, flags};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Writes;

use crate::{assert_refused, assert_verifies, design};

/// A curve that puts out `code` at full scale and nothing else, through every coefficient.
fn ending_at(code: i64) -> Curve {
    Curve::new(1048576.0, 1.0 / 524288.0, vec![vec![code as f64 / 32768.0 / 6.0; 6]]).unwrap()
}

#[test]
fn both_presets_pass_the_full_exercise() {
    for preset in ["nlc", "nlc-float"] {
        assert_verifies(&Design::preset(preset).unwrap(), Effort::Full);
    }
}

#[test]
fn the_smallest_and_the_largest_designs_match_the_model() {
    for arithmetic in ["fixed", "float"] {
        let smallest = json!({"channels": 1, "order": 1, "input_bits": 14, "output_bits": 8});
        let largest = json!({
            "channels": 256, "order": 10, "sections": 4, "engines": 4, "input_bits": 24,
            "output_bits": 20, "input_signed": true, "reset": "async",
        });
        for keys in [smallest, largest] {
            assert_verifies(&design(keys).with("arithmetic", arithmetic).unwrap(), Effort::Brief);
        }
    }
}

#[test]
fn designs_of_every_order_and_odd_sizes_match_the_model() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for n in 0..20 {
        let channels = rng.gen_range(1..=if n % 2 == 0 { 7 } else { 100 });
        let keys = json!({
            "arithmetic": if n % 3 == 0 { "float" } else { "fixed" },
            "order": 1 + n % 10,
            "channels": channels,
            "sections": rng.gen_range(1..=4),
            "engines": rng.gen_range(1..=channels.min(4)),
            "input_bits": rng.gen_range(14..=24),
            "input_signed": rng.gen_bool(0.5),
            "output_bits": rng.gen_range(8..=20),
        });
        assert_verifies(&design(keys), Effort::Brief);
    }
}

#[test]
fn the_pipeline_stays_full_and_more_engines_go_faster() {
    for (arithmetic, engines) in [("fixed", 1), ("fixed", 4), ("float", 1), ("float", 2)] {
        let mut sim =
            design(json!({"arithmetic": arithmetic, "engines": engines})).simulator().unwrap();
        let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
        bench.exchange(flags::beats(&[0], 32)).unwrap();
        let start = bench.sim.cycle();
        bench.exchange(flags::beats(&[5; 3200], 32)).unwrap();
        // Eight words for each sample, and one word in each cycle of each engine.
        let (cycles, least) = (bench.sim.cycle() - start, 3200 * 8 / engines);
        assert!((least..least + 100).contains(&cycles), "{arithmetic}, {engines}: {cycles}");
    }
}

#[test]
fn a_commit_on_any_cycle_gives_each_sample_the_old_curve_or_the_new() {
    for (arithmetic, cycles) in [("fixed", 60), ("float", 150)] {
        let design = design(json!({"arithmetic": arithmetic, "channels": 1}));
        let (params, mut sim) = (design.params::<Params>().unwrap(), design.simulator().unwrap());
        let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
        let mut update = Writes::default();
        params.load_curve(&mut update, 0, &ending_at(-6000)).unwrap();
        for wait in 0..cycles {
            params.load_curve(&mut bench, 0, &ending_at(12000)).unwrap();
            bench.source.queue.extend(flags::beats(&[1572864; 64], 1));
            (0..wait).for_each(|_| bench.step().unwrap());
            update.send(&mut bench).unwrap();
            let mut outputs: Vec<i64> = bench.receive(64).unwrap().iter().map(|s| s.data).collect();
            assert_eq!(outputs.len(), 64);
            outputs.dedup();
            assert_eq!(outputs, [12000, -6000], "{arithmetic}, after {wait} cycles");
        }
    }
}

#[test]
fn a_reset_on_any_cycle_leaves_nothing_behind() {
    let design = design(json!({"channels": 2}));
    let (params, mut sim) = (design.params::<Params>().unwrap(), design.simulator().unwrap());
    let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
    for wait in 0..70 {
        params.load_curve(&mut bench, 1, &ending_at(12000)).unwrap();
        bench.source.queue.extend(flags::beats(&[1572864; 20], 2));
        for _ in 0..2 {
            // The second reset falls in the start-up that follows the first.
            (0..wait).for_each(|_| bench.step().unwrap());
            bench.reset().unwrap();
        }
        bench.source.queue.extend(flags::beats(&[1 << 19, 3 << 19], 2));
        (0..150).for_each(|_| bench.step().unwrap());
        let expected: Vec<_> = flags::beats(&[-16384, 16384], 2).collect();
        assert_eq!(bench.receive(0).unwrap(), expected, "after {wait} cycles");
    }
}

#[test]
fn a_reset_on_any_cycle_of_a_commit_leaves_a_straight_line() {
    for (arithmetic, cycles) in [("fixed", 45), ("float", 150)] {
        let design = design(json!({"arithmetic": arithmetic, "channels": 2, "engines": 2}));
        let (params, mut sim) = (design.params::<Params>().unwrap(), design.simulator().unwrap());
        let mut bench = StreamBench::new(&mut sim, Stalls::random(4));
        let mut draft = Writes::default();
        params.load_curve(&mut draft, 1, &ending_at(12000)).unwrap();
        let (address, commit) = draft.0.pop().unwrap();
        for wait in 0..cycles {
            draft.send(&mut bench).unwrap();
            bench.source.queue.extend(flags::beats(&[1572864; 20], 2));
            (0..8).for_each(|_| bench.step().unwrap());
            let pins = ["reg_valid", "reg_write", "reg_address", "reg_wdata"];
            for (pin, value) in pins.into_iter().zip([1, 1, address, commit]) {
                bench.sim.set(pin, value);
            }
            (0..wait).for_each(|_| bench.step().unwrap());
            bench.sim.set("reg_valid", 0);
            bench.reset().unwrap();
            let outputs = bench.exchange(flags::beats(&[1 << 19, 3 << 19], 2)).unwrap();
            let expected: Vec<_> = flags::beats(&[-16384, 16384], 2).collect();
            assert_eq!(outputs, expected, "{arithmetic}, after {wait} cycles");
        }
    }
}

#[test]
fn an_idle_engine_stands_still_and_its_channels_are_held() {
    let design = design(json!({"channels": 2, "engines": 2}));
    let mut sim = design.simulator().unwrap();
    let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
    design.core().registers().write(&mut bench, "control", 0, &[("idle", 0b10)]).unwrap();
    bench.source.queue.extend(flags::beats(&[3 << 19; 20], 2));
    let mut computed = [false; 2];
    for _ in 0..300 {
        bench.step().unwrap();
        for (n, computed) in computed.iter_mut().enumerate() {
            *computed |= bench.sim.probe(&format!("engine{n}_computing")).unwrap() == 1;
        }
    }
    assert_eq!(computed, [true, false]);
    let outputs: Vec<_> = bench.receive(20).unwrap().iter().map(|s| (s.data, s.user)).collect();
    assert_eq!(outputs, [(16384, 0), (0, flags::HELD.into())].repeat(10));
}

#[test]
fn a_loaded_calibration_reads_back_and_another_does_not() {
    let design = design(json!({"channels": 3, "order": 7, "sections": 2}));
    let (params, mut sim) = (design.params::<Params>().unwrap(), design.simulator().unwrap());
    let mut calibration = Calibration::new(params.input(), [10, 20, 30].map(ending_at).into());
    params.load(&mut sim, &calibration).unwrap();
    params.compare(&mut sim, &calibration).unwrap();
    calibration.curves[2] = ending_at(31);
    assert_refused(params.compare(&mut sim, &calibration), &["channel 2", "coefficient[0]"]);
}

#[test]
fn parameters_out_of_range_are_refused_with_the_range() {
    let design = design(json!({"channels": 2}));
    assert_refused(design.with("order", 11), &["1 to 10"]);
    assert_refused(design.with("sections", 5), &["1 to 4"]);
    assert_refused(design.with("channels", 257), &["1 to 256"]);
    assert_refused(design.with("engines", 3), &["1 to 2"]);
    assert_refused(design.with("rate_hz", 1e6), &["clock_hz must be at least 16000000"]);
}

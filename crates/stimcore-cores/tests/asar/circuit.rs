use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use stimcore_cores::asar::{Command, Driver, Fixed, Gate, Model, Params, Settings};
use stimcore_cores::flags;
use stimcore_cores::verify::Effort;
use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::StreamSink;

use crate::common::verifies;
use crate::design;

#[test]
fn every_preset_equals_its_model_under_stalls() {
    for preset in stimcore_cores::asar::KINDS[0].presets {
        verifies(preset.name, Effort::Brief, &[json!({})]);
    }
}

#[test]
fn each_algorithm_equals_its_model_through_a_whole_training_and_at_odd_sizes() {
    let sizes = [
        json!({"channels": 1, "taps": 2, "bits": 8, "training_log2": 8, "guard_log2": 8}),
        json!({"channels": 2, "taps": 64, "bits": 24, "training_log2": 15, "memory_log2": 12}),
        json!({"channels": 256, "taps": 3, "bits": 15, "lookahead": 0}),
        json!({"channels": 5, "taps": 7, "bits": 19, "training_log2": 9, "hangover_us": 100000}),
    ];
    for preset in ["asar-lfp", "asar-lfp-published", "asar-lfp-ls"] {
        verifies(preset, Effort::Full, &[json!({"channels": 3})]);
        verifies(preset, Effort::Brief, &sizes);
    }
}

#[test]
fn hindsight_of_any_length_equals_its_model() {
    let keys = |us| json!({"channels": 2, "taps": 4, "hindsight_us": us});
    verifies("asar-lfp", Effort::Brief, &[170, 1000, 2500, 20000].map(keys));
}

#[test]
fn the_trigger_and_the_heeding_of_flags_equal_their_models() {
    let heeding = |channels, taps, key: &str, value: Value| {
        [json!({"channels": channels, "taps": taps, "heed_flags": true, key: value})]
    };
    verifies("asar-lfp", Effort::Full, &heeding(3, 5, "triggered", true.into()));
    verifies("asar-lfp-ls", Effort::Full, &heeding(2, 6, "hindsight_us", 1500.into()));
    verifies("asar-lfp", Effort::Brief, &heeding(1, 2, "hindsight_us", 170.into()));
    let brief_gate = json!({"channels": 1, "triggered": true, "trigger_us": 200});
    verifies("asar-spike-ls", Effort::Brief, &[brief_gate]);
}

fn noise(count: usize) -> Vec<(i64, u8)> {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    (0..count).map(|_| (rng.gen_range(-9000..9000), 0)).collect()
}

#[test]
fn it_keeps_the_pace_and_the_latency_that_it_states() {
    for (preset, channels) in
        [("asar-lfp", 32), ("asar-lfp", 2), ("asar-lfp", 1), ("asar-lfp-ls", 3)]
    {
        let design = design(preset, &format!(r#"{{"channels": {channels}}}"#));
        let work = design.core().throughput().unwrap();
        let mut sim = design.simulator().unwrap();
        let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
        let mut cycles_for = |frames: usize| {
            let start = bench.sim.cycle();
            bench.exchange(flags::flagged_beats(&noise(frames * channels), channels)).unwrap();
            bench.sim.run(200).unwrap();
            bench.sim.cycle() - 200 - start
        };
        let [_, one, many] = [1, 1, 101].map(&mut cycles_for);
        assert_eq!((many - one) as f64 / (100 * channels) as f64, work.cycles_per_sample);
        assert!(one <= channels as u64 + work.latency_cycles);
    }
    assert!(design("asar-lfp", "{}").core().throughput().unwrap().cycles_per_sample <= 32.0);
}

#[test]
fn a_write_on_any_cycle_takes_effect_whole_at_one_sample_and_loses_none() {
    let design = design("asar-lfp", r#"{"channels": 3, "taps": 4}"#);
    let params: &Params = design.params().unwrap();
    let (driver, input) = (Driver::new(params), noise(3 * 30));
    let before = Settings::initial(1, 3).with_gate(Gate::Open);
    let mut after = before;
    (after.reference, after.step) = (2, 2);
    let changing_at = |frame: usize| {
        let mut model = Model::<Fixed>::new(params);
        model.configure(1, before, Command::None);
        let early = model.process(&input[..3 * frame]);
        model.configure(1, after, Command::Retrain);
        let output = [early, model.process(&input[3 * frame..])].concat();
        flags::flagged_beats(&output, 3).collect::<Vec<_>>()
    };
    let possible: Vec<_> = (12..20).map(changing_at).collect();
    let mut sim = design.simulator().unwrap();
    for delay in 0..100 {
        let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
        bench.reset().unwrap();
        driver.configure(&mut bench, 1, before, Command::None).unwrap();
        bench.source.queue.extend(flags::flagged_beats(&input, 3));
        (0..600 + delay).for_each(|_| bench.step().unwrap());
        driver.configure(&mut bench, 1, after, Command::Retrain).unwrap();
        assert!(possible.contains(&bench.receive(input.len()).unwrap()), "delay {delay}");
    }
}

#[test]
fn registers_answer_while_the_output_is_blocked_and_a_busy_host_does_not_stop_the_samples() {
    let design = design("asar-lfp", r#"{"channels": 2}"#);
    let (params, input): (&Params, _) = (design.params().unwrap(), noise(40));
    let expected = Model::<Fixed>::new(params).process(&input);
    let (driver, mut sim) = (Driver::new(params), design.simulator().unwrap());
    let mut bench = StreamBench::new(&mut sim, Stalls::NONE);
    bench.sink = StreamSink::new(bench.sim, "m_axis", Stalls { chance: 1.0, longest: 3, seed: 1 });
    bench.source.queue.extend(flags::flagged_beats(&input, 2));
    (0..5000).for_each(|_| bench.step().unwrap());
    assert!(bench.sink.received.is_empty() && driver.is_training(&mut bench, 0).unwrap());

    bench.sink = StreamSink::new(bench.sim, "m_axis", Stalls::NONE);
    (0..60).for_each(|_| assert!(driver.is_training(&mut bench, 1).unwrap()));
    assert_eq!(bench.sink.received, flags::flagged_beats(&expected, 2).collect::<Vec<_>>());
}

//! Engines that follow a detector, on the pins.

use serde_json::{Value, json};
use stimcore_cores::stim::Fault;
use stimcore_hdl::registers::Bus;

use crate::{Bench, assert_refused, compile, current, engine};

/// Ticks of 25 cycles, and a sample in every ten.
pub fn steerable(mut keys: Value) -> Bench {
    (keys["engines"], keys["closed_loop"]) = (2.into(), true.into());
    (keys["clock_hz"], keys["rate_hz"]) = (2.5e6.into(), 1e4.into());
    Bench::new(keys)
}

/// 100 codes for 3 ticks and then 25 for 12, at 1 kHz, under a loop with these keys.
fn program(mut the_loop: Value, mut keys: Value) -> Value {
    the_loop["detector"] = json!({"features": [{"kind": "spike", "threshold": -50}]});
    the_loop.as_object_mut().unwrap().entry("max_on_s").or_insert(1.into());
    keys["phases"] = json!([
        {"amplitude_ua": 2000, "duration_us": 30}, {"amplitude_ua": "balance", "duration_us": 120}
    ]);
    json!({"engines": [engine(keys)], "loop": the_loop})
}

fn ramp() -> Value {
    let keys =
        json!({"action": "ramp", "lower_ua": 400, "rise_ua_per_s": 2e5, "fall_ua_per_s": 4e5});
    program(keys, json!({}))
}

#[derive(Clone, Copy, PartialEq)]
enum Detector {
    Level(u8),
    Fires,
    Blind,
    Silent,
}
use Detector::*;

/// The first code of each pulse in these milliseconds. A canceller must be told the same, and the
/// pulse must be balanced.
fn pulses(bench: &mut Bench, detector: Detector, ms: u64) -> Vec<i64> {
    let level = if let Level(level) = detector { level } else { 0 };
    bench.sim.set("decision_level", level);
    bench.sim.set("decision_active", level == 2);
    bench.sim.set("decision_fire", detector == Fires);
    bench.sim.set("decision_blind", detector == Blind);
    let [decided, onset] = ["decided", "pulse_trigger"].map(|pin| bench.sim.port(pin));
    let seen = bench.watch(100 * ms, |sim| {
        sim.set(decided, detector != Silent && sim.cycle() % 250 == 100);
        sim.is_high(onset).then(|| (-current(sim), sim.get("amplitude0")))
    });
    bench.sim.set(decided, 0);
    assert!(!bench.driver().faults().unwrap().contains(&Fault::TripNetCharge));
    let told = seen.into_iter().filter_map(|run| run.0);
    told.inspect(|(first, told)| assert_eq!(first, told)).map(|pulse| pulse.0).collect()
}

fn assert_stopped(bench: &mut Bench, fault: Fault) {
    assert_eq!(bench.driver().faults().unwrap(), [fault]);
    assert!(!bench.sim.is_high("armed"));
    assert_refused(bench.driver().arm(), fault.meaning());
}

#[test]
fn a_decision_triggers_a_train_and_the_pin_does_not() {
    let mut bench = steerable(json!({}));
    bench.start(program(json!({"action": "trigger"}), json!({"pulses": 3, "refractory_us": 5000})));
    bench.sim.set("trigger", 1);
    assert!(pulses(&mut bench, Level(2), 3).is_empty());
    assert_eq!(pulses(&mut bench, Fires, 7), [100; 3]);
    assert_eq!(pulses(&mut bench, Fires, 1), [100]);
}

#[test]
fn a_gate_is_open_while_the_detector_is_active() {
    let mut bench = steerable(json!({}));
    bench.start(program(json!({"action": "gate"}), json!({})));
    let counts = [0, 2, 0, 2].map(|level| pulses(&mut bench, Level(level), 5).len());
    assert_eq!(counts, [0, 5, 0, 5]);
}

#[test]
fn a_ramp_moves_between_its_limits_at_its_rates_and_holds_between_the_thresholds() {
    let mut bench = steerable(json!({}));
    bench.start(ramp());
    assert!(pulses(&mut bench, Blind, 3).is_empty());
    assert_eq!(pulses(&mut bench, Level(2), 4), [20, 30, 40, 50]);
    assert_eq!(pulses(&mut bench, Level(1), 2), [60, 60]);
    assert_eq!(pulses(&mut bench, Level(2), 6), [60, 70, 80, 90, 100, 100]);
    assert_eq!(pulses(&mut bench, Level(0), 6), [100, 80, 60, 40, 20, 20]);
}

#[test]
fn a_detector_that_goes_blind_or_falls_silent_stops_even_the_lower_limit() {
    for (failure, most) in [(Blind, 0), (Silent, 2)] {
        let mut bench = steerable(json!({}));
        bench.start(ramp());
        assert_eq!(pulses(&mut bench, Level(0), 2), [20, 20]);
        assert_eq!(pulses(&mut bench, failure, 5).len(), most);
        assert!(pulses(&mut bench, Level(2), 2).is_empty());
        assert_stopped(&mut bench, Fault::LoopBlind);
    }
}

#[test]
fn time_spent_stimulating_has_a_ceiling_which_rest_restores() {
    let gate = json!({"action": "gate", "max_on_s": 0.01, "max_duty_percent": 25});
    let mut bench = steerable(json!({}));
    bench.start(program(gate, json!({})));
    for _ in 0..3 {
        assert_eq!(pulses(&mut bench, Level(2), 4).len(), 4);
        pulses(&mut bench, Level(0), 13);
    }
    // Six milliseconds of rest make up for two of these eight.
    assert_eq!(pulses(&mut bench, Level(2), 8).len(), 8);
    pulses(&mut bench, Level(0), 6);
    assert_eq!(pulses(&mut bench, Level(2), 9).len(), 4);
    assert_stopped(&mut bench, Fault::LoopTime);
}

#[test]
fn no_host_can_raise_the_designs_ceiling_on_time_or_take_a_running_engine_out_of_its_loop() {
    let mut bench = steerable(json!({"max_on_s": 0.005}));
    let gate = |max_on_s| program(json!({"action": "gate", "max_on_s": max_on_s}), json!({}));
    assert_refused(compile(&bench.params, gate(0.006)), "max_on_s must be 0.00001 to 0.005");
    bench.start(gate(0.002));
    let plain = compile(&bench.params, json!({"engines": [engine(json!({}))]})).unwrap();
    assert_refused(bench.driver().load(&plain), "engine 0 is running");

    let map = bench.params.registers();
    bench.sim.write(map.register("loop_on_limit").unwrap().address, u32::MAX).unwrap();
    map.write(&mut bench.sim, "trigger_source", 0, &[("select", 0)]).unwrap();
    assert_eq!(bench.driver().faults().unwrap(), [Fault::Refused]);
    bench.driver().clear_faults(&[Fault::Refused]).unwrap();
    assert_eq!(pulses(&mut bench, Level(2), 9).len(), 5);
    assert_stopped(&mut bench, Fault::LoopTime);

    // A program without a loop then means what it always did.
    bench.driver().clear_faults(&[Fault::LoopTime]).unwrap();
    bench.driver().load(&plain).unwrap();
    plain.start_writes().send(&mut bench.sim).unwrap();
    assert_eq!(pulses(&mut bench, Blind, 12), [5; 12]);
}

#[test]
fn a_loops_pulses_meet_the_monitor() {
    let mut bench = steerable(json!({}));
    bench.start(ramp());
    bench
        .params
        .registers()
        .write(&mut bench.sim, "ceiling_amplitude", 0, &[("value", 45)])
        .unwrap();
    assert_eq!(pulses(&mut bench, Level(2), 9), [20, 30, 40, 50]);
    assert!(bench.driver().faults().unwrap().contains(&Fault::TripAmplitude));
}

#[test]
fn the_review_gives_the_worst_case_of_a_loop() {
    let params = steerable(json!({})).params;
    let keys = json!({"action": "gate", "max_on_s": 30, "max_duty_percent": 20});
    let compiled = compile(&params, program(keys, json!({}))).unwrap();
    let figures = &compiled.engines()[0].figures;
    let figure = |key| figures.iter().find(|figure| figure.key == key).unwrap().delivered;
    let keys = ["highest_trigger_rate_hz", "loop.highest_mean_rate_hz", "loop.max_on_s"];
    assert_eq!(keys.map(figure), [1000.0, 200.0, 30.0]);
}

#[test]
fn a_loop_that_cannot_mean_what_it_says_is_refused() {
    let params = steerable(json!({})).params;
    for (the_loop, keys, reason) in [
        (json!({"action": "trigger"}), json!({}), "an endless train"),
        (json!({"action": "trigger"}), json!({"pulses": 2000}), "loop.max_on_s allows 1"),
        (json!({"action": "gate"}), json!({"start": "edge"}), "remove start"),
        (json!({"action": "gate", "engines": [0, 1]}), json!({}), "no engine 1"),
        (json!({"action": "gate", "lower_ua": 0}), json!({}), "are for the action \"ramp\""),
        (json!({"action": "phase"}), json!({"pulses": 1}), "phase_deg go together"),
        (json!({"action": "ramp"}), json!({}), "needs loop.rise_ua_per_s"),
        (json!({"action": "ramp", "lower_ua": 2000}), json!({}), "lower_ua must be 0 to 1980"),
    ] {
        assert_refused(compile(&params, program(the_loop, keys)), reason);
    }
    let plain = crate::params(&crate::design(json!({})).unwrap());
    assert_refused(compile(&plain, ramp()), "\"closed_loop\": true");
}

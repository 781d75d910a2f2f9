//! The monitor's ceilings, its counts and its pins.

use serde_json::{Value, json};
use stimcore_cores::stim::Fault;

use crate::{Bench, assert_refused, compile, design, engine, params};

/// Ticks of 20 cycles.
fn small(mut keys: Value) -> Bench {
    (keys["engines"], keys["clock_hz"]) = (2.into(), 2e6.into());
    Bench::new(keys)
}

fn lower(bench: &mut Bench, ceiling: &str, value: i64) {
    let (map, name) = (bench.params.registers(), format!("ceiling_{ceiling}"));
    map.write(&mut bench.sim, &name, 0, &[("value", value)]).unwrap();
}

/// 5 codes for 3 ticks, then 4 for 3, every 100 ticks.
fn unbalanced() -> Value {
    let phases = [100, 80].map(|ua| json!({"amplitude_ua": ua, "duration_us": 30}));
    engine(json!({"phases": phases, "pulses": 3, "limits": {"net_charge_nc": 1}}))
}

#[test]
fn each_ceiling_trips_one_unit_over_and_then_cuts_recovers_and_disarms() {
    let mut bench = small(json!({}));
    let program = compile(&bench.params, json!({"engines": [unbalanced()]})).unwrap();
    // With the cycles of current that get through: a trip takes 4 once the switches have settled.
    for (ceiling, enough, strict, fault, cycles) in [
        ("amplitude", 5, 4, Fault::TripAmplitude, 2),
        ("phase_ticks", 3, 2, Fault::TripPhaseLength, 40 + 5),
        ("phase_charge", 15, 14, Fault::TripPhaseCharge, 40 + 5),
        ("period", 100, 101, Fault::TripRate, 120 + 5),
        ("net_charge", 9, 5, Fault::TripNetCharge, 240),
    ] {
        for value in [enough, strict] {
            bench.sim.reset().unwrap();
            bench.driver().load(&program).unwrap();
            lower(&mut bench, ceiling, value);
            bench.driver().arm().and(bench.driver().start(1)).unwrap();
            let seen = bench.watch(400, |sim| [sim.get("dac0"), sim.get("recovery")]);
            let flowed: u64 = seen.iter().filter(|run| run.0[0] != 0).map(|run| run.1).sum();
            let faults = bench.driver().faults().unwrap();
            if value == enough {
                assert_eq!((flowed, faults), (360, vec![]), "{ceiling}");
                continue;
            }
            assert_eq!((flowed, faults.last()), (cycles, Some(&fault)), "{ceiling}");
            assert_eq!(seen[seen.len() - 2], ([0, 1], 196), "the last thing is a recovery");
            assert_refused(bench.driver().arm(), fault.meaning());
            assert_refused(
                bench.driver().load(&program),
                &format!("the register ceiling_{ceiling}"),
            );
        }
    }
}

#[test]
fn a_ceiling_can_be_lowered_once_and_never_raised() {
    let mut bench = small(json!({"max_amplitude_ua": 2000, "max_rate_hz": 500}));
    let map = bench.params.registers();
    for (ceiling, writes) in [
        ("amplitude", [(101, 100), (90, 90), (95, 90), (80, 90)]),
        ("period", [(199, 200), (300, 300), (250, 300), (400, 300)]),
    ] {
        for (written, held) in writes {
            lower(&mut bench, ceiling, written);
            let read = map.read(&mut bench.sim, &format!("ceiling_{ceiling}"), 0, "value");
            let was_refused = bench.driver().faults().unwrap() == [Fault::Refused];
            assert_eq!((read.unwrap(), was_refused), (held, written != held));
            bench.driver().clear_faults(&[Fault::Refused]).unwrap();
        }
    }
    bench.sim.reset().unwrap();
    assert_eq!(map.read(&mut bench.sim, "ceiling_amplitude", 0, "value").unwrap(), 100);
}

#[test]
fn a_program_over_a_ceiling_of_the_design_is_refused_and_trips_if_sent_all_the_same() {
    let over = compile(&small(json!({})).params, json!({"engines": [unbalanced()]})).unwrap();
    for (key, value, reason) in [
        ("max_amplitude_ua", 99.0, "reaches 100 µA, and the design's max_amplitude_ua allows 80"),
        ("max_phase_us", 20.0, "lasts 30 µs"),
        ("max_phase_charge_nc", 2.9, "carries 3 nC"),
        ("max_rate_hz", 999.0, "can come at 1000 Hz"),
        ("max_net_charge_nc", 1.7, "allows 1.6 in all, or 2 such pulses"),
    ] {
        let mut bench = small(json!({key: value}));
        assert_refused(compile(&bench.params, json!({"engines": [unbalanced()]})), reason);
        over.writes().send(&mut bench.sim).and(over.start_writes().send(&mut bench.sim)).unwrap();
        bench.run_ticks(400);
        assert!(bench.sim.is_high("fault") && !bench.sim.is_high("armed"), "{key}");
        assert_refused(design(json!({key: 0})), &format!("{key} must be at least"));
    }
    let stuck = engine(json!({"start": "level", "pulses": 1, "rate_hz": null}));
    let limited = params(&design(json!({"max_rate_hz": 1000})).unwrap());
    assert_refused(compile(&limited, json!({"engines": [stuck]})), "can come at 4545.455 Hz");
}

#[test]
fn the_longest_and_highest_phases_pass_a_design_without_ceilings() {
    for (timer_bits, amplitude_ua) in [(24, 5100), (16, 640)] {
        let mut bench = small(json!({"timer_bits": timer_bits}));
        let phase = |ua| json!({"amplitude_ua": ua, "duration_us": 20_320});
        let phases = [phase(amplitude_ua), phase(amplitude_ua), phase(amplitude_ua)];
        let limits = json!({"net_charge_nc": 1e6});
        bench.start_one(json!({"phases": phases, "rate_hz": 10, "pulses": 2, "limits": limits}));
        assert_eq!((bench.currents(20_000).len(), bench.driver().faults().unwrap()), (6, vec![]));
    }
}

#[test]
fn each_engine_counts_its_pulses() {
    let mut bench = small(json!({}));
    bench.start(json!({"engines": [engine(json!({"pulses": 3})), engine(json!({"pulses": 7}))]}));
    bench.run_ticks(800);
    assert_eq!([0, 1].map(|n| bench.driver().delivered(n).unwrap()), [Some(3), Some(7)]);
}

#[test]
fn a_broken_stop_wire_stops_and_lost_compliance_trips_and_stills_the_heartbeat() {
    let mut bench = small(json!({"stop_active_low": true, "heartbeat": true, "compliance": true}));
    bench.run_ticks(1);
    assert_refused(bench.driver().arm(), "An emergency stop");
    bench.sim.set("emergency_stop_n", 1);
    bench.start_one(json!({}));
    let beats = bench.watch(50, |sim| sim.get("heartbeat"));
    assert!(beats[1..beats.len() - 1].iter().all(|beat| beat.1 == 20) && beats.len() > 49);

    // Between pulses the input means nothing.
    bench.sim.set("out_of_compliance", 1);
    bench.run_ticks(40);
    assert!(!bench.sim.is_high("fault"));
    assert_eq!(bench.currents(200), [(-5, 20)]);
    assert_eq!(bench.driver().faults().unwrap(), [Fault::Cut, Fault::TripCompliance]);
    assert_eq!(bench.watch(50, |sim| sim.get("heartbeat")).len(), 1);

    bench.sim.set("out_of_compliance", 0);
    bench.start_one(json!({}));
    bench.sim.wait_for("pulse_trigger", 1000).unwrap();
    bench.sim.set("emergency_stop_n", 0);
    assert_eq!(bench.currents(200), [(-5, 3)]);
}

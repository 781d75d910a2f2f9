//! Soft start and stop, on the pins.

use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::{Bench, assert_refused, compile, current, engine};

/// Ticks of 20 cycles.
fn small() -> Bench {
    Bench::new(json!({"engines": 2, "clock_hz": 2e6}))
}

/// 160 codes for 3 ticks each way, at 1 kHz, with a ramp of 2,048 ticks.
fn ramped(mut keys: Value) -> Value {
    keys["phases"] = json!(vec![json!({"amplitude_ua": 3200, "duration_us": 30}); 2]);
    keys["ramp_ms"] = 20.into();
    keys
}

/// The highest code of each pulse in these ticks. Every pulse must be balanced.
fn peaks(bench: &mut Bench, ticks: u64) -> Vec<i64> {
    let seen = bench.watch(ticks, |sim| (sim.get("connect") & 1, current(sim)));
    let pulses = seen.split(|run| run.0.0 == 0).filter(|pulse| !pulse.is_empty());
    let peak = |pulse: &[((i64, i64), u64)]| {
        assert_eq!(pulse.iter().map(|run| run.0.1 * run.1 as i64).sum::<i64>(), 0, "{pulse:?}");
        pulse.iter().map(|run| run.0.1.abs()).max().unwrap()
    };
    pulses.map(peak).collect()
}

/// Sixteenths of 160 codes, one more after every 128 ticks.
fn rising(pulses: i64) -> Vec<i64> {
    (0..pulses).map(|pulse| (10 * (1 + pulse * 100 / 128)).min(160)).collect()
}

#[test]
fn a_train_rises_in_its_ramp_time_and_falls_in_the_same_after_a_stop() {
    let mut bench = small();
    bench.start_one(ramped(json!({})));
    assert_eq!(peaks(&mut bench, 2950), rising(30));
    bench.driver().stop(1).unwrap();
    let falling = peaks(&mut bench, 2040);
    assert!(bench.sim.is_high("running"));
    assert!(falling.is_sorted_by(|a, b| (0..=10).contains(&(a - b))), "{falling:?}");
    assert_eq!((falling[0], falling[19], falling.len()), (160, 10, 20));
    assert_eq!(peaks(&mut bench, 300).len(), 0);
    assert!(!bench.sim.is_high("running") && !bench.sim.is_high("fault"));
}

#[test]
fn a_counted_train_has_exactly_its_pulses_and_ends_softly() {
    let mut bench = small();
    for rate_hz in [500.0, 1000.0, 1e5 / 64.0, 1e5 / 21.0, 1e5 / 39.0] {
        bench.sim.set("trigger", 0);
        let pulses = (rate_hz / 20.0) as usize;
        let keys =
            json!({"rate_hz": rate_hz, "pulses": pulses, "start": "edge", "refractory_us": 5000});
        bench.start_one(ramped(keys));
        for _ in 0..2 {
            bench.run_ticks(3);
            bench.sim.set("trigger", 1);
            let seen = peaks(&mut bench, 6000);
            bench.sim.set("trigger", 0);
            assert_eq!((seen.len(), seen[0], seen[pulses / 2]), (pulses, 10, 160), "{seen:?}");
            assert!(seen[pulses - 1] <= 20, "{seen:?}");
        }
    }
    bench.start_one(ramped(json!({"pulses": 2, "burst_rate_hz": 250, "bursts": 14})));
    let seen = peaks(&mut bench, 6500);
    assert_eq!((seen.len(), seen[0], seen[14], seen[27]), (28, 10, 160, 10), "{seen:?}");
}

#[test]
fn a_closing_gate_fades_and_a_watchdog_does_not_wait_for_that() {
    let mut bench = small();
    bench.sim.set("trigger", 1);
    let gated = engine(ramped(json!({"start": "gate"})));
    bench.start(json!({"watchdog_ms": 40, "engines": [gated]}));
    assert_eq!(peaks(&mut bench, 650), rising(7));
    bench.sim.set("trigger", 0);
    assert_eq!(peaks(&mut bench, 1000), [60, 50, 40, 40, 30, 20, 10, 10]);
    bench.sim.set("trigger", 1);
    assert_eq!(peaks(&mut bench, 4000), rising(24));
}

#[test]
fn every_pulse_of_any_shape_is_balanced_at_every_gain() {
    let (mut bench, mut rng) = (small(), rand_chacha::ChaCha8Rng::seed_from_u64(1));
    let shapes = ["rectangular", "sine", "exponential", "sawtooth", "triangle"];
    for round in 0..20 {
        let mut phase = |ua: Value, ticks: std::ops::Range<u32>| {
            let shape = shapes[rng.gen_range(0..5)];
            json!({"shape": shape, "amplitude_ua": ua, "duration_us": 10 * rng.gen_range(ticks)})
        };
        let phases = match round % 2 {
            0 => vec![phase(1460.into(), 3..9), phase("balance".into(), 11..30)],
            _ => vec![
                phase(420.into(), 3..5),
                phase(2540.into(), 5..9),
                phase("balance".into(), 15..25),
            ],
        };
        let keys = json!({"phases": phases, "rate_hz": 1e5 / 60.0});
        let other = engine(json!({"rate_hz": 2500}));
        bench.start(
            json!({"ramp_ms": 10, "tolerance_percent": 10, "engines": [engine(keys), other]}),
        );
        let seen = peaks(&mut bench, 1200);
        assert!(seen[0] * 8 < seen[19] && !bench.sim.is_high("fault"), "{seen:?}");
    }
}

#[test]
fn a_ramp_that_cannot_be_delivered_is_refused() {
    for (keys, reason) in [
        (json!({"ramp_ms": 2}), "ramp_ms must be 0, or 10.24 to 10475.52"),
        (json!({"ramp_ms": 20, "pulses": 30}), "raise pulses to 42"),
        (json!({"ramp_ms": 20, "pulses": 90, "lock_to_samples": true}), "lock_to_samples"),
    ] {
        let params = crate::params(&crate::design(json!({})).unwrap());
        assert_refused(compile(&params, json!({"engines": [engine(keys)]})), reason);
    }
}

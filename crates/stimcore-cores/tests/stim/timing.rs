//! Times at the pins, against figures worked out by hand. A tick is 120 cycles unless it is set.

use serde_json::json;

use crate::{Bench, current, engine};

fn intervals(onsets: &[(u64, i64)]) -> Vec<u64> {
    onsets.windows(2).map(|pair| pair[1].0 - pair[0].0).collect()
}

#[test]
fn a_pulse_has_every_part_in_order_with_a_dead_time_between_phases() {
    let mut bench = Bench::new(json!({"engines": 1}));
    bench.start_one(json!({
        "lead_us": 40, "recovery_us": 50, "tail_us": 30, "first": "anodic",
        "phases": [
            {"amplitude_ua": 100, "duration_us": 20},
            {"shape": "custom", "samples_ua": [300, 100], "duration_us": 20, "gap_us": 10},
            {"amplitude_ua": 200, "duration_us": 10, "gap_us": 20},
        ],
    }));
    let flags = ["sense_off", "connect", "recovery"];
    let seen = bench.watch(30, |sim| (flags.map(|name| sim.get(name)), current(sim)));
    let expected = [
        (([1, 0, 0], 0), 480),
        (([1, 1, 0], 0), 2),
        (([1, 1, 0], 5), 240),
        (([1, 1, 0], 0), 2),
        (([1, 1, 0], -15), 120),
        (([1, 1, 0], -5), 120),
        (([1, 1, 0], 0), 122),
        (([1, 1, 0], 10), 120),
        (([1, 1, 0], 0), 242),
        (([1, 1, 1], 0), 592),
        (([1, 0, 0], 0), 360),
    ];
    assert_eq!(seen[1..seen.len() - 1], expected);
}

#[test]
fn the_top_of_every_published_range_is_reached_at_the_narrowest_timer() {
    let mut bench = Bench::new(json!({"engines": 1, "clock_hz": 1.1e6, "timer_bits": 16}));
    let phase = json!({"amplitude_ua": 5080, "duration_us": 1280, "gap_us": 150});
    let pulse = 2 * 32 + 2 * (128 + 15) + 961;
    let (period, pause) = (pulse + 8161, pulse + 40832);
    bench.start(json!({"watchdog_ms": 0, "engines": [{
        "lead_us": 320, "recovery_us": 9610, "phases": [phase, phase], "pulses": 2, "bursts": 2,
        "rate_hz": 1e5 / period as f64, "burst_rate_hz": 1e5 / (period + pause) as f64,
    }]}));
    assert_eq!(bench.currents(500), [(-254, 128 * 11), (254, 128 * 11)]);
    assert_eq!(intervals(&bench.onsets(70_000)), [pause * 11, period * 11]);
    assert!(!bench.sim.is_high("running"));

    let brief = json!({"amplitude_ua": 20, "duration_us": 10});
    for (pulses, bursts) in [(255, 2), (1, 8191)] {
        bench.start_one(json!({
            "lead_us": 10, "recovery_us": 10, "phases": [brief, brief], "pulses": pulses,
            "bursts": bursts, "rate_hz": 12500, "burst_rate_hz": 12500.0 / f64::from(pulses),
        }));
        assert_eq!(
            bench.onsets(8 * (pulses * bursts) as u64 + 50).len(),
            (pulses * bursts) as usize
        );
    }
}

#[test]
fn engines_keep_their_own_rates_and_start_in_the_same_cycle() {
    let mut bench = Bench::new(json!({"engines": 16}));
    let last = engine(json!({"engine": 15, "rate_hz": 2500}));
    bench.start(json!({"engines": [engine(json!({})), last]}));
    let seen = bench.watch(210, |sim| sim.get("pulse_trigger"));
    let masks: Vec<i64> = seen.iter().map(|run| run.0).filter(|&mask| mask != 0).collect();
    assert_eq!(masks, [0x8001, 0x8000, 0x8000, 1, 0x8000, 0x8000, 0x8001]);
}

#[test]
fn a_trigger_starts_trains_by_edge_level_or_gate_at_either_polarity() {
    let mut bench = Bench::new(json!({"engines": 1, "clock_hz": 2e6}));
    for (start, pulses) in [("edge", 3), ("level", 6), ("gate", 4)] {
        for (polarity, active) in [("high", 1), ("low", 0)] {
            bench.sim.set("trigger", 1 - active);
            bench.start_one(json!({"start": start, "trigger_polarity": polarity, "pulses": 3}));
            assert_eq!(bench.onsets(50), []);
            bench.sim.set("trigger", active);
            let during = bench.onsets(350).len();
            bench.sim.set("trigger", 1 - active);
            assert_eq!(during + bench.onsets(600).len(), pulses, "{start} {polarity}");
        }
    }
}

#[test]
fn a_trigger_of_one_cycle_is_caught_at_any_moment_and_then_delayed() {
    let mut bench = Bench::new(json!({"engines": 1}));
    bench.start_one(json!({"start": "edge", "pulses": 1, "rate_hz": null, "delay_us": 70}));
    for _ in 0..120 {
        bench.run_ticks(3);
        bench.sim.set("trigger", 1);
        let then = bench.sim.cycle();
        bench.sim.tick().unwrap();
        bench.sim.set("trigger", 0);
        let [(onset, _)] = bench.onsets(32)[..] else { panic!("not one pulse") };
        // Seven ticks of delay, two of lead, and one or two of latency.
        assert!((1198..1318).contains(&(onset - then)), "{}", onset - then);
    }
}

#[test]
fn the_pulse_phase_is_the_sixteenth_of_the_sample_period() {
    for rate_hz in [6000, 6250, 23_999] {
        let mut bench = Bench::new(json!({"engines": 1, "rate_hz": rate_hz}));
        bench.start_one(json!({"rate_hz": 1e5 / 23.0}));
        let (onsets, period) = (bench.onsets(600), u64::from(bench.params.sample_cycles()));
        assert!(onsets.len() > 20);
        for &(cycle, phase) in &onsets[1..] {
            assert_eq!(
                phase as u64,
                16 * ((cycle - 1) % period + 1) / period - u64::from(cycle % period == 0)
            );
        }
    }
}

#[test]
fn a_locked_engine_fires_a_whole_number_of_samples_apart() {
    for (rate_hz, period) in [(6000, 2000), (24_000, 500), (30_000, 400)] {
        let mut bench = Bench::new(json!({"engines": 2, "rate_hz": rate_hz}));
        let locked = engine(json!({"lock_to_samples": true, "rate_hz": f64::from(rate_hz) / 11.0}));
        bench.start(json!({"engines": [locked]}));
        assert_eq!(intervals(&bench.onsets(1100))[..5], [11 * period; 5]);

        // Beside a free engine, which must not be disturbed, the lock is good to a tick.
        bench.start(json!({"engines": [locked, engine(json!({}))]}));
        let seen = bench
            .watch(2000, |sim| Some((sim.cycle(), sim.get("pulse_trigger"))).filter(|s| s.1 != 0));
        let of = |bit| {
            seen.iter().filter_map(|run| run.0).filter(|s| s.1 & bit != 0).collect::<Vec<_>>()
        };
        assert_eq!(intervals(&of(2)), [12_000; 19]);
        assert!(intervals(&of(1)).iter().all(|cycles| cycles.abs_diff(11 * period) < 120));
    }
}

#[test]
fn the_matrices_keep_a_dead_time_and_obey_each_sense_mode() {
    let mut bench = Bench::new(json!({"engines": 1, "electrodes": 64}));
    let engines = [engine(json!({"electrodes": [63, 1], "tail_us": 30}))];
    let mut watch = |sensing| {
        bench.start(json!({"engines": engines, "sensing": sensing}));
        let seen = bench.watch(40, |sim| {
            ["stim_enable", "sense_enable", "sense_off"].map(|name| sim.get(name))
        });
        assert_eq!(["electrode0_a", "electrode0_b"].map(|name| bench.sim.get(name)), [63, 1]);
        seen[1..seen.len() - 1].to_vec()
    };
    let pair = 1 << 63 | 2;
    assert_eq!(
        watch(json!({"off": [0], "concurrent": [2, 63], "forced": [1]})),
        [([0, 6, 1], 240), ([pair, 6, 1], 16 * 120), ([0, 6, 1], 360)]
    );
    assert_eq!(watch(json!({"off": [0], "force_all": true})), [([pair, !1, 0], 16 * 120)]);
    assert_eq!(
        watch(json!({"sources": []})),
        [([0, 0, 0], 240), ([pair, 0, 0], 16 * 120), ([0, 0, 0], 360)]
    );
}

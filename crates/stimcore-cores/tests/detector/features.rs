//! What the RTL makes of signals whose answers are known.

use serde_json::{Value, json};
use stimcore_signals::numbers::{extent, mean};

use crate::rig::{cosine, noise, play};

fn beta(more: Value) -> Value {
    let mut feature = json!({"kind": "power", "band_hz": [15, 25], "threshold": 10});
    feature.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    feature
}

fn one(feature: Value) -> Value {
    json!({ "features": [feature] })
}

#[test]
fn a_narrow_band_at_a_high_rate_gives_a_small_sines_amplitude_under_offset_and_drift() {
    let feature = beta(json!({"band_hz": [17.5, 22.5], "smoothing_ms": 0}));
    let signal = |t: f64| [4000.0 + 300.0 * t + 2.0 * cosine(20.0, t), 0.0];
    let run = play(one(feature), (30e3, 2.0, 0.0), signal);
    let (low, high) = extent(run.values[54_000..].iter().copied()).unwrap();
    println!("detector: 2 µV reads as {low:.3} to {high:.3}");
    assert!(low > 1.94 && high < 2.06);
}

#[test]
fn the_edges_of_the_band_are_near_half_power() {
    for (hz, gain) in [(15.0, 0.707), (20.0, 1.0), (25.0, 0.707), (80.0, 0.1)] {
        let run = play(one(beta(json!({}))), (1e3, 2.0, 0.0), |t| [100.0 * cosine(hz, t), 0.0]);
        let found = mean(&run.values[1500..]) / 100.0;
        assert!((found - gain).abs() < 0.05, "{found} at {hz} Hz");
    }
}

#[test]
fn events_land_on_the_phase_after_the_delay_and_also_while_coasting() {
    for (rate, degrees, delay, gap) in [
        (1e3, 0.0, 0.0, 0.0),
        (1e3, 225.0, 4e-3, 0.0),
        (250.0, -90.0, 0.0, 0.0),
        (5e3, 90.0, 0.0, 0.3),
    ] {
        let hz = 19.7;
        let band = json!({"band_hz": [hz - 5.0, hz + 5.0]});
        let keys = json!({"features": [beta(band)], "phase_deg": degrees});
        let signal = |t: f64| {
            let is_flagged = (130.0 * t).fract() < gap;
            [if is_flagged { f64::NAN } else { 500.0 + 50.0 * cosine(hz, t) }, 0.0]
        };
        let run = play(keys, (rate, 4.0, delay), signal);
        let error =
            |&n: &usize| (360.0 * hz * (n as f64 / rate + delay) - degrees + 540.0) % 360.0 - 180.0;
        let late: Vec<_> = run.events().into_iter().filter(|&n| n as f64 >= rate).collect();
        let errors: Vec<f64> = late.iter().map(error).collect();
        assert!((59..=60).contains(&errors.len()), "{} events", errors.len());
        assert!(mean(&errors).abs() < 1.5, "a bias of {}", mean(&errors));
        assert!(errors.iter().all(|error| error.abs() < 180.0 * hz / rate + 3.0), "{errors:?}");
    }
}

#[test]
fn a_long_gap_that_starts_at_any_phase_raises_no_steady_rhythm() {
    let feature = beta(json!({"band_hz": [13, 30], "threshold": 55}));
    let signal = |t: f64| {
        let is_gap = t > 1.0 && t % 0.503 < 0.09;
        [if is_gap { f64::NAN } else { 50.0 * cosine(20.0, t) }, 0.0]
    };
    let run = play(one(feature), (1e3, 6.0, 0.0), signal);
    let (low, high) = extent(run.values[900..].iter().copied()).unwrap();
    println!("detector: 50 µV with gaps reads as {low:.1} to {high:.1}");
    assert!(low > 42.0 && high < 51.0 && run.events().is_empty());
}

#[test]
fn a_burst_is_followed_as_fast_with_most_samples_flagged() {
    let changes = [0.0, 0.6].map(|gap| {
        let signal = |t: f64| {
            let size = if (1.0..1.5).contains(&t) { 20.0 } else { 0.0 };
            [if (130.0 * t).fract() < gap { f64::NAN } else { size * cosine(20.0, t) }, 0.0]
        };
        play(one(beta(json!({"smoothing_ms": 20}))), (4e3, 2.0, 0.0), signal).changes()
    });
    assert_eq!(changes.each_ref().map(Vec::len), [2, 2]);
    assert!(changes[0].iter().zip(&changes[1]).all(|(a, b)| a.abs_diff(*b) < 32), "{changes:?}");
}

#[test]
fn without_good_samples_it_goes_blind_and_inactive_and_then_recovers() {
    for (kind, good_every) in [("power", 1000), ("power", 30), ("line_length", 2)] {
        let signal = |t: f64| {
            let is_lost =
                (2.0..3.0).contains(&t) && !((t * 1e3).round() as usize).is_multiple_of(good_every);
            [if is_lost { f64::NAN } else { 200.0 * cosine(20.0, t) }, 0.0]
        };
        let run = play(one(beta(json!({ "kind": kind }))), (1e3, 4.0, 0.0), signal);
        assert!(run.decisions[2090].active && run.decisions[3500].active);
        assert!(run.decisions[2250..3000].iter().all(|own| own.blind && !own.active), "{kind}");
    }
}

#[test]
fn line_length_is_the_mean_slope_and_a_gap_adds_none() {
    let feature = json!({"kind": "line_length", "threshold": 1000});
    let signal = |t: f64| {
        let step = 300.0 * ((t * 10.0 + 0.0505).floor() % 2.0);
        [if (t * 10.0).fract() > 0.9 { f64::NAN } else { step + 100.0 * cosine(50.0, t) }, 0.0]
    };
    let run = play(one(feature), (1e3, 3.0, 0.0), signal);
    // 400 µV in each period of 20 ms.
    assert!((mean(&run.values[2000..]) - 20.0).abs() < 0.6, "{}", mean(&run.values[2000..]));
}

#[test]
fn spikes_of_the_chosen_sign_fire_at_once_on_a_difference_of_channels() {
    for (threshold, either_sign, wanted) in [(-9, false, 1), (9, false, 0), (-9, true, 2)] {
        let feature = json!({"kind": "spike", "minus": 1, "threshold": threshold,
                             "either_sign": either_sign, "baseline_s": 0.2});
        let mut noise = noise();
        let signal = |t: f64| {
            let n = (t * 20e3).round() as usize;
            let spike = if n >= 2000 && n % 500 < 2 { [80.0, -80.0][n / 500 % 2] } else { 0.0 };
            let common = 1000.0 * cosine(700.0, t);
            [common + 800.0 * cosine(8.0, t) + spike + 5.0 * noise(), common]
        };
        let events = play(one(feature), (20e3, 0.5, 0.0), signal).events();
        let spikes = (4..20).map(|n| 500 * n).filter(|n| wanted == 2 || n / 500 % 2 == wanted);
        assert_eq!(events, spikes.collect::<Vec<_>>());
    }
}

#[test]
fn a_relative_threshold_follows_slow_growth_and_fires_on_a_sudden_one() {
    let feature = beta(json!({"threshold": 1.8, "baseline_s": 4}));
    let size = |t: f64| (5.0 + t) * if t > 20.0 { 3.0 } else { 1.0 };
    let run = play(one(feature), (250.0, 22.0, 0.0), |t| [size(t) * cosine(20.0, t), 0.0]);
    assert!(matches!(run.events()[..], [5000..5050]), "{:?}", run.events());
}

#[test]
fn thresholds_counts_and_dead_time_shape_the_decision() {
    // A spike feature without filters is the signal itself.
    let plain = |channel| {
        json!({"kind": "spike", "band_hz": [0, 1e6], "channel": channel, "threshold": 100,
               "lower_threshold": 50, "onset_ms": 3, "termination_ms": 5})
    };
    let first = |n| match n {
        20..22 | 30..50 | 52..60 => 120.0,
        60..80 => 70.0,
        _ => 0.0,
    };
    let signal = |t: f64| {
        let n = (t * 1e3).round() as usize;
        [first(n), if (40..100).contains(&n) { 120.0 } else { 0.0 }]
    };
    let run = |keys| play(keys, (1e3, 0.12, 0.0), signal);
    let alone = run(one(plain(0)));
    assert_eq!((alone.changes(), alone.events()), (vec![33, 85], vec![33]));
    assert_eq!([64, 65, 85].map(|n| alone.decisions[n].level), [2, 1, 0]);
    let both = |combine| run(json!({"features": [plain(0), plain(1)], "combine": combine}));
    assert_eq!([both("and").changes(), both("or").changes()], [[43, 85], [33, 105]]);
    let repeating = run(json!({"features": [plain(0)], "repeat": true, "dead_time_ms": 20}));
    assert_eq!(repeating.events(), [33, 53, 73]);
}

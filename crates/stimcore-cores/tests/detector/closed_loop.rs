//! Whole loops under their own artifacts, on bursts of a rhythm over a slow background.

use std::f64::consts::TAU;

use serde_json::{Value, json};
use stimcore_cores::soc::loop_replay::{Comparison, Defence, Outcome, Setup};
use stimcore_cores::stim::{Fault, Program};
use stimcore_signals::recording::Recording;
use stimcore_signals::spectrum::Complex64;
use stimcore_signals::waves;

use crate::common::design;
use crate::rig::noise;

/// A template of 6.4 ms that learns as it goes.
const SHORT: (usize, bool) = (32, false);

/// 16 s at 500 S/s. The rhythm wanders about 18 Hz, and its amplitude between 0 and 20 µV.
fn brain() -> Recording {
    let (mut noise, mut background, mut phase) = (noise(), 0.0, 0.0);
    let sample = |n| {
        let t = f64::from(n) / 500.0;
        background = 0.97 * background + 3.0 * noise();
        phase += TAU * (18.0 + 1.5 * (1.3 * t).sin()) / 500.0;
        background + (10.0 + 6.0 * (4.1 * t).sin() + 4.0 * (9.7 * t).cos()) * phase.cos()
    };
    Recording::from_columns(Some(500.0), &[(0..8000).map(sample).collect()])
}

/// An asymmetric pulse on an RHS2116 at 5 kS/s, with a template of `taps`.
fn compare(
    (taps, prime): (usize, bool),
    engine: Value,
    mut the_loop: Value,
    defences: &[Defence],
) -> Vec<Outcome> {
    let keys = json!({"detector": true, "closed_loop": true, "template_taps": taps});
    let mut pulse = json!({"electrodes": [0, 1], "lead_us": 100, "phases": [
        {"amplitude_ua": 800, "duration_us": 100}, {"amplitude_ua": 200, "duration_us": 400}]});
    pulse.as_object_mut().unwrap().extend(engine.as_object().unwrap().clone());
    the_loop["max_on_s"] = the_loop["max_on_s"].as_f64().unwrap_or(30.0).into();
    the_loop["detector"]["features"] = json!([
        {"kind": "power", "channel": 4, "band_hz": [13.5, 22.5], "threshold": 10}]);
    let program = json!({"version": 1, "engines": [pulse], "loop": the_loop});
    let mut setup = Setup::default();
    (setup.defences, setup.prime) = (defences.to_vec(), prime);
    let (system, program) =
        (design("soc-rhs-icebreaker", keys), Program::from_json(&program.to_string()));
    let outcomes =
        Comparison::run(&system, &program.unwrap(), &mut brain(), &setup).unwrap().outcomes;
    for Outcome {
        defence, agreement, phase_error, rhythm_kept, keeps_itself_going, fault, ..
    } in &outcomes
    {
        println!(
            "{defence:?}: {agreement:.3} {phase_error:.1?} {rhythm_kept:.3?} {keeps_itself_going} {fault:?}"
        );
    }
    outcomes
}

#[test]
fn a_gated_train_keeps_itself_going_without_a_defence_and_follows_the_brain_with_a_template() {
    let defences = [Defence::None, Defence::Template];
    let outcomes = compare(SHORT, json!({"rate_hz": 130}), json!({"action": "gate"}), &defences);
    let [free, bare, cancelled] = &outcomes[..] else { panic!("a pass is missing") };
    assert!((0.3..0.7).contains(&free.active) && !free.keeps_itself_going);
    assert!(bare.agreement < 0.8 && bare.keeps_itself_going);
    assert!(cancelled.agreement > 0.95 && !cancelled.keeps_itself_going);
    // It sees between any two pulses, from the first on.
    assert!(cancelled.blind == 0.0 && cancelled.longest_gap_ms < 1e3 / 130.0);
    assert!(cancelled.delay_ms.unwrap().abs() < 5.0);
}

#[test]
fn the_ceiling_on_time_stops_a_loop_that_keeps_itself_going() {
    let the_loop = json!({"action": "gate", "max_on_s": 3, "max_duty_percent": 70});
    let outcomes = compare(SHORT, json!({"rate_hz": 130}), the_loop, &[Defence::None]);
    let (fault, seconds) = outcomes[1].fault.unwrap();
    assert_eq!((outcomes[0].fault, fault), (None, Fault::LoopTime));
    assert!(outcomes[1].pulses.last().unwrap().0 / 5e3 < seconds + 0.01);
}

#[test]
fn a_ramp_is_cancelled_at_every_amplitude() {
    let the_loop = json!({"action": "ramp", "rise_ua_per_s": 3000, "fall_ua_per_s": 6000});
    let engine = json!({"rate_hz": 130, "phases": [
        {"amplitude_ua": 800, "duration_us": 100}, {"amplitude_ua": 800, "duration_us": 100}]});
    let outcomes = compare(SHORT, engine, the_loop, &[Defence::Template]);
    let dose = |outcome: &Outcome| outcome.pulses.iter().map(|pulse| pulse.1).sum::<f64>();
    assert!(outcomes[1].agreement > 0.95 && !outcomes[1].keeps_itself_going);
    assert!((dose(&outcomes[1]) / dose(&outcomes[0]) - 1.0).abs() < 0.1);
}

#[test]
fn locked_pulses_keep_their_phase_and_a_short_template_keeps_the_rhythm() {
    for degrees in [0, 90] {
        let the_loop = json!({"action": "phase", "detector": {"phase_deg": degrees}});
        let outcomes = compare(SHORT, json!({}), the_loop, &[Defence::Template]);
        let [free, cancelled] = [0, 1].map(|n| outcomes[n].phase_error.unwrap());
        assert!(outcomes[1].pulses.len() > 100 && free.mean.abs() < 10.0 && free.deviation < 25.0);
        assert!(
            cancelled.deviation < free.deviation + 5.0 && (cancelled.mean - free.mean).abs() < 5.0
        );
        assert!(outcomes[1].rhythm_kept.unwrap() > 0.93 && !outcomes[1].keeps_itself_going);
    }
}

#[test]
fn a_template_over_half_a_period_subtracts_the_rhythm_unless_it_is_primed() {
    let [learning, primed] = [false, true].map(|prime| {
        let the_loop = json!({"action": "phase", "detector": {"phase_deg": 90}});
        compare((140, prime), json!({}), the_loop, &[Defence::Template]).remove(1)
    });
    assert!(learning.rhythm_kept.unwrap() < 0.85);
    assert!((primed.rhythm_kept.unwrap() - 1.0).abs() < 0.05 && primed.agreement > 0.95);
}

#[test]
fn a_resampled_sine_keeps_its_size_and_its_phase_in_hindsight() {
    let angle = |n: usize, rate: f64| TAU * 19.0 * n as f64 / rate + 1.0;
    let wave: Vec<f64> = (0..3000).map(|n| 3.0 * angle(n, 1e3).cos()).collect();
    for rate in [250.0, 6007.0] {
        let resampled = waves::resample(&wave, rate / 1e3);
        let rhythm = waves::rhythm(&resampled, [13.5, 22.5], rate);
        for n in rate as usize..2 * rate as usize {
            assert!((resampled[n] - 3.0 * angle(n, rate).cos()).abs() < 1e-3);
            assert!((rhythm[n] - Complex64::from_polar(3.0, angle(n, rate))).norm() < 0.02);
        }
    }
}

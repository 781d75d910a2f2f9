//! How `run` finds the rate, and when it finds none.

use std::f64::consts::TAU;

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_cores::Design;

use crate::common::assert_refused;
use crate::rig::*;

#[track_caller]
fn assert_rate(outcome: &Outcome, hz: f64) {
    let found = outcome.key("stim_rate_hz");
    assert!((found / hz - 1.0).abs() < 1e-4, "{found} for {hz}");
}

#[test]
fn it_finds_pulses_at_any_rate_even_that_of_the_mains() -> Result<()> {
    for hz in [10.0, 20.0, 50.0, 125.0, 333.3] {
        let mut wave = neural(1, RATE, 5.0);
        add_pulses(&mut wave, train(1.0..5.0, RATE / hz).map(|time| (time, 3e3)));
        let outcome = run_preset(RATE, &[wave])?;
        assert_rate(&outcome, hz);
        assert!(outcome.notes.contains("Stimulation repeats"), "{}", outcome.notes);
    }
    Ok(())
}

#[test]
fn it_finds_short_trains_in_a_long_recording_with_hum() -> Result<()> {
    let mut wave = neural(1, RATE, 30.0);
    add_tones(&mut wave, RATE, 50.0, 100.0, 3);
    let trains = [4.0, 11.3, 22.71].into_iter().flat_map(|start| train(start..start + 0.6, PERIOD));
    add_pulses(&mut wave, trains.map(|time| (time, 3e3)));
    assert_rate(&run_preset(RATE, &[wave])?, 130.0);
    Ok(())
}

#[test]
fn it_finds_the_rate_although_samples_were_lost() -> Result<()> {
    let mut wave = neural(1, RATE, 8.0);
    add_pulses(&mut wave, train(0.0..8.0, PERIOD).map(|time| (time, 3e3)));
    for second in [6.9, 5.2, 4.4, 2.9, 1.5] {
        wave.drain(during(second..second + 0.003));
    }
    assert_rate(&run_preset(RATE, &[wave])?, 130.0);
    Ok(())
}

#[test]
fn alternating_polarity_repeats_at_half_the_rate() -> Result<()> {
    let mut wave = neural(1, RATE, 5.0);
    add_pulses(&mut wave, train(0.0..5.0, PERIOD).zip([3e3, -3e3].into_iter().cycle()));
    let mut request = request(RATE, 1);
    for hint in [None, Some(130.0)] {
        request.stim_rate = hint;
        let outcome =
            run_with(&Design::preset("periodic")?, std::slice::from_ref(&wave), &request)?;
        assert_rate(&outcome, 65.0);
    }
    Ok(())
}

#[test]
fn a_given_rate_settles_an_alias_and_the_notches_are_listed() -> Result<()> {
    let mut wave = neural(1, 250.0, 60.0);
    add_tones(&mut wave, 250.0, 130.2, 1000.0, 3);
    let mut request = request(250.0, 1);
    for (hint, hz) in [(None, 119.8), (Some(130.0), 130.2)] {
        request.stim_rate = hint;
        let outcome =
            run_with(&Design::preset("periodic")?, std::slice::from_ref(&wave), &request)?;
        assert_rate(&outcome, hz);
        assert_eq!(outcome.key("harmonics"), 3.0);
        assert_eq!(outcome.notes.contains("may be an alias"), hint.is_none());
        assert!(outcome.notes.contains("notches at 10.4, 109.4, 119.8 Hz"), "{}", outcome.notes);
    }
    Ok(())
}

#[test]
fn pulses_that_no_filter_has_smoothed_are_found_at_their_true_rate() -> Result<()> {
    for hz in [130.0, 140.0, 180.0] {
        let mut wave = neural(1, 4000.0, 6.0);
        for (n, value) in wave.iter_mut().enumerate() {
            let ms = (n as f64 * hz / 4000.0).fract() / hz * 1e3;
            *value += 30e3 * ms * (-ms / 0.4).exp() * (2.5 * ms).cos();
        }
        let outcome = run_preset(4000.0, &[wave])?;
        assert_rate(&outcome, hz);
        assert!(!outcome.notes.contains("may be an alias"), "{}", outcome.notes);
    }
    Ok(())
}

#[test]
fn a_stronger_comb_that_is_no_stimulation_does_not_hide_the_one_that_is() -> Result<()> {
    let mut wave = neural(1, RATE, 12.0);
    add_pulses(&mut wave, train(0.0..12.0, PERIOD).map(|time| (time, 500.0)));
    for (n, value) in wave.iter_mut().enumerate() {
        *value += 3000.0 * bump((n % 4000) as f64, 200.0, 18.0);
    }
    assert_rate(&run_preset(RATE, &[wave])?, 130.0);
    Ok(())
}

#[test]
fn a_wrong_rate_is_not_believed() -> Result<()> {
    let mut wave = neural(1, RATE, 5.0);
    add_pulses(&mut wave, train(0.0..5.0, PERIOD).map(|time| (time, 3e3)));
    let mut request = request(RATE, 1);
    request.stim_rate = Some(100.0);
    let notes = run_with(&Design::preset("periodic")?, &[wave], &request)?.notes;
    assert!(notes.contains("no steady stimulation") && notes.contains("repeat at 130"), "{notes}");
    Ok(())
}

#[test]
fn hum_is_called_hum() -> Result<()> {
    let mut wave = neural(1, 1000.0, 30.0);
    add_tones(&mut wave, 1000.0, 59.98, 200.0, 5);
    assert!(run_preset(1000.0, &[wave])?.notes.contains("Only the hum of the mains"));
    Ok(())
}

#[test]
fn rhythms_discharges_and_heartbeats_are_not_stimulation() {
    let (rate, mut rng) = (1000.0, ChaCha8Rng::seed_from_u64(1));
    // A cycle of this shape, whose rate wanders by this share within a few seconds.
    let mut body = |hz: f64, wander: f64, shape: fn(f64) -> f64| {
        let (mut wave, mut phase, mut fast) = (neural(1, rate, 60.0), 0.0, 0.0);
        for value in &mut wave {
            fast += (rng.gen_range(-1.0..1.0) * 77.0 * wander - fast) / 1000.0;
            phase = (phase + hz * (1.0 + fast) / rate) % 1.0;
            *value += shape(phase);
        }
        wave
    };
    let sine = |phase: f64| 500.0 * (TAU * phase).sin();
    let spike = |phase: f64| 300.0 * bump(phase, 0.5, 0.15) - 2000.0 * bump(phase, 0.1, 0.02);
    for wave in [
        body(8.0, 0.03, sine),
        body(18.0, 0.05, sine),
        body(3.0, 0.03, spike),
        body(1.2, 0.0, spike),
        body(7.0, 0.02, spike),
        vec![0.0; 5000],
        vec![1.0, 2.0, 3.0],
    ] {
        assert_refused(run_preset(rate, &[wave]), &["no periodic stimulation", "--stim-rate"]);
    }
}

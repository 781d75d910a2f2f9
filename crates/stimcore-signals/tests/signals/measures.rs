//! Metrics and spectra.

use std::f64::consts::TAU;

use stimcore_signals::metrics::{correlation, hold, interpolate, under_artifact};
use stimcore_signals::spectrum::{real_fft, welch};
use stimcore_signals::tissue::Scene;

use super::*;

#[test]
fn blanking_wins_on_suppression_but_keeps_nothing() {
    let made = Scene::default().record();
    let (truth, covered) = (made.truth(0), under_artifact(&made.artifact[0]));
    let raw = made.recording.column(0);
    let blanked: Vec<_> =
        raw.iter().zip(&covered).map(|(&x, &c)| if c { 0.0 } else { x }).collect();
    let scores = truth.score(&blanked);
    assert!(scores.suppression > 30.0 && truth.snr_gain(&blanked) > 30.0, "{scores:?}");
    assert_near(scores.kept, 0.0, 0.01);

    let [held, bridged] =
        [hold, interpolate].map(|baseline| truth.score(&baseline(&raw, &covered)));
    assert!(0.0 < held.kept && held.kept < bridged.kept, "{held:?} {bridged:?}");
    assert!(held.kept_fast < 1.0 && bridged.kept_fast < 2.0, "{held:?} {bridged:?}");
}

#[test]
fn a_hundredth_of_the_artifact_is_forty_decibels_whatever_the_offset() {
    let made = Scene::default().record();
    let left = made.neural[0].iter().zip(&made.artifact[0]).map(|(n, a)| n + a / 100.0 + 5e3);
    assert_near(made.truth(0).score(&left.collect::<Vec<_>>()).suppression, 40.0, 1e-6);
}

#[test]
fn baselines_bridge_gaps_and_hold_at_the_ends() {
    let wave = [9.0, 1.0, 9.0, 9.0, 4.0, 9.0];
    let gaps = wave.map(|value| value == 9.0);
    assert_eq!(hold(&wave, &gaps), [1.0, 1.0, 1.0, 1.0, 4.0, 4.0]);
    assert_eq!(interpolate(&wave, &gaps), [1.0, 1.0, 2.0, 3.0, 4.0, 4.0]);
    let covered = under_artifact(&[0.0, 20.0, 0.0, 0.0, -20.0, 0.0, 0.0, 0.0, 20.0]);
    assert_eq!(covered, [0, 1, 1, 1, 1, 0, 0, 0, 1].map(|flag| flag == 1));
}

#[test]
fn correlation_ignores_offset_and_scale() {
    assert_near(correlation(&[1.0, 2.0, 4.0], &[8.0, 6.0, 2.0]), -1.0, 1e-12);
    assert_eq!(correlation(&[1.0, 2.0], &[3.0, 3.0]), 0.0);
}

#[test]
fn a_sine_has_its_power_at_its_frequency() {
    let wave: Vec<_> = (0..4000).map(|n| 5.0 + 2.0 * (TAU * 0.13 * f64::from(n)).sin()).collect();
    let spectrum = welch(&wave, 1000.0, 512);
    assert_near(spectrum.line_power(&[130.0], 8.0), 2.0, 1e-3);
    assert!(spectrum.band_power(-1.0, 100.0) < 1e-4);
    assert_near(real_fft(&wave)[520].norm(), 4000.0, 1e-6);
}

use stimcore_cores::flags::HELD;
use stimcore_cores::replay::Engine;
use stimcore_signals::metrics::{Scores, correlation, decibels, hold, interpolate, under_artifact};
use stimcore_signals::tissue::{CouplingChange, Pattern, Scene};

use crate::{clean, clean_with, design};

fn scenes() -> Vec<(&'static str, Scene)> {
    let moved = Some(CouplingChange { at_seconds: 4.0, factor: 0.8 });
    vec![
        ("lfp", Scene::default()),
        ("lfp", Scene { seed: 2, antialias_order: 3, ..Scene::default() }),
        ("lfp", Scene { seed: 3, pattern: Pattern::Train { hz: 125.0 }, ..Scene::default() }),
        ("lfp", Scene { seed: 4, ramp_from: 0.2, ..Scene::default() }),
        (
            "lfp",
            Scene { seed: 5, offsets: vec![6e3, -4e3], coupling_change: moved, ..Scene::default() },
        ),
        ("spike", Scene::spikes()),
    ]
}

fn score(preset: &str, engine: Engine, scene: &Scene) -> Scores {
    let made = scene.record();
    made.truth(0).score(&clean(preset, engine, &made.recording).1.values)
}

#[test]
fn fixed_point_is_within_a_decibel_of_golden_and_both_keep_the_signal() {
    for ((band, scene), suffix) in scenes().iter().flat_map(|case| [(case, ""), (case, "-ls")]) {
        let preset = format!("asar-{band}{suffix}");
        let [fixed, golden] =
            [Engine::Fixed, Engine::Float].map(|engine| score(&preset, engine, scene));
        let figures = format!("{preset} on {scene:?}: {fixed:?} against {golden:?}");
        assert!((fixed.suppression - golden.suppression).abs() < 1.0, "{figures}");
        assert!((fixed.kept - golden.kept).abs() < 1.0, "{figures}");
        assert!(fixed.suppression > 35.0 && fixed.kept > 5.0, "{figures}");
    }
}

#[test]
fn the_signal_under_an_artifact_survives_better_than_an_ideal_hold() {
    let made = Scene::default().record();
    let (truth, covered) = (made.truth(0), under_artifact(&made.artifact[0]));
    let baseline = truth.score(&hold(&made.recording.column(0), &covered));
    let [nlms, least_squares] = ["asar-lfp", "asar-lfp-ls"]
        .map(|preset| truth.score(&clean(preset, Engine::Fixed, &made.recording).1.values).kept);
    assert!(nlms > baseline.kept && least_squares > nlms, "{baseline:?} {nlms} {least_squares}");
}

#[test]
fn exactly_the_repeated_samples_are_flagged_and_quiet_ones_are_untouched() {
    let made = Scene::default().record();
    let (_, cleaned) = clean("asar-lfp", Engine::Fixed, &made.recording);
    let held: Vec<usize> =
        (0..cleaned.flags.len()).filter(|&n| cleaned.flags[n] & HELD != 0).collect();
    assert!(held[0] + 3 >= made.quiet && held[0] < made.quiet + 10, "the first pulse is unlearned");
    assert!(held.iter().all(|&n| cleaned.values[n] == cleaned.values[n - 1]));
    assert!(held.len() < cleaned.flags.len() / 10);
    let input = made.recording.column(0);
    assert!((0..made.quiet - 3).all(|n| (cleaned.values[n] - input[n]).abs() < 1.0));
}

#[test]
fn the_published_circuit_reaches_49_db_by_its_own_measure_and_erases_the_signal() {
    // The measure cannot pass the ratio of artifact to signal, so the artifact must be large.
    let scene = Scene { seconds: 4.0, peak_to_peak: 100e3, field_rms: 30.0, ..Scene::default() };
    let made = scene.record();
    let cleaned = clean("asar-lfp-published", Engine::Rtl, &made.recording).1.values;
    let gain = made.truth(0).snr_gain(&cleaned);
    assert!(gain >= 49.0, "{gain}");
    assert!(made.truth(0).score(&cleaned).kept < 1.0);
}

#[test]
fn the_published_mode_matches_its_golden_model() {
    for (band, scene) in [("lfp", Scene::default()), ("spike", Scene::spikes())] {
        let preset = format!("asar-{band}-published");
        let [fixed, golden] =
            [Engine::Fixed, Engine::Float].map(|engine| score(&preset, engine, &scene));
        assert!((fixed.suppression - golden.suppression).abs() < 1.0, "{fixed:?} {golden:?}");
        assert!((fixed.kept - golden.kept).abs() < 1.0, "{fixed:?} {golden:?}");
    }
}

#[test]
fn the_always_open_gates_recover_a_signal_that_is_never_free_of_artifact() {
    for (pattern, rate, gate) in [
        (Pattern::Train { hz: 130.0 }, 1000.0, "open"),
        (Pattern::Sine { hz: 11.0 }, 1000.0, ""),
        (Pattern::Square { hz: 11.0 }, 1000.0, "level"),
    ] {
        let scene = Scene {
            pattern,
            rate,
            seconds: 30.0,
            quiet_seconds: 0.0,
            peak_to_peak: 5e3,
            ..Scene::default()
        };
        let made = scene.record();
        let (plan, cleaned) = clean("asar-lfp", Engine::Fixed, &made.recording);
        let late = cleaned.values.len() / 2;
        let (output, neural) = (&cleaned.values[late..], &made.neural[0][late..]);
        let centre = output.iter().sum::<f64>() / output.len() as f64;
        let error: Vec<f64> = output.iter().zip(neural).map(|(a, b)| a - centre - b).collect();
        let suppression = decibels(&made.artifact[0][late..], &error);
        let likeness = correlation(output, neural);
        let figures = format!("{pattern:?}: {suppression} dB, {likeness} {:?}", plan.registers);
        assert!(plan.registers[1].1.contains(gate) && suppression > 20.0, "{figures}");
        // The step that a square wave needs takes much of the slow neural signal with it.
        assert!(likeness > 0.7 || matches!(pattern, Pattern::Square { .. }), "{figures}");
    }
}

#[test]
fn hindsight_keeps_more_of_the_signal_than_an_ideal_interpolation() {
    let made = Scene::default().record();
    let (truth, covered) = (made.truth(0), under_artifact(&made.artifact[0]));
    let baseline = truth.score(&interpolate(&made.recording.column(0), &covered)).kept;
    let [without, with] = [0, 8000].map(|microseconds| {
        let design = design("asar-lfp-ls", &format!(r#"{{"hindsight_us": {microseconds}}}"#));
        truth.score(&clean_with(&design, Engine::Fixed, &made.recording).1.values).kept
    });
    assert!(with > baseline && with > without + 2.0, "{without} {with} {baseline}");
}

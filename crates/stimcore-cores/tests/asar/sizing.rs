use stimcore_cores::Design;
use stimcore_cores::flags::{CLIPPED, TRAINING};
use stimcore_cores::replay::Engine;
use stimcore_signals::recording::Recording;
use stimcore_signals::tissue::{Pattern, Scene};

use crate::clean;
use crate::common::{self, assert_refused, request};

fn asar() -> Design {
    Design::preset("asar-lfp").unwrap()
}

fn notes(scene: Scene) -> String {
    clean("asar-lfp", Engine::Fixed, &scene.record().recording).0.notes.join(" ")
}

#[test]
fn the_gate_suits_the_recording_and_the_notes_say_why() {
    let short = Scene { seconds: 4.0, ..Scene::default() };
    assert!(notes(short.clone()).contains("opens on steep slopes"));
    assert!(notes(Scene { quiet_seconds: 0.0, ..short.clone() }).contains("no quiet stretch"));
    assert!(
        notes(Scene { pattern: Pattern::Square { hz: 11.0 }, ..short.clone() })
            .contains("and follows the level")
    );
    assert!(notes(Scene { peak_to_peak: 0.0, ..short }).contains("No artifact"));
}

#[test]
fn mains_hum_is_not_taken_for_stimulation() {
    for (hz, note) in [(50.0, "No artifact"), (60.0, "No artifact"), (40.0, "no quiet stretch")] {
        let mut recording =
            Scene { seconds: 4.0, peak_to_peak: 0.0, ..Scene::default() }.record().recording;
        for (index, value) in recording.frames_mut().iter_mut().enumerate() {
            let phase = std::f64::consts::TAU * hz * (index / 2) as f64 / 6000.0;
            *value += 500.0 * phase.sin() + 100.0 * (3.0 * phase).sin();
        }
        let notes = clean("asar-lfp", Engine::Fixed, &recording).0.notes.join(" ");
        assert!(notes.contains(note), "{hz} Hz: {notes}");
    }
}

#[test]
fn training_shrinks_to_a_short_quiet_start() {
    let made = Scene { quiet_seconds: 0.2, seconds: 3.0, ..Scene::default() }.record();
    let (plan, cleaned) = clean("asar-lfp", Engine::Fixed, &made.recording);
    assert!(plan.notes.join(" ").contains("first 1024 samples"));
    assert!(made.truth(0).score(&cleaned.values).suppression > 36.0);
}

#[test]
fn a_recording_shorter_than_the_training_passes_through_and_says_so() {
    for samples in [1, 2, 500] {
        let wave = |rate: f64| {
            (0..samples).map(|n| (f64::from(n) * rate).sin() + f64::from(n * n % 7)).collect()
        };
        let recording = Recording::from_columns(Some(6000.0), &[wave(0.3), wave(0.4)]);
        let cleaned = common::clean(&asar(), &recording, &request(6000.0, 1, Engine::Fixed));
        assert_eq!(cleaned.unwrap().1.values.len(), samples as usize);
    }
    let made = Scene { seconds: 1.0, ..Scene::default() }.record();
    let (plan, cleaned) = clean("asar-lfp", Engine::Fixed, &made.recording);
    assert!(plan.notes.join(" ").contains("nothing is removed"));
    assert!(cleaned.flags.iter().all(|&flags| flags == TRAINING));
}

#[test]
fn units_and_offsets_make_no_difference() {
    let made = Scene { seconds: 4.0, ..Scene::default() }.record();
    let mut volts = made.recording.clone();
    volts.frames_mut().iter_mut().for_each(|value| *value = *value * 1e-6 + 76000.0);
    let cleaned = clean("asar-lfp", Engine::Fixed, &volts).1.values;
    let microvolts: Vec<f64> = cleaned.iter().map(|value| (value - 76000.0) * 1e6).collect();
    assert!(made.truth(0).score(&microvolts).kept > 5.0);
}

#[test]
fn without_a_reference_the_largest_artifact_is_taken_and_a_small_scale_clips() {
    let recording = Scene { channels: 3, seconds: 2.2, ..Scene::default() }.record().recording;
    let mut request = request(6000.0, 3, Engine::Fixed);
    request.full_scale = Some(1e3);
    let (plan, cleaned) = common::clean(&asar(), &recording, &request).unwrap();
    let references = plan.registers.iter().filter(|(name, _)| name.ends_with("reference"));
    assert_eq!(references.map(|(_, value)| value.as_str()).collect::<Vec<_>>(), ["2", "2", "1"]);
    assert!(plan.notes.join(" ").contains("clips; raise --full-scale"));
    assert!(cleaned.flags.iter().any(|flags| flags & CLIPPED != 0));
}

#[test]
fn a_reference_that_cannot_work_is_refused() {
    let plan = |columns: &[Vec<f64>], reference| {
        let mut request = request(1000.0, 1, Engine::Fixed);
        request.reference = reference;
        asar().plan(&mut Recording::from_columns(None, columns), &request)
    };
    let two = [vec![1.0, 2.0], vec![3.0, 3.0]];
    assert_refused(plan(&two[..1], None), &["needs a second channel"]);
    assert_refused(plan(&two, Some(0)), &["its own reference"]);
    assert_refused(plan(&two, Some(1)), &["is flat"]);
    assert_refused(plan(&two, Some(2)), &["there is no channel 2"]);
}

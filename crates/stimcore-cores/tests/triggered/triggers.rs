//! Where the triggers come from, and what is said when they are wrong.

use serde_json::json;
use stimcore_cores::flags;
use stimcore_cores::replay::{Engine, TriggerUnit, Triggers};
use stimcore_signals::recording::Recording;
use stimcore_signals::tissue::{Pattern, Scene, Synthetic};

use crate::common::clean;
use crate::rig::design;
use crate::template::request;

const RATE: f64 = 6e3;
const SECONDS: Option<TriggerUnit> = Some(TriggerUnit::Seconds);
const SAMPLES: Option<TriggerUnit> = Some(TriggerUnit::Samples);

fn scene() -> Scene {
    Scene { seconds: 5.0, quiet_seconds: 1.0, channels: 1, ..Scene::default() }
}

/// The `kept` score and the notes, or the error.
fn outcome(
    made: &Synthetic,
    recording: &Recording,
    triggers: Triggers,
) -> Result<(f64, String), String> {
    let request = request(triggers, Engine::Fixed, RATE);
    match clean(&design("template", json!({})), recording, &request) {
        Ok((plan, out)) => Ok((made.truth(0).score(&out.values).kept, plan.notes.join(" "))),
        Err(error) => Err(format!("{error:#}")),
    }
}

fn with_text(
    made: &Synthetic,
    text: &str,
    unit: Option<TriggerUnit>,
) -> Result<(f64, String), String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    outcome(made, &made.recording, Triggers::File(file.path().into(), unit))
}

fn listed(made: &Synthetic, change: impl Fn(f64) -> f64) -> String {
    made.onsets.iter().map(|&onset| format!("{}\n", change(onset))).collect()
}

#[track_caller]
fn cleans(outcome: Result<(f64, String), String>, least: f64, note: &str) {
    let (kept, notes) = outcome.unwrap();
    assert!(kept > least && notes.contains(note), "{kept:.1} dB; {notes}");
}

#[track_caller]
fn refuses(outcome: Result<(f64, String), String>, reason: &str) {
    let message = outcome.unwrap_err();
    assert!(message.contains(reason), "{message}");
}

#[test]
fn a_unit_is_inferred_only_where_it_is_certain() {
    let made = scene().record();
    cleans(with_text(&made, &listed(&made, |t| t), None), 15.0, "read as seconds");
    cleans(with_text(&made, &listed(&made, |t| t * RATE), None), 15.0, "read as samples");
    cleans(with_text(&made, &format!("time (ms)\n{}", listed(&made, |t| t * 1e3)), None), 15.0, "");
    cleans(with_text(&made, &format!("time_us\n{}", listed(&made, |t| t * 1e6)), None), 15.0, "");
    refuses(with_text(&made, "1\n3\n5\n", None), "not certain");
}

#[test]
fn a_wrong_unit_is_refused_with_the_right_one() {
    let made = scene().record();
    refuses(with_text(&made, &listed(&made, |t| t), SAMPLES), "--trigger-unit seconds");
    refuses(with_text(&made, &listed(&made, |t| t * RATE), SECONDS), "--trigger-unit samples");
    refuses(with_text(&made, &listed(&made, |t| t * 1e3), SAMPLES), "milliseconds");
    refuses(with_text(&made, &listed(&made, |t| t * 1e3), None), "milliseconds");
    refuses(with_text(&made, &listed(&made, |t| t * 0.77), SECONDS), "0.770 times as far apart");
    // Samples of a faster clock than the recording's.
    refuses(with_text(&made, &listed(&made, |t| t * 24e3), SAMPLES), "4.000 times as far apart");
    refuses(with_text(&made, &listed(&made, |t| t * 12e3), SAMPLES), "2.000 times as far apart");
}

#[test]
fn triggers_outside_the_recording_are_counted_or_refused() {
    let made = scene().record();
    refuses(with_text(&made, &listed(&made, |t| t + 1.7e9), SECONDS), "outside the recording");
    let more = listed(&made, |t| t) + "-3\n5.5\n1e300\n";
    cleans(with_text(&made, &more, SECONDS), 15.0, "3 of 523 triggers lie outside");
    assert!(with_text(&made, "time\n", SECONDS).is_err());
    refuses(with_text(&made, "0\n0.5\n", SECONDS), "do not meet the artifacts");
    refuses(with_text(&made, "time,amplitude\n1,0\n2,0\n", SECONDS), "every amplitude is 0");
}

#[test]
fn a_constant_offset_is_named_and_taken_out() {
    let made = scene().record();
    for (offset, side) in [(0.003, "after"), (-0.003, "before"), (-0.5, "before"), (2.0, "after")] {
        let outcome = with_text(&made, &listed(&made, |t| t + offset), SECONDS);
        assert!(outcome.as_ref().unwrap().1.contains("constant offset"), "{outcome:?}");
        cleans(outcome, 15.0, &format!("{side} the artifacts"));
    }
}

#[test]
fn triggers_that_drift_or_are_rounded_get_their_times_from_the_artifacts() {
    let made = scene().record();
    cleans(with_text(&made, &listed(&made, |t| t * 1.002), SECONDS), 15.0, "parts per million");
    cleans(with_text(&made, &listed(&made, |t| t * 1.00005), SECONDS), 15.0, "stray from");
    for steps in [1e3, 1e4] {
        let rounded = listed(&made, |t| (t * steps).round() / steps);
        cleans(with_text(&made, &rounded, SECONDS), 15.0, "stray from");
    }
}

#[test]
fn exact_triggers_are_left_as_they_are_however_weak_the_artifact() {
    for peak_to_peak in [45e3, 2e3, 500.0, 100.0] {
        let made = Scene { peak_to_peak, spikes_hz: 40.0, ..scene() }.record();
        let (_, notes) = with_text(&made, &listed(&made, |t| t), SECONDS).unwrap();
        assert!(!notes.contains("taken from") && !notes.contains("Left out"), "{notes}");
    }
}

#[test]
fn a_list_without_amplitudes_gets_them_from_the_artifacts() {
    let made = Scene { ramp_from: 0.3, ..scene() }.record();
    cleans(with_text(&made, &listed(&made, |t| t), SECONDS), 10.0, "sizes were taken");
}

#[test]
fn a_logic_level_for_each_sample_will_do_for_a_list() {
    let made = scene().record();
    let mut levels = vec!["0\n"; made.neural[0].len()];
    made.onsets.iter().for_each(|t| levels[(t * RATE).ceil() as usize] = "1\n");
    cleans(with_text(&made, &levels.concat(), None), 15.0, "rising edges");
}

#[test]
fn artifacts_without_triggers_and_triggers_without_artifacts_are_told_of() {
    let made = scene().record();
    let half: String =
        listed(&made, |t| t).lines().take(260).map(|line| format!("{line}\n")).collect();
    cleans(with_text(&made, &half, SECONDS), -99.0, "no trigger: 260 artifacts on channel 0");
    let idle = "0\n0.2\n0.4\n5\n".to_owned() + &listed(&made, |t| t);
    cleans(with_text(&made, &idle, SECONDS), 15.0, "no artifact on channel 0: 3 triggers");
    let quiet = Scene { pattern: Pattern::Off, ..scene() }.record();
    assert!(with_text(&quiet, &half, SECONDS).unwrap().1.contains("Nothing on channel 0 follows"));
    refuses(outcome(&quiet, &quiet.recording, Triggers::Recording), "no repeating artifact");
}

#[test]
fn a_trigger_channel_of_either_polarity_gets_its_fractions_from_the_artifacts() {
    let made = scene().record();
    for (rest, active) in [(0.0, 5.0), (3.3, 0.0)] {
        let mut marks = vec![rest; made.neural[0].len() + 3];
        made.onsets.iter().for_each(|t| marks[(t * RATE).ceil() as usize..][..3].fill(active));
        marks.truncate(made.neural[0].len());
        let recording = Recording::from_columns(Some(RATE), &[made.recording.column(0), marks]);
        cleans(outcome(&made, &recording, Triggers::Channel(1)), 10.0, "fractions");
    }
    let flat =
        Recording::from_columns(Some(RATE), &[made.recording.column(0), made.neural[0].clone()]);
    refuses(outcome(&made, &flat, Triggers::Channel(1)), "channel 1 has no pulses");
}

#[test]
fn without_triggers_times_and_sizes_come_from_the_artifacts() {
    for (ramp_from, note) in [(1.0, "520 pulses were"), (0.3, "520 pulses and their sizes")] {
        let made = Scene { ramp_from, offsets: vec![76e3], ..scene() }.record();
        let bare = Recording::from_columns(Some(RATE), &[made.recording.column(0)]);
        cleans(outcome(&made, &bare, Triggers::Recording), 10.0, note);
    }
}

#[test]
fn locked_pulses_are_known_for_such_without_triggers() {
    let made = Scene { pattern: Pattern::Train { hz: 125.0 }, ..scene() }.record();
    let bare = Recording::from_columns(Some(RATE), &[made.recording.column(0)]);
    cleans(outcome(&made, &bare, Triggers::Recording), 28.0, "locked to the sample clock");
    let request = request(Triggers::Recording, Engine::Fixed, RATE);
    let (_, out) = clean(&design("lut-canceller", json!({})), &bare, &request).unwrap();
    assert!(made.truth(0).score(&out.values).kept > 15.0);
}

#[test]
fn what_the_coarse_template_leaves_is_cleaned_with_the_same_triggers() {
    for seed in 1..=4 {
        let made = Scene { seed, pattern: Pattern::Train { hz: 125.0 }, ..scene() }.record();
        let request = request(Triggers::Recording, Engine::Fixed, RATE);
        let coarse = clean(&design("coarse-template", json!({})), &made.recording, &request);
        let residue = Recording::from_columns(Some(RATE), &[coarse.unwrap().1.values]);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, listed(&made, |t| t)).unwrap();
        cleans(outcome(&made, &residue, Triggers::File(file.path().into(), SECONDS)), 20.0, "");
    }
}

#[test]
fn a_list_may_name_several_stimulators_for_the_core_that_has_them() {
    let train = |hz| Scene { pattern: Pattern::Train { hz }, ..scene() }.record();
    let (made, other) = (train(125.0), train(RATE / 61.0));
    let both = made.recording.column(0).into_iter().zip(&other.artifact[0]);
    let both = Recording::from_columns(Some(RATE), &[both.map(|(x, a)| x - a / 2.0).collect()]);
    let file = tempfile::NamedTempFile::new().unwrap();
    let [first, second] = [(&made, ",0\n"), (&other, ",1\n")]
        .map(|(train, ending)| listed(train, |t| t).replace('\n', ending));
    std::fs::write(&file, format!("time,stimulator\n{first}{second}")).unwrap();
    let request = request(Triggers::File(file.path().into(), SECONDS), Engine::Fixed, RATE);
    let run = |preset| clean(&design(preset, json!({})), &both, &request);
    let kept = made.truth(0).score(&run("lut-canceller").unwrap().1.values).kept;
    assert!(kept > 10.0, "{kept:.1} dB");
    assert!(run("sign-lms").err().unwrap().to_string().contains("lut-canceller"));
}

#[test]
fn a_list_may_be_a_bids_file_or_have_an_index_and_columns_of_anything() {
    let made = scene().record();
    let rows = |row: &dyn Fn(usize, f64) -> String| -> String {
        made.onsets.iter().enumerate().map(|(n, &onset)| row(n, onset) + "\n").collect()
    };
    let bids = "onset\tduration\ttrial_type\telectrical_stimulation_current\n\
                0.4\tn/a\tseizure\tn/a\n";
    let pulses = rows(&|_, t| format!("{t}\tn/a\telectrical_stimulation\t0.002"));
    cleans(with_text(&made, &(bids.to_owned() + &pulses), None), 15.0, "no stimulation: 1 row");
    for heading in [",0", ",timestamp", "Unnamed: 0,when", "\"\",\"x\""] {
        let text = format!("{heading}\n{}", rows(&|n, t| format!("{n},{t:.9}")));
        cleans(with_text(&made, &text, None), 15.0, "column 2");
    }
    let remark = |n: usize| if n < 450 { ["7", ""][n % 2] } else { "moved, a little" };
    let text = format!("time_s,impedance\n{}", rows(&|n, t| format!("{t},{}", remark(n))));
    cleans(with_text(&made, &text, None), 15.0, "");
    refuses(with_text(&made, "time_s,kind\n1.5,a\n,b\n2.5,a\n", None), "line 3");
}

#[test]
fn a_list_beyond_the_limit_is_refused() {
    let text = "1\n2\n3\n4\n".repeat(2_750_000);
    refuses(with_text(&scene().record(), &text, SECONDS), "over 10000000 pulses");
}

#[test]
fn pulses_on_the_first_and_last_samples_work_in_every_core() {
    // The last of 300 pulses starts three samples before the end.
    let seconds = (299.0 * 48.0 + 3.0) / RATE;
    let made =
        Scene { quiet_seconds: 0.0, seconds, pattern: Pattern::Train { hz: 125.0 }, ..scene() }
            .record();
    let (raw, truth) = (made.recording.column(0), &made.neural[0]);
    for preset in ["template", "lut-canceller", "sign-lms", "coarse-template"] {
        let request = request(Triggers::Recording, Engine::Rtl, RATE);
        let (plan, out) = clean(&design(preset, json!({})), &made.recording, &request).unwrap();
        let last = raw.len() - 1;
        assert_eq!((plan.pulses.len(), out.values.len()), (300, raw.len()), "{preset}");
        assert_ne!(out.flags[3] & (flags::HELD | flags::CLIPPED), 0, "{preset}");
        let left = (out.values[last] - truth[last]) / (raw[last] - truth[last]);
        assert!(left.abs() < 0.2 && out.flags[last] == 0, "{preset}: {left}");
    }
}

//! `stimcore run auto`

use serde_json::Value;
use stimcore_signals::recording::{Contents, Source, Writer};
use stimcore_signals::tissue::{Pattern, Scene, Synthetic};

use crate::lab::{Lab, assert_says};
use crate::{json, read};

const RATE: f64 = 4000.0;

fn scene(pattern: Pattern, channels: usize) -> Scene {
    Scene { rate: RATE, seconds: 10.0, peak_to_peak: 8e3, pattern, channels, ..Scene::default() }
}

/// Runs `auto` on the recording without its events, and gives what it says and its summary.
fn auto(lab: &Lab, made: &Synthetic, flags: &str) -> (String, Value) {
    let info = made.recording.info();
    let mut file = Writer::create(&lab.path("in.npy"), info, Contents::Samples, &[]).unwrap();
    file.write(made.recording.frames()).unwrap();
    file.finish().unwrap();
    let outputs = "--out out.npy --summary summary.json --save-design saved.json";
    let said = lab.ok(&format!("run auto in.npy --rate {RATE} --engine fixed {outputs}{flags}"));
    (said, json(lab, "summary.json"))
}

fn kept(lab: &Lab, made: &Synthetic) -> f64 {
    made.truth(0).score(&read(lab, "out.npy").column(0)).kept
}

#[test]
fn a_lone_channel_of_periodic_pulses_gets_the_canceller_that_locks_itself() {
    let (lab, made) = (Lab::new(), scene(Pattern::Train { hz: 143.3 }, 1).record());
    let (said, summary) = auto(&lab, &made, " --report report.html");
    assert_says(&said, "auto chose periodic");
    assert!(kept(&lab, &made) > 20.0, "{said}");
    assert_says(summary["choices"]["trials"][2]["verdict"].as_str().unwrap(), "refused");
    assert_says(&std::fs::read_to_string(lab.path("report.html")).unwrap(), "Cancellers tried");

    lab.ok(&format!("run saved.json in.npy --rate {RATE} --engine fixed --out again.npy"));
    assert_eq!(read(&lab, "again.npy").frames(), read(&lab, "out.npy").frames());
}

#[test]
fn pulses_at_random_times_get_a_canceller_that_needs_no_period() {
    let (lab, made) = (Lab::new(), scene(Pattern::Random { hz: 60.0 }, 2).record());
    let (said, summary) = auto(&lab, &made, "");
    assert_ne!(summary["choices"]["core"], "periodic");
    assert!(kept(&lab, &made) > 8.0, "{said}");
}

#[test]
fn a_recording_without_stimulation_is_not_changed_even_if_it_has_hum() {
    let (lab, mut made) = (Lab::new(), scene(Pattern::Off, 3).record());
    for (n, value) in made.recording.frames_mut().iter_mut().enumerate() {
        *value += 150.0 * (std::f64::consts::TAU * 50.02 * (n / 3) as f64 / RATE).sin();
    }
    assert_says(&auto(&lab, &made, "").0, "found no stimulation");
    assert_eq!(read(&lab, "out.npy").frames(), read(&lab, "in.npy").frames());
    lab.ok(&format!("run saved.json in.npy --rate {RATE} --out again.npy"));
    assert_eq!(read(&lab, "again.npy").frames(), read(&lab, "in.npy").frames());
}

#[test]
fn stimulation_that_starts_late_in_a_long_recording_is_found_with_or_without_triggers() {
    let late =
        Scene { quiet_seconds: 50.0, seconds: 60.0, ..scene(Pattern::Train { hz: 37.0 }, 1) };
    let (lab, made) = (Lab::new(), late.record());
    let times: String = made.onsets.iter().map(|at| format!("{at}\n")).collect();
    lab.put("pulses.csv", format!("seconds\n{times}"));
    for flags in ["", " --triggers pulses.csv"] {
        let (said, summary) = auto(&lab, &made, flags);
        assert_says(&said, " to 60 s");
        assert!(summary["choices"]["trials"][1]["improvement_db"].as_f64() > Some(20.0), "{said}");
        assert!(kept(&lab, &made) > 12.0, "{said}");
    }
}

#[test]
fn a_canceller_gains_nothing_by_holding_spikes_or_most_of_the_recording() {
    let lab = Lab::new();
    let mut made = scene(Pattern::Train { hz: 151.7 }, 2).record();
    let spikes: Vec<usize> = (0..100).map(|n| 16_000 + 230 * n + n * n * 37 % 199).collect();
    spikes.iter().for_each(|at| made.recording.frames_mut()[2 * at] -= 500.0);
    let (said, _) = auto(&lab, &made, " --channel 0");
    let out = read(&lab, "out.npy").column(0);
    let kept_spikes = spikes.iter().filter(|&&at| out[at] - made.neural[0][at] < -400.0).count();
    assert!(10 * kept_spikes >= 8 * spikes.len(), "{kept_spikes} of {}: {said}", spikes.len());

    let made = Scene { tail_seconds: 3e-3, ..scene(Pattern::Train { hz: 171.0 }, 1) }.record();
    let (said, _) = auto(&lab, &made, "");
    assert!(kept(&lab, &made) > 20.0, "{said}");
}

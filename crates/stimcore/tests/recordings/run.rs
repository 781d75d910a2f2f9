//! `stimcore run`

use std::fs;

use stimcore_signals::metrics::decibels;
use stimcore_signals::recording::{Channel, Contents, Recording, Source, Writer};
use stimcore_signals::tissue::{Pattern, Scene, Synthetic};

use super::*;

const RUN: &str = "run asar-lfp in.npy --rate 6000 --engine fixed";

fn scene() -> Scene {
    Scene { seconds: 4.0, ..Scene::default() }
}

impl Lab {
    pub fn with(name: &str, recording: &Recording) -> Self {
        let lab = Self::new();
        let mut file =
            Writer::create(&lab.path(name), recording.info(), Contents::Samples, &[]).unwrap();
        file.write(recording.frames()).unwrap();
        file.finish().unwrap();
        lab
    }

    pub fn load(&self, name: &str) -> Recording {
        lab::read(self, name)
    }
}

#[track_caller]
fn assert_cleaned(made: &Synthetic, cleaned: &[f64]) {
    let scores = made.truth(0).score(cleaned);
    assert!(scores.suppression > 35.0 && scores.kept > 2.0, "{scores:?}");
}

#[test]
fn the_rtl_cleans_a_recording_and_picks_its_own_reference() {
    let made = Scene { channels: 3, ..scene() }.record();
    let lab = Lab::with("in.npy", &made.recording);
    let printed = lab.ok(
        "run asar-lfp in.npy --rate 6000 --channel 0 --out out.npy --vcd out.vcd --vcd-samples 2",
    );
    assert_says(&printed, "largest artifact");
    assert!(!printed.contains("warning"), "{printed}");
    assert_cleaned(&made, lab.load("out.npy").frames());
    assert_says(&fs::read_to_string(lab.path("out.vcd")).unwrap(), "m_axis_tdata");

    lab.ok(&format!("{RUN} --channel 0 --reference 2 --out named.npy"));
    assert_eq!(lab.load("named.npy").frames(), lab.load("out.npy").frames());
}

#[test]
fn offsets_and_units_come_back_as_they_went_in() {
    let made = scene().record();
    for (gain, offset) in [(1e-6, 0.0), (0.25, 32768.0), (1.0, 1e11)] {
        let mut recording = made.recording.clone();
        recording.frames_mut().iter_mut().for_each(|value| *value = *value * gain + offset);
        let lab = Lab::with("in.npy", &recording);
        lab.ok(&format!("{RUN} --channel 0 --out out.npy"));
        let cleaned: Vec<_> =
            lab.load("out.npy").frames().iter().map(|x| (x - offset) / gain).collect();
        assert_cleaned(&made, &cleaned);
        assert!((cleaned[100] - made.neural[0][100]).abs() < 10.0, "{}", cleaned[100]);
    }
}

#[test]
fn channels_go_out_by_name_in_the_order_asked_in_every_format() {
    let mut made = Scene { rate: 6103.515625, channels: 3, ..scene() }.record();
    made.recording
        .channels_mut()
        .clone_from_slice(&["a", "b", "c"].map(|name| Channel::new(name, "uV")));
    let lab = Lab::with("in.bdf", &made.recording);
    for name in ["out.npy", "out.csv", "out.edf"] {
        lab.ok(&format!("run asar-lfp in.bdf --engine fixed --channel b --channel a --out {name}"));
        assert_cleaned(&made, &lab.load(name).column(1)[..made.neural[0].len()]);
    }
    let edf = lab.load("out.edf");
    assert_eq!(
        (edf.info().rate, &edf.info().channels[0]),
        (Some(made.rate), &Channel::new("b", "uV"))
    );
    assert_eq!(edf.info().events.len(), made.onsets.len());
}

#[test]
fn missing_and_clipped_samples_are_named_and_flagged() {
    let mut made = scene().record();
    let frames = made.recording.frames_mut();
    frames.iter_mut().step_by(2).for_each(|value| *value = value.max(-9e3));
    frames[2 * 5000] = f64::NAN;
    let lab = Lab::with("in.npy", &made.recording);
    let printed = lab.ok(&format!("{RUN} --channel 0 --out out.npy --flags flags.csv"));
    assert_says(&printed, "sample 5000 of channel \"0\" is NaN");
    assert_says(&printed, "the recorder clipped channel \"0\"");

    let (out, flags) = (lab.load("out.npy"), lab.load("flags.csv"));
    for (n, input) in made.recording.column(0).into_iter().enumerate() {
        let (value, flags) = (out.frames()[n], flags.frames()[n] as u8);
        assert_eq!(
            (value.is_nan(), flags & 16 != 0, flags & 2 != 0),
            (n == 5000, n == 5000, input == -9e3),
            "{n}"
        );
    }
    assert!(flags.frames().contains(&1.0), "the first pulses are held");
}

#[test]
fn a_recording_shorter_than_the_training_time_is_cleaned_or_named() {
    let made = Scene { seconds: 1.0, quiet_seconds: 0.3, ..scene() }.record();
    let lab = Lab::with("in.npy", &made.recording);
    lab.ok(&format!("{RUN} --channel 0 --out out.npy"));
    assert!(decibels(&made.artifact[0], lab.load("out.npy").frames()) > 25.0);

    lab.put("in.csv", "a,b\n1.5,2\n3,4\n5,6\n");
    assert_says(&lab.ok("run asar-lfp in.csv --rate 6000 --out out.npy"), "Little was removed");
    assert_eq!(lab.load("out.npy").info().samples, 3);
}

#[test]
fn the_command_and_the_report_say_what_to_try_when_a_run_goes_badly() {
    let warnings = |columns: &[Vec<f64>]| {
        let lab = Lab::with("in.npy", &Recording::from_columns(None, columns));
        let printed =
            lab.ok(&format!("{RUN} --channel 0 --reference 1 --out out.npy --report r.html"));
        [printed, fs::read_to_string(lab.path("r.html")).unwrap()]
    };
    let column = |pattern, seed| Scene { pattern, seed, ..scene() }.record().recording.column(0);
    let unrelated = Pattern::Random { hz: 250.0 };
    for text in warnings(&[column(unrelated, 1), column(Pattern::Off, 2)]) {
        assert_says(&text, "Little was removed from channel");
        assert_says(&text, "--reference");
    }
    for text in warnings(&[column(unrelated, 1), column(unrelated, 2)]) {
        assert_says(&text, "of the samples were held");
    }
}

#[test]
fn the_report_of_a_long_recording_is_small_and_keeps_names_as_text() {
    let mut made = Scene { seconds: 12.0, channels: 9, ..scene() }.record();
    made.recording.channels_mut()[0].name = "a</script><b>".into();
    let lab = Lab::with("in&put.edf", &made.recording);
    lab.ok("run asar-lfp in&put.edf --engine fixed --out out.npy --report r.html");
    let page = fs::read_to_string(lab.path("r.html")).unwrap();
    assert!(page.len() < 2_500_000, "{} bytes", page.len());
    assert!(!page.contains("<b>") && !page.contains("://"));
    assert_says(&page, "<td>a&lt;/script&gt;&lt;b&gt;</td>");
    assert_says(&page, "<h1>in&amp;put.edf</h1>");
}

#[test]
fn a_mistake_is_named_and_nothing_is_written() {
    let lab = Lab::with("in.npy", &scene().record().recording);
    let before = fs::read(lab.path("in.npy")).unwrap();
    for (flags, expected) in [
        ("--out in.npy", "would replace the input"),
        ("--out out.npy --report ./in.npy", "would replace the input"),
        ("--out out.npy --flags out.npy", "two outputs"),
        ("--out out.npy --summary in.npy", "would replace the input"),
        ("--out out.npy --window 0,4", "no use for --window"),
        ("--out out.npy --flags flags.xlsx", "must end in .npy"),
        ("--out out.npy --channel 2", "an index from 0 to 1"),
        ("--out out.npy --vcd out.vcd", "--vcd needs --engine rtl"),
        ("--out out.npy --full-scale -1", "above zero"),
    ] {
        assert_says(&lab.error(&format!("{RUN} {flags}")), expected);
    }
    assert_says(&lab.error("run asar-lfp in.npy --out out.npy"), "--rate");
    assert_eq!(fs::read_dir(lab.path("")).unwrap().count(), 1);
    assert_eq!(fs::read(lab.path("in.npy")).unwrap(), before);
}

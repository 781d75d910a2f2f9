//! ASAR on what labs bring, with a known truth.

use stimcore_signals::numbers::variance;

use super::case::*;
use super::*;

#[test]
fn a_good_run_has_no_warning_and_its_summary_says_what_was_done() {
    let case = train(&[2e3, 30e3]);
    let outcome = case.run("asar-lfp --channel 0");
    assert!(case.error(&outcome, 0) < 8.0 && outcome.kinds().is_empty(), "{}", outcome.printed);
    let Outcome { summary, .. } = &outcome;
    assert_eq!((&summary["version"], outcome.reference(0)), (&1.into(), &"1".into()));
    assert_eq!(summary["choices"]["registers"]["channel[0].gate"], "slope");
    let after = variance(outcome.values.frames()).sqrt();
    assert!((summary["channels"][0]["rms_after"].as_f64().unwrap() - after).abs() < 1e-6);
}

#[test]
fn rare_pulses_that_were_removed_are_not_called_little() {
    let case = Case::new(5000.0, 30.0, 2).pulses(&[900.0, 9e3], |t| t > 2.0 && t % 2.0 < 0.012);
    let outcome = case.run("asar-lfp --channel 0");
    assert!(
        case.worst_unflagged(&outcome, 0) < 90.0 && outcome.kinds().is_empty(),
        "{}",
        outcome.printed
    );
}

#[test]
fn what_the_body_the_mains_or_a_join_adds_is_not_stimulation() {
    let joins = |t: f64| (t.floor() * t.floor()).sin();
    for case in [
        Case::new(2048.0, 30.0, 3).signal(&[1500.0, 1400.0, 900.0], events(1.7, 0.007)),
        Case::new(512.0, 30.0, 3).signal(&[4000.0, 900.0, 500.0], events(0.8, 0.014)),
        Case::new(30e3, 3.0, 3).signal(&[-300.0, -200.0, -90.0], events(0.03, 0.12e-3)),
        Case::new(1500.0, 30.0, 3).signal(&[2000.0, 1500.0, -1800.0], joins),
        Case::new(700.0, 30.0, 3).signal(&[300.0, 1200.0, 100.0], sine(60.03)),
    ] {
        let outcome = case.run("asar-lfp-ls");
        (0..3).for_each(|channel| case.assert_unchanged(&outcome, channel));
        assert_says(&outcome.printed, "No artifact shows");
    }
}

#[test]
fn discharges_between_trains_survive_with_and_without_triggers() {
    let between = |t: f64| if t % 2.0 > 1.0 { events(1.0, 0.007)(t) } else { 0.0 };
    let case = Case::new(4000.0, 12.0, 2).pulses(&[5e3, 25e3], |t| t > 2.0 && t % 2.0 < 0.9);
    let case = case.signal(&[4000.0, 6000.0], between);
    for arguments in ["asar-lfp --channel 0", "asar-lfp --channel 0 --triggers t.csv --engine rtl"]
    {
        let outcome = case.run(arguments);
        assert_eq!(
            outcome.summary["choices"]["parameters"]["triggered"], true,
            "{}",
            outcome.printed
        );
        let errors = case.errors(&outcome, 0);
        assert!(errors[case.samples(9.0..10.0)].iter().all(|error| error.abs() < 1.0));
        assert!(case.error(&outcome, 0) < 12.0 && !outcome.kinds().contains(&"erased"));
    }
    let published = case.run("asar-lfp-published --channel 0");
    assert!(published.kinds().contains(&"erased"), "{}", published.printed);
}

#[test]
fn noise_stimulation_is_cancelled() {
    let quiet = Case::new(2500.0, 20.0, 2);
    let case = quiet.clone().artifact(&[500.0, 6000.0], noise(&quiet));
    let outcome = case.run("asar-lfp --channel 0");
    assert!(case.error(&outcome, 0) < 12.0, "{} {}", case.error(&outcome, 0), outcome.printed);
}

#[test]
fn pulses_from_the_first_sample_are_cleaned_whether_or_not_they_pause() {
    for pause in [2.0..3.0, 0.0..0.0] {
        let case = Case::new(8000.0, 6.0, 2).pulses(&[4e3, 20e3], |t| !pause.contains(&t));
        let outcome = case.run("asar-lfp --channel 0");
        assert!(case.error(&outcome, 0) < 12.0, "{} {}", case.error(&outcome, 0), outcome.printed);
        if !pause.is_empty() {
            assert!(case.worst_unflagged(&outcome, 0) < 150.0);
            assert_eq!(
                outcome.values.frames(),
                case.run("asar-lfp --channel 0 --engine rtl").values.frames()
            );
        }
    }
}

#[test]
fn priming_cleans_the_first_pulses_too() {
    let case = train(&[4e3, 20e3]);
    let flagged =
        |outcome: &Outcome| outcome.flags.frames()[100..9000].iter().filter(|&&f| f != 0.0).count();
    let (plain, primed) =
        (case.run("asar-lfp-ls --channel 0"), case.run("asar-lfp-ls --channel 0 --prime"));
    assert!(flagged(&plain) > 1000 && flagged(&primed) == 0, "{}", flagged(&primed));
    assert!(case.worst_unflagged(&primed, 0) < 40.0);
}

/// The largest artifact of `case`, on its last channel, with each fault from 3 to 4 s.
fn failing(case: &Case) -> [Case; 4] {
    let (span, noise) = (case.samples(3.0..4.0), noise(case));
    let faults: [&dyn Fn(usize, f64) -> f64; 4] =
        [&|_, _| f64::NAN, &|_, _| 0.0, &|_, x| (3.0 * x).clamp(-25e3, 25e3), &|n, x| {
            x + 8e3 * noise(n as f64 / case.rate)
        }];
    faults.map(|fault| {
        let mut case = case.clone();
        let column = case.columns.last_mut().unwrap();
        span.clone().for_each(|n| column[n] = fault(n, column[n]));
        case
    })
}

#[test]
fn a_channel_that_fails_midway_is_no_reference() {
    for case in failing(&train(&[2e3, 12e3, 30e3])) {
        let outcome = case.run("asar-lfp --channel 0");
        assert_eq!(outcome.reference(0), "1", "{}", outcome.printed);
        assert_says(&outcome.printed, "that can be trusted: channel \"2\" is");
        assert!(case.error(&outcome, 0) < 10.0);
    }
}

#[test]
fn what_the_only_reference_spoils_is_flagged() {
    let [missing, dead, _, noisy] = failing(&train(&[4e3, 30e3]));
    let mut clipped = train(&[4e3, 30e3]);
    clipped.columns[1].iter_mut().for_each(|x| *x = x.clamp(-9e3, 9e3));
    for case in [missing, dead, noisy, clipped] {
        let outcome = case.run("asar-lfp-ls --channel 0");
        assert_says(&outcome.printed, "What that spoils is flagged");
        assert!(case.worst_unflagged(&outcome, 0) < 150.0, "{}", outcome.printed);
    }
}

#[test]
fn a_channel_without_the_artifact_comes_out_unchanged() {
    let hearts = Case::new(2000.0, 20.0, 3).signal(&[1900.0, 200.0, 250.0], events(0.9, 0.015));
    for case in [hearts.artifact(&[0.0, 3e3, 15e3], sine(17.0)), train(&[0.0, 5e3, 20e3])] {
        let outcome = case.run("asar-lfp-ls");
        case.assert_unchanged(&outcome, 0);
        assert!(case.error(&outcome, 1) < 150.0, "{}", outcome.printed);
    }
}

#[test]
fn spikes_that_are_copied_from_the_reference_are_a_leak() {
    let under_pulses = |t: f64| {
        let (turn, age) = ((t * 83.0).floor(), (t * 83.0).fract() / 83.0);
        if t > 1.5 && (turn * turn).sin() > 0.7 {
            (-((age - 2.2e-3) / 0.15e-3).powi(2)).exp()
        } else {
            0.0
        }
    };
    let case = Case::new(30e3, 5.0, 2)
        .pulses(&[2e3, 5e3], |t| t > 1.0)
        .signal(&[0.0, -250.0], under_pulses);
    let outcome = case.run("asar-spike-ls --channel 0");
    assert!(outcome.kinds().contains(&"leak"), "{}", outcome.printed);
    assert_says(&outcome.printed, "spikes of about");
}

#[test]
fn a_reference_that_is_no_larger_or_is_noisier_is_named_under_a_waveform() {
    let quiet = Case::new(1600.0, 30.0, 2);
    let equal = quiet.clone().artifact(&[1500.0, 1700.0], sine(7.0)).run("asar-lfp --channel 0");
    assert!(
        equal.kinds().contains(&"leak") && !equal.kinds().contains(&"erased"),
        "{}",
        equal.printed
    );
    assert_eq!(equal.summary["warnings"][0]["channels"][0], "0");

    let noisy = quiet.clone().signal(&[0.0, 20.0], noise(&quiet));
    let outcome = noisy.artifact(&[1500.0, 2000.0], sine(183.0)).run("asar-lfp --channel 0");
    assert!(outcome.kinds().contains(&"floor"), "{}", outcome.printed);
}

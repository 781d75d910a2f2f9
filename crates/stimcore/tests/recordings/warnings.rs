//! The warnings of `run`: given when they are due, and only then.

use std::f64::consts::TAU;

use super::case::{Case, events, train};
use super::*;

fn bell(ms: f64, at: f64, width: f64) -> f64 {
    (-0.5 * ((ms - at) / width).powi(2)).exp()
}

fn pulse(ms: f64) -> f64 {
    bell(ms, 0.6, 0.17) - 0.8 * bell(ms, 1.05, 0.17)
}

/// The same with these tails, as shares and time constants.
fn tailed(tails: &[(f64, f64)]) -> impl Fn(f64) -> f64 {
    move |ms| {
        let sum: f64 = tails.iter().map(|(share, tau)| share * (-ms / tau).exp()).sum();
        pulse(ms) - sum / (1.0 + (-(ms - 1.2) / 0.08).exp())
    }
}

/// `shape`, a function of milliseconds, after each of `onsets`.
fn after(onsets: &[f64], shape: impl Fn(f64) -> f64) -> impl Fn(f64) -> f64 {
    move |t| {
        let earlier = onsets[..onsets.partition_point(|&onset| onset < t)].iter().rev();
        earlier.map(|onset| 1e3 * (t - onset)).take_while(|&ms| ms < 150.0).map(&shape).sum()
    }
}

fn stimulated(seconds: f64, onsets: &[f64], size: f64, shape: impl Fn(f64) -> f64) -> Case {
    let case = Case::new(5000.0, seconds, 1).artifact(&[size], after(onsets, shape));
    Case { onsets: onsets.to_vec(), ..case }
}

/// Trains of `pulses`, `gap` seconds apart, that start every `period` until `end`.
fn trains(period: f64, pulses: u32, gap: f64, end: f64) -> Vec<f64> {
    let starts = (1..(end / period) as u32).map(|n| period * f64::from(n));
    starts.flat_map(|start| (0..pulses).map(move |n| start + gap * f64::from(n))).collect()
}

#[test]
fn spikes_and_discharges_that_a_guard_holds_among_the_pulses_are_erased() {
    let seizure =
        |t: f64| f64::from(t > 3.0 && t < 4.5) * (TAU * (8.0 + 0.3 * t) * t).sin().powi(31);
    let spikes = |t: f64| f64::from(t > 2.0) * events(0.04, 0.3e-3)(t);
    for case in [
        train(&[8e3, 30e3]).signal(&[2500.0, 0.0], seizure),
        train(&[8e3, 30e3]).signal(&[2500.0, 2000.0], seizure),
        train(&[8e3, 30e3]).signal(&[-300.0, 0.0], spikes),
    ] {
        for design in ["asar-lfp", "asar-lfp-ls"] {
            let outcome = case.run(&format!("{design} --channel 0 --triggers t.csv"));
            assert!(outcome.kinds().contains(&"erased"), "{}", outcome.printed);
            assert_says(&outcome.printed, "held by the guard");
        }
        let outcome = case.run("auto --channel 0");
        assert!(case.error(&outcome, 0) < 40.0, "{}", outcome.printed);
    }
}

#[test]
fn drift_pairs_trains_and_responses_raise_nothing_in_a_good_run() {
    let (single, pairs) = (trains(0.5, 1, 0.0, 30.0), trains(0.5, 2, 0.02, 30.0));
    let plain = stimulated(30.0, &single, 1500.0, pulse);
    let biphasic = |at: f64| move |ms| bell(ms, at, 0.8) - bell(ms, at + 2.0, 1.0);
    for (case, designs) in [
        (plain.clone().signal(&[4000.0], |t| t), 2),
        (plain.clone().signal(&[500.0], after(&single, biphasic(5.0))), 2),
        (plain.clone().signal(&[6000.0], after(&single, biphasic(9.0))), 2),
        (stimulated(30.0, &pairs, 3000.0, tailed(&[(0.2, 15.0)])), 1),
        (stimulated(12.0, &trains(0.7, 60, 3e-3, 12.0), 12e3, tailed(&[(0.3, 4.0)])), 1),
    ] {
        for design in &["template", "blanking"][..designs] {
            let outcome = case.run(&format!("{design} --triggers t.csv"));
            assert!(outcome.kinds().is_empty(), "{}", outcome.printed);
        }
    }
}

#[test]
fn spikes_are_not_artifacts_that_remain() {
    let case = train(&[4e3]).signal(&[-900.0], events(0.04, 0.2e-3));
    let outcome = case.run("template --triggers t.csv");
    assert!(!outcome.kinds().contains(&"remains"), "{}", outcome.printed);
}

#[test]
fn a_channel_that_is_spared_is_named_only_if_it_has_artifacts_after_all() {
    for design in ["template", "asar-lfp --reference 2", "periodic"] {
        let outcome = train(&[0.0, 2e3, 30e3]).run(design);
        assert!(!outcome.kinds().contains(&"little"), "{}", outcome.printed);
    }
    let case =
        train(&[0.0, 8e3]).signal(&[5e3, 0.0], |t| f64::from(t > 5.0) * events(0.1, 0.1e-3)(t));
    let outcome = case.run("periodic");
    assert!(outcome.kinds().contains(&"remains"), "{}", outcome.printed);
}

#[test]
fn overlapping_tails_of_two_time_constants_are_a_tail() {
    let onsets = trains(0.7013, 60, 3e-3, 12.0);
    let case = stimulated(12.0, &onsets, 12e3, tailed(&[(0.3, 2.0), (0.1, 12.0)]));
    let outcome = case.run("template --triggers t.csv");
    assert!(outcome.kinds().contains(&"tail"), "{}", outcome.printed);
}

#[test]
fn a_few_samples_that_the_reference_lacks_spoil_nothing_without_a_flag() {
    let mut case = train(&[4e3, 30e3]);
    for (turn, onset) in case.onsets.clone().iter().enumerate().skip(200).step_by(21) {
        case.columns[1][(onset * case.rate) as usize + turn % 10..][..1 + turn % 4].fill(f64::NAN);
    }
    let outcome = case.run("asar-lfp-ls --channel 0");
    assert!(case.worst_unflagged(&outcome, 0) < 40.0 && case.error(&outcome, 0) < 8.0);
}

#[test]
fn one_huge_sample_is_flagged_and_hides_nothing() {
    let mut case = train(&[6e3, 30e3]);
    let at = (case.onsets[100] * case.rate) as usize + 3;
    (case.columns[0][at], case.columns[1][at + 900]) = (3e6, -1e9);
    for design in ["template", "template --triggers t.csv", "asar-lfp-ls", "periodic", "auto"] {
        let outcome = case.run(&format!("{design} --channel 0"));
        assert_ne!(outcome.flags.column(0)[at], 0.0);
        assert!(case.error(&outcome, 0) < 10.0, "{} {}", case.error(&outcome, 0), outcome.printed);
    }
}

#[test]
fn periodic_says_that_bursts_do_not_suit_it_and_auto_takes_another() {
    let case = Case::new(5000.0, 10.0, 1);
    let onsets = trains(0.2, 4, 1.0 / 101.0, 10.0);
    let case = case.artifact(&[20e3], |t| (0.2 + 0.08 * t) * after(&onsets, pulse)(t));
    assert_says(&case.run("periodic").printed, "did not settle");
    assert!(train(&[20e3]).run("periodic").kinds().is_empty());
    assert_ne!(case.run("auto").summary["choices"]["core"], "periodic");
}

#[test]
fn auto_says_that_it_could_not_clean_what_every_canceller_refuses() {
    let case = Case::new(5000.0, 10.0, 1).artifact(&[250.0], events(0.05, 0.2e-3));
    let outcome = case.run("auto");
    assert_says(&outcome.printed, "auto could not clean");
    assert_eq!(outcome.kinds(), ["little"]);
    let outcome = Case::new(5000.0, 10.0, 1).run("auto");
    assert_says(&outcome.printed, "there may be no stimulation");
    assert!(outcome.kinds().is_empty());
}

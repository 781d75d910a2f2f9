//! The audit, given outputs whose faults are known because they are put there.

use std::f64::consts::TAU;

use stimcore_signals::audit::{Audit, Findings, Kind, Method, Setup};
use stimcore_signals::numbers::variance;
use stimcore_signals::recording::{Recording, Source};
use stimcore_signals::tissue::{Pattern, Scene, Synthetic};

const RATE: f64 = 4000.0;

fn scene(pattern: Pattern) -> Synthetic {
    Scene { rate: RATE, seconds: 20.0, peak_to_peak: 8e3, pattern, ..Scene::default() }.record()
}

fn plus(wave: &[f64], factor: f64, other: &[f64]) -> Vec<f64> {
    wave.iter().zip(other).map(|(a, b)| a + factor * b).collect()
}

/// `shape`, a function of milliseconds, after each of `onsets`, which are in seconds.
fn train(samples: usize, onsets: &[f64], shape: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut wave = vec![0.0; samples];
    for onset in onsets.iter().map(|onset| (onset * RATE) as usize) {
        for (age, value) in wave[onset..].iter_mut().take(1500).enumerate() {
            *value += shape(1e3 * age as f64 / RATE);
        }
    }
    wave
}

/// Audits the first of `columns`, in blocks of `block` frames.
fn audit_with(setup: Setup, columns: &[Vec<f64>], output: &[f64], block: usize) -> Findings {
    let recording = Recording::from_columns(Some(RATE), columns).with_unit("µV");
    let mut audit = Audit::new(recording.info(), setup);
    for (input, output) in
        recording.frames().chunks(block * columns.len()).zip(output.chunks(block))
    {
        audit.push(input, output, &vec![0; output.len()]);
    }
    audit.finish()
}

fn blind(columns: &[Vec<f64>], output: &[f64]) -> Findings {
    let mut setup = Setup::new(Method::Blind, vec![0]);
    setup.references = vec![(columns.len() > 1).then_some(1)];
    audit_with(setup, columns, output, 1000)
}

fn kinds(findings: &Findings) -> Vec<Kind> {
    findings.warnings.iter().map(|warning| warning.kind).collect()
}

fn both(made: &Synthetic) -> [Vec<f64>; 2] {
    [0, 1].map(|channel| made.recording.column(channel))
}

#[test]
fn a_perfect_run_raises_nothing_however_rare_or_slow_the_stimulation() {
    for pattern in [
        Pattern::Train { hz: 145.0 },
        Pattern::Train { hz: 0.3 },
        Pattern::Random { hz: 40.0 },
        Pattern::Bursts { hz: 5.0, pulses: 3, pulse_hz: 50.0 },
        Pattern::Sine { hz: 0.8 },
        Pattern::Sine { hz: 23.0 },
        Pattern::Square { hz: 7.0 },
    ] {
        let made = scene(pattern);
        let findings = blind(&both(&made), &made.neural[0]);
        assert_eq!(findings.warnings, [], "{pattern:?}");
    }
}

#[test]
fn slow_irregular_events_that_were_removed_are_named_with_their_size() {
    let neural = &scene(Pattern::Off).neural[0];
    let onsets: Vec<_> =
        (1..14).map(|n| 1.3 * f64::from(n) + 0.4 * f64::from(n * n).sin()).collect();
    let discharges =
        train(neural.len(), &onsets, |ms| 1200.0 * (-((ms - 40.0) / 12.0).powi(2)).exp());
    let findings = blind(&[plus(neural, 1.0, &discharges)], neural);
    assert_eq!(kinds(&findings)[0], Kind::Erased);
    assert!(findings.warnings[0].text.contains("13 slow, irregular ones lost about 1200 µV"));
}

#[test]
fn a_copy_of_the_reference_is_a_leak_and_other_noise_is_a_floor() {
    let made = scene(Pattern::Sine { hz: 37.0 });
    let findings = blind(&both(&made), &plus(&made.neural[0], -0.5, &made.neural[1]));
    assert_eq!(kinds(&findings)[0], Kind::Leak);

    let noise = Scene { rate: RATE, seconds: 20.0, seed: 9, field_rms: 0.0, ..Scene::default() };
    let findings = blind(&both(&made), &plus(&made.neural[0], 1.0, &noise.record().neural[0]));
    assert_eq!(kinds(&findings), [Kind::Floor]);
    // As much noise again as the amplifier has, 4 µV, is a rise of 3 dB.
    let text = &findings.warnings[0].text;
    let rise: f64 = text.split(": by ").nth(1).unwrap()[..3].parse().unwrap();
    assert!((rise - 3.0).abs() < 0.3, "{text}");
    assert!((3.0..6.0).contains(&findings.figures[0].disturbance), "{findings:?}");
}

#[test]
fn a_tail_beyond_the_window_is_found_whatever_the_polarity_and_the_blocks() {
    let neural = &scene(Pattern::Off).neural[0];
    let onsets: Vec<_> = (1..38).map(|n| f64::from(n) / 2.0).collect();
    let (even, odd): (Vec<f64>, Vec<f64>) = onsets.iter().partition(|onset| onset.fract() == 0.0);
    let decay = |ms: f64| 3000.0 * (-ms / 10.0).exp();
    for (sign, window_ms, found) in [(1.0, 30.0, true), (-1.0, 30.0, true), (1.0, 90.0, false)] {
        let from = |start: f64| {
            let [even, odd] = [&even, &odd].map(|onsets| {
                train(neural.len(), onsets, |ms| if ms < start { 0.0 } else { decay(ms) })
            });
            plus(neural, 1.0, &plus(&even, sign, &odd))
        };
        let mut setup = Setup::new(Method::Triggered, vec![0]);
        setup.pulses = onsets.iter().map(|onset| onset * RATE - 0.5).collect();
        setup.window = Some(0..(window_ms * RATE / 1e3) as isize);
        let [findings, piecemeal] = [100_000, 7]
            .map(|block| audit_with(setup.clone(), &[from(0.0)], &from(window_ms), block));
        assert_eq!(kinds(&findings), [Kind::Tail][..usize::from(found)], "{findings:?}");
        assert_eq!(findings, piecemeal);
    }
}

#[test]
fn a_stretch_that_grew_or_kept_its_artifacts_is_found_among_good_ones() {
    let made = scene(Pattern::Train { hz: 90.0 });
    let (mut grown, mut kept) = (made.neural[0].clone(), made.neural[0].clone());
    grown[2000..4000].iter_mut().for_each(|value| *value *= 6.0);
    assert!(kinds(&blind(&both(&made), &grown)).contains(&Kind::Worse));
    kept[60_000..62_000].copy_from_slice(&made.recording.column(0)[60_000..62_000]);
    let findings = blind(&both(&made), &kept);
    assert_eq!(kinds(&findings), [Kind::Remains]);
    assert!(findings.warnings[0].text.contains("the first at 15.0"), "{findings:?}");
}

#[test]
fn the_figures_measure_what_is_left_and_what_was_disturbed() {
    let made = scene(Pattern::Train { hz: 125.0 });
    let (neural, artifact) = (&made.neural[0], &made.artifact[0]);
    let figures = |output: &[f64]| blind(&both(&made), output).figures.remove(0);
    let perfect = figures(neural);
    assert!(perfect.residual < 2.0 && perfect.disturbance < 5.0, "{perfect:?}");

    let left = figures(&plus(neural, 0.02, artifact)).residual;
    assert!((left / (0.02 * variance(artifact).sqrt()) - 1.0).abs() < 0.3, "{left}");
    let wobble: Vec<_> = (0..neural.len()).map(|n| (TAU * 9.0 * n as f64 / RATE).sin()).collect();
    let disturbed = figures(&plus(neural, 30.0, &wobble)).disturbance;
    assert!((disturbed / (30.0 / 2_f64.sqrt()) - 1.0).abs() < 0.2, "{disturbed}");
}

#[test]
fn empty_flat_and_missing_input_gives_figures_and_no_harm() {
    for wave in [vec![], vec![3.0], vec![3.0; 9000], vec![f64::NAN; 9000]] {
        let findings = blind(&[wave.clone(), wave.clone()], &wave);
        assert_eq!((findings.samples, kinds(&findings)), (wave.len(), vec![Kind::Little]));
    }
}

//! Which channels can be trusted, and which events are stimulation.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_signals::recording::Recording;
use stimcore_signals::tissue::{Pattern, Scene};
use stimcore_signals::triggers::{Condition, Fault, Nature, Origin, Transient, locate, survey};

const RATE: f64 = 8e3;

fn stimulated() -> Vec<Vec<f64>> {
    let made = Scene { rate: RATE, seconds: 5.0, channels: 3, ..Scene::default() }.record();
    (0..3).map(|channel| made.recording.column(channel)).collect()
}

fn conditions(columns: &[Vec<f64>]) -> Vec<Condition> {
    let channels: Vec<usize> = (0..columns.len()).collect();
    let found = survey(&mut Recording::from_columns(Some(RATE), columns), &channels, RATE);
    found.unwrap().into_iter().map(|(_, condition)| condition).collect()
}

#[test]
fn a_fault_is_found_on_its_channel_and_for_its_time_alone() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for span in [0..40_000, 21_000..26_500, 30_000..40_000] {
        for fault in [Fault::Flat, Fault::Clipped, Fault::Noise] {
            let mut columns = stimulated();
            if fault == Fault::Clipped {
                let outside = (0..40_000).filter(|n| !span.contains(n));
                outside.for_each(|n| columns[1][n] *= 0.2);
            }
            for x in &mut columns[1][span.clone()] {
                *x = match fault {
                    Fault::Flat => 12.0,
                    Fault::Clipped => x.clamp(-15e3, 15e3),
                    _ => *x + random.gen_range(-900.0..900.0),
                };
            }
            let found = conditions(&columns);
            let [(during, kind)] = &found[1].faults[..] else { panic!("{fault} {found:?}") };
            let start = if fault == Fault::Clipped { span.start.max(16_000) } else { span.start };
            let near =
                during.start.abs_diff(start) <= 1600 && during.end.abs_diff(span.end) <= 1600;
            assert!(*kind == fault && near, "{span:?} {found:?}");
            assert!(found[0].is_good() && found[2].is_good(), "{found:?}");
        }
    }
}

#[test]
fn noise_or_sine_stimulation_a_coarse_converter_and_a_current_monitor_are_no_faults() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let quiet = Scene { rate: RATE, pattern: Pattern::Off, ..Scene::default() }.record();
    let mut columns = quiet.neural.clone();
    for n in 9000..columns[0].len() {
        let current: f64 = random.gen_range(-1.0..1.0);
        columns[0][n] += 200.0 * current;
        columns[1][n] -= 9000.0 * current;
    }
    assert!(conditions(&columns).iter().all(Condition::is_good));
    let sine = |n: usize| quiet.neural[1][n] + 9000.0 * (0.3 * n as f64).sin();
    let columns = [quiet.neural[0].clone(), (0..48_000).map(sine).collect()];
    assert!(conditions(&columns).iter().all(Condition::is_good));
    let coarse = quiet.neural[0].iter().map(|x| (x / 12.0).round()).collect();
    let monitor = (0..48_000).map(|n| f64::from(n % 400 == 7)).collect();
    for column in [coarse, monitor] {
        assert_eq!(conditions(&[column]), [Condition::default()]);
    }
}

#[test]
fn one_huge_glitch_hides_no_pulses() {
    let pulses = |columns: &[Vec<f64>]| {
        let mut recording = Recording::from_columns(Some(RATE), columns);
        locate(&mut recording, &[0], RATE, Origin::Recording).unwrap()
    };
    let mut columns = stimulated();
    let clean = pulses(&columns);
    columns[0][9000] = 3e8;
    let spoiled = pulses(&columns);
    assert_eq!((spoiled.times.len(), spoiled.length), (clean.times.len(), clean.length));
}

/// Events of one shape, given in milliseconds, about 0.8 s apart to within `jitter` seconds.
fn nature(rate: f64, jitter: f64, shape: impl Fn(f64) -> f64) -> Nature {
    let (mut random, reach) = (ChaCha8Rng::seed_from_u64(3), Transient::reach(rate) as i32);
    let mut at = 0.0;
    let event = |_| {
        at += rate * (0.8 + jitter * random.gen_range(-1.0..1.0));
        let sample =
            |n| shape(1e3 * (f64::from(n) - at % 1.0) / rate) + random.gen_range(-5.0..5.0);
        Transient::new(at.round(), &(-reach..=reach).map(sample).collect::<Vec<_>>(), rate)
    };
    Nature::of(&(0..40).map(event).collect::<Vec<_>>(), 3.0, rate)
}

#[test]
fn pulses_are_told_from_joins_heartbeats_and_spikes() {
    let bump = |size: f64, width: f64| move |ms: f64| size * (-0.5 * (ms / width).powi(2)).exp();
    for rate in [500.0, 2048.0, 30e3] {
        assert_eq!(nature(rate, 0.0, |ms| if ms > 0.0 { 300.0 } else { 0.0 }), Nature::Joins);
        assert_eq!(nature(rate, 0.02, bump(2000.0, 8.0)), Nature::Discharges);
        assert_eq!(nature(rate, 0.0, bump(2000.0, 8.0)), Nature::Stimulation);
        assert_eq!(nature(rate, 0.3, bump(5000.0, 700.0 / rate)), Nature::Stimulation);
    }
    assert_eq!(nature(30e3, 0.3, bump(-300.0, 0.15)), Nature::Spikes);
    assert_eq!(nature(30e3, 0.0, bump(-300.0, 0.15)), Nature::Stimulation);
}

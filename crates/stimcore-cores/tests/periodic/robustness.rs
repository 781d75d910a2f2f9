//! What the circuit does by itself, on a strong channel, a weaker one and one near the noise.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use crate::rig::*;

const SIZES: [f64; 3] = [12e3, 3e3, 300.0];
/// What may be left and what may be added without a flag, beside a neural signal of 50 µV RMS.
const UNFLAGGED: f64 = 160.0;
const ADDED: f64 = 75.0;

struct Trial {
    truth: Vec<Vec<f64>>,
    waves: Vec<Vec<f64>>,
}

impl Trial {
    fn new(seconds: f64, pulses: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let pulses: Vec<_> = pulses.into_iter().collect();
        let truth: Vec<_> = (0..3).map(|seed| neural(seed, RATE, seconds)).collect();
        let mut waves = truth.clone();
        for (wave, size) in waves.iter_mut().zip(SIZES) {
            add_pulses(wave, pulses.iter().map(|&(time, share)| (time, share * size)));
        }
        Self { truth, waves }
    }

    /// Checks that no artifact goes unflagged, and that all is well in each of `settled`.
    #[track_caller]
    fn check(&self, name: &str, settled: &[[f64; 2]]) -> Result<Outcome> {
        let outcome = run(&unaided(json!({})), RATE, &self.waves)?;
        let channels = self.truth.iter().enumerate();
        let worst = channels.clone().map(|(c, truth)| outcome.worst_unflagged(c, truth));
        let (worst, mut error) = (worst.fold(0.0, f64::max), 0.0_f64);
        for (channel, truth) in channels {
            for samples in settled.iter().map(|&[start, end]| during(start..end)) {
                error = error.max(outcome.error(channel, truth, samples.clone()));
                let flagged = outcome.flagged(channel, samples.clone());
                assert!(flagged <= samples.len() / 50, "{flagged} of {samples:?} on {channel}");
            }
        }
        let added = (0..3).map(|c| outcome.worst_added(c, &self.truth[c], &self.waves[c]));
        let added = added.fold(0.0, f64::max);
        println!("{name}: {error:.1} µV once settled; without a flag {worst:.0}, {added:.0} added");
        assert!(added < ADDED, "{added} added without a flag");
        assert!(worst < UNFLAGGED && error < 8.0, "{worst} unflagged, {error} once settled");
        Ok(outcome)
    }
}

fn steady(seconds: std::ops::Range<f64>) -> impl Iterator<Item = (f64, f64)> {
    train(seconds, PERIOD).map(|time| (time, 1.0))
}

#[test]
fn it_pulls_in_from_one_percent_on_either_side() -> Result<()> {
    for hz in [130.0, 131.3, 132.6] {
        let pulses = train(1.0..4.0, RATE / hz).map(|time| (time, 1.0));
        Trial::new(4.0, pulses).check(&format!("{hz} Hz"), &[[0.5, 1.0], [2.0, 4.0]])?;
    }
    Ok(())
}

#[test]
fn it_finds_the_phase_again_whenever_stimulation_is_switched_on() -> Result<()> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let (mut pulses, mut settled, mut start) = (Vec::from_iter(steady(0.5..2.0)), vec![], 2.3);
    while start < 18.0 {
        let [on, off] = [1.2, 0.8].map(|most| rng.gen_range(0.003..most));
        pulses.extend(steady(start..start + on));
        // Far sooner than it could learn the waveform again, which takes half a second.
        settled.extend((on > 0.35).then_some([start + 0.2, start + on - 0.01]));
        start += on + off;
    }
    assert!(settled.len() > 8);
    Trial::new(20.0, pulses).check("on and off", &settled).map(drop)
}

#[test]
fn the_input_passes_untouched_during_a_pause() -> Result<()> {
    let trial = Trial::new(5.0, steady(0.5..2.0).chain(steady(4.0..5.0)));
    let outcome = trial.check("pause", &[[2.1, 4.0]])?;
    // Half a code.
    assert!(outcome.error(0, &trial.waves[0], during(2.1..4.0)) < 0.25);
    // The neural signal alone may make a rare block loud.
    assert!(outcome.flagged(0, during(2.1..4.0)) <= 66);
    Ok(())
}

#[test]
fn it_follows_sudden_changes_of_amplitude() -> Result<()> {
    let shares = [1.0, 0.5, 1.5, 0.1, 1.0, 1.02, 3.0];
    let pulses = train(0.5..14.0, PERIOD).map(|time| (time, shares[(time / RATE / 2.0) as usize]));
    let settled = [2.0, 4.0, 6.0, 8.0, 10.0, 12.0].map(|step| [step + 0.6, step + 1.99]);
    Trial::new(14.0, pulses).check("steps", &settled).map(drop)
}

#[test]
fn it_follows_a_ramp_of_amplitude() -> Result<()> {
    let share = |seconds: f64| (0.2 + 0.4 * (seconds - 2.0)).clamp(0.2, 1.4);
    let pulses = train(0.5..6.0, PERIOD).map(|time| (time, share(time / RATE)));
    Trial::new(6.0, pulses).check("ramp", &[[2.6, 4.99], [5.6, 6.0]]).map(drop)
}

#[test]
fn it_follows_a_clock_that_drifts_by_100_ppm() -> Result<()> {
    let mut late = 0.0;
    let pulses = train(0.5..10.0, PERIOD).map(|time| {
        late += 100e-6 * PERIOD * (time / RATE).sin();
        (time + late, 1.0)
    });
    Trial::new(10.0, pulses).check("drift", &[[1.5, 9.9]]).map(drop)
}

#[test]
fn a_gap_on_the_tracked_channel_does_not_stop_the_others() -> Result<()> {
    let mut trial = Trial::new(6.0, steady(0.5..6.0));
    let gap = during(3.0..4.0);
    let stuck = trial.waves[0][gap.start - 1];
    trial.waves[0][gap.clone()].fill(stuck);
    let outcome = trial.check("gap", &[[2.0, 2.99], [4.2, 6.0]])?;
    assert!(outcome.error(1, &trial.truth[1], gap) < 4.0);
    Ok(())
}

#[test]
fn lone_missing_samples_and_a_glitch_are_flagged_and_teach_nothing() -> Result<()> {
    let mut trial = Trial::new(5.0, steady(0.5..5.0));
    let missing: Vec<usize> = (12_000..30_000).step_by(997).collect();
    missing.iter().for_each(|&n| trial.waves[0][n] = f64::NAN);
    trial.waves[1][20_000] = 3e6;
    let outcome = run_preset(RATE, &trial.waves)?;
    assert!(missing.iter().all(|&n| outcome.flags[0][n] != 0) && outcome.flags[1][20_000] != 0);
    for channel in 0..2 {
        let error = outcome.error(channel, &trial.truth[channel], during(2.0..4.9));
        assert!(error < 3.0 && outcome.flagged(channel, during(2.0..4.9)) < 100, "{error}");
    }
    Ok(())
}

#[test]
fn a_weak_continuous_artifact_that_stops_is_no_longer_subtracted() -> Result<()> {
    for (hz, size, block) in [(131.0, 25.0, 48), (131.0, 90.0, 48), (731.0, 10.0, 16)] {
        let truth = neural(1, RATE, 12.0);
        let mut wave = truth.clone();
        add_tones(&mut wave[during(0.0..8.0)], RATE, hz, size, 2);
        let keys = json!({"continuous": true, "stim_rate_hz": hz, "tolerance_ppm": 100,
            "harmonics": 2, "coarse_harmonics": 2, "block": block, "memory_log2": 10});
        let outcome = run(&unaided(keys), RATE, std::slice::from_ref(&wave))?;
        let (on, off) = (during(5.0..8.0), during(8.1..12.0));
        assert!(outcome.error(0, &truth, on.clone()) < size / 5.0);
        assert!(outcome.flagged(0, on.clone()) < on.len() / 100);
        let is_unseen =
            |&n: &usize| outcome.flags[0][n] == 0 && (outcome.values[0][n] - truth[n]).abs() > 0.1;
        let unseen = during(8.0..12.0).filter(is_unseen).count();
        println!("{size} µV at {hz} Hz: {unseen} samples without a flag after it stops");
        assert!(unseen < 200 && outcome.flagged(0, off) < 200, "{unseen}");
    }
    Ok(())
}

#[test]
fn it_recovers_from_samples_that_were_dropped() -> Result<()> {
    let mut trial = Trial::new(8.1, steady(0.5..8.1));
    for (second, count) in [(2.0, 1), (4.0, 3), (6.0, 20)] {
        let start = (second * RATE) as usize;
        for wave in trial.waves.iter_mut().chain(&mut trial.truth) {
            wave.drain(start..start + count);
        }
    }
    trial.check("dropped", &[[2.2, 3.99], [4.2, 5.99], [6.2, 8.0]]).map(drop)
}

#[test]
fn an_hour_without_stimulation_changes_nothing_and_the_waveform_is_kept() -> Result<()> {
    let (rate, minute) = (250.0, 15_000);
    let truth = neural(1, rate, 62.0 * 60.0);
    let (mut wave, again) = (truth.clone(), 61 * minute);
    add_tones(&mut wave[..minute], rate, 130.2, 3000.0, 3);
    add_tones(&mut wave[again..], rate, 130.2, 3000.0, 3);
    let keys = json!({"rate_hz": 250, "harmonics": 3, "coarse_harmonics": 1, "block": 24});
    let outcome = run(&unaided(keys), rate, std::slice::from_ref(&wave))?;
    let off = minute + 250..again;
    assert!(outcome.error(0, &wave, off.clone()) < 0.1);
    assert!(outcome.flagged(0, off) < 500);
    assert!(outcome.worst_unflagged(0, &truth) < UNFLAGGED);
    // Learning anew would take 3 seconds, and leave more for long after.
    let back = again + 400..again + 1400;
    assert_eq!(outcome.flagged(0, back.clone()), 0);
    assert!(outcome.error(0, &truth, back) < 12.0);
    Ok(())
}

#[test]
fn it_never_locks_to_a_signal_that_was_never_stimulated() -> Result<()> {
    let truth = neural(1, 250.0, 3600.0);
    let keys = json!({"rate_hz": 250, "harmonics": 3, "coarse_harmonics": 1, "block": 24});
    let outcome = run(&unaided(keys), 250.0, std::slice::from_ref(&truth))?;
    assert!(outcome.worst_unflagged(0, &truth) < 0.1);
    assert_eq!(outcome.flagged(0, 1500..truth.len()), 0);
    Ok(())
}

#[test]
fn it_learns_a_waveform_that_has_changed() -> Result<()> {
    let pulses = steady(0.5..2.0).chain(steady(2.5..6.0).map(|(time, _)| (time, -1.0)));
    let doubled = steady(2.5..6.0).map(|(time, _)| (time + 9.0, 0.8));
    Trial::new(6.0, pulses.chain(doubled)).check("new shape", &[[4.0, 5.99]]).map(drop)
}

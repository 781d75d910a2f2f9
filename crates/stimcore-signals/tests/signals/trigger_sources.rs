//! Triggers from a BDF's Status channel and from pandas's tables.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_signals::recording::{ChannelKind, Event, Recording};
use stimcore_signals::triggers::{Options, Origin, locate_with};

use super::edf::{file, signal};
use super::*;

/// The first sample of each artifact, at 1 kS/s.
fn onsets() -> impl Iterator<Item = i32> {
    (200..3800).step_by(100)
}

/// The Status channel's bit 20 toggles, as when the CMS electrode is out of range for a while.
fn times(origin: Origin) -> Result<Vec<f64>> {
    let mut electrode: Vec<i32> = (0..4000).map(|n| n * n % 4001 % 41 - 20).collect();
    let mut status = vec![0x98_0000; 4000];
    for onset in onsets().map(|onset| onset as usize) {
        electrode[onset..onset + 4].copy_from_slice(&[3000, -2500, 800, 200]);
        status[onset] += 5;
    }
    status[1050..2050].iter_mut().for_each(|code| *code ^= 0x10_0000);
    let signals = [signal("A1", 3, &[&electrode]), signal("Status", 3, &[&status])];
    let mut source = load("a.bdf", file(3, 1, "4", &signals))?;
    let mut options = Options::default();
    options.exact = true;
    Ok(locate_with(&mut source, &[0], 1e3, origin, options)?.times)
}

#[track_caller]
fn assert_just_before_the_artifacts(times: &[f64]) {
    assert_eq!(times.len(), onsets().count());
    times
        .iter()
        .zip(onsets())
        .for_each(|(&time, onset)| assert_near(time, f64::from(onset - 1), 1e-6));
}

#[test]
fn the_recorders_own_bits_of_a_status_channel_are_no_triggers() {
    assert_just_before_the_artifacts(&times(Origin::Channel(1)).unwrap());
}

#[test]
fn durations_from_pandas_are_times_and_its_index_is_not() {
    let listed = |cell: &dyn Fn(f64) -> String| {
        let row = |(n, onset): (usize, i32)| format!("{n},{}\n", cell(f64::from(onset - 1) / 1e3));
        let rows: String = onsets().enumerate().map(row).collect();
        times(Origin::File(&Folder::new().put("a.csv", format!(",time\n{rows}")), None))
    };
    assert_just_before_the_artifacts(&listed(&|time| format!("0 days 00:00:{time:09.6}")).unwrap());
    assert!(listed(&|time| format!("1 days 00:00:{time:09.6}")).is_err());
    let words = listed(&|time| format!("PT{time}S")).unwrap_err();
    assert_says(&format!("{words:#}"), "line 2, column 2 (\"time\")");
}

#[test]
fn marks_of_any_name_and_digital_lines_are_pulses_if_artifacts_start_at_them() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut electrode: Vec<f64> = (0..8000).map(|_| random.gen_range(-20.0..20.0)).collect();
    // Too small and too uneven to be told from spikes.
    let onsets: Vec<usize> = (2..78).map(|n| 100 * n + n * n * n % 37).collect();
    for &onset in &onsets {
        electrode[onset..onset + 4].copy_from_slice(&[700.0, -600.0, 200.0, 50.0]);
    }
    let line = (0..8000).map(|n| f64::from(onsets.contains(&(n + 1)))).collect();
    let mut recording = Recording::from_columns(Some(1e3), &[electrode, line]);
    let mut locate = |label: &str, shift: f64, kind| {
        let mark = |label: &str, at: f64| Event { label: label.into(), at };
        let own = onsets.iter().map(|&onset| mark(label, onset as f64 + shift));
        let others = (1..70).map(|n| mark("TTL 1", f64::from(111 * n)));
        recording.set_events(own.chain(others).collect());
        recording.details_mut().kinds = vec![ChannelKind::Electrode, kind];
        locate_with(&mut recording, &[0], 1e3, Origin::Recording, Options::default())
    };
    for (label, shift, kind, named) in [
        ("TTL 3", -1.0, ChannelKind::Auxiliary, "76 marks of \"TTL 3\","),
        ("cue", -40.0, ChannelKind::Digital, "76 marks of \"1\","),
    ] {
        let pulses = locate(label, shift, kind).unwrap();
        assert_says(&pulses.notes.join(" "), named);
        assert_eq!(pulses.times.len(), onsets.len());
    }
    assert!(locate("unit 1", 1.0, ChannelKind::Auxiliary).is_err());
}

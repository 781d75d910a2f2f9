//! What is written reads back.

use stimcore_signals::recording::{Channel, Contents, Event, Writer};

use super::*;

fn round_trip(recording: &Recording, name: &str, contents: Contents) -> (Recording, String) {
    let folder = Folder::new();
    let mut writer = Writer::create(&folder.path(name), recording.info(), contents, &[]).unwrap();
    for frames in recording.frames().chunks(3 * recording.info().channels.len()) {
        writer.write(frames).unwrap();
    }
    let notes = writer.finish().unwrap().join("\n");
    (load_with(&folder.path(name), &OpenOptions::default()).unwrap(), notes)
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn npy_and_text_are_exact(columns in columns(), name in "a\\.(npy|csv|tsv)", scale in -9..9) {
        let frames = floats(&interleave(&columns)).iter().map(|v| v * 7_f64.powi(scale)).collect();
        let recording = Recording::from_frames(None, columns.len(), frames);
        let (read, _) = round_trip(&recording, &name, Contents::Samples);
        prop_assert_eq!(read.frames(), recording.frames());
    }

    #[test]
    fn edf_and_bdf_are_within_a_step(columns in columns(), bdf in any::<bool>(), scale in -13..3) {
        let size = 7_f64.powi(scale);
        let frames = floats(&interleave(&columns)).iter().map(|v| v * size).collect();
        let recording = Recording::from_frames(Some(250.0), columns.len(), frames);
        let (read, _) = round_trip(&recording, if bdf { "a.bdf" } else { "a.edf" }, Contents::Samples);
        prop_assert_eq!((read.info().rate, read.info().samples), (Some(250.0), columns[0].len()));
        for (read, written) in read.frames().iter().zip(recording.frames()) {
            assert_near(*read, *written, size / if bdf { 256.0 } else { 1.0 });
        }
    }
}

#[test]
fn flags_are_exact_in_every_format() {
    let flags = Recording::from_frames(Some(100.0), 2, vec![0.0, 1.0, 2.0, 3.0, 255.0, 0.0]);
    for name in ["a.npy", "a.csv", "a.edf"] {
        assert_eq!(round_trip(&flags, name, Contents::Flags).0.frames(), flags.frames());
    }
}

#[test]
fn edf_keeps_names_units_events_and_a_fractional_rate() {
    let mut recording = Recording::from_frames(Some(24414.0625), 1, vec![0.25; 5001]);
    recording.channels_mut()[0] = Channel::new("STN 1", "uV");
    recording.set_events(vec![Event { label: "é".into(), at: 4882.8125 }]);
    let (read, notes) = round_trip(&recording, "a.edf", Contents::Samples);
    assert_eq!(
        (&read.info().channels, read.info().rate),
        (&recording.info().channels, Some(24414.0625))
    );
    assert_eq!(events(&read), events(&recording));
    assert_says(&notes, &format!("repeated {} times", read.info().samples - 5001));
}

#[test]
fn a_heading_never_becomes_a_formula_or_a_second_column() {
    let mut recording = Recording::from_frames(None, 2, vec![1.5, 2.5]);
    recording
        .channels_mut()
        .clone_from_slice(&[Channel::new("=1+1", ""), Channel::new("a,\"b\"", "mV")]);
    let (read, _) = round_trip(&recording, "a.csv", Contents::Samples);
    assert_eq!(names(&read), ["channel =1+1", "a,\"b\""]);
}

#[test]
fn an_unfinished_recording_leaves_no_file() {
    let (folder, recording) = (Folder::new(), Recording::from_frames(None, 1, vec![1.0, 2.0]));
    let mut writer =
        Writer::create(&folder.path("a.npy"), recording.info(), Contents::Samples, &[]).unwrap();
    writer.write(&[1.0]).unwrap();
    assert!(writer.finish().is_err());
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 0);
}

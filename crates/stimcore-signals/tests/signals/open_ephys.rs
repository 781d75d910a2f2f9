//! Open Ephys binary folders.

use serde_json::json;

use super::*;

const RECORDING: &str = "Record Node 101/experiment1/recording1";

fn npy(values: impl IntoIterator<Item = i64>) -> Vec<u8> {
    let data: Vec<u8> = values.into_iter().flat_map(i64::to_le_bytes).collect();
    let fields =
        format!("{{'descr': '<i8', 'fortran_order': False, 'shape': ({},), }}", data.len() / 8);
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{fields:117}\n").as_bytes(), &data].concat()
}

/// Each file's name within the session's folder, and its contents. `old` is before version 0.6.
fn files(old: bool) -> Vec<(String, Vec<u8>)> {
    let channels = json!([
        {"channel_name": "CH1", "bit_volts": 0.5, "units": "uV"},
        {"channel_name": "ADC1", "bit_volts": 0.25, "units": "V"},
    ]);
    let stream = |name| json!({"folder_name": name, "sample_rate": 1000, "num_channels": 2, "channels": channels});
    let structure = json!({
        "continuous": [stream("Slow/"), stream("Board/")],
        "events": [{"folder_name": "Board/TTL/"}, {"folder_name": "Slow/TTL/"}],
    });
    let [numbers, states] =
        if old { ["timestamps", "channel_states"] } else { ["sample_numbers", "states"] };
    let files = [
        ("structure.oebin".into(), structure.to_string().into_bytes()),
        (
            "continuous/Board/continuous.dat".into(),
            (0..24_i16).flat_map(i16::to_le_bytes).collect(),
        ),
        (format!("continuous/Board/{numbers}.npy"), npy((500..506).chain(600..606))),
        (format!("events/Board/TTL/{numbers}.npy"), npy([501, 502, 504, 602, 603])),
        (format!("events/Board/TTL/{states}.npy"), npy([-2, 1, -1, 1, -1])),
        ("continuous/Slow/continuous.dat".into(), vec![0; 8]),
        (format!("events/Slow/TTL/{numbers}.npy"), npy([1])),
    ];
    files.map(|(name, bytes): (String, _)| (format!("{RECORDING}/{name}"), bytes)).into()
}

fn session(old: bool) -> Folder {
    let folder = Folder::new();
    files(old).into_iter().for_each(|(name, bytes)| drop(folder.put(&name, bytes)));
    folder
}

#[test]
fn the_largest_stream_is_read_with_its_gaps_and_its_own_ttl_events() {
    for old in [false, true] {
        let folder = session(old);
        let read = load_with(&folder.path(""), &OpenOptions::default()).unwrap();
        assert_eq!((names(&read), read.info().rate), (vec!["CH1", "ADC1"], Some(1000.0)));
        assert_eq!(read.frames()[20..], [10.0, 5.25, 11.0, 5.75]);
        assert_eq!(read.details().kinds, [ChannelKind::Electrode, ChannelKind::Auxiliary]);
        assert_eq!(events(&read), [("TTL 1", 2.0), ("TTL 1", 8.0)]);
        assert_eq!(
            (&read.details().durations[..], &read.details().joins[..]),
            (&[2e-3, 1e-3][..], &[6][..])
        );
        assert_notes(&read, "left out \"Slow\" (2×2)");
        assert_notes(&read, "not \"Slow/TTL/\"");
        assert_eq!(extra(&folder.path(""), "TTL 1"), floats(&[0, 0, 1, 1, 0, 0, 0, 0, 1, 0, 0, 0]));
        assert_eq!(extra(&folder.path(""), "TTL 2")[..3], [1.0, 0.0, 0.0]);
        assert_eq!(
            load_with(&folder.path(RECORDING), &variable("Slow")).unwrap().frames(),
            [0.0; 4]
        );
    }
}

#[test]
fn a_wrong_width_and_a_choice_of_recordings_are_refused() {
    let folder = session(false);
    let refused =
        || format!("{:#}", load_with(&folder.path(""), &OpenOptions::default()).unwrap_err());
    folder.put(&format!("{RECORDING}/continuous/Board/continuous.dat"), [0; 72]);
    assert_says(&refused(), "holds 3 channels, not 2");
    folder.put("Record Node 101/experiment1/recording2/structure.oebin", "{}");
    assert_says(&refused(), "several recordings");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn damage_to_any_file_never_panics(damages in damage(), file in 0..5_usize) {
        let (folder, (name, sound)) = (session(false), &files(false)[file]);
        survives_beside(&folder, name, sound, &damages, &format!("{RECORDING}/structure.oebin"));
    }
}

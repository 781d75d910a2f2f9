//! BrainVision.

use super::*;

const MARKERS: &str =
    "[Marker Infos]\nMk1=New Segment,,1,1,0\nMk2=Stimulus,S\\1 1,3,1,0\nMk3=New Segment,,4,1,0\n";

fn header(channels: usize, more: &str) -> String {
    let entries: String = (1..=channels).map(|n| format!("Ch{n}=E\\1{n},,0.5,mV\r\n")).collect();
    format!(
        "Brain Vision Data Exchange Header File Version 1.0\r\n[Channel Infos]\r\n{entries}\
         [Common Infos]\r\n; a comment\r\nDataFile=a.eeg\r\nMarkerFile=a.vmrk\r\n\
         NumberOfChannels={channels}\r\nSamplingInterval=166.6667\r\n{more}"
    )
}

fn open(header: &str, data: &[u8]) -> Result<Recording> {
    let folder = Folder::new();
    folder.put("a.eeg", data);
    folder.put("a.vmrk", MARKERS);
    load_with(&folder.put("a.vhdr", header), &OpenOptions::default())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_sample_format_and_orientation_is_read(
        columns in columns(),
        planar in any::<bool>(),
        format in prop::sample::select(&["INT_16", "INT_32", "IEEE_FLOAT_32", "ASCII"][..]),
    ) {
        let values = if planar { columns.concat() } else { interleave(&columns) };
        let line = if planar { columns[0].len() } else { columns.len() };
        let store = |(n, &value): (usize, &i16)| match format {
            "INT_16" => value.to_le_bytes().to_vec(),
            "INT_32" => i32::from(value).to_le_bytes().to_vec(),
            "ASCII" => format!("{value},0{}", if (n + 1) % line == 0 { '\n' } else { ' ' }).into(),
            _ => f32::from(value).to_le_bytes().to_vec(),
        };
        let more = format!(
            "DataFormat={}\nDataOrientation={}\n[Binary Infos]\nBinaryFormat={format}\n",
            if format == "ASCII" { format } else { "BINARY" },
            if planar { "VECTORIZED" } else { "MULTIPLEXED" }
        );
        let data: Vec<_> = values.iter().enumerate().flat_map(store).collect();
        let read = open(&header(columns.len(), &more), &data).unwrap();
        let codes: Vec<_> = read.frames().iter().map(|value| value * 2.0).collect();
        prop_assert_eq!(codes, floats(&interleave(&columns)));
    }

    #[test]
    fn damage_never_panics(damages in damage()) {
        let folder = Folder::new();
        folder.put("a.eeg", [1; 48]);
        survives(&folder, "a.vhdr", header(2, "DataPoints=12").as_bytes(), &damages);
        folder.put("a.vhdr", header(2, ""));
        survives_beside(&folder, "a.vmrk", MARKERS.as_bytes(), &damages, "a.vhdr");
    }
}

#[test]
fn names_units_rate_and_markers_come_from_the_header() {
    let read = open(&header(2, ""), &[0; 20]).unwrap();
    assert_eq!((names(&read), read.info().rate), (vec!["E,1", "E,2"], Some(6000.0)));
    assert_eq!(read.info().channels[1].microvolts(), Some(1e3));
    assert_eq!((events(&read), read.info().files.len()), (vec![("Stimulus/S, 1", 2.0)], 3));
    assert_notes(&read, "new segment starts at sample 3");
}

#[test]
fn renamed_files_are_found_from_any_of_the_three() {
    let folder = Folder::new();
    folder.put("b.vhdr", header(1, ""));
    let read = load_with(&folder.put("b.eeg", [4, 0]), &OpenOptions::default()).unwrap();
    assert_eq!(read.frames(), [2.0]);
    assert_says(&refusal("a.vhdr", header(1, "")), "not beside this header");
}

#[test]
fn a_cut_file_is_read_only_if_its_channels_still_line_up() {
    assert_notes(&open(&header(2, ""), &[0; 19]).unwrap(), "cut short at sample 4");
    for more in ["DataOrientation=VECTORIZED\nDataPoints=6", "DataPoints=9000000000"] {
        assert_says(&format!("{:#}", open(&header(2, more), &[0; 20]).unwrap_err()), "cut short");
    }
}

#[test]
fn the_header_says_where_the_samples_start_and_end() {
    let planar = open(
        &header(2, "DataOrientation=VECTORIZED\nDataPoints=2"),
        &[22, 0, 22, 0, 44, 0, 44, 0, 9, 9],
    )
    .unwrap();
    assert_eq!(planar.frames(), [11.0, 22.0, 11.0, 22.0]);
    assert_notes(&planar, "2 bytes beyond the header's 2 DataPoints were left out");
    let framed = open(
        &header(2, "[Binary Infos]\nDataOffset=3\nTrailerSize=4"),
        &[9, 9, 9, 22, 0, 44, 0, 9, 9, 9, 9],
    );
    assert_eq!(framed.unwrap().frames(), [11.0, 22.0]);
    let error = open(&header(2, "DataPoints=4"), &[0; 24]).unwrap_err();
    assert_says(&format!("{error:#}"), "holds 3 channels, but the header lists 2");
}

#[test]
fn a_bad_marker_is_named_and_the_others_are_kept() {
    let folder = Folder::new();
    folder.put("a.eeg", [0; 20]);
    let markers = [
        "New Segment,,1,1,0,20240314093015250000",
        "Comment,on, 3 mA,2,1,0",
        "Comment,steps 1,2,3,1,0",
        "Comment,lost",
        "Bad Interval,,5,3000,0",
    ];
    let lines: String = (1..).zip(markers).map(|(n, marker)| format!("Mk{n}={marker}\n")).collect();
    folder.put("a.vmrk", format!("[Marker Infos]\n{lines}"));
    let read = load_with(&folder.put("a.vhdr", header(1, "")), &OpenOptions::default()).unwrap();
    assert_eq!(
        events(&read),
        [("Comment/on, 3 mA", 1.0), ("Comment/steps 1,2", 2.0), ("Bad Interval", 4.0)]
    );
    assert_eq!(read.details().durations, [0.0, 0.0, 0.5]);
    assert_eq!(read.details().start.unwrap().to_string(), "2024-03-14 09:30:15.25");
    assert_notes(&read, "part of the description: \"Mk2=Comment,on, 3 mA,2,1,0\"");
    assert_notes(&read, "left out: \"Mk4=Comment,lost\"");
}

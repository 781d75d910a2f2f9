//! What goes round a core to the output: trigger channels, the start time, durations and joins.

use stimcore_signals::recording::{Channel, Contents, Info, Selection};

use super::edf::{Signal, annotations, file, signal};
use super::*;

/// Writes `input` as `name`, with the processed channels negated and one frame in `step` kept.
fn pass(input: &Recording, name: &str, step: usize) -> (Recording, String) {
    let selection = Selection::new(&mut input.clone(), &[], None).unwrap();
    let (info, chosen) = (input.info(), selection.processed());
    let processed = Info {
        channels: chosen.iter().map(|&channel| info.channels[channel].clone()).collect(),
        rate: info.rate.map(|rate| rate / step as f64),
        samples: info.samples.div_ceil(step),
        ..info.clone()
    };
    let folder = Folder::new();
    let open = || Ok(Box::new(input.clone()) as Box<dyn Source>);
    let mut writer =
        selection.writer(&folder.path(name), &processed, Contents::Samples, &[], open).unwrap();
    for frame in input.frames().chunks(info.channels.len()).step_by(step) {
        writer.write(&chosen.iter().map(|&channel| -frame[channel]).collect::<Vec<_>>()).unwrap();
    }
    let notes = writer.finish().unwrap().join("\n");
    (load_with(&folder.path(name), &OpenOptions::default()).unwrap(), notes)
}

#[test]
fn a_status_channel_comes_out_bit_for_bit_with_its_events_and_its_gap() {
    let words = [0x11_0000, 0x11_0005, 0x10_0000, 0x10_ffff, 0x11_0000, -0x6f_fff9];
    let status = Signal {
        ranges: [-187_470, 187_470, -8_388_608, 8_388_607],
        ..signal("Status", 3, &[&words])
    };
    let input =
        load("a.bdf", file(3, 1, "1", &[status, signal("A1", 3, &[&[1, 2, 3, 4, 5, 6]])])).unwrap();
    assert_eq!(input.details().joins, [4]);
    for name in ["a.bdf", "a.npy", "a.csv"] {
        let (output, _) = pass(&input, name, 1);
        assert_eq!((output.column(0), output.column(1)[5]), (words.map(f64::from).to_vec(), -6.0));
    }
    let (output, _) = pass(&input, "a.bdf", 1);
    assert_eq!(events(&output), [("Status 5", 1.0), ("Status 65535", 3.0), ("Status 7", 5.0)]);
    assert_eq!(output.details().joins, [4]);

    let (narrow, notes) = pass(&input, "a.edf", 1);
    assert_eq!(
        (narrow.column(0), &narrow.details().joins[..]),
        (vec![0.0, 5.0, 0.0, 65535.0, 0.0, 7.0], &[4][..])
    );
    assert_says(&notes, "keeps only its low 16 bits");
    assert_says(&pass(&input, "a.npy", 1).1, "only .edf and .bdf keep the events and joins");
}

#[test]
fn a_scaled_trigger_channel_keeps_its_codes() {
    let trigger =
        Signal { ranges: [0, 255, -32768, 32767], ..signal("TRIG 1", 2, &[&[-32768, 77, 30001]]) };
    let input = load("a.edf", file(2, 1, "1", &[signal("A1", 2, &[&[1, 2, 3]]), trigger])).unwrap();
    for name in ["a.edf", "a.bdf"] {
        assert_eq!(pass(&input, name, 1).0.column(1), input.column(1));
    }
}

#[test]
fn the_start_time_and_durations_survive() {
    let notes = annotations(&["+0.25\x14\x14\0+0.75\x152.5\x14DBS on\x14\0"]);
    let mut bytes = file(2, 1, "1", &[signal("a", 2, &[&[1, 2, 3, 4]]), notes]);
    assert_eq!(pass(&load("a.edf", &bytes).unwrap(), "a.edf", 1).0.details().start, None);
    bytes[168..184].copy_from_slice(b"14.03.2409.30.15");
    let (output, _) = pass(&load("a.edf", bytes).unwrap(), "a.edf", 1);
    assert_eq!(output.details().start.unwrap().to_string(), "2024-03-14 09:30:15.25");
    assert_eq!((events(&output), output.details().duration(0)), (vec![("DBS on", 2.0)], 2.5));
}

#[test]
fn long_names_stay_distinct_in_edf() {
    let long = [
        "LFP_STN_LEFT_RING_01",
        "LFP_STN_LEFT_RING_02",
        "LFP_STN_LEFT_RING_B_RING_02",
        "é",
        "è",
        "EDF Annotations",
    ];
    let mut input = Recording::from_frames(Some(1.0), 6, vec![1.0; 6]);
    input.channels_mut().clone_from_slice(&long.map(|name| Channel::new(name, "")));
    let (output, notes) = pass(&input, "a.edf", 1);
    assert_eq!(
        names(&output),
        [
            "LFP_STN~_RING_01",
            "LFP_STN~_RING_02",
            "LFP_STN_LEFT_R~1",
            "_",
            "_~1",
            "EDF Annotation~1"
        ]
    );
    assert_says(&notes, "\"LFP_STN_LEFT_RING_01\" is \"LFP_STN~_RING_01\"");
}

#[test]
fn a_short_trigger_survives_a_lower_rate() {
    let rows: String = (0..12).map(|n| format!("{n}e-3,{n}.5,{}\n", u8::from(n == 2))).collect();
    let (output, notes) = pass(&load("a.csv", format!("t,a,ttl\n{rows}")).unwrap(), "a.csv", 4);
    assert_eq!(output.frames(), [-0.5, 1.0, -4.5, 0.0, -8.5, 0.0]);
    assert_says(&notes, "keep one sample in 4");
}

#[test]
fn a_name_that_only_suggests_a_trigger_is_checked_against_the_values() {
    let rows: String =
        (0..400).map(|n| format!("{}.5,{},1,{}\n", n * 37 % 101, n % 2, n / 20)).collect();
    let mut input = load("a.csv", format!("stim_on,stim_gate,flat,event code\n{rows}")).unwrap();
    let mut processed = |names: &[&str], trigger| {
        let names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
        Selection::new(&mut input, &names, trigger).unwrap().processed()
    };
    assert_eq!(processed(&[], None), [0, 2]);
    assert_eq!(processed(&[], Some("flat")), [0]);
    assert_eq!(processed(&["stim_gate", "flat"], None), [2]);
    assert_eq!(processed(&["stim_gate"], None), [1]);
}

//! Medtronic Percept reports.

use serde_json::{Value, json};

use super::*;

/// Packets of 62 and 63 samples in turn, which end at these times.
fn stream(channel: &str, start: &str, ticks: &[u32]) -> Value {
    let sizes: Vec<u32> = (0..ticks.len() as u32).map(|n| 62 + n % 2).collect();
    let list = |values: &[u32]| values.iter().map(|value| format!("{value},")).collect::<String>();
    json!({
        "Channel": channel, "FirstPacketDateTime": start, "SampleRateInHz": 250,
        "GlobalPacketSizes": list(&sizes), "TicksInMses": list(ticks),
        "TimeDomainData": Vec::from_iter(0..sizes.iter().sum()),
    })
}

fn report(streams: Value) -> String {
    json!({
        "PatientInformation": {"Final": {"PatientLastName": "Secret", "PatientDateOfBirth": "1951-02-03"}},
        "BrainSenseTimeDomain": streams,
    })
    .to_string()
}

#[test]
fn streams_that_start_together_are_channels_and_lost_packets_are_gaps() {
    // The clock turns over after the second packet, and two are lost after the third.
    let ticks = [3_276_500, 3_276_750, 200, 950, 1200];
    let (early, late) = ("2019-05-06T10:00:00Z", "2019-05-06T11:00:00Z");
    let file = report(json!([
        stream("L", early, &[0]),
        stream("L", late, &ticks),
        stream("R", late, &ticks)
    ]));
    let read = load("a.json", &file).unwrap();
    assert_eq!((names(&read), read.info().rate), (vec!["L", "R"], Some(250.0)));
    assert_eq!(read.column(1), (0..312).map(f64::from).collect::<Vec<_>>());
    assert_eq!(read.details().joins, [187]);
    assert_notes(&read, "packets were lost before sample 187, for about 498 ms");
    assert_notes(&read, "left out \"BrainSenseTimeDomain-1\" (1×62)");
    let first = load_with(&Folder::new().put("a.json", file), &variable("BrainSenseTimeDomain-1"));
    assert_eq!(first.unwrap().info().samples, 62);

    let everything = format!("{:?} {:?}", read.info(), read.details());
    assert!(["Secret", "1951-", "2019-"].iter().all(|private| !everything.contains(private)));
}

#[test]
fn channels_stay_in_step_when_only_one_loses_a_packet() {
    // Each sample is its own time, in a packet of 50 that ends at `200 * packet + late` ms.
    let channel = |name, packets: &[u32], late: u32| {
        let ticks: Vec<_> =
            packets.iter().map(|n| (3_276_400 + 200 * n + late) % 3_276_800).collect();
        let mut channel = stream(name, "", &ticks);
        channel["GlobalPacketSizes"] = "50,".repeat(packets.len()).into();
        channel["TimeDomainData"] = packets.iter().flat_map(|n| 50 * n..50 * n + 50).collect();
        channel
    };
    let left = channel("L", &[1, 2, 3, 4, 6], 0);
    let read = load("a.json", report(json!([left, channel("R", &[0, 1, 3, 4, 6], 0)]))).unwrap();
    for (column, lost) in [(0, 0..50), (1, 100..150)] {
        let time = |n| if lost.contains(&n) { f64::NAN } else { f64::from(n) };
        let expected: Vec<_> = (0..250).chain(300..350).map(time).collect();
        assert_eq!(format!("{:?}", read.column(column)), format!("{expected:?}"));
    }
    assert_eq!(read.details().joins, [250]);
    assert_notes(&read, "no value at sample 100 (missing in all: 50)");

    let late = |packets: &[u32]| report(json!([left, channel("R", packets, 50)]));
    assert_eq!(load("a.json", late(&[1, 2, 3, 4, 6])).unwrap().details().joins, [200]);
    assert_says(&refusal("a.json", late(&[1, 3, 4, 5, 6])), "lost different packets");
}

#[test]
fn a_lone_stream_whose_packets_do_not_add_up_is_read_with_a_note() {
    let mut lone = stream("L", "", &[0, 250]);
    lone["GlobalPacketSizes"] = "500,3".into();
    let read = load("a.json", format!("\u{feff}{}", report(lone))).unwrap();
    assert_eq!((read.info().samples, read.info().channels[0].microvolts()), (125, Some(1.0)));
    assert_notes(&read, "lost ones cannot be found");
}

#[test]
fn other_json_and_known_formats_are_named_without_quoting_them() {
    for other in ["{\"a\": [1, 2]}", "\"Secret\"", "{\"BrainSenseTimeDomain\": \"Secret\"}"] {
        let message = refusal("a.json", other);
        assert_says(&message, "the only JSON that is read is a Medtronic Percept report");
        assert!(!message.contains("Secret") && !message.contains("--raw"));
    }
    assert_says(&refusal("a.set", "x"), "an EEGLAB dataset, which is not read; in EEGLAB, export");
    assert_says(&refusal("a.NS5", "x"), "NeuroConv converts it to NWB");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn damage_never_panics(damages in damage()) {
        survives(&Folder::new(), "a.json", report(json!([stream("L", "", &[0, 500])])).as_bytes(), &damages);
    }
}

#[test]
fn a_stream_too_long_to_stay_in_memory_reads_whole() {
    let ticks: Vec<u32> = (0..1200).map(|n| 250 * n).collect();
    let read = load("a.json", report(json!([stream("L", "", &ticks), stream("R", "", &ticks)])));
    assert_eq!(read.unwrap().column(1), (0..75_000).map(f64::from).collect::<Vec<_>>());
}

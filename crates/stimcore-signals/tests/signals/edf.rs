//! EDF, EDF+ and BDF.

use super::*;

pub struct Signal {
    pub label: &'static str,
    pub unit: &'static str,
    /// Physical, then digital.
    pub ranges: [i32; 4],
    pub records: Vec<Vec<u8>>,
}

pub fn signal(label: &'static str, bytes: usize, records: &[&[i32]]) -> Signal {
    let record = |r: &&[i32]| r.iter().flat_map(|v| v.to_le_bytes()[..bytes].to_vec()).collect();
    Signal {
        label,
        unit: "uV",
        ranges: [0, 1, 0, 1],
        records: records.iter().map(record).collect(),
    }
}

pub fn annotations(records: &[&str]) -> Signal {
    let record = |text: &&str| text.bytes().chain([0; 40]).take(40).collect();
    Signal { records: records.iter().map(record).collect(), ..signal("EDF Annotations", 2, &[]) }
}

pub fn file(bytes: usize, claimed: i64, seconds: &str, signals: &[Signal]) -> Vec<u8> {
    let (count, size) = (signals.len(), 256 * (signals.len() + 1));
    let mut header = format!("{:176}{size:<8}{:44}{claimed:<8}{seconds:8}{count:<4}", "", "EDF+D");
    let mut field = |width: usize, text: &dyn Fn(&Signal) -> String| {
        signals.iter().for_each(|signal| header += &format!("{:width$}", text(signal)));
    };
    field(16, &|signal| signal.label.into());
    field(80, &|_| String::new());
    field(8, &|signal| signal.unit.into());
    (0..4).for_each(|n| field(8, &|signal| signal.ranges[n].to_string()));
    field(80, &|_| String::new());
    field(8, &|signal| (signal.records[0].len() / bytes).to_string());
    field(32, &|_| String::new());
    let magic = if bytes == 3 { b"\xffBIOSEMI" } else { b"0       " };
    let records = (0..signals[0].records.len())
        .flat_map(|n| signals.iter().flat_map(move |signal| signal.records[n].clone()));
    magic.iter().copied().chain(header.bytes()).chain(records).collect()
}

fn three_records(claimed: i64) -> Vec<u8> {
    file(2, claimed, "1", &[signal("a", 2, &[&[1, 2], &[3, 4], &[5, 6]])])
}

fn with_a_pause() -> Vec<u8> {
    let notes = ["+0.5\x14\x14\0+0.75\x151\x14on\x14é\x14\0", "+10\x14\x14\0+10.5\x14off\x14\0"];
    file(2, 2, "1", &[signal("a", 2, &[&[1, 2, 3, 4], &[5, 6, 7, 8]]), annotations(&notes)])
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn codes_are_scaled_between_the_ranges(columns in columns(), bytes in 2..=3_usize, low in -900..900) {
        let scale = 1 << (8 * (bytes - 2));
        let channel = |column: &Vec<i16>| {
            let codes: Vec<_> = column.iter().map(|&value| i32::from(value) * scale).collect();
            let records: Vec<_> = codes.chunks(1).collect();
            Signal { ranges: [low, low - 50, -100 * scale, 100 * scale], ..signal("a", bytes, &records) }
        };
        let signals: Vec<_> = columns.iter().map(channel).collect();
        let read = load("a.edf", file(bytes, -1, "0.003", &signals)).unwrap();
        assert_near(read.info().rate.unwrap(), 1e3 / 3.0, 1e-6);
        prop_assert_eq!(read.info().samples, columns[0].len());
        for (value, code) in read.frames().iter().zip(floats(&interleave(&columns))) {
            assert_near(*value, f64::from(low) - (code + 100.0) / 4.0, 1e-9);
        }
    }

    #[test]
    fn damage_never_panics(damages in damage()) {
        let mut dated = with_a_pause();
        dated[168..184].copy_from_slice(b"14.03.2409.30.15");
        survives(&Folder::new(), "a.edf", &dated, &damages);
        let status = signal("Status", 3, &[&[0, 5], &[0x1_0000, 0]]);
        survives(&Folder::new(), "a.bdf", &file(3, 2, "1", &[status]), &damages);
    }
}

#[test]
fn a_slower_channel_is_repeated_and_named() {
    let signals = [signal("fast", 2, &[&[1, 2, 3, 4]]), signal("slow", 2, &[&[7, 9]])];
    let read = load("a.edf", file(2, 1, "0.5", &signals)).unwrap();
    assert_eq!((read.info().rate, read.column(1)), (Some(8.0), vec![7.0, 7.0, 9.0, 9.0]));
    assert_notes(&read, "\"slow\" at 4 Hz");
}

#[test]
fn annotations_keep_their_samples_across_a_pause() {
    let read = load("a.edf", with_a_pause()).unwrap();
    assert_eq!(events(&read), [("on", 1.0), ("é", 1.0), ("off", 6.0)]);
    assert_eq!(names(&read), ["a"]);
    assert_notes(&read, "pauses before sample 4");
}

#[test]
fn biosemi_trigger_codes_are_events() {
    let status = signal("Status", 3, &[&[0x10_0000, 0x10_0005, 0x20_0005], &[0, 0, 7]]);
    let read = load("a.bdf", file(3, 2, "1", &[status])).unwrap();
    assert_eq!(events(&read), [("Status 5", 1.0), ("Status 7", 5.0)]);
    assert_eq!(read.info().channels[0].unit, None, "codes are not voltages");
}

#[test]
fn a_cut_file_gives_its_whole_records_and_says_so() {
    let whole = three_records(3);
    let read = load("a.edf", &whole[..whole.len() - 1]).unwrap();
    assert_eq!(read.frames(), [1.0, 2.0, 3.0, 4.0]);
    assert_notes(&read, "cut short after record 2 of 3");
    assert_says(&refusal("a.edf", &whole[..300]), "header is cut short");
}

#[test]
fn absurd_sizes_are_refused() {
    assert_says(&refusal("a.edf", three_records(99_999_999)), "claims 99999999 records");
    let patched = |at: usize, text: &[u8]| {
        let mut bytes = three_records(3);
        bytes[at..][..text.len()].copy_from_slice(text);
        refusal("a.edf", bytes)
    };
    assert_says(&patched(252, b"9999"), "1 to 4096 channels");
    assert_says(&patched(256 + 216, b"99999999"), "199999998 bytes");
    assert_says(&patched(256 + 104, b"low"), "channel 0: the header is damaged");
}

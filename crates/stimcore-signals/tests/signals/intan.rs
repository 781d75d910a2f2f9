//! Intan RHD and RHS.

use super::*;

pub fn words(words: impl IntoIterator<Item = u16>) -> Vec<u8> {
    words.into_iter().flat_map(u16::to_le_bytes).collect()
}

fn text(text: &str) -> Vec<u8> {
    [(2 * text.len() as u32).to_le_bytes().to_vec(), words(text.encode_utf16())].concat()
}

/// Version 0 stands for RHS. Each signal is a name, a type and whether it is enabled.
pub fn header(version: u16, signals: &[(&str, u16, u16)]) -> Vec<u8> {
    let rhs = version == 0;
    let magic: u32 = if rhs { 0xd691_27ac } else { 0xc691_2702 };
    let mut parts = vec![magic.to_le_bytes().to_vec(), words([version.max(1), 3])];
    parts.extend([30e3_f32.to_le_bytes().to_vec(), vec![0; if rhs { 48 } else { 36 }]]);
    // The stimulators' step, and two more of their settings.
    parts.extend(rhs.then(|| [10e-6_f32, 0.0, 0.0].map(f32::to_le_bytes).concat()));
    // Three notes, then one thermometer or "DC saved", and the board's mode.
    parts.extend([text("a note"), vec![0xff; 4], text(""), words([1, 13])]);
    parts.extend((version != 1).then(|| text("n/a")));
    parts.extend([words([2]), text("Port B"), text("B"), words([0, 32, 32])]);
    parts.extend([text("Port A"), text("A"), words([1, signals.len() as u16, 0])]);
    for &(name, kind, enabled) in signals {
        let rest = vec![0; if rhs { 22 } else { 20 }];
        parts.extend([text(name), text(name), words([2, 0, kind, enabled]), rest]);
    }
    parts.concat()
}

pub fn stamps(first: i32, count: usize) -> Vec<u8> {
    (first..).take(count).flat_map(i32::to_le_bytes).collect()
}

/// Two amplifiers, the second of them inverted, with one of every other kind of signal.
fn rhd(version: u16, codes: &[u16], jump: i32) -> Vec<u8> {
    let frames = if version == 1 { 60 } else { 128 };
    let signals = [
        ("a", 0, 1),
        ("off", 0, 0),
        ("b", 0, 1),
        ("aux", 1, 1),
        ("vdd", 2, 1),
        ("adc", 3, 1),
        ("sync", 4, 1),
    ];
    let mut parts = vec![header(version, &signals)];
    for (n, block) in (0..).zip(codes.chunks_exact(frames)) {
        parts.push(stamps(n * (frames as i32 + jump) - 5, frames));
        parts.extend([words(block.iter().copied()), words(block.iter().map(|code| !code))]);
        parts.push(vec![0xff; 2 * (frames / 4 + 2 + frames)]);
        parts.push(words((0..frames).map(|n| if (10..20).contains(&n) { 4 } else { 1 })));
    }
    parts.concat()
}

fn rhs(currents: &[u16]) -> Vec<u8> {
    let mut parts = vec![header(0, &[("A-000", 0, 1), ("dac", 4, 1), ("out", 6, 1)])];
    for (n, block) in (0..).zip(currents.chunks_exact(128)) {
        parts.extend([stamps(128 * n, 128), words([32768 + 200; 128]), words([412; 128])]);
        parts.extend([words(block.iter().copied()), words([0xffff; 256])]);
    }
    parts.concat()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn amplifiers_are_offset_binary_in_every_version(version in 1..=3_u16, seed in any::<u16>()) {
        let codes: Vec<_> = (0..1920_u16).map(|n| n.wrapping_mul(seed | 1)).collect();
        let read = load("a.rhd", rhd(version, &codes, 0)).unwrap();
        let microvolts = |code: u16| (f64::from(code) - 32768.0) * 0.195;
        let expected: Vec<_> = codes.iter().flat_map(|&code| [code, !code].map(microvolts)).collect();
        prop_assert_eq!(read.frames(), expected);
        prop_assert_eq!((names(&read), read.info().rate), (vec!["a", "b"], Some(30e3)));
    }

    #[test]
    fn each_pulse_is_one_event_whatever_its_shape(
        pulses in prop::collection::vec((1..300_usize, 1..7_usize, 0..100_usize, any::<bool>()), 1..6),
    ) {
        let (mut currents, mut onsets, mut expected) = (Vec::new(), Vec::new(), Vec::new());
        for (wait, phase, interphase, cathodic) in pulses {
            // The amplifier-settle flag is not a current.
            currents.extend(vec![0x2000; wait]);
            onsets.push(("stim A-000", currents.len() as f64));
            expected.push(Pulse::new(currents.len() as f64, 0, if cathodic { -200.0 } else { 200.0 }));
            let first = if cathodic { 0x114 } else { 0x014 };
            currents.extend([vec![first; phase], vec![0; interphase], vec![first ^ 0x100; phase]].concat());
        }
        currents.resize(currents.len().next_multiple_of(128), 0);
        let read = load("a.rhs", rhs(&currents)).unwrap();
        prop_assert_eq!(events(&read), onsets);
        prop_assert_eq!(&read.details().pulses, &expected);
        prop_assert!(read.frames().iter().all(|&value| value == 39.0));
    }

    #[test]
    fn damage_never_panics(damages in damage()) {
        survives(&Folder::new(), "a.rhd", &rhd(1, &[7; 60], 0), &damages);
        survives(&Folder::new(), "a.rhs", &rhs(&[0x105; 128]), &damages);
    }
}

#[test]
fn digital_edges_gaps_and_a_cut_are_reported() {
    let whole = rhd(3, &[0; 384], 3);
    let read = load("a.rhd", &whole[..whole.len() - 9]).unwrap();
    assert_eq!(events(&read), [("sync", 10.0), ("sync", 138.0)]);
    assert_notes(&read, "from 122 to 126 at sample 128");
    assert_notes(&read, "cut short at sample 256");
}

#[test]
fn a_lone_header_reads_the_amplifier_file_beside_it() {
    let (folder, header) = (Folder::new(), header(3, &[("a", 0, 1)]));
    assert_says(&refusal("info.rhd", &header), "no amplifier.dat");
    folder.put("amplifier.dat", (-200_i16).to_le_bytes());
    let read = load_with(&folder.put("info.rhd", header), &OpenOptions::default()).unwrap();
    assert_eq!(read.frames(), [-39.0]);
}

#[test]
fn an_absurd_text_length_is_refused() {
    let mut bytes = rhd(3, &[0; 128], 0);
    bytes[51] = 0x7f;
    assert_says(&refusal("a.rhd", bytes), "claims a text of");
}

#[test]
fn the_other_signals_are_named_and_can_be_chosen() {
    let folder = Folder::new();
    let (rhd, rhs) =
        (folder.put("a.rhd", rhd(3, &[0; 128], 0)), folder.put("a.rhs", rhs(&[0x103; 128])));
    assert_notes(
        &load_with(&rhd, &OpenOptions::default()).unwrap(),
        "\"aux\", \"vdd\", \"temperature-0\", \"adc\", \"sync\"",
    );
    assert_eq!(extra(&rhd, "sync")[9..11], [0.0, 1.0]);
    for (path, name, value) in [
        (&rhd, "aux", 65535.0 * 37.4e-6),
        (&rhd, "vdd", 65535.0 * 74.8e-6),
        (&rhd, "adc", 32767.0 * 312.5e-6),
        (&rhs, "dc-A-000", 1923.0),
        (&rhs, "stim-A-000", -30.0),
        (&rhs, "out", 1.0),
    ] {
        assert_near(extra(path, name)[127], value, 1e-9);
    }
}

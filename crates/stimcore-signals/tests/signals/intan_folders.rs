//! Intan's layouts of several files.

use super::intan::{header, stamps, words};
use super::*;

const SAMPLES: usize = 256;
const RHS: [(&str, u16, u16); 4] =
    [("A-000", 0, 1), ("A-001", 0, 1), ("ANALOG-IN-1", 3, 1), ("DIGITAL-IN-01", 5, 1)];

/// From a sample and a channel.
type Word<'a> = &'a dyn Fn(usize, usize) -> u16;

fn interleaved(channels: usize, word: impl Fn(usize, usize) -> u16) -> Vec<u8> {
    words((0..SAMPLES * channels).map(|n| word(n / channels, n % channels)))
}

fn open(folder: &Folder) -> Result<Recording> {
    load_with(&folder.path(""), &OpenOptions::default())
}

/// The second electrode gives a cathodic pulse at sample 10 and an anodic one at 200.
fn rhs_folder(by_channel: bool) -> Folder {
    let current = |n, channel| match (n, channel) {
        (10 | 201, 1) => 0x105,
        (11 | 200, 1) => 0x005,
        _ => 0,
    };
    let high = if by_channel { 1 } else { 4 };
    let streams: [(_, _, &[usize], Word); 5] = [
        ("amplifier", "amp", &[0, 1], &|_, channel| [200, -400_i16][channel] as u16),
        ("dcamplifier", "dc", &[0, 1], &|_, channel| 512 - 100 * channel as u16),
        ("stim", "stim", &[0, 1], &current),
        ("analogin", "board", &[2], &|_, _| 32768 + 3200),
        ("digitalin", "board", &[3], &|n, _| if n >= 30 { high } else { 0 }),
    ];
    let folder = Folder::new();
    folder.put("info.rhs", header(0, &RHS));
    folder.put("time.dat", [stamps(0, 128), stamps(5000, 128)].concat());
    for (shared, prefix, signals, word) in streams {
        if by_channel {
            for &signal in signals.iter().filter(|&&signal| (prefix, signal) != ("stim", 0)) {
                folder.put(
                    &format!("{prefix}-{}.dat", RHS[signal].0),
                    interleaved(1, |n, _| word(n, signal)),
                );
            }
        } else {
            folder.put(&format!("{shared}.dat"), interleaved(signals.len(), word));
        }
    }
    folder
}

#[test]
fn both_layouts_give_the_samples_pulses_gaps_and_extra_signals() {
    for by_channel in [false, true] {
        let folder = rhs_folder(by_channel);
        let read = open(&folder).unwrap();
        assert_eq!(read.frames(), [39.0, -78.0].repeat(SAMPLES));
        assert_eq!(
            events(&read),
            [("stim A-001", 10.0), ("DIGITAL-IN-01", 30.0), ("stim A-001", 200.0)]
        );
        assert_eq!(read.details().pulses, [Pulse::new(10.0, 0, -50.0), Pulse::new(200.0, 0, 50.0)]);
        assert_eq!(
            (&read.details().sites[..], &read.details().joins[..]),
            (&["A-001".to_owned()][..], &[128][..])
        );
        assert_notes(&read, "named: \"dc-A-000\" to \"dc-A-001\", ");
        for (name, value) in [
            ("dc-A-001", 1923.0),
            ("ANALOG-IN-1", 1.0),
            ("DIGITAL-IN-01", 1.0),
            ("stim-A-001", 50.0),
        ] {
            assert_near(extra(&folder.path("info.rhs"), name)[200], value, 1e-9);
        }
    }
}

#[test]
fn lengths_are_checked_against_the_time_stamps() {
    let folder = rhs_folder(false);
    folder.put("amplifier.dat", &interleaved(2, |_, _| 0)[3..]);
    folder.put("analogin.dat", words([32768; 100]));
    std::fs::remove_file(folder.path("stim.dat")).unwrap();
    let read = open(&folder).unwrap();
    assert_notes(&read, "amplifier.dat is cut short at sample 255");
    assert_notes(&read, "analogin.dat is cut short at sample 100");
    assert_notes(&read, "absent: \"stim.dat\"");
    assert!(extra(&folder.path(""), "ANALOG-IN-1")[100].is_nan());
    folder.put("amplifier.dat", interleaved(3, |_, _| 0));
    assert_says(
        &format!("{:#}", open(&folder).unwrap_err()),
        "holds 3 channels, where the header lists 2",
    );
}

fn rhd_folder(width: usize) -> Folder {
    let folder = Folder::new();
    folder.put(
        "info.rhd",
        header(3, &[("a", 0, 1), ("b", 0, 1), ("x", 1, 1), ("y", 1, 1), ("z", 1, 1)]),
    );
    folder.put("time.dat", stamps(0, SAMPLES));
    folder.put("amplifier.dat", interleaved(width, |_, channel| 100 * (channel as u16 + 1)));
    folder
}

#[test]
fn auxiliary_inputs_among_the_amplifiers_are_found_by_the_length() {
    for width in [2, 5] {
        assert_eq!(open(&rhd_folder(width)).unwrap().frames(), [19.5, 39.0].repeat(SAMPLES));
    }
    let folder = rhd_folder(5);
    assert_near(extra(&folder.path(""), "z")[0], 33268.0 * 37.4e-6, 1e-12);
    std::fs::remove_file(folder.path("time.dat")).unwrap();
    assert_says(
        &format!("{:#}", open(&folder).unwrap_err()),
        "may or may not hold the 3 auxiliary inputs",
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn damage_to_any_file_never_panics(damages in damage(), layout in 0..3, time in any::<bool>()) {
        let (folder, header) = match layout {
            2 => (rhd_folder(5), "info.rhd"),
            _ => (rhs_folder(layout == 1), "info.rhs"),
        };
        let name = if time { "time.dat" } else { header };
        survives_beside(&folder, name, &std::fs::read(folder.path(name)).unwrap(), &damages, header);
    }
}

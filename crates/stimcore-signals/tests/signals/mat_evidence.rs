//! Where a MAT-file's rate, names, units and epochs come from.

use super::mat::PLAIN;
use super::*;

fn doubles(name: &str, shape: &[usize], values: impl IntoIterator<Item = f64>) -> Vec<u8> {
    let bytes: Vec<_> = values.into_iter().flat_map(f64::to_le_bytes).collect();
    PLAIN.array(6, name, shape, &PLAIN.element(9, &bytes))
}

fn number(name: &str, value: f64) -> Vec<u8> {
    doubles(name, &[1, 1], [value])
}

/// Values that neither rise nor repeat soon.
fn noise(name: &str, shape: &[usize]) -> Vec<u8> {
    doubles(name, shape, (0..shape.iter().product()).map(|n: usize| (n * 37 % 101) as f64))
}

fn counting(name: &str, shape: &[usize], step: f64) -> Vec<u8> {
    doubles(name, shape, (0..shape.iter().product()).map(|n: usize| n as f64 * step))
}

fn cells(name: &str, contents: &[Vec<u8>]) -> Vec<u8> {
    PLAIN.array(1, name, [1, contents.len()], &contents.concat())
}

fn labels(name: &str, labels: &[&str]) -> Vec<u8> {
    cells(name, &labels.iter().map(|label| PLAIN.text(label)).collect::<Vec<_>>())
}

#[track_caller]
fn read(variables: &[Vec<u8>]) -> Recording {
    load("a.mat", PLAIN.file(variables)).unwrap()
}

#[test]
fn a_stimulators_rate_unit_and_names_are_not_the_samples() {
    let fields = [
        ("rate", number("", 130.0)),
        ("units", PLAIN.text("V")),
        ("names", labels("", &["a", "b"])),
    ];
    let (lfp, stim) = (noise("lfp", &[50, 2]), PLAIN.structure("stim", &fields));
    let timed = read(&[lfp.clone(), counting("t", &[1, 50], 1e-4), stim.clone()]);
    assert_eq!((timed.info().rate, names(&timed)), (Some(10e3), vec!["0", "1"]));
    assert_eq!(timed.info().channels[0].unit, None);
    let untimed = read(&[lfp, stim]);
    assert_eq!(untimed.info().rate, None);
    assert_notes(&untimed, "stim.rate is 130, but it is not beside the samples");
}

#[test]
fn rates_that_disagree_name_the_flag_that_settles_it() {
    let lfp = noise("lfp", &[50, 2]);
    for other in [number("fs", 10e3), counting("t", &[1, 50], 1e-4)] {
        let read = read(&[lfp.clone(), number("rate", 130.0), other]);
        assert_eq!(read.info().rate, None);
        assert_notes(&read, "10000 Hz, so neither is used; --rate settles it");
    }
    let in_milliseconds = read(&[lfp, number("fs", 1e5), counting("times", &[1, 50], 0.01)]);
    assert_eq!(in_milliseconds.info().rate, Some(1e5));
}

#[test]
fn each_stream_has_the_rate_beside_it() {
    let stream = |samples, fs| {
        PLAIN.structure("", &[("data", noise("", &[4, samples])), ("fs", number("", fs))])
    };
    let streams = [("Wav1", stream(100, 24414.0625)), ("LFP1", stream(10, 1017.25))];
    let file =
        PLAIN.file(&[PLAIN.structure("data", &[("streams", PLAIN.structure("", &streams))])]);
    let largest = load("a.mat", &file).unwrap();
    assert_eq!(largest.info().rate, Some(24414.0625));
    assert_notes(&largest, "left out data.streams.LFP1.data (4×10)");
    let other = load_with(&Folder::new().put("a.mat", file), &variable("data.streams.LFP1.data"));
    assert_eq!(other.unwrap().info().rate, Some(1017.25));
}

#[test]
fn fieldtrips_trials_are_epochs_and_its_electrodes_unit_is_not_theirs() {
    let header = [("Fs", number("", 20e3)), ("label", labels("", &["x", "y", "z"]))];
    let read = read(&[PLAIN.structure(
        "data",
        &[
            ("label", labels("", &["L0", "L1"])),
            ("fsample", number("", 1e3)),
            ("trial", cells("", &[counting("", &[2, 5], 1.0), counting("", &[2, 3], -1.0)])),
            ("time", cells("", &[counting("", &[1, 5], 1e-3), counting("", &[1, 3], 1e-3)])),
            ("hdr", PLAIN.structure("", &header)),
            ("elec", PLAIN.structure("", &[("unit", PLAIN.text("mm"))])),
        ],
    )]);
    assert_eq!((names(&read), read.info().rate), (vec!["L0", "L1"], Some(1e3)));
    assert_eq!(read.column(1), [1.0, 3.0, 5.0, 7.0, 9.0, -1.0, -3.0, -5.0]);
    assert_eq!((&read.details().joins[..], &read.info().channels[0].unit), (&[5][..], &None));
    assert_notes(&read, "nearer to the samples than data.hdr.Fs, 20000 Hz");
}

#[test]
fn an_array_of_epochs_is_read_in_any_order_of_its_axes() {
    // Channels, samples and epochs.
    let sizes = [2, 5, 3];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let shape = order.map(|axis| sizes[axis]);
        let value = |n: usize| {
            let indices = [n % shape[0], n / shape[0] % shape[1], n / shape[0] / shape[1]];
            order.iter().zip(indices).map(|(&axis, index)| index * [1, 2, 10][axis]).sum::<usize>()
                as f64
        };
        let data = doubles("data", &shape, (0..30).map(value));
        let read = read(&[data, labels("labels", &["a", "b"]), noise("amplitudes", &[1, 3])]);
        assert_eq!(read.frames(), (0..30).map(f64::from).collect::<Vec<_>>(), "{order:?}");
        assert_eq!(read.details().joins, [5, 10]);
        assert_notes(&read, "left out amplitudes");
    }
    let many = read(&[noise("data", &[2, 10, 40]), counting("t", &[1, 10], 1e-3)]);
    assert_notes(&many, "2 channels and 40 epochs of 10 samples");
}

#[test]
fn an_array_of_structures_named_trials_is_epochs() {
    let fields = [PLAIN.element(5, &4_u32.to_le_bytes()), PLAIN.element(1, b"lfp\0fs\0\0")];
    let trial = |step| [counting("", &[3, 1], step), number("", 500.0)].concat();
    let read = read(&[PLAIN.array(
        2,
        "trials",
        [1, 2],
        &[fields.concat(), trial(1.0), trial(2.0)].concat(),
    )]);
    assert_eq!(read.frames(), [0.0, 1.0, 2.0, 0.0, 2.0, 4.0]);
    assert_eq!((&read.details().joins[..], read.info().rate), (&[3][..], Some(500.0)));
}

#[test]
fn epochs_with_their_own_rates_or_units_must_agree() {
    let file = |fs, unit| {
        let fields = [PLAIN.element(5, &4_u32.to_le_bytes()), PLAIN.element(1, b"lfp\0fs\0\0unit")];
        let sweep = |fs, unit| [noise("", &[9, 1]), number("", fs), PLAIN.text(unit)].concat();
        let sweeps = [fields.concat(), sweep(1e3, "uV"), sweep(fs, unit)].concat();
        PLAIN.file(&[PLAIN.array(2, "sweeps", [1, 2], &sweeps)])
    };
    assert_eq!(load("a.mat", file(1e3, "microvolts")).unwrap().info().samples, 18);
    assert_says(&refusal("a.mat", file(2e3, "uV")), "1000 Hz but sweeps(2).lfp at 2000 Hz");
    assert_says(&refusal("a.mat", file(1e3, "mV")), "--variable 'sweeps(2).lfp'");
    let path = |folder: &Folder| folder.put("a.mat", file(2e3, "mV"));
    let one = load_with(&path(&Folder::new()), &variable("sweeps(2).lfp")).unwrap();
    assert_eq!((one.info().rate, one.info().channels[0].microvolts()), (Some(2e3), Some(1e3)));
}

#[test]
fn labels_and_times_settle_which_axis_is_time() {
    let (label, time) = (labels("label", &["a", "b", "c", "d"]), counting("time", &[1, 3], 1e-3));
    let wide = counting("data", &[4, 3], 1.0);
    for beside in [label.clone(), time.clone(), [label, time].concat()] {
        let read = read(&[wide.clone(), beside]);
        assert_eq!(read.column(1), [1.0, 5.0, 9.0]);
        assert_notes(&read, "was read as 4 channels of 3 samples");
    }
    assert_eq!(read(&[wide, labels("labels", &["on", "on", "off", "on"])]).info().samples, 4);
    for samples in [3, 4] {
        let twice = |one: Vec<u8>| cells("", &[one.clone(), one]);
        let fields = [
            ("label", labels("", &["a", "b", "c", "d"])),
            ("trial", twice(counting("", &[4, samples], 1.0))),
            ("time", twice(counting("", &[1, samples], 1e-3))),
        ];
        let read = read(&[PLAIN.structure("data", &fields)]);
        assert_eq!((names(&read), read.info().samples), (vec!["a", "b", "c", "d"], 2 * samples));
        assert_eq!(read.column(1)[..3], [1.0, 5.0, 9.0]);
    }
}

#[test]
fn a_rate_that_is_named_after_the_samples_is_theirs() {
    let with = |name, other| {
        read(&[noise("lfp", &[50, 1]), number(name, 250.0), number("fs", 1e3), other])
    };
    for name in ["lfp_fs", "fs_lfp", "LFPSampleRate"] {
        let read = with(name, noise("emg", &[20, 1]));
        assert_eq!(read.info().rate, Some(250.0), "{name}");
        assert_notes(&read, "than fs, 1000 Hz; --rate settles it");
    }
    assert_eq!(with("emg_fs", noise("emg", &[20, 1])).info().rate, Some(1e3));
    assert_eq!(with("lfp_fs", noise("emg", &[50, 1])).info().rate, None);
    assert_eq!(with("stim_rate", noise("stim", &[50, 1])).info().rate, Some(1e3));
}

#[test]
fn spike2_gives_an_interval_a_title_and_a_unit_for_each_channel() {
    let channel = |name, title, values| {
        let (title, unit) = (("title", PLAIN.text(title)), ("units", PLAIN.text("mV")));
        PLAIN.structure(
            name,
            &[
                title,
                unit,
                ("interval", number("", 1e-4)),
                ("scale", number("", 0.5)),
                ("values", values),
            ],
        )
    };
    let codes = PLAIN.array(10, "", [3, 1], &PLAIN.element(3, &[2, 0, 4, 0, 6, 0]));
    let read =
        read(&[channel("Ch1", "STN", counting("", &[3, 1], 1.0)), channel("Ch2", "EMG", codes)]);
    assert_eq!((names(&read), read.info().rate), (vec!["STN", "EMG"], Some(10e3)));
    assert_eq!(read.frames(), [0.0, 1.0, 1.0, 2.0, 2.0, 3.0]);
    assert_eq!(read.info().channels[1].microvolts(), Some(1e3));
}

#[test]
fn labcharts_one_vector_holds_channels_and_blocks() {
    let read = read(&[
        counting("data", &[1, 15], 1.0),
        doubles("datastart", &[3, 2], [1.0, 5.0, 7.0, 11.0, 13.0, 14.0]),
        doubles("dataend", &[3, 2], [4.0, 6.0, 10.0, 12.0, 13.0, 15.0]),
        doubles("samplerate", &[3, 2], [1e4, 5e3, 1e4, 1e4, 5e3, 1e4]),
        PLAIN.array(4, "titles", [3, 2], &PLAIN.element(16, b"EFE1 2")),
    ]);
    assert_eq!((names(&read), read.info().rate), (vec!["E1", "E2"], Some(10e3)));
    assert_eq!(read.column(1), [6.0, 7.0, 8.0, 9.0, 13.0, 14.0]);
    assert_eq!(read.details().joins, [4]);
    assert_notes(&read, "slower or empty, and were left out: \"F\"");
}

#[test]
fn a_variable_named_like_time_is_a_channel_unless_it_rises() {
    for name in ["S", "t", "time_domain"] {
        let read = read(&[noise(name, &[1, 50]), noise("A", &[1, 50]), number("fs", 1e4)]);
        assert_eq!((names(&read), read.info().rate), (vec![name, "A"], Some(1e4)));
    }
}

#[test]
fn what_cannot_be_read_is_named_and_refused_only_if_it_is_the_largest() {
    let deep =
        (0..40).fold(noise("", &[1, 5]), |inner, _| PLAIN.structure("cfg", &[("previous", inner)]));
    let beside = read(&[noise("data", &[50, 2]), deep, noise("filters", &[2, 2, 2, 2])]);
    assert_eq!(beside.info().channels.len(), 2);
    assert_notes(&beside, "cfg has parts nested over 16 deep, filters has over three dimensions");
    let file = PLAIN.file(&[noise("data", &[2, 9, 3, 2]), noise("amplitudes", &[1, 3])]);
    assert_says(&refusal("a.mat", file), "the largest array, data, has over three dimensions");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn damage_to_epochs_and_exports_never_panics(damages in damage()) {
        let table = |name, values: [i16; 2]| PLAIN.numbers(name, [2, 1], &values);
        let labchart = [PLAIN.numbers("data", [1, 6], &[7; 6]), table("datastart", [1, 4]), table("dataend", [3, 6])];
        let epochs = [noise("x", &[2, 3, 2]), counting("t", &[1, 3], 1e-3), labels("label", &["a", "b"])];
        let trials = [cells("trial", &[noise("", &[2, 3]), noise("", &[2, 2])])];
        for variables in [&labchart[..], &epochs, &trials] {
            survives(&Folder::new(), "a.mat", &PLAIN.file(variables), &damages);
        }
    }
}

#[test]
fn a_rate_in_kilohertz_is_converted() {
    let fields =
        [("lfp", noise("", &[50, 2])), ("Fs", number("", 24.0)), ("Fs_unit", PLAIN.text("kHz"))];
    assert_eq!(read(&[PLAIN.structure("session", &fields)]).info().rate, Some(24e3));
}

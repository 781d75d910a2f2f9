//! Systems with Intan's chips, through their UART and the chips' pins alone.

use std::f64::consts::TAU;

use anyhow::Result;
use serde_json::{Value, json};
use stimcore_cores::front_end::model::{Bench, Part, Setup};
use stimcore_cores::link::{Host, Port, Wire};
use stimcore_cores::rhs2116::Fault;
use stimcore_cores::soc::{Driver, Params};
use stimcore_cores::stim::Program;
use stimcore_cores::{Design, flags};
use stimcore_flow::fpga::Board;
use stimcore_hdl::sim::Bench as _;
use stimcore_signals::numbers::variance;
use stimcore_signals::recording::Source;
use stimcore_signals::tissue::Preparation;

use crate::lab::{Lab, assert_says, stderr};
use crate::read;

const SMALL: &str = "device --sim soc-rhs-icebreaker";
const LARGE: &str = "device --sim soc-rhs-ulx3s";

/// A folder with the guide's program in `first.json`.
fn lab() -> Lab {
    let lab = Lab::new();
    let guide = include_str!("../../../../docs/intan.md");
    lab.put("first.json", guide.split("```json").nth(1).unwrap().split("```").next().unwrap());
    lab
}

fn json(lab: &Lab, arguments: &str) -> Value {
    serde_json::from_str(&lab.ok(arguments)).unwrap()
}

/// Each change of an electrode's current in `currents.csv`: µs, µA and whether it was limited.
fn currents(lab: &Lab, electrode: u32) -> Vec<[f64; 3]> {
    let text = std::fs::read_to_string(lab.path("currents.csv")).unwrap();
    let cells = |line: &str| line.split(',').map(|cell| cell.parse().unwrap()).collect();
    let rows =
        text.lines().skip(1).map(cells).filter(|row: &Vec<f64>| row[1] == f64::from(electrode));
    rows.map(|row| [row[0], row[2], row[3]]).collect()
}

/// Every pulse on `electrode` is the first engine's in `stim check`. Returns their number.
#[track_caller]
fn assert_delivers(lab: &Lab, check: &str, electrode: u32, first_sign: f64) -> usize {
    let promised = json(lab, &format!("stim check {check} --json"));
    let figure = |key: &str| {
        let mut figures = promised["engines"][0]["figures"].as_array().unwrap().iter();
        figures.find(|figure| figure["key"] == key).unwrap()["delivered"].as_f64().unwrap()
    };
    let times = ["phases[0].duration_us", "phases[0].gap_us", "phases[1].duration_us"].map(figure);
    let [first, second] = ["phases[0].amplitude_ua", "phases[1].amplitude_ua"].map(figure);
    let changes = currents(lab, electrode);
    for (n, pulse) in changes.chunks(4).enumerate() {
        let levels: Vec<_> = pulse.iter().map(|change| (change[1], change[2])).collect();
        assert_eq!(levels, [first, 0.0, -second, 0.0].map(|ua| (first_sign * ua, 0.0)));
        let onset = changes[0][0] + n as f64 * 1e6 / figure("rate_hz");
        assert!((pulse[0][0] - onset).abs() < 1.0, "pulse {n} is not at {onset}: {pulse:?}");
        for (pair, time) in pulse.windows(2).zip(times) {
            assert!((pair[1][0] - pair[0][0] - time).abs() < 0.01, "{pulse:?} for {times:?}");
        }
    }
    changes.len() / 4
}

/// The size of the sine of this many periods in `wave`, and the RMS of the rest, less its mean.
fn sine_and_rest(wave: &[f64], periods: f64) -> (f64, f64) {
    let angle = |n: usize| TAU * periods * n as f64 / wave.len() as f64;
    let part = |shape: fn(f64) -> f64| {
        2.0 * wave.iter().enumerate().map(|(n, x)| x * shape(angle(n))).sum::<f64>()
            / wave.len() as f64
    };
    let size = part(f64::sin).hypot(part(f64::cos));
    (size, (variance(wave) - size * size / 2.0).sqrt())
}

#[test]
fn the_guides_first_test_gives_what_it_says() {
    let lab = lab();
    let record = "record --program first.json --seconds 0.06 --out a.csv --flags f.csv";
    let call = lab.call(&format!(
        "{SMALL} --resistors --electrode-ohms 10k {record} --currents currents.csv"
    ));
    let notes = stderr(call.success());
    assert_says(&notes, "engine 0: 100 µA for 200 µs, then 100 µA for 200 µs");
    assert_says(&notes, "clipped, in the samples that --flags marks: 0\n");
    assert_eq!(assert_delivers(&lab, "first.json --design soc-rhs-icebreaker", 0, -1.0), 5);
    assert_says(&notes, "of the samples are not measurements");
    assert_eq!(read(&lab, "f.csv").info().channels[0].unit, None);
    let out = read(&lab, "a.csv");
    assert_eq!(out.info().channels[15].unit.as_deref(), Some("µV"));
    assert!((0.5..5.0).contains(&variance(&out.column(15)[20..]).sqrt()));
}

#[test]
fn the_artifact_falls_by_30_db_and_the_signal_under_it_stays() {
    let lab = lab();
    let phases = json!([{"amplitude_ua": 100, "duration_us": 200, "gap_us": 100},
                        {"amplitude_ua": "balance", "duration_us": 400}]);
    let engine = json!({"electrodes": [0], "rate_hz": 125, "phases": phases});
    lab.put(
        "p.json",
        json!({"version": 1, "sensing": {"force_all": true}, "engines": [engine]}).to_string(),
    );
    let sample = |n: i32| format!("{}\n", 0.05 * (TAU * f64::from(n) / 250.0).sin());
    lab.put("brain.csv", format!("lfp (mV)\n{}", (0..250).map(sample).collect::<String>()));
    let record = format!(
        "{SMALL} --brain brain.csv --brain-rate 5000 record --program p.json --decimate 1 --channel 0-5"
    );
    lab.ok(&format!(
        "{record} --seconds 0.07 --bypass template --out raw.npy --flags raw-flags.npy"
    ));
    lab.ok(&format!(
        "{record} --seconds 0.3 --out clean.npy --flags flags.npy --currents currents.csv"
    ));
    assert!(assert_delivers(&lab, "p.json --design soc-rhs-icebreaker", 0, -1.0) > 35);

    let is_clipped = |word: &f64| *word as u8 & flags::CLIPPED != 0;
    let (raw, clean) = (read(&lab, "raw.npy"), read(&lab, "clean.npy"));
    let raw_flags = read(&lab, "raw-flags.npy");
    for (microvolts, word) in raw.frames().iter().zip(raw_flags.frames()) {
        assert!(if is_clipped(word) {
            microvolts.abs() > 4700.0
        } else {
            microvolts.abs() < 5000.0
        });
    }
    let clips = |channel| read(&lab, "flags.npy").column(channel).iter().any(is_clipped);
    assert!(clips(0));
    let sound: Vec<usize> = (0..6).filter(|&channel| !clips(channel)).collect();
    assert!(sound.len() >= 4, "{sound:?}");
    for channel in sound {
        let (_, before) = sine_and_rest(&raw.column(channel)[100..], 1.0);
        let (signal, after) = sine_and_rest(&clean.column(channel)[1000..], 2.0);
        let fall = 20.0 * (before / after).log10();
        println!("channel {channel}: {fall:.1} dB, and {signal:.1} µV of 50");
        assert!(fall >= 30.0 && (signal - 50.0).abs() < 2.5);
    }
}

#[test]
fn a_pulse_between_two_chips_on_three_metres_of_cable_is_delivered_and_cancelled() {
    let lab = lab();
    // The period is 134 frames, so that the template has one phase to learn.
    let phases = json!([{"amplitude_ua": 80, "duration_us": 100, "gap_us": 50},
                        {"amplitude_ua": 80, "duration_us": 100}]);
    let engine = json!({"electrodes": [15, 16], "rate_hz": 149.5, "phases": phases});
    lab.put(
        "p.json",
        json!({"version": 1, "sensing": {"force_all": true}, "engines": [engine]}).to_string(),
    );
    let record = format!(
        "{LARGE} --cable-m 3 --brain none record --program p.json --decimate 1 --channel 13,18"
    );
    lab.ok(&format!("{record} --seconds 0.009 --bypass template --out raw.npy"));
    lab.ok(&format!("{record} --seconds 0.045 --out clean.npy --currents currents.csv"));
    for (electrode, sign) in [(15, -1.0), (16, 1.0)] {
        assert!(assert_delivers(&lab, "p.json --design soc-rhs-ulx3s", electrode, sign) >= 6);
    }
    for column in 0..2 {
        let last_pulse = |name| {
            let wave = read(&lab, name).column(column);
            variance(&wave[wave.len() - 134..])
        };
        let fall = 10.0 * (last_pulse("raw.npy") / last_pulse("clean.npy")).log10();
        println!("column {column}: {fall:.1} dB");
        assert!(fall >= 30.0);
    }
}

#[test]
fn any_cable_up_to_three_metres_works_and_a_far_longer_one_is_reported() {
    let lab = lab();
    for (device, metres) in [(SMALL, 0.0), (SMALL, 3.0), (LARGE, 0.0), (LARGE, 1.0), (LARGE, 2.0)] {
        let found =
            json(&lab, &format!("{device} --cable-m {metres} impedance --channel 9 --json"));
        let ohms = found["channels"][0]["ohms"].as_f64().unwrap();
        assert!((ohms / 5e3 - 1.0).abs() < 0.05, "{ohms} on {metres} m");
    }
    assert_says(&lab.error(&format!("{LARGE} --cable-m 10 impedance")), "the cable's length");
}

#[test]
fn impedances_from_10_k_to_1_m_read_within_5_percent() {
    let (lab, sizes) = (lab(), [10e3, 33e3, 100e3, 330e3, 1e6]);
    let cases = [(SMALL, 0, "", -71.9), (SMALL, 11, " --resistors", 0.0), (LARGE, 14, "", -71.9)];
    for (device, first, kind, degrees) in cases {
        let each: Vec<_> = (first..).zip(sizes).map(|(n, ohms)| format!("{n}={ohms}")).collect();
        let electrodes =
            format!("--electrode-ohms {} --channel {first}-{}", each.join(","), first + 4);
        let found = json(&lab, &format!("{device}{kind} impedance {electrodes} --json"));
        assert!((found["hertz"].as_f64().unwrap() - 1e3).abs() < 5.0);
        for (n, ohms) in sizes.into_iter().enumerate() {
            let get = |key: &str| found["channels"][n][key].as_f64().unwrap();
            let (size, phase) = (100.0 * (get("ohms") / ohms - 1.0), get("degrees") - degrees);
            println!("{device}{kind}: {ohms} Ω is off by {size:.1}% and {phase:.1}°");
            assert!(size.abs() < 5.0 && phase.abs() < 3.0);
        }
    }
    let call = lab
        .call(&format!("{SMALL} --resistors --electrode-ohms 3=10M impedance --channel 3-4"))
        .code(1);
    assert_says(&String::from_utf8_lossy(&call.get_output().stdout), "3  not measured\n      4 ");
    assert_says(&stderr(call), "channel 3");
}

#[test]
fn each_fault_gives_a_clear_error_and_ends_the_pulses() {
    let lab = lab();
    let start = "start --program first.json --currents currents.csv";
    assert_says(&lab.error(&format!("{LARGE} --missing-chip 1 {start}")), "Chip 1 is missing");
    let status = json(&lab, &format!("{SMALL} --missing-chip 0 status --json"));
    assert!(status["chips"]["ready"] == false && status["armed"] == false, "{status}");

    let record = "record --program first.json --seconds 0.1 --out a.npy --currents currents.csv";
    let error = lab.error(&format!("{SMALL} --electrode-ohms 100k --resistors {record}"));
    assert_says(&error, "Electrode 0 went out of compliance");
    let [[onset, -100.0, 1.0], [_, 0.0, _]] = currents(&lab, 0)[..] else { panic!("one phase") };

    let pulled = (onset + 20_100.0) / 1e6;
    let error = lab.error(&format!("{SMALL} --resistors --pull-cable-at {pulled} {record}"));
    assert_says(&error, "The link to chip 0 was lost");
    assert_eq!(currents(&lab, 0).len(), 10);
    let kept = read(&lab, "a.npy").column(15);
    assert!((25..60).contains(&kept.len()) && kept.iter().all(|uv| uv.abs() < 150.0), "{kept:?}");
}

/// The host only looks on, and the chip keeps its supplies and has `stim_en` tied high.
#[test]
fn each_fault_disarms_the_stimulator_with_no_help_from_the_host() -> Result<()> {
    let design = Design::preset("soc-rhs-icebreaker")?;
    let params: &Params = design.params()?;
    let program = Program::load(&lab().path("first.json"))?.compile(params.stimulator())?;
    let faults =
        [Fault::Missing { chip: 0 }, Fault::Link { chip: 0 }, Fault::Compliance { electrode: 0 }];
    for fault in faults {
        let mut setup = Setup::new(Part::Rhs2116, 1, design.clock_hz());
        (setup.powered_by_cable, setup.stim_en_wired) = (false, false);
        setup.missing = u8::from(fault == faults[0]);
        setup.tissue = Preparation::resistors(16, if fault == faults[2] { 1e5 } else { 1e4 });
        let mut host = Host::connect(params.wire(Bench::new(design.simulator()?, &setup)?)?)?;
        let bench: fn(&mut Host<Wire<Bench>>) -> &mut Bench = |host| host.transport().bench();
        host.wait(3e-3)?;
        let mut driver = Driver::new(params, &mut host);
        driver.load(&program)?;
        let began = driver.stimulator().arm().and_then(|()| driver.stimulator().start(1));
        assert_eq!(began.is_err(), fault == faults[0]);
        if fault == faults[1] {
            while bench(&mut host).headstage().amperes(0) == 0.0 && host.now() < 0.05 {
                host.wait(10e-6)?;
            }
            bench(&mut host).headstage().pull();
            host.wait(1e-3)?;
            // As the guide warns. The first words that reach the chip again end it.
            assert_ne!(bench(&mut host).headstage().amperes(0), 0.0);
            assert!(!bench(&mut host).sim().is_high("stim_en"));
            bench(&mut host).headstage().plug();
        }
        host.wait(12e-3)?;
        assert!(!Driver::new(params, &mut host).stimulator().status()?.armed, "{fault}");
        assert_eq!(params.front_end_driver(&mut host).unwrap().faults()?, [fault]);
        assert!(!bench(&mut host).sim().is_high("stim_en"));
        let headstage = bench(&mut host).headstage();
        assert!(headstage.amperes(0) == 0.0 && headstage.deliveries().len() <= 3, "{fault}");
    }
    Ok(())
}

#[test]
fn an_rhd2132_records_microvolts_between_the_corners_that_are_set() {
    let lab = lab();
    let design = json!({"version": 1, "core": "soc", "pins": "rhd2132", "channels": 32, "rate_hz": 5000,
                        "engines": 1, "nlc": false, "canceller": "none", "channel_mask": true});
    lab.put("rhd.json", design.to_string());
    let sample = |n: i32| format!("0,{}\n", 1e3 * (TAU * f64::from(n) / 100.0).sin());
    lab.put("brain.csv", format!("a,b\n{}", (0..100).map(sample).collect::<String>()));
    let device = "device --sim rhd.json --brain brain.csv --brain-rate 25000 --lower-hz 250";
    lab.ok(&format!("{device} record --decimate 1 --channel 30-31 --seconds 0.02 --out a.npy"));
    let [silent, corner] =
        [0, 1].map(|n| sine_and_rest(&read(&lab, "a.npy").column(n)[40..], 3.0).0);
    assert!(silent < 2.0 && (corner - 707.0).abs() < 10.0, "{silent} and {corner}");
}

#[test]
fn the_boards_have_pins_for_what_the_guide_says() -> Result<()> {
    let (icebreaker, ulx3s) = (Board::named("icebreaker")?, Board::named("ulx3s")?);
    let boards = [icebreaker, ulx3s, ulx3s.with_lvds()?];
    let rhd = |chips: u32, engines: u32| {
        let keys = json!({"version": 1, "core": "soc", "pins": "rhd2132", "channels": 32 * chips,
                          "rate_hz": 1000, "engines": engines, "nlc": false, "canceller": "none"});
        Design::from_json(&keys.to_string())
    };
    for (design, fits) in [
        (Design::preset("soc-rhs-icebreaker")?, [true; 3]),
        (Design::preset("soc-rhs-ulx3s")?, [true; 3]),
        (rhd(1, 1)?, [true; 3]),
        (rhd(1, 2)?, [false, true, true]),
        (rhd(2, 2)?, [false, true, false]),
    ] {
        let module = design.module()?;
        assert_eq!(boards.map(|board| board.has_chip_pins_for(&module)), fits, "{design:?}");
    }
    Ok(())
}

#[test]
fn a_replay_keeps_the_files_voltages() {
    let lab = lab();
    lab.put("in.csv", "left (mV)\n1.95\n-0.39\n");
    lab.ok(&format!("{SMALL} replay in.csv --at output --out back.csv"));
    let back = read(&lab, "back.csv");
    assert_eq!(back.info().channels[0].unit.as_deref(), Some("mV"));
    assert!(back.frames().iter().zip([1.95, -0.39]).all(|(a, b)| (a - b).abs() < 1e-9));
}

#[test]
fn bad_options_are_refused_with_the_fix() {
    let lab = lab();
    lab.put("gap.csv", "a\n1\nnan\n2\n");
    for (arguments, expected) in [
        ("device --sim soc-icebreaker impedance", "needs an Intan chip"),
        ("device --sim soc-icebreaker --cable-m 2 status", "need --sim with a design"),
        ("device --sim soc-rhs-ulx3s record --decimate 1 --out x.npy", "choose at most 3"),
        ("--cable-m -1 status", "0 to 10 m"),
        ("--rail-volts 9 status", "14 V at most"),
        ("--electrode-ohms 10x status", "such as 470, 10k or 1M"),
        ("--electrode-ohms 16=1k status", "no channel 16"),
        ("--missing-chip 1 status", "must be 0 in this design"),
        ("--pull-cable-at nan status", "--pull-cable-at must be"),
        ("--brain gap.csv status", "give --brain-rate"),
        ("--brain gap.csv --brain-rate 1000 status", "has no sample 1"),
        ("--brain gap.csv --currents gap.csv status", "would replace the input"),
        ("--currents x.csv record --out x.csv", "two outputs"),
        ("--upper-hz 1234 status", "upper_hz"),
    ] {
        let lead =
            if arguments.starts_with("device") { String::new() } else { format!("{SMALL} ") };
        assert_says(&lab.error(&format!("{lead}{arguments}")), expected);
    }
}

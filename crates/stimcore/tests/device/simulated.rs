//! The command with `--sim`.

use stimcore_cores::nlc::{Calibration, Curve};
use stimcore_cores::{Design, asar, decimator, flags, nlc, stage};
use stimcore_hdl::unsigned;
use stimcore_signals::recording::Source;

use crate::lab::{assert_says, stderr};
use crate::{DESIGN, PROGRAM, codes, lab, read};

const DEVICE: &str = "device --sim small.json";

fn calibration() -> Calibration {
    let curve = |c| Curve::new(1048576.0, 1.0 / 1048576.0, vec![vec![0.01 * c, 0.5, 0.0, 0.25]]);
    let curves = [0.0, 1.0, 2.0, 3.0].map(|c| curve(c).unwrap());
    let mut calibration = Calibration::new(unsigned(21), curves.into());
    (calibration.range.full_scale, calibration.unit) = (50.0, Some("mV".into()));
    calibration
}

#[test]
fn a_replay_equals_the_chained_models_in_the_units_of_the_calibration() -> anyhow::Result<()> {
    let lab = lab();
    lab.put("chip.json", calibration().to_json());
    lab.ok(&format!(
        "{DEVICE} replay codes.csv --calibration chip.json --out out.csv --flags flags.npy"
    ));

    let four = |preset| Design::preset(preset)?.with("channels", 4);
    let mut linear = nlc::Fixed::new(four("nlc")?.params()?);
    four("nlc")?.params::<nlc::Params>()?.load(&mut linear, &calibration())?;
    let codes = codes();
    let samples = flags::beats(&codes, 4).map(|beat| linear.process(beat));
    let samples: Vec<_> = samples.map(|beat| (beat.data, beat.user as u8)).collect();
    let canceller = four("asar-lfp")?.with("taps", 8)?.with("training_log2", 8)?;
    let samples = asar::Model::<asar::Fixed>::new(canceller.params()?).process(&samples);
    let slow = four("decimator")?.with("ratio", 4)?;
    let beats = stage::Model::fixed(slow.params::<decimator::Params>()?)
        .process(flags::flagged_beats(&samples, 4));

    let out = read(&lab, "out.csv");
    let expected: Vec<f64> = beats.iter().map(|beat| beat.data as f64 * 50.0 / 32768.0).collect();
    assert_eq!((out.frames(), out.frames().len()), (&expected[..], 400));
    assert_eq!(out.info().channels[1].unit.as_deref(), Some("mV"));
    assert!(
        read(&lab, "flags.npy").frames().iter().map(|&x| x as i64).eq(beats.iter().map(|b| b.user))
    );
    Ok(())
}

#[test]
fn fewer_channels_in_other_units_come_straight_back_from_the_output() {
    let lab = lab();
    lab.put("volts.csv", "left (uV),right (uV)\n-1024,1024\n0.5,-3.25\n");
    lab.ok(&format!("{DEVICE} replay volts.csv --at output --full-scale 1024 --out back.csv"));
    let text = std::fs::read_to_string(lab.path("back.csv")).unwrap();
    assert_eq!(text, "left (uV),right (uV)\n-1024,1023.96875\n0.5,-3.25\n");
}

#[test]
fn a_bare_board_shows_cancellation() {
    let lab = lab();
    let peak = |options: &str| {
        let record = "record --source artifact --program dbs.json --seconds 0.25 --out a.npy";
        assert_says(&lab.ok(&format!("{DEVICE} {record} {options}")), "1499 frames");
        read(&lab, "a.npy").column(1)[1000..].iter().fold(0.0, |most, x| x.abs().max(most))
    };
    let (cancelled, bypassed) = (peak("--bypass decimator"), peak("--bypass asar,decimator"));
    assert!(bypassed > 3000.0 && cancelled < bypassed / 20.0, "{cancelled} of {bypassed}");
}

#[test]
fn chosen_channels_come_in_the_order_given_and_a_mask_makes_room_for_them() {
    let lab = lab();
    let slow = DESIGN.replace("\"baud\": 1e6", "\"baud\": 500000");
    lab.put("masked.json", slow.replace("\"engines\"", "\"channel_mask\": true, \"engines\""));
    lab.put("slow.json", slow);
    let record = "record --source artifact --bypass asar --decimate 1 --seconds 0.1";
    for design in ["masked.json", "small.json"] {
        lab.ok(&format!("device --sim {design} {record} --channel 3,2 --out a.csv"));
        let out = read(&lab, "a.csv");
        assert_eq!((&*out.info().channels[0].name, out.frames().len()), ("channel 3", 1200));
        let peaks = [0, 1].map(|n| out.column(n).iter().fold(0.0, |most, x| x.abs().max(most)));
        assert!(peaks[0] < 8.0 && peaks[1] > 100.0, "the triangle is on channel 2: {peaks:?}");
    }
    let error = lab.error(&format!("device --sim masked.json {record} --channel 0-2 --out b.csv"));
    assert_says(&error, "decimate more (by 2), or choose at most 2 of the channels");
    let error = lab.error(&format!("device --sim slow.json {record} --channel 3 --out b.csv"));
    assert_says(&error, "set the design's channel_mask");
}

#[test]
fn status_shows_the_chain_as_it_has_been_set_up() {
    let status = lab().ok(&format!("{DEVICE} --bypass nlc --set decimator_ratio.log2=5 status"));
    assert_says(&status, "source off > nlc (bypassed) > asar (training) > decimator");
    assert_says(&status, "4 channels, 5997.001 Hz in, 187.406 Hz out");
}

#[test]
fn a_stop_waits_for_a_long_pulse_without_starving_the_watchdog_and_says_if_it_gave_up() {
    let lab = lab();
    let errors = |recovery_us: u32| {
        let slow = format!(r#""rate_hz": 0.5, "recovery_us": {recovery_us}"#);
        lab.put("slow.json", PROGRAM.replace(r#""rate_hz": 130"#, &slow));
        let call = lab.call(&format!("{DEVICE} start --program slow.json --seconds 0.01"));
        stderr(call.success())
    };
    assert!(!errors(300_000).contains("cut short"));
    assert_says(&errors(1_200_000), "had not ended after 1 s, and was cut short");
}

#[test]
fn an_overflow_leaves_gaps_in_the_file_and_fails() {
    let lab = lab();
    lab.put("tiny.json", DESIGN.replace("8192", "64").replace("\"baud\": 1e6", "\"baud\": 250000"));
    let error =
        lab.error("device --sim tiny.json record --program dbs.json --seconds 0.15 --out a.npy");
    assert_says(&error, "samples were lost");
    let frames = read(&lab, "a.npy").frames().to_vec();
    assert!(
        frames.len() == 900
            && frames.iter().any(|x| x.is_nan())
            && frames.iter().any(|x| x.is_finite())
    );
}

#[test]
fn bad_input_is_refused_with_the_fix_and_writes_nothing() {
    let lab = lab();
    lab.put("wide.csv", "1,2,3,4,5\n1,2,3,4,5\n");
    lab.put("odd.csv", "a,b\n1,2\n3,4.5\n");
    lab.put("slow.json", DESIGN.replace("\"baud\": 1e6", "\"baud\": 250000"));
    lab.put("bus.json", DESIGN.replace("\"baud\": 1e6", "\"host\": \"wishbone\""));
    for (arguments, expected) in [
        ("device status", "either --port"),
        ("device --sim asar-lfp status", "asar core"),
        ("device --sim bus.json status", "no UART"),
        ("device --sim slow.json --bypass decimator record --out x.npy", "decimate more"),
        ("load", "give --calibration, --program or"),
        ("read stim_fault", "did you mean \"stim_faults\""),
        ("read asar_channel[4]", "0 to 3, not 4"),
        ("read feed", "write-only"),
        ("write captured 0", "read-only"),
        ("write asar_channel.gate open", "give an index"),
        ("write asar_channel[0].gate shut", "or slope or open or level"),
        ("write asar_channel[0] 0x80", "only the bits"),
        ("write follow 2", "0 to 1, not 2"),
        ("--set follow status", "NAME=VALUE"),
        ("--bypass high_pass status", "no stage"),
        ("--program small.json start", "small.json"),
        ("record --seconds 0 --out x.npy", "--seconds must be above 0"),
        ("record --channel 4 --out x.npy", "no channel 4, only 0 to 3"),
        ("record --channel 2-1 --out x.npy", "neither a channel"),
        ("record --channel 0-2,1 --out x.npy", "channel 1 twice"),
        ("record --decimate 3 --out x.npy", "a power of two from 1 to 128"),
        ("record --out x.wav", "must end in"),
        ("record --seconds 0.01 --program dbs.json --out short.npy", "still training"),
        ("replay codes.csv --out codes.csv", "would replace the input"),
        ("replay wide.csv --out x.npy", "has 5 channels"),
        ("replay odd.csv --out x.npy", "sample 1 of channel 1, 4.5, is not a code"),
        ("replay odd.csv --full-scale 4 --out x.npy", "not within the --full-scale"),
        ("replay odd.csv --full-scale 5 --out x.npy", "too short"),
    ] {
        let lead =
            if arguments.starts_with("device") { String::new() } else { format!("{DEVICE} ") };
        assert_says(&lab.error(&format!("{lead}{arguments}")), expected);
    }
    assert!(!lab.path("x.npy").exists());
}

#[test]
fn a_stop_waits_for_a_ramp_of_over_a_second() {
    let lab = lab();
    let keys = r#""clock_hz": 2e6, "baud": 5e5, "channels": 1, "canceller": "none", "nlc": false"#;
    lab.put("bare.json", format!(r#"{{"version": 1, "core": "soc", "engines": 2, {keys}}}"#));
    lab.put("soft.json", PROGRAM.replace(r#""engine": 1"#, r#""engine": 1, "ramp_ms": 1100"#));
    let call = lab.call("device --sim bare.json start --program soft.json --seconds 1.1");
    let errors = stderr(call.success());
    assert!(errors.contains("engine 1: DC 0 nA") && !errors.contains("cut short"), "{errors}");
}

#[test]
fn a_write_to_a_ceiling_that_is_ignored_is_an_error() {
    let (lab, set) = (lab(), "--set stim_ceiling_amplitude.value=100");
    lab.ok(&format!("{DEVICE} {set} status"));
    let error = lab.error(&format!("{DEVICE} {set} write stim_ceiling_amplitude.value 10"));
    assert_says(&error, "the device ignored 10");
}

//! A recording through a system's whole chain.

use stimcore_cores::nlc::{Calibration, Curve};
use stimcore_hdl::unsigned;
use stimcore_signals::recording::{Recording, Source};

use crate::lab::assert_says;
use crate::{RATE, SAMPLES, json, lab, neural, put_system, read};

/// The RMS difference from `truth(channel, sample of the input)`, over the second half.
fn error(out: &Recording, truth: impl Fn(usize, f64) -> f64) -> f64 {
    let (channels, samples) = (out.info().channels.len(), out.info().samples);
    let ratio = SAMPLES.div_ceil(samples);
    let late = out.frames().chunks(channels).enumerate().skip(samples / 2).take(samples / 2 - 8);
    let errors: Vec<f64> = late
        .flat_map(|(n, frame)| frame.iter().enumerate().map(move |(c, &x)| (c, n * ratio, x)))
        .map(|(c, n, x)| x - truth(c, n as f64))
        .collect();
    (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt()
}

#[test]
fn every_canceller_cleans_in_a_system_and_the_rtl_equals_the_fixed_model() {
    let lab = lab();
    for (canceller, flags) in [
        ("asar", ""),
        ("template", " --triggers pulses.csv"),
        ("blanking", " --triggers pulses.csv"),
    ] {
        put_system(&lab, &format!(r#""canceller": "{canceller}", "decimator_ratio": 4"#));
        let [rtl, fixed, float] = ["rtl", "fixed", "float"].map(|engine| {
            let run = format!("run system.json stimulated.csv --engine {engine}{flags}");
            assert_says(&lab.ok(&format!("{run} --out out.bdf")), "1500 samples at 500 Hz");
            lab.ok(&format!("{run} --out out.npy --flags flags.npy"));
            (read(&lab, "out.npy"), read(&lab, "flags.npy"))
        });
        assert_eq!(read(&lab, "out.bdf").info().rate, Some(RATE / 4.0));
        assert_eq!((rtl.0.frames(), rtl.1.frames()), (fixed.0.frames(), fixed.1.frames()));
        // Left alone, the artifacts come to 100 µV after the decimator.
        for (out, _) in [fixed, float] {
            let error = error(&out, neural);
            assert!(error < 8.0, "{canceller} leaves {error} µV");
        }
    }
}

#[test]
fn the_decimated_output_is_in_time_with_the_input_whatever_the_registers_say() {
    let lab = lab();
    // Bypassed, ASAR still lags.
    let idle =
        r#""asar_channel[0].bypass": 1, "asar_channel[1].bypass": 1, "asar_channel[2].bypass": 1"#;
    for (keys, ratio) in [
        (r#""decimator_ratio": 16, "registers": {IDLE}"#, 16),
        (r#""decimator_ratio": 2, "canceller": "none", "nlc": false"#, 2),
        (r#""registers": {"decimator_ratio.log2": 3}, "canceller": "none""#, 8),
        (r#""registers": {"decimator_control.bypass": 1, IDLE}"#, 1),
        (r#""decimator": false, "asar_hindsight_us": 5000, "registers": {IDLE}"#, 1),
    ] {
        put_system(&lab, &keys.replace("IDLE", idle));
        lab.ok("run system.json quiet.csv --out out.npy");
        let out = read(&lab, "out.npy");
        assert_eq!(out.info().samples, SAMPLES / ratio, "{keys}");
        // A shift of two samples would leave 2 µV more.
        let error = error(&out, neural);
        assert!(error < 1.2, "{keys}: {error} µV");
    }
}

#[test]
fn a_written_number_of_channels_stands_and_the_spare_ones_stay_out_of_the_average() {
    let lab = lab();
    let keys = r#""channels": 8, "canceller": "none", "decimator": false, "common_average": true"#;
    put_system(&lab, keys);
    let said = lab.ok("run system.json quiet.csv --out out.npy --save-design saved.json");
    assert_says(&said, "fills 3 of the system's 8 channels");
    assert_eq!(json(&lab, "saved.json")["channels"], 8);
    let mean = |at| (0..3).map(|c| neural(c, at)).sum::<f64>() / 3.0;
    assert!(error(&read(&lab, "out.npy"), |c, at| neural(c, at) - mean(at)) < 1.0);

    put_system(&lab, &format!(r#"{keys}, "common_average_group": 2"#));
    assert_says(&lab.ok("run system.json quiet.csv --out out.npy"), "alone in its group");
    let pair = |c, at| if c < 2 { (neural(0, at) + neural(1, at)) / 2.0 } else { 0.0 };
    assert!(error(&read(&lab, "out.npy"), |c, at| neural(c, at) - pair(c, at)) < 1.0);

    put_system(&lab, r#""channels": 2"#);
    assert_says(&lab.error("run system.json quiet.csv --out out.npy"), "choose fewer");
}

#[test]
fn a_reference_that_is_not_put_out_still_goes_in() {
    let lab = lab();
    put_system(&lab, r#""decimator_ratio": 4"#);
    let run = "run system.json stimulated.csv --engine fixed --out out.npy --channel a";
    lab.ok(&format!("{run} --reference b"));
    let out = read(&lab, "out.npy");
    assert_eq!(out.info().channels.len(), 1);
    assert!(error(&out, neural) < 8.0);
    assert_says(&lab.error(run), "--reference");
}

#[test]
fn raw_codes_pass_the_calibration_on_every_engine() {
    let lab = lab();
    let curve = Curve::new(32768.0, 1.0 / 32768.0, vec![vec![0.0, 0.5, 0.0, 0.25]]).unwrap();
    let mut calibration = Calibration::new(unsigned(16), vec![curve; 2]);
    (calibration.range.full_scale, calibration.range.mid_scale) = (50.0, 10.0);
    lab.put("chip.json", calibration.to_json());
    lab.put("codes.csv", "a,b\n".to_owned() + &"49152,16384\n".repeat(200));
    put_system(&lab, r#""canceller": "none", "decimator_ratio": 2"#);
    for engine in ["rtl", "fixed", "float"] {
        let flags = format!("--rate 1000 --calibration chip.json --engine {engine}");
        lab.ok(&format!("run system.json codes.csv {flags} --out out.npy"));
        let (out, size) = (read(&lab, "out.npy"), 50.0 * (0.25 + 0.25 / 8.0));
        assert!((out.frames()[100] - (10.0 + size)).abs() < 0.01, "{engine}");
        assert!((out.frames()[101] - (10.0 - size)).abs() < 0.01, "{engine}");
    }
}

#[test]
fn the_audit_judges_the_canceller_and_not_the_filters_after_it() {
    let lab = lab();
    let kinds = |keys: &str| {
        put_system(&lab, keys);
        let run = "run system.json stimulated.csv --engine fixed --triggers pulses.csv";
        lab.ok(&format!("{run} --out out.npy --summary summary.json"));
        let summary = json(&lab, "summary.json");
        summary["warnings"]
            .as_array()
            .unwrap()
            .iter()
            .map(|w| w["kind"].to_string())
            .collect::<String>()
    };
    let keys = r#""canceller": "template", "high_pass": true, "high_pass_corner_hz": 50"#;
    assert_eq!(kinds(keys), "");
    assert_says(&kinds(&format!(r#"{keys}, "template_taps": 2"#)), "tail");
}

#[test]
fn one_missing_sample_of_a_reference_makes_a_system_heed_its_flags() {
    let lab = lab();
    put_system(&lab, r#""decimator": false"#);
    let whole = std::fs::read_to_string(lab.path("stimulated.csv")).unwrap();
    let mut rows: Vec<&str> = whole.lines().collect();
    let mut cells: Vec<&str> = rows[3000].split(',').collect();
    cells[2] = "NaN";
    let spoiled = cells.join(",");
    rows[3000] = &spoiled;
    lab.put("gap.csv", rows.join("\n"));
    for (file, heeds) in [("stimulated.csv", false), ("gap.csv", true)] {
        let run = format!("run system.json {file} --engine fixed --channel a --reference b");
        lab.ok(&format!("{run} --out out.npy --save-design saved.json"));
        assert_eq!(json(&lab, "saved.json")["asar_heed_flags"], heeds, "{file}");
    }
}

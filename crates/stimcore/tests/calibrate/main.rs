//! `calibrate` and `run nlc`, as a user calls them.

#[path = "../lab/mod.rs"]
mod lab;

use std::fs;

use stimcore_signals::vco::{self, ToneSpectrum};

use self::lab::{Lab, assert_says};

/// A folder with the model's `ramp.csv`, `sine.csv` and `tone.csv`.
fn example() -> Lab {
    let lab = Lab::new();
    lab.ok("calibrate --example .");
    lab
}

fn text(lab: &Lab, name: &str) -> String {
    fs::read_to_string(lab.path(name)).unwrap()
}

fn column(lab: &Lab, name: &str, channel: usize) -> Vec<f64> {
    lab::read(lab, name).column(channel)
}

/// SFDR, SNDR and ENOB of one channel, each before and after.
fn figures(printed: &str, channel: &str) -> Vec<f64> {
    let row = printed.lines().find_map(|line| line.strip_prefix(channel)).unwrap();
    row.split_whitespace().filter_map(|cell| cell.parse().ok()).collect()
}

/// Writes a ramp from -1 to 1 with one column of codes under `heading`.
fn put_ramp(lab: &Lab, heading: &str, points: usize, code: impl Fn(f64) -> f64) {
    let row = |input: &f64| format!("{input},{}\n", code(*input).round());
    let rows: String = vco::ramp(1.0, points).iter().map(row).collect();
    lab.put("mine.csv", format!("input,{heading}\n{rows}"));
}

#[test]
fn a_calibration_from_a_ramp_makes_a_replayed_tone_linear_on_every_engine() {
    let lab = example();
    let printed = lab.ok("calibrate ramp.csv --out c.json --test tone.csv");
    assert_says(&printed, "tone.csv, which the fit did not use");
    let reported = figures(&printed, "ch2");
    assert!((45.0..50.0).contains(&reported[0]) && reported[1] >= 90.0, "{printed}");

    let replay = |options: &str| {
        lab.ok(&format!("run {options} tone.csv --calibration c.json --channel ch2 --out o.csv"));
        column(&lab, "o.csv", 0)
    };
    let rtl = replay("nlc");
    assert_eq!(rtl, replay("nlc --engine fixed"));
    let sfdr = ToneSpectrum::new(&rtl, 1).unwrap().figures().sfdr_db;
    assert!((sfdr - reported[1]).abs() < 0.06, "{sfdr}");
    let lsb = 51.0 / 32768.0;
    for other in [replay("nlc --engine float"), replay("nlc-float")] {
        assert!(rtl.iter().zip(other).all(|(a, b)| (a - b).abs() <= 1.001 * lsb));
    }
    let truth = vco::sine(50.0, 203.0 / 6250.0, 1.0, rtl.len());
    assert!(rtl.iter().zip(truth).all(|(mv, truth)| (mv - truth).abs() < 0.025));
}

#[test]
fn figures_from_the_fitted_data_are_close_to_those_of_another_tone() {
    let lab = example();
    for (fit, method) in [
        ("ramp.csv", "through the fitted points"),
        ("sine.csv --sine 36", "the sine that was fitted"),
    ] {
        let own = lab.ok(&format!("calibrate {fit} --channel ch1 --out c.json"));
        assert_says(&own, method);
        let other = lab.ok(&format!("calibrate {fit} --channel ch1 --out c.json --test tone.csv"));
        let (own, other) = (figures(&own, "ch1"), figures(&other, "ch1"));
        assert!(own[1] >= 90.0 && other[1] >= 90.0, "{own:?} {other:?}");
        assert!(
            [0, 2, 3, 4, 5].iter().all(|&n| (own[n] - other[n]).abs() < 0.6),
            "{own:?} {other:?}"
        );
    }
}

#[test]
fn coefficients_go_out_as_csv_and_come_back_in() {
    let lab = example();
    let printed = lab
        .ok("calibrate ramp.csv --order auto --sections 2 --out a.json --csv a.csv --image a.hex");
    assert_says(&printed, "\"sections\": 2");
    lab.ok("calibrate a.csv --convert --out b.json --csv b.csv --image b.hex");
    assert_eq!(
        [text(&lab, "a.csv"), text(&lab, "a.hex")],
        [text(&lab, "b.csv"), text(&lab, "b.hex")]
    );
    for file in ["a.json", "a.csv"] {
        lab.ok(&format!("run nlc tone.csv --calibration {file} --engine fixed --out {file}.npy"));
    }
    assert_eq!(column(&lab, "a.json.npy", 3), column(&lab, "a.csv.npy", 3));
}

#[test]
fn the_report_has_plots_and_keeps_a_name_as_text() {
    let lab = Lab::new();
    put_ramp(&lab, "<i>x&y</i>", 200, |v| 1e6 + 3e6 * (0.3 * v).tanh());
    lab.ok("calibrate mine.csv --out c.json --report r.html");
    let page = text(&lab, "r.html");
    assert_eq!(page.matches("&lt;i&gt;x&amp;y").count(), 3, "in the table and two plots");
    assert!(page.contains("<svg") && page.contains("ENOB before") && !page.contains("<i>"));
}

#[test]
fn negative_codes_make_the_design_signed() {
    let lab = Lab::new();
    put_ramp(&lab, "code", 200, |v| 3e6 * (0.3 * v).tanh());
    assert_says(&lab.ok("calibrate mine.csv --out c.json"), "\"input_signed\": true");
    lab.ok("run nlc mine.csv --calibration c.json --channel code --out o.npy");
    let outputs = column(&lab, "o.npy", 0);
    assert!(outputs.iter().zip(vco::ramp(1.0, 200)).all(|(a, b)| (a - b).abs() < 1e-4));
}

#[test]
fn the_known_input_is_found_by_its_heading_and_never_taken_for_time() {
    let lab = Lab::new();
    let points = (0..200).map(|n| f64::from(n) / 200.0).map(|v| (v, 2e5 + 4e6 * (0.4 * v).tanh()));
    let bare: String = points.clone().map(|(v, code)| format!("{v:.3},{code:.0}\n")).collect();
    let turned: String = points.map(|(v, code)| format!("{code:.0},{v:.3}\n")).collect();
    for table in [bare, format!("code,vin (V)\n{turned}")] {
        lab.put("mine.csv", table);
        assert_says(&lab.ok("calibrate mine.csv --out c.json"), "from -0.00995 to 1.00495");
    }
}

#[test]
fn a_replay_has_the_calibrations_unit_and_warns_of_codes_beyond_its_range() {
    let lab = example();
    lab.ok("calibrate ramp.csv --channel ch0 --out c.json");
    lab.put("codes.csv", "ch0\n1000000\n5\n");
    let printed = lab.ok("run nlc codes.csv --calibration c.json --out o.csv");
    assert_says(&printed, "Calibrate over a wider range");
    assert!(text(&lab, "o.csv").starts_with("ch0 (mV)\n"));
}

#[test]
fn a_bad_measurement_names_the_file_the_channel_and_the_cause_and_writes_nothing() {
    let lab = Lab::new();
    lab.put("c.json", "kept");
    for (points, bend, flags, cause) in [
        (4, 0.5, "", "too few points"),
        (200, 2.0, "", "the curve is not monotonic"),
        (200, 0.5, " --full-scale 2", "partial coverage"),
        (200, 0.5, " --full-scale 0.1", "coefficient a1 is 9."),
    ] {
        put_ramp(&lab, "left", points, |v: f64| 1e6 + 9e5 * (bend * v).sin());
        let error = lab.error(&format!("calibrate mine.csv --out c.json --csv c.csv{flags}"));
        assert_says(&error, &format!("mine.csv: channel \"left\": {cause}"));
        assert!(text(&lab, "c.json") == "kept" && !lab.path("c.csv").exists());
    }
}

#[test]
fn mistaken_calls_say_what_to_do() {
    let lab = Lab::new();
    put_ramp(&lab, "code", 200, |v| 1e6 + 9e5 * v);
    lab.ok("calibrate mine.csv --out c.json");
    lab.put("volts.csv", "code\n1\n0.5\n");
    lab.put("two.csv", "a,b\n1,2\n3,4\n");
    lab.put("ramp.csv", "a real measurement");
    for (call, advice) in [
        ("calibrate mine.csv --out c.json --csv mine.csv", "would replace the input"),
        ("calibrate mine.csv --out c.json --image c.json", "two outputs"),
        ("calibrate mine.csv --out c.txt", "must end in .json"),
        ("calibrate mine.csv --out c.json --order 11", "1 to 10"),
        ("calibrate mine.csv --out c.json --sine 5", "--rate"),
        ("calibrate mine.csv --out c.json --test volts.csv", "volts.csv: channel \"code\""),
        ("calibrate volts.csv --out c.json", "--sine"),
        ("calibrate --example .", "ramp.csv exists"),
        ("run nlc mine.csv --out o.npy", "--calibration"),
        ("run nlc mine.csv --calibration c.json --out o.npy", "no curve for channel \"input\""),
        ("run nlc two.csv --calibration c.json --out o.npy", "choose 1 with --channel"),
        (
            "run nlc volts.csv --calibration c.json --out o.npy",
            "volts.csv: channel \"code\", sample 1: 0.5 is not a raw code",
        ),
    ] {
        assert_says(&lab.error(call), advice);
    }
}

#[test]
fn faults_in_a_sine_are_counted_and_do_not_spoil_the_fit_or_its_figures() {
    let lab = example();
    let mut rows: Vec<String> = text(&lab, "sine.csv").lines().map(String::from).collect();
    let without_time = |row: &String| row.split_once(',').unwrap().1.to_owned();
    rows = rows.iter().map(without_time).collect();
    (rows[100], rows[200]) = (",,,".into(), "0,0,0,0".into());
    rows.remove(9000);
    lab.put("bench.csv", rows.join("\n"));
    for test in ["", " --test tone.csv"] {
        let printed = lab.ok(&format!(
            "calibrate bench.csv --rate 6250 --sine 37 --channel ch1 --out c.json{test}"
        ));
        assert_says(&printed, "of 16383 samples, left out 1 missing, 1 as outliers (row 200)");
        assert_says(&printed, "1 dropped near row 9000");
        assert!(figures(&printed, "ch1")[1] >= 95.0 && !printed.contains("warning"), "{printed}");
    }
}

#[test]
fn negatives_as_ledgers_write_them_are_read_and_others_never_leave_codes_as_the_input() {
    let lab = Lab::new();
    let put = |negative: &dyn Fn(f64) -> String| {
        let row = |v: &f64| {
            let (input, code) = (
                if *v < 0.0 { negative(-v) } else { v.to_string() },
                1e6 + 6e4 * (0.01 * v).tanh() / 0.01 / 4.0,
            );
            format!("{input},{code:.0},{:.0}\n", code + 500.0)
        };
        lab.put(
            "mine.csv",
            format!("vin,a,b\n{}", vco::ramp(50.0, 1001).iter().map(row).collect::<String>()),
        );
    };
    for negative in [|size| format!("{size}-"), |size| format!("({size})")] {
        put(&negative);
        let printed = lab.ok("calibrate mine.csv --out c.json");
        assert_says(&printed, "The known input is column \"vin\"");
        assert_says(&printed, "from -51 to 51");
    }
    put(&|size| format!("minus {size}"));
    assert_says(
        &lab.error("calibrate mine.csv --out c.json"),
        "\"vin\" could not be read as numbers",
    );
    lab.put("mine.csv", "ch0,ch1\n1000,1100\n2000,2100\n");
    assert_says(&lab.error("calibrate mine.csv --out c.json"), "every column looks like codes");
}

#[test]
fn a_fit_that_makes_the_test_tone_worse_is_refused() {
    let lab = Lab::new();
    put_ramp(&lab, "code", 200, |v| 1e6 + 3e6 * (0.3 * v).tanh());
    let linear: String =
        vco::sine(8e5, 0.0325, 0.0, 2048).iter().map(|v| format!("{:.0}\n", 1e6 + v)).collect();
    lab.put("tone.csv", format!("code\n{linear}"));
    assert_says(&lab.error("calibrate mine.csv --out c.json --test tone.csv"), "worse than none");
    assert!(!lab.path("c.json").exists());
}

//! `run` with a detector, and `loop`.

use std::f64::consts::TAU;

use serde_json::{Value, json};

use crate::{Lab, assert_says};

/// 8 s at 500 S/s, in millivolts. `A` has 20 Hz of 40 µV from 3 to 5 s, and else of 5 µV. Both
/// channels share a stronger 17 Hz, which `common` scales. `A` lacks one sample.
fn lab(common: f64) -> Lab {
    let row = |n| {
        let t = f64::from(n) / 500.0;
        let shared = 3.0 + common * (TAU * 17.0 * t).sin();
        let own = if (3.0..5.0).contains(&t) { 0.04 } else { 0.005 } * (TAU * 20.0 * t).cos();
        let a = if n == 2003 { f64::NAN } else { shared + own + 1e-5 * (t * t).sin() };
        format!("{t},{a},{}\n", shared + 1e-5 * (t * t).cos())
    };
    let lab = Lab::new();
    lab.put(
        "in.csv",
        (0..4000).map(row).fold("time,A (mV),B (mV)\n".to_owned(), |all, row| all + &row),
    );
    lab
}

fn text(lab: &Lab, name: &str) -> String {
    std::fs::read_to_string(lab.path(name)).unwrap()
}

fn column(lab: &Lab, name: &str, place: usize) -> Vec<f64> {
    let cell = |line: &str| line.split(',').nth(place).unwrap().parse().unwrap();
    text(lab, name).lines().skip(1).map(cell).collect()
}

#[test]
fn a_phase_is_found_on_a_difference_in_the_inputs_unit_and_on_every_engine() {
    let lab = lab(0.2);
    let run = "run detector-phase in.csv --reference B --band 15,25 --phase -72 --threshold 0.02 \
               --out out.csv --events events.csv";
    for engine in ["rtl", "fixed", "float"] {
        assert_says(&lab.ok(&format!("{run} --engine {engine}")), "A - B");
        let events = column(&lab, "events.csv", 0);
        assert!((39..=41).contains(&events.len()), "{events:?}");
        assert!(events[2..38].iter().all(|sample| sample % 25.0 == 20.0), "{events:?}");
        let feature = column(&lab, "out.csv", 0);
        assert!(feature.len() == 4000 && (feature[2200] - 0.04).abs() < 0.001);
    }
}

#[test]
fn the_strongest_quarter_is_announced_and_a_saved_design_repeats_it() {
    let lab = lab(0.0);
    let run = "in.csv --channel A --out out.npy --events events.csv --summary s.json";
    let printed = lab.ok(&format!("run detector-power {run} --save-design d.json --report r.html"));
    assert_says(&printed, "strongest quarter");
    assert_says(&text(&lab, "r.html"), "A: band amplitude, in mV");
    let summary =
        |lab| serde_json::from_str::<Value>(&text(lab, "s.json")).unwrap()["features"].take();
    let (first, events) = (summary(&lab), text(&lab, "events.csv"));
    let [active, blind] = ["active", "blind"].map(|key| first[0][key].as_f64().unwrap());
    assert!((active / (1.0 - blind) - 0.25).abs() < 0.01);
    assert!(!lab.ok(&format!("run d.json {run}")).contains("strongest quarter"));
    assert_eq!((summary(&lab), text(&lab, "events.csv")), (first, events));
}

#[test]
fn what_a_detector_cannot_do_is_refused_and_nothing_is_written() {
    let lab = lab(0.0);
    for (arguments, words) in [
        ("detector-power in.csv --band 200,300", "half the sample rate"),
        ("detector-spike in.csv --band 10,100 --phase 0", "needs power"),
        ("detector-power in.csv --band 0.01,0.02", "never settles"),
        ("detector-power in.csv --events in.csv", "in.csv"),
        ("detector-power in.csv --prime", "no use for --prime"),
        ("high-pass in.csv --band 13,30", "--band is for a detector"),
    ] {
        assert_says(&lab.error(&format!("run {arguments} --out out.npy")), words);
        assert!(!lab.path("out.npy").exists());
    }
}

#[test]
fn loop_compares_every_defence_and_warns_of_the_systems_own() {
    let lab = lab(0.0);
    let system = json!({"version": 1, "core": "soc", "channels": 2, "rate_hz": 2000, "engines": 1,
                        "canceller": "none", "detector": true, "closed_loop": true});
    let mut program = json!({"version": 1,
        "engines": [{"rate_hz": 125, "phases": [{"amplitude_ua": 2000, "duration_us": 100},
                                                {"amplitude_ua": 500, "duration_us": 400}]}],
        "loop": {"action": "gate", "max_on_s": 30, "detector": {"uv_per_code": 1,
                 "features": [{"kind": "power", "band_hz": [15, 25], "threshold": 15}]}}});
    lab.put("system.json", system.to_string());
    lab.put("gate.json", program.to_string());
    let call = "loop system.json in.csv --program gate.json";
    let printed = lab.ok(&format!("{call} --summary s.json --events e.csv --report r.html"));
    assert_says(&printed, "with blanking, soc keeps itself going");
    let summary: Value = serde_json::from_str(&text(&lab, "s.json")).unwrap();
    let passes = summary["passes"].as_array().unwrap();
    let names: Vec<_> = passes.iter().map(|pass| pass["defence"].as_str().unwrap()).collect();
    assert_eq!(names, ["no_artifact", "none", "blanking", "template", "periodic", "asar"]);
    let pulses = text(&lab, "e.csv")
        .lines()
        .filter(|row| row.starts_with("no_artifact") && row.ends_with("pulse,2000"))
        .count();
    assert!(passes[0]["pulses"] == pulses && (245..275).contains(&pulses), "{pulses}");
    assert!(passes[1]["agreement"].as_f64() < Some(0.7), "{printed}");

    program["loop"]["detector"]["features"][0]["below"] = true.into();
    lab.put("below.json", program.to_string());
    let printed = lab.ok("loop system.json in.csv --program below.json --seconds 1 --defence none --artifact-ratio 0");
    assert!(printed.contains("STAYS ON") && printed.contains("acts on noise alone"), "{printed}");

    assert_says(&lab.error(&format!("{call} --channel A --channel B")), "once for each");
    assert_says(&lab.error(&format!("{call} --artifact-ratio -1")), "must be 0 to");
    assert_says(&lab.error(&format!("{call} --events gate.json")), "gate.json");
    assert_says(&lab.error("loop soc-ulx3s in.csv --program gate.json"), "closed_loop");
    program.as_object_mut().unwrap().remove("loop");
    lab.put("gate.json", program.to_string());
    assert_says(&lab.error(call), "has no key loop");
}

#[test]
fn a_clipped_rhythm_stays_strong_and_is_named() {
    let lab = Lab::new();
    let row =
        |n| format!("{}\n", (50.0 * (TAU * 21.3 * f64::from(n) / 500.0).sin()).clamp(-30.0, 30.0));
    lab.put("in.csv", (0..1500).map(row).collect::<String>());
    let printed = lab.ok("run detector-power in.csv --rate 500 --threshold 25 --out out.csv");
    assert_says(&printed, "at the recorder's limit");
    // The clipped wave's fundamental.
    assert!((column(&lab, "out.csv", 0)[1400] - 35.8).abs() < 1.0);
}

#[test]
fn positive_spikes_in_volts_are_found_after_a_long_flat_stretch() {
    let lab = Lab::new();
    let row = |n: i32| {
        let noise = 8e-6 * (1e4 * f64::from(n).sin()).fract();
        let spike = if n % 1000 == 500 { 120e-6 } else { 0.0 };
        format!("{}\n", if n < 6000 { 0.0 } else { noise + spike })
    };
    lab.put("in.csv", (0..10_000).map(row).collect::<String>());
    for threshold in ["", " --threshold 60e-6"] {
        lab.ok(&format!(
            "run detector-spike in.csv --rate 20000 --out o.npy --events e.csv{threshold}"
        ));
        assert_eq!(column(&lab, "e.csv", 0), [6500.0, 7500.0, 8500.0, 9500.0]);
    }
    let printed = lab.ok("run detector-spike in.csv --rate 20000 --out o.npy --threshold -60e-6");
    assert_says(&printed, "has no event");
}

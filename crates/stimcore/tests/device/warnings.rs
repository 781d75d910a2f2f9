//! What `device` says of settings that would spoil an Intan chip's results.

use crate::lab::{Lab, assert_says, stderr};

const DEVICE: &str = "device --sim soc-rhs-icebreaker --resistors --electrode-ohms 100k";

#[test]
fn a_corner_that_is_written_as_a_register_is_put_in_force() {
    let table = Lab::new().ok(&format!("{DEVICE} --set rhs_lower_corner=13 impedance --channel 0"));
    let words: Vec<&str> = table.lines().nth(1).unwrap().split_whitespace().collect();
    let [size, phase] = [1, 3].map(|n| words[n].trim_end_matches('°').parse::<f64>().unwrap());
    assert!((size - 100.0).abs() < 3.0 && phase.abs() < 3.0, "{table}");
}

#[test]
fn aliasing_a_test_sine_and_an_unfinished_program_are_told() {
    let lab = Lab::new();
    let phase = r#"{"amplitude_ua": 10, "duration_us": 100}"#;
    let engine =
        format!(r#""electrodes": [0], "rate_hz": 100, "pulses": 5, "phases": [{phase}, {phase}]"#);
    lab.put("p.json", format!(r#"{{"version": 1, "engines": [{{{engine}}}]}}"#));
    let record = "record --program p.json --seconds 0.01 --channel 3 --out a.csv";
    let call = lab.call(&format!("{DEVICE} --upper-hz 20000 --set rhs_impedance=1 {record}"));
    let notes = stderr(call.success());
    for expected in ["will alias", "test's sine is on", "ended before the program did"] {
        assert_says(&notes, expected);
    }
    let text = std::fs::read_to_string(lab.path("a.csv")).unwrap();
    assert!(text.lines().skip(1).all(|line| line.len() < 10), "{text}");
}

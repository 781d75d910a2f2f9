//! `device --engine fixed`, held to the RTL.

use crate::lab;
use crate::lab::{Lab, assert_says, read};

/// The pulses in a table of events: each one's sample, from the first on, and its amplitude.
fn pulses(lab: &Lab, name: &str) -> Vec<(f64, String)> {
    let text = std::fs::read_to_string(lab.path(name)).unwrap();
    let rows =
        text.lines().map(|line| Vec::from_iter(line.split(','))).filter(|row| row[2] == "pulse");
    let found: Vec<(f64, String)> =
        rows.map(|row| (row[0].parse().unwrap(), row[4].into())).collect();
    found.iter().map(|(at, amplitude)| (at - found[0].0, amplitude.clone())).collect()
}

#[test]
fn a_list_gives_the_same_pulses_and_artifacts_as_on_the_rtl() {
    let lab = lab();
    for engine in ["rtl", "fixed"] {
        lab.ok(&format!(
            "device --sim chip.json --engine {engine} --brain none --bypass blanking --coupling-ohms 10 \
             record --channel 4 --seconds 0.1 --program touch-list.json --out {engine}.npy \
             --events {engine}.csv"
        ));
    }
    let (wanted, found) = (pulses(&lab, "rtl.csv"), pulses(&lab, "fixed.csv"));
    assert!(wanted.len() > 8 && wanted.len().abs_diff(found.len()) <= 2, "{wanted:?} {found:?}");
    for (wanted, found) in wanted.iter().zip(&found) {
        assert!((wanted.0 - found.0).abs() < 0.05 && wanted.1 == found.1, "{wanted:?} {found:?}");
    }
    let [wanted, found] = ["rtl.npy", "fixed.npy"].map(|name| {
        let column = read(&lab, name).column(0);
        column.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f64>().sqrt()
    });
    assert!((0.5..2.0).contains(&(found / wanted)), "{found} against {wanted}");
}

#[test]
fn the_models_keep_the_stimulators_guards() {
    let lab = lab();
    let fixed = "device --engine fixed --sim";
    assert_says(
        &lab.error(&format!("{fixed} board.json record --source artifact --out a.npy")),
        "--engine rtl",
    );
    assert_says(&lab.error(&format!("{fixed} chip.json --pull-cable-at 1 status")), "--engine rtl");
    let open = format!("{fixed} chip.json --electrode-ohms 0=1M start --program touch-list.json");
    assert_says(&lab.error(&open), "Electrode 0 went out of compliance");
    let lowered = "--program dbs.json --set stim_ceiling_amplitude.value=100 start --seconds 0.1";
    assert_says(&lab.error(&format!("{fixed} board.json {lowered}")), "over its ceiling");
    let text = std::fs::read_to_string(lab.path("beta-gate.json")).unwrap();
    lab.put("brief.json", text.replace("\"max_on_s\": 10", "\"max_on_s\": 0.05"));
    let error = lab.error(&format!("{fixed} chip.json start --program brief.json --seconds 2"));
    assert_says(&error, stimcore_cores::stim::Fault::LoopTime.meaning());
}

#[test]
fn the_models_flag_the_same_samples_from_reset_as_the_rtl() {
    let lab = lab();
    let [wanted, found] = ["rtl", "fixed"].map(|engine| {
        let record = "record --seconds 0.02 --out a.npy --flags f.npy";
        lab.ok(&format!("device --sim chip.json --engine {engine} {record}"));
        read(&lab, "f.npy").frames().to_vec()
    });
    assert_eq!(found, wanted);
}

#[test]
fn the_models_measure_an_electrode() {
    let said = lab().ok("device --sim chip.json --engine fixed --electrode-ohms 3=200k impedance --channel 3 --json");
    let found = &serde_json::from_str::<serde_json::Value>(&said).unwrap()["channels"][0];
    let [ohms, degrees] = ["ohms", "degrees"].map(|key| found[key].as_f64().unwrap());
    assert!((ohms / 200e3 - 1.0).abs() < 0.05 && (degrees + 71.6).abs() < 3.0, "{found}");
}

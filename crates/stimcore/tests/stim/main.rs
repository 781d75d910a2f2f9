//! `stimcore stim`, as a user calls it.

use std::fs;
use std::path::Path;

use assert_cmd::Command;
use serde_json::Value;
use stimcore_cores::Design;
use stimcore_hdl::registers::Bus;
use tempfile::TempDir;

const PROGRAM: &str = r#"{"version": 1, "engines": [{"engine": 3, "rate_hz": 1300, "phases": [
    {"amplitude_ua": 1000, "duration_us": 60}, {"amplitude_ua": 500, "duration_us": 120}]}]}"#;

/// A folder with that program as `p.json`.
fn folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("p.json"), PROGRAM).unwrap();
    folder
}

/// What a call prints, or its error.
fn stim(folder: impl AsRef<Path>, arguments: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_stimcore"));
    let output =
        command.current_dir(&folder).arg("stim").args(arguments.split(' ')).output().unwrap();
    match output.status.code() {
        Some(0) => Ok(String::from_utf8(output.stdout).unwrap()),
        Some(1) => Err(String::from_utf8(output.stderr).unwrap()),
        _ => panic!("{output:?}"),
    }
}

#[test]
fn every_example_is_balanced_and_deliverable() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../sim/programs");
    let names: Vec<_> =
        fs::read_dir(&examples).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert!(names.len() >= 3);
    for name in names {
        let report = stim(&examples, &format!("check {} --json", name.display())).unwrap();
        let report: Value = serde_json::from_str(&report).unwrap();
        let figures = report["engines"][0]["figures"].as_array().unwrap();
        let net = figures.iter().find(|figure| figure["key"] == "net_charge_nc").unwrap();
        assert_eq!(net["delivered"], 0.0, "{name:?}");
    }
}

#[test]
fn check_shows_what_was_asked_beside_what_is_delivered() {
    let text = stim(folder(), "check p.json").unwrap();
    let rate = text.lines().find(|line| line.contains("rate_hz")).unwrap();
    assert_eq!(
        rate.split_whitespace().collect::<Vec<_>>(),
        ["rate_hz", "1300", "1298.701", "-0.10%"]
    );
}

#[test]
fn plot_draws_or_lists_the_current_of_the_rtl() {
    let folder = folder();
    assert!(stim(&folder, "plot p.json --out p.svg").unwrap().contains("engine 3: 4 pulses"));
    assert!(fs::read_to_string(folder.path().join("p.svg")).unwrap().contains("Engine 3"));

    stim(&folder, "plot p.json --out p.csv --duration-ms 0.5").unwrap();
    let table = fs::read_to_string(folder.path().join("p.csv")).unwrap();
    let row = |line: &str| line.split(',').map(|cell| cell.parse().unwrap()).collect::<Vec<f64>>();
    let rows: Vec<_> = table.lines().skip(1).map(row).collect();
    let flowing = rows.windows(2).filter(|pair| pair[0][2] != 0.0);
    let phases: Vec<_> =
        flowing.map(|pair| (pair[0][2], (pair[1][1] - pair[0][1]).round())).collect();
    assert_eq!(phases, [(-1000.0, 60.0), (500.0, 120.0)]);
}

#[test]
fn the_compiled_writes_make_the_rtl_stimulate_only_if_asked_to_start() {
    for (flag, stimulates) in [("", false), (" --start", true)] {
        let text = stim(folder(), &format!("compile p.json{flag}")).unwrap();
        let mut sim = Design::preset("stim").unwrap().simulator().unwrap();
        let number = |value: &Value| value.as_u64().unwrap() as u32;
        for write in serde_json::from_str::<Value>(&text).unwrap()["writes"].as_array().unwrap() {
            sim.write(number(&write["address"]), number(&write["value"])).unwrap();
        }
        assert_eq!(sim.wait_for("pulse_trigger", 2000).is_ok(), stimulates);
        assert_eq!(sim.get("dac3"), if stimulates { 50 } else { 0 });
    }
}

#[test]
fn compiled_csv_names_each_register() {
    let folder = folder();
    stim(&folder, "compile p.json --out writes.csv").unwrap();
    let table = fs::read_to_string(folder.path().join("writes.csv")).unwrap();
    assert!(table.contains(",draft_phase2[3]\n") && table.ends_with("19,1,commit[3]\n"), "{table}");
}

#[test]
fn a_program_for_a_system_is_written_to_its_stimulator() {
    let folder = folder();
    fs::write(folder.path().join("p.json"), PROGRAM.replace("\"engine\": 3", "\"engine\": 1"))
        .unwrap();
    stim(&folder, "compile p.json --design soc-icebreaker --out writes.csv").unwrap();
    let table = fs::read_to_string(folder.path().join("writes.csv")).unwrap();
    assert!(table.ends_with("\n4113,1,stim_commit[1]\n"), "{table}");
}

#[test]
fn a_refusal_names_the_file_and_writes_nothing() {
    let folder = folder();
    fs::write(folder.path().join("bad.json"), PROGRAM.replace("500", "400")).unwrap();
    for (arguments, reason) in [
        (
            "compile bad.json --out w.json",
            "bad.json: engines[0]: the pulse is unbalanced: it leaves 12 nC",
        ),
        ("compile p.json --out p.json", "would replace the input"),
        ("plot p.json --out p.png", "must end in .svg or .csv"),
        ("plot p.json --out p.svg --duration-ms -1", "must be above zero"),
        ("plot p.json --out p.svg --duration-ms NaN", "must be above zero"),
        ("check missing.json", "missing.json: cannot read"),
        ("check p.json --design spi", "spi core"),
    ] {
        let error = stim(&folder, arguments).unwrap_err();
        assert!(error.contains(reason), "{error}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
    assert_eq!(fs::read_to_string(folder.path().join("p.json")).unwrap(), PROGRAM);
}

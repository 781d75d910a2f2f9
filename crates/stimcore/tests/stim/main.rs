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
fn every_example_is_balanced_and_deliverable_and_raises_no_warning() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../sim/programs");
    let names: Vec<_> =
        fs::read_dir(&examples).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert!(names.len() >= 3);
    for name in names {
        stim(&examples, &format!("check {} --design stim-guarded", name.display())).unwrap();
        let report = stim(&examples, &format!("check {} --json --strict", name.display())).unwrap();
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

/// The exit code, the output and the errors of a command on a program with these engine keys.
fn with_engine(command: &str, keys: &str) -> (i32, String, String) {
    let folder = folder();
    let program = format!(r#"{{"version": 1, "engines": [{{{keys}}}]}}"#);
    fs::write(folder.path().join("p.json"), program).unwrap();
    let mut call = Command::new(env!("CARGO_BIN_EXE_stimcore"));
    let output = call.current_dir(&folder).args(command.split(' ')).arg("p.json").output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

fn phases(first: &str, second: &str) -> String {
    let phase = |(ua, us)| format!(r#"{{"amplitude_ua": {ua}, "duration_us": {us}}}"#);
    let [first, second] = [first, second].map(|text| phase(text.split_once(' ').unwrap()));
    format!(r#""phases": [{first}, {second}]"#)
}

#[test]
fn each_likely_mistake_warns_and_is_an_error_only_if_strict() {
    let usual = phases(r#"3000 60, "gap_us": 20"#, "3000 60");
    let uneven = |ua| format!(r#""limits": {{"net_charge_nc": 9}}, {}"#, phases("100 50", ua));
    // Each with one just on the safe side.
    let cases = [
        (
            "over 5 ms",
            [5010, 5000].map(|us| {
                format!(r#""rate_hz": 10, {}"#, phases("20 5000", &format!(r#""balance" {us}"#)))
            }),
        ),
        (
            "10 times the longest",
            [610, 600].map(|us| {
                format!(
                    r#""rate_hz": 10, {}"#,
                    phases(&format!(r#"20 60, "gap_us": {us}"#), "20 60")
                )
            }),
        ),
        ("125 nA of DC", [125, 100].map(|hz| format!(r#""rate_hz": {hz}, {}"#, uneven("80 50")))),
        (
            "k is 1.86",
            [0.045, 0.046]
                .map(|area| format!(r#""rate_hz": 10, "electrode_area_mm2": {area}, {usual}"#)),
        ),
        (
            "can give 3333 Hz",
            ["", r#""refractory_us": 5000,"#]
                .map(|key| format!(r#""start": "level", "pulses": 1, {key} {usual}"#)),
        ),
        (
            "an endless train",
            ["edge", "gate"].map(|start| format!(r#""start": "{start}", "rate_hz": 130, {usual}"#)),
        ),
    ];
    for (reason, [risky, safe]) in cases {
        for command in ["stim check", "stim compile"] {
            let (code, _, errors) = with_engine(command, &risky);
            assert!(
                code == 0
                    && errors.contains("warning: p.json: engines[0]: ")
                    && errors.contains(reason),
                "{errors}"
            );
            let (code, output, _) = with_engine(&format!("{command} --strict"), &risky);
            assert_eq!((code, output.as_str()), (1, ""));
            let (code, _, errors) = with_engine(&format!("{command} --strict"), &safe);
            assert!(code == 0 && !errors.contains("warning"), "{errors}");
        }
    }
}

#[test]
fn the_exposure_is_that_of_the_simulated_pins() {
    let pulse = phases("1000 100", "900 100");
    for train in [
        r#""pulses": 1"#,
        r#""pulses": 3, "rate_hz": 1000, "refractory_us": 4000, "delay_us": 300"#,
        r#""pulses": 2, "rate_hz": 1000, "bursts": 2, "burst_rate_hz": 250"#,
    ] {
        let keys = format!(
            r#""start": "level", "electrode_area_mm2": 0.5, "limits": {{"net_charge_nc": 10}}, {train}, {pulse}"#
        );
        let report: Value =
            serde_json::from_str(&with_engine("stim check --json", &keys).1).unwrap();
        let figures = report["engines"][0]["figures"].as_array().unwrap();
        let figure =
            |key| figures.iter().find(|f| f["key"] == key).unwrap()["delivered"].as_f64().unwrap();
        let plotted = with_engine("stim plot --out p.csv --duration-ms 80", &keys).1;
        let rate_hz = plotted.split(' ').nth(2).unwrap().parse::<f64>().unwrap() / 0.08;
        for (key, expected) in [
            ("highest_trigger_rate_hz", rate_hz),
            ("dc_na", 10.0 * rate_hz),
            ("duty_percent", 0.02 * rate_hz),
            ("charge_density_uc_cm2", 20.0),
            ("shannon_k", 2_f64.log10()),
        ] {
            assert!(
                (figure(key) / expected - 1.0).abs() < 0.04,
                "{key} of {train}: {}",
                figure(key)
            );
        }
        assert!(with_engine("stim compile", &keys).2.contains("charge density 20 µC/cm²"));
    }
}

#[test]
fn triggers_that_add_up_to_the_ceiling_of_net_charge_are_warned_of_and_end_a_plot() {
    let folder = folder();
    let design = r#"{"version": 1, "core": "stim", "engines": 1, "max_net_charge_nc": 4}"#;
    let program = r#"{"version": 1, "engines": [{"pulses": 1, "start": "level",
        "refractory_us": 2000, "limits": {"net_charge_nc": 2}, "phases": [
        {"amplitude_ua": 1000, "duration_us": 100}, {"amplitude_ua": 980, "duration_us": 100}]}]}"#;
    fs::write(folder.path().join("d.json"), design).unwrap();
    fs::write(folder.path().join("p.json"), program).unwrap();
    let plot = "plot p.json --design d.json --out p.csv --duration-ms";
    let error = stim(&folder, "check p.json --design d.json --strict").unwrap_err();
    assert!(error.contains("will stop stimulation after 3 pulses"), "{error}");
    assert!(stim(&folder, &format!("{plot} 3")).is_ok());
    assert!(stim(&folder, &format!("{plot} 20")).unwrap_err().contains("the stimulator stopped"));
}

//! `--save-design`, and the commands that take its file.

use serde_json::json;

use crate::lab::assert_says;
use crate::{json, lab, put_system, read};

#[test]
fn a_saved_design_repeats_its_run_and_is_saved_unchanged() {
    let lab = lab();
    put_system(&lab, r#""decimator_ratio": 4"#);
    for (design, flags) in [
        ("asar-lfp", ""),
        ("template", " --triggers pulses.csv"),
        ("blanking", " --triggers pulses.csv"),
        ("sign-lms", " --triggers pulses.csv"),
        ("high-pass", ""),
        ("system.json", ""),
    ] {
        for (from, to) in [(design, "first"), ("first.json", "second")] {
            let outputs = format!("--out {to}.npy --save-design {to}.json");
            let said =
                lab.ok(&format!("run {from} stimulated.csv --engine fixed {outputs}{flags}"));
            assert!(!said.contains("own keys stand"), "{design}: {said}");
        }
        assert_eq!(read(&lab, "first.npy").frames(), read(&lab, "second.npy").frames(), "{design}");
        assert_eq!(json(&lab, "first.json"), json(&lab, "second.json"), "{design}");
    }
}

#[test]
fn a_board_given_the_saved_design_cleans_the_recording_bit_for_bit_as_run_did() {
    let lab = lab();
    put_system(&lab, r#""clock_hz": 2e6, "baud": 500e3, "rate_hz": 1000, "decimator_ratio": 8"#);
    let scale = "--full-scale 5000";
    lab.ok(&format!("run system.json stimulated.csv {scale} --out run.npy --save-design s.json"));
    // After reset the last channel's reference is its neighbour, and the first's the second.
    let registers = &json(&lab, "s.json")["registers"];
    assert_eq!(registers["asar_channel[1].reference"], 2);
    lab.ok(&format!("device --sim s.json replay stimulated.csv {scale} --out board.npy"));
    // The board's output lags by ASAR's 3 frames and the decimator's 24: three of its own.
    let (run, board) = (read(&lab, "run.npy"), read(&lab, "board.npy"));
    assert_eq!(run.frames()[..board.frames().len() - 9], board.frames()[9..]);
}

#[test]
fn generate_writes_the_register_values_for_firmware() {
    let lab = lab();
    let design = json!({"version": 1, "core": "asar", "name": "mine", "channels": 3,
        "registers": {"channel[2].gate": "open"}});
    lab.put("mine.json", design.to_string());
    lab.ok("generate mine.json --out rtl");
    let text = |name: &str| std::fs::read_to_string(lab.path(name)).unwrap();
    assert_says(&text("rtl/mine_setup.h"), "{0x0102, 0x03037303, 0x00100000}");
    assert_says(&text("rtl/mine.md"), "| `channel[2].gate` | open |");
}

#[test]
fn the_registers_of_a_design_stand_against_what_run_would_choose() {
    let lab = lab();
    let design = json!({"version": 1, "core": "asar", "registers": {"channel[0].reference": 2}});
    lab.put("mine.json", design.to_string());
    let run = "run mine.json stimulated.csv --engine fixed --out out.npy --save-design s.json";
    let said = lab.ok(&format!("{run} --summary summary.json"));
    assert_says(&said, "channel[0].reference is 2 where run would choose 1");
    assert_eq!(json(&lab, "summary.json")["channels"][0]["reference"], "c");
    assert_eq!(json(&lab, "s.json")["registers"]["channel[0].reference"], 2);
    assert_says(&lab.error(&format!("{run} --channel a")), "do not suit it as sized");
}

#[test]
fn a_design_can_set_only_the_settings_of_its_sensing_chain() {
    let lab = lab();
    for (registers, complaint) in [
        (r#"{"stim_control": 1}"#, "no setting"),
        (r#"{"stim_watchdog.timeout": 0}"#, "no setting"),
        (r#"{"nlc_centre": 5}"#, "no setting"),
        (r#"{"asar_channel[0].reference": 3}"#, "would refuse"),
        (r#"{"asar_channel[0].gate": "ajar"}"#, "or open"),
        (r#"{"asar_chanel[0].gate": "open"}"#, "did you mean"),
        ("[1]", "must be an object"),
    ] {
        put_system(&lab, &format!(r#""channels": 3, "registers": {registers}"#));
        let error = lab.error("generate system.json --out rtl");
        assert_says(&error, "system.json: registers: ");
        assert_says(&error, complaint);
    }
    assert_says(&lab.error("device --sim asar-lfp status"), "give `run --save-design` a system");
}

//! What the page's orders do.

use serde_json::{Value, json};
use stimcore_signals::recording::Source;

use crate::lab::{assert_says, read};
use crate::server::Gui;
use crate::{PROGRAM, lab};

#[test]
fn a_recording_has_the_samples_that_the_page_saw_and_its_notes() {
    let lab = lab();
    let gui = Gui::start(&lab, "--sim board.json --channel 3,1");
    let mut page = gui.page();
    let record = |name| json!({"do": "record", "name": name, "flags": false});
    for (name, words) in
        [("../a.npy", "name alone"), ("dbs.json", "exists"), ("a.wav", "must end in")]
    {
        assert_says(&page.refusal(record(name)), words);
    }
    for name in ["a.npy", "b.bdf"] {
        page.ok(record(name));
        page.watch(100);
        page.ok(json!({"do": "note", "text": "=1+1, <b>é"}));
        assert_says(&page.refusal(json!({"do": "view", "decimate": 2})), "finish the recording");
        page.watch(100);
        page.ok(json!({"do": "finish"}));
        assert_eq!(page.next("notice")["is_good"], true);
    }
    page.watch(100);
    let seen: Vec<f64> = page.codes.iter().map(|&code| code.into()).collect();
    let kept = read(&lab, "a.npy");
    assert!(kept.info().samples > 200 && kept.info().channels.len() == 2);
    assert!(seen.windows(kept.frames().len()).step_by(2).any(|some| some == kept.frames()));
    assert_says(
        &std::fs::read_to_string(lab.path("a_events.csv")).unwrap(),
        ",\"note =1+1, <b>é\"",
    );
    let events = read(&lab, "b.bdf").info().events.clone();
    assert!(
        events.iter().any(|event| &*event.label == "=1+1, <b>é" && event.at > 100.0),
        "{events:?}"
    );
}

#[test]
fn a_recording_tells_the_dose_and_spares_a_file_that_took_its_name() {
    let lab = lab();
    let gui = Gui::start(&lab, "--sim board.json");
    let mut page = gui.page();
    page.ok(json!({"do": "record", "name": "a.npy", "flags": false}));
    page.watch(50);
    page.ok(json!({"do": "load", "program": PROGRAM}));
    lab.put("a.npy", "theirs");
    page.watch(50);
    page.ok(json!({"do": "finish"}));
    assert_says(&page.next("notice").to_string(), "is now");
    let text = |name| std::fs::read_to_string(lab.path(name)).unwrap();
    assert_eq!(text("a.npy.1"), "theirs");
    assert_says(&text("a_events.csv"), "program loaded; engine 0 at 3000 uA");
    assert!(read(&lab, "a.npy").info().samples >= 100);
}

#[test]
fn registers_and_the_program_are_kept_in_step() {
    let gui = Gui::start(&lab(), "--sim board.json");
    let mut page = gui.page();
    let write = |name, value| json!({"do": "write", "name": name, "value": value});
    assert_says(
        &page.refusal(json!({"do": "check", "program": PROGRAM.replacen("3000", "2000", 1)})),
        "charge",
    );
    let checked = page.ok(json!({"do": "load", "program": PROGRAM}));
    assert_eq!(checked["engines"][0]["pulse"]["steps"][1], json!([20.0, -3000.0]));

    // A pulse takes 13 ticks of 20 µs, so this makes the period 10 ms.
    page.ok(write("stim_draft_rest[0]", "487"));
    page.ok(write("stim_commit[0]", "1"));
    let held: Value = serde_json::from_str(page.next("program")["text"].as_str().unwrap()).unwrap();
    assert_eq!(held["engines"][0]["rate_hz"], 100.0);
    assert_eq!(held["engines"][0]["phases"][1], json!({"amplitude_ua": 3000, "duration_us": 60}));

    page.ok(write("decimator_ratio.log2", "3"));
    assert_eq!(page.latest["stream"]["rate_hz"].as_f64().unwrap().round(), 750.0);
    page.ok(write("high_pass_control.bypass", "1"));
    assert_eq!(page.ok(json!({"do": "status"}))["bypassed"], json!(["high_pass"]));
    assert_says(&page.refusal(write("cursor", "0")), "in use for the samples");
}

#[test]
fn the_rtl_passes_its_vectors_and_holds_its_calibration() {
    let lab = lab();
    lab.ok("calibrate --example .");
    lab.ok("calibrate ramp.csv --out chip.cal.json");
    let text = std::fs::read_to_string(lab.path("chip.cal.json")).unwrap();
    let gui = Gui::start(&lab, "--sim board.json --engine rtl");
    let mut page = gui.page();
    let with = |name| json!({"do": name, "name": "chip.cal.json", "text": text});
    assert_says(&page.refusal(with("compare")), "channel 0");
    page.ok(with("calibrate"));
    page.ok(with("compare"));
    page.watch(50);
    let tested = page.ok(json!({"do": "vectors"}));
    assert_eq!(
        tested,
        json!({"stages": ["nlc", "asar", "decimator"], "fed": 12000, "compared": 3000})
    );

    // With another curve in the device than in the model, the test must fail.
    page.ok(json!({"do": "write", "name": "nlc_copy", "value": "0x103"}));
    page.ok(json!({"do": "write", "name": "nlc_copy", "value": "0x000"}));
    assert_says(&page.refusal(json!({"do": "vectors"})), "differs from the model");
    assert_eq!(page.ok(json!({"do": "loopback"}))["repeats"], 0);
    page.watch(10);
}

#[test]
fn what_came_before_does_not_reach_undecimated_vectors() {
    let gui = Gui::start(&lab(), "--sim board.json --decimate 1");
    let mut page = gui.page();
    page.watch(500);
    assert_eq!(page.ok(json!({"do": "vectors"}))["compared"], 12000);
}

#[test]
fn a_threshold_moves_under_a_running_loop() {
    let lab = lab();
    let rows = (0..5000)
        .map(|n| format!("{}\n", 50.0 * (std::f64::consts::TAU * f64::from(n) / 250.0).sin()));
    lab.put("beta.csv", format!("uV\n{}", rows.collect::<String>()));
    let gui = Gui::start(&lab, "--sim chip.json --brain beta.csv --brain-rate 5000 --channel 8");
    let mut page = gui.page();
    let text = std::fs::read_to_string(lab.path("beta-gate.json")).unwrap();
    page.ok(json!({"do": "load", "program": text.replacen('{', "{\"watchdog_ms\": 20000,", 1)}));
    page.ok(json!({"do": "threshold", "feature": 0, "threshold": 80}));
    assert_says(page.latest["program"]["text"].as_str().unwrap(), "\"threshold\": 80");
    page.stimulate();
    page.watch(2500);
    let status = page.ok(json!({"do": "status"}));
    let size = |path: &str| status.pointer(path).unwrap().as_f64().unwrap();
    assert!((size("/features/0/value") - 50.0).abs() < 4.0, "{status}");
    assert!((size("/features/0/thresholds/1") - 80.0).abs() < 0.1, "{status}");
    assert_eq!(status["delivered"], json!([0]));

    page.ok(json!({"do": "threshold", "feature": 0, "threshold": 20}));
    page.until(|status| status["delivered"][0].as_u64() > Some(5) && status["faults"] == json!([]));
    assert!(page.events.iter().any(|event| event[1] == "pulse, engine 0, 200 uA"));
    assert_says(&page.refusal(json!({"do": "impedance", "channel": 3})), "disarm");
}

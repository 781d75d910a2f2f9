//! A key that the user wrote stands, and `run` chooses the others.

use serde_json::{Value, json};

use crate::lab::{Lab, assert_says};
use crate::{json, lab};

/// The taps that `run` uses for this design, and what it says.
fn taps(lab: &Lab, design: &Value) -> (Value, String) {
    lab.put("mine.json", design.to_string());
    let outputs = "--out out.npy --save-design saved.json";
    let said = lab.ok(&format!("run mine.json stimulated.csv --triggers pulses.csv {outputs}"));
    (json(lab, "saved.json")["taps"].clone(), said)
}

#[test]
fn a_written_key_stands_also_where_it_equals_the_presets() {
    let lab = lab();
    let (chosen, _) = taps(&lab, &json!({"version": 1, "core": "template"}));
    assert!(chosen.as_u64() < Some(20));
    for written in [32, 33] {
        let (used, said) = taps(&lab, &json!({"version": 1, "core": "template", "taps": written}));
        assert_eq!(used, written);
        assert_says(&said, &format!("taps is {written} where run would choose {chosen}"));
    }
}

#[test]
fn what_init_prints_is_sized_until_a_value_is_edited_or_its_mark_removed() {
    let lab = lab();
    let (chosen, _) = taps(&lab, &json!({"version": 1, "core": "template"}));
    let mut printed: Value = serde_json::from_str(&lab.ok("init template")).unwrap();
    assert_eq!(taps(&lab, &printed).0, chosen);
    printed["taps"] = 33.into();
    assert_eq!(taps(&lab, &printed).0, 33);
    printed["taps"] = 32.into();
    printed["run_may_change"].as_object_mut().unwrap().remove("taps");
    assert_eq!(taps(&lab, &printed).0, 32);

    // The first release printed every key, and no marks.
    printed.as_object_mut().unwrap().remove("run_may_change");
    assert_eq!(taps(&lab, &printed).0, chosen);
}

#[test]
fn a_mark_on_no_key_is_refused() {
    let lab = lab();
    lab.put("mine.json", r#"{"version": 1, "core": "template", "run_may_change": {"tap": 32}}"#);
    assert_says(&lab.error("generate mine.json --out rtl"), "did you mean \"taps\"");
}

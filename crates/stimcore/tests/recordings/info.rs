//! `stimcore info`

use serde_json::{Value, json};

use super::*;

#[test]
fn json_describes_the_recording_and_gives_values_in_microvolts() {
    let lab = Lab::new();
    lab.put("a.csv", "time (ms);C3 (mV);gain\n0;1,5;7\n2;-0,25;8\n4;3;9\n");
    let printed: Value = serde_json::from_str(&lab.ok("info a.csv --json --at 1")).unwrap();
    let expected = json!({
        "format": "text", "rate": 500.0, "channels": 2, "samples": 3, "names": ["C3", "gain"],
        "units": ["mV", null], "events": [], "notes": [], "values": [-250.0, 8.0],
    });
    assert_eq!(printed, expected);
    assert_says(&lab.error("info a.csv --at 3"), "--at must be 0 to 2, not 3");
    assert_says(&lab.ok("info a.csv --rate 250"), "given rate, 250 Hz; the file says 500 Hz");
}

#[test]
fn bare_samples_are_described_by_flags() {
    let lab = Lab::new();
    lab.put("a.dat", [9, 0x80, 0x04, 0x7f, 0xfe]);
    let flags = "--raw uint16be --raw-channels 2 --raw-skip 1 --raw-zero 32768 --raw-step 0.5";
    let printed: Value =
        serde_json::from_str(&lab.ok(&format!("info a.dat --json --at 0 {flags}"))).unwrap();
    assert_eq!(printed["values"], json!([2.0, -1.0]));
    assert_says(&lab.error("info a.dat"), "a.dat: unknown format");
    assert_says(&lab.error("info b.dat"), "b.dat: cannot read the file");
}

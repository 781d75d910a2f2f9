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

/// A table with a gap, one electrode with artifacts, and a column of markers.
fn put_marked(lab: &Lab) {
    let row = |n: usize| {
        let (time, mark) = ((n + n / 3000 * 50) as f64 / 1e4, if n % 77 == 5 { "1" } else { "" });
        format!(
            "{time},{},{mark}\n",
            (n * 37 % 101) as f64 / 10.0 + if n % 77 == 6 { 900.0 } else { 0.0 }
        )
    };
    lab.put("a.csv", format!("time,STN (uV),stim\n{}", (0..6000).map(row).collect::<String>()));
}

#[test]
fn markers_and_joins_are_shown_and_come_out_of_a_run_as_they_went_in() {
    let lab = Lab::new();
    put_marked(&lab);
    let json = |name: &str| -> Value {
        serde_json::from_str(&lab.ok(&format!("info {name} --json --at 5"))).unwrap()
    };
    assert_says(
        &lab.ok("run high-pass a.csv --engine fixed --out b.edf --flags f.npy"),
        "unchanged: \"stim\"",
    );
    for printed in [json("a.csv"), json("b.edf")] {
        assert_eq!(
            [&printed["kinds"], &printed["joins"]],
            [&json!(["electrode", "digital"]), &json!([3000])]
        );
        assert_eq!(
            [&printed["values"][1], &printed["events"][1]["label"]],
            [&json!(1.0), &json!("stim 1")]
        );
    }
    assert_eq!(json("f.npy")["channels"], 2);
}

#[cfg(unix)]
#[test]
fn an_interrupted_run_leaves_nothing_behind() {
    use std::os::unix::process::ExitStatusExt;
    use std::process::{Command, Stdio};

    let lab = Lab::new();
    lab.put("a.dat", Vec::from_iter((0..20_000_000_u32).map(|n| (n % 251) as u8)));
    let mut run = Command::new(env!("CARGO_BIN_EXE_stimcore"));
    run.args("run high-pass a.dat --raw int16 --raw-channels 1 --rate 6000 --out b.npy".split(' '));
    let mut run = run.current_dir(lab.path("")).stdout(Stdio::null()).spawn().unwrap();
    let files = || std::fs::read_dir(lab.path("")).unwrap().count();
    while files() == 1 && run.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    Command::new("sh").args(["-c", &format!("kill -INT {}", run.id())]).status().unwrap();
    assert_eq!((run.wait().unwrap().signal(), files()), (Some(2), 1));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_names_the_file() {
    let lab = Lab::new();
    put_marked(&lab);
    for name in ["full.npy", "full.edf"] {
        std::os::unix::fs::symlink("/dev/full", lab.path(name)).unwrap();
        let error = lab.error(&format!("run high-pass a.csv --engine fixed --out {name}"));
        assert_says(&error, &format!("cannot write {name}: No space left"));
    }
}

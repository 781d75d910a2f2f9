//! The commands that make and check designs, as far as they go without an outside tool.

use std::fs;

use assert_cmd::Command;
use serde_json::{Value, json};
use stimcore_cores::Design;
use tempfile::TempDir;

/// An empty folder on a machine that has no tools, with a small design in `tiny.json`.
struct Bare(TempDir);

impl Bare {
    fn new() -> Self {
        let bare = Self(tempfile::tempdir().unwrap());
        bare.write_design("tiny.json", "tiny");
        bare
    }

    fn write_design(&self, file: &str, name: &str) {
        let design = Design::preset("asar-lfp").unwrap();
        let design = design.with("channels", 2).and_then(|design| design.with("name", name));
        fs::write(self.0.path().join(file), design.unwrap().to_json()).unwrap();
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.0.path().join(file)).unwrap()
    }

    /// All that the command printed.
    #[track_caller]
    fn run(&self, arguments: &str, code: i32) -> String {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stimcore"));
        command.envs(["PATH", "HOME", "XDG_CACHE_HOME"].map(|name| (name, self.0.path())));
        let ran = command.current_dir(&self.0).args(arguments.split(' ')).assert().code(code);
        let output = ran.get_output();
        String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into_owned()
    }

    #[track_caller]
    fn refuses(&self, arguments: &str, reason: &str) {
        let said = self.run(arguments, 1);
        assert!(said.contains(reason), "{said}");
    }
}

#[test]
fn generate_writes_the_same_files_every_time() {
    let bare = Bare::new();
    bare.run("generate tiny.json --out a", 0);
    bare.run("generate tiny.json --out b", 0);
    let files = [
        (".v", "module tiny ("),
        (".md", "## Registers"),
        (".core", "stimcore:cores:tiny"),
        (".sdc", "create_clock -name clk"),
        ("_tb.v", "tiny dut ("),
        ("_vectors.txt", "\n3 "),
        ("_registers.h", "#define TINY_CHANNEL_ADDRESS"),
        ("_registers.json", "\"version\": 1"),
    ];
    for (ending, mark) in files {
        let text = bare.read(&format!("a/tiny{ending}"));
        assert!(text.contains(mark), "{ending}");
        assert!(text == bare.read(&format!("b/tiny{ending}")), "{ending}");
    }
    assert_eq!(fs::read_dir(bare.0.path().join("a")).unwrap().count(), files.len());
}

#[test]
fn generate_writes_nothing_if_a_file_would_replace_the_design() {
    let bare = Bare::new();
    bare.write_design("x_registers.json", "x");
    bare.refuses("generate x_registers.json --out .", "would replace the input");
    assert!(bare.read("x_registers.json").contains("\"core\""));
    assert!(!bare.0.path().join("x.v").exists());
}

#[test]
fn verify_passes_alone_and_says_how_to_get_a_missing_simulator() {
    let bare = Bare::new();
    assert!(bare.run("verify tiny.json", 0).ends_with(" passed, 0 failed\n"));
    bare.refuses("verify tiny.json --with icarus", "apt-get install iverilog");
}

#[test]
fn synth_says_how_to_get_a_missing_tool_and_writes_nothing() {
    let bare = Bare::new();
    bare.refuses("synth tiny.json --target ulx3s --out build", "run `stimcore tools install`");
    assert!(!bare.0.path().join("build").exists());
}

#[test]
fn synth_refuses_flags_that_do_not_suit_its_target() {
    let bare = Bare::new();
    let refuses = |flags: &str, reason| bare.refuses(&format!("synth tiny.json {flags}"), reason);
    refuses("--target ulx3s --out b --part 99f", "the choices are 12f, 25f, 45f, 85f");
    refuses("--target ulx3s --out b --liberty x.lib", "--liberty is for --target asic");
    refuses("--target asic --out b --part 85f", "--part is for a board");
    refuses("--target asic --out b --liberty x.lib", "cannot read x.lib");
    refuses("--target asic --out b --liberty tiny.json", "tiny.json has no `library (NAME)`");
    refuses("--target asic --out tiny.json/b", "tiny.json is a file");
}

#[test]
fn tools_lists_what_is_missing_with_its_remedy() {
    let bare = Bare::new();
    let listing = bare.run("tools", 0);
    assert_eq!(listing.matches("missing: ").count(), stimcore_flow::tools::ALL.len(), "{listing}");
    bare.refuses("tools install", "Python 3");
}

#[test]
fn bench_times_our_simulator_alone_and_says_how_to_get_the_others() {
    let bare = Bare::new();
    let listed: Value =
        serde_json::from_str(&bare.run("bench tiny.json --engine rtl --json", 0)).unwrap();
    let speed = listed[0]["cycles_per_second"].as_f64().filter(|&speed| speed > 0.0).unwrap();
    assert_eq!(listed, json!([{"design": "tiny", "engine": "rtl", "cycles_per_second": speed}]));
    bare.refuses("bench tiny.json --engine verilator", "apt-get install verilator");
    bare.refuses("bench tiny.json --cost", "run `stimcore tools install`");
    bare.refuses("bench spi --engine fixed", "only on ASAR designs");
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    let bare = Bare::new();
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let script = bare.run(&format!("completions {shell}"), 0);
        assert!(script.contains("generate") && script.contains("liberty"), "{shell}");
    }
}

#[test]
fn the_schema_states_only_the_limits_that_no_other_key_moves() {
    let schema: Value = serde_json::from_str(&Bare::new().run("schema design", 0)).unwrap();
    let mut cores = schema["allOf"].as_array().unwrap().iter();
    let asar = cores.find(|case| case["if"]["properties"]["core"]["const"] == "asar").unwrap();
    let [taps, lookahead] = ["taps", "lookahead"].map(|key| &asar["then"]["properties"][key]);
    assert_eq!((&taps["minimum"], &taps["default"]), (&json!(2), &json!(16)));
    assert_eq!((&lookahead["minimum"], &lookahead["maximum"]), (&json!(0), &Value::Null));
}

#[cfg(target_os = "linux")]
#[test]
fn a_closed_pipe_is_no_error_and_a_full_disk_is_one() {
    let run = |arguments: &str, out: std::process::Stdio| {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_stimcore"));
        let output = command.args(arguments.split(' ')).stdout(out).output().unwrap();
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    };
    for arguments in ["presets", "init spi", "schema design", "verify spi"] {
        let closed = std::io::pipe().unwrap().1;
        assert_eq!(run(arguments, closed.into()), (Some(0), String::new()));
        let full = fs::File::options().write(true).open("/dev/full").unwrap();
        let (code, error) = run(arguments, full.into());
        assert!(code == Some(1) && error.contains("cannot write to standard output"), "{error}");
    }
}

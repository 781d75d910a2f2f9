//! Today's `stimcore device`, on the released Verilog of a system in Verilator.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::folder;
use crate::workspace::{output, stimcore};

const PULSES: usize = 5;

pub fn drive() -> Result<String> {
    let scratch = tempfile::tempdir()?;
    let place = scratch.path();
    fs::write(place.join("board.cpp"), include_str!("board.cpp"))?;
    let mut build = Command::new("verilator");
    build.args([
        "--cc",
        "--exe",
        "--build",
        "--prefix",
        "Vboard",
        "--top-module",
        "soc_icebreaker",
    ]);
    build.args(["-MAKEFLAGS", "OPT_FAST=-O1", "board.cpp"]).arg(folder().join("soc_icebreaker.v"));
    output(build.current_dir(place))?;
    let mut board = Command::new(place.join("obj_dir/Vboard"));
    // It ends with its input, also if a step below fails.
    let mut board = board.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let mut said = BufReader::new(board.stdout.take().context("the board has no output")?).lines();
    let port = said.next().context("the board named no terminal")??;

    let device = |at: &str, arguments: &str| {
        let mut command = Command::new(stimcore()?);
        output(command.args(format!("device {at} {arguments}").split(' ')).current_dir(place))
    };
    let on_board = |arguments: &str| device(&format!("--port {port}"), arguments);
    let status = on_board("status")?;
    ensure!(
        status.contains("soc_icebreaker") && !status.contains("fault"),
        "its status:\n{status}"
    );
    on_board("loopback --words 100")?;

    fs::copy(folder().join("calibration.json"), place.join("chip.json"))?;
    let code = |n: i32| format!("{}\n", (1 << 20) + (5e5 * (f64::from(n) / 9.0).sin()) as i32);
    fs::write(place.join("codes.csv"), (0..160).map(code).collect::<String>())?;
    let replay = "replay codes.csv --calibration chip.json --out";
    on_board(&format!("{replay} released.csv"))?;
    device("--sim soc-icebreaker", &format!("{replay} today.csv"))?;
    let [released, today] = ["released.csv", "today.csv"].map(|name| fs::read(place.join(name)));
    ensure!(released? == today?, "it cleans a recording otherwise than today's system");

    let phase = r#"{"amplitude_ua": 1000, "duration_us": 60}"#;
    let engine = format!(r#"{{"rate_hz": 500, "pulses": {PULSES}, "phases": [{phase}, {phase}]}}"#);
    let program = format!(r#"{{"version": 1, "watchdog_ms": 200, "engines": [{engine}]}}"#);
    fs::write(place.join("train.json"), program)?;
    on_board("start --program train.json")?;
    on_board("record --source artifact --seconds 0.05 --out recorded.csv")?;
    on_board("stop")?;
    drop(board.stdin.take());
    let (end, expected) =
        (said.next().context("the board died")??, format!("{PULSES} pulses, disarmed"));
    board.wait()?;
    ensure!(end == expected, "the board ended with {end}, not {expected}");
    Ok(format!("status, loopback, calibration, replay and record work; {end}"))
}

//! Runs the commands that need outside tools, as a user would.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::browser;
use crate::jobs::{Job, Length};
use crate::workspace::{output, stimcore};

/// A preset that the tools are quick with.
pub const SMALL: &str = "spi";
/// The same, with a proof.
const PROVED: &str = "sign-lms";

pub fn jobs() -> Vec<Job> {
    vec![
        Job::new("command verify with every tool", Length::Medium, || {
            let said = run(&["verify", PROVED, "--with", "verilator,icarus,formal,netlist"])?;
            ensure!(!said.contains("has no proofs"), "{said}");
            Ok(said.lines().last().unwrap_or_default().to_owned())
        }),
        Job::new("command synth for a board", Length::Medium, || {
            let keys = ["lut4", "ff", "dsp", "bram", "fmax_mhz"];
            synth(SMALL, "icebreaker", ".bin", &keys)
        }),
        Job::new(
            "command synth asar-lfp for an asic, simulated from unknown",
            Length::Long,
            || {
                let keys = [
                    "gate_equivalents",
                    "memory_bits",
                    "fmax_mhz",
                    "cycles_per_sample",
                    "channels",
                ];
                synth("asar-lfp", "asic", "_netlist.v", &keys)
            },
        ),
        // Some bits of its outputs are constant, which a netlist writes in another way.
        Job::new(
            "command synth sign-lms for an asic, simulated from unknown",
            Length::Medium,
            || synth("sign-lms", "asic", "_netlist.v", &["gate_equivalents", "slack_ns"]),
        ),
        Job::new("command bench in every simulator", Length::Medium, || {
            let listed: Vec<Value> = serde_json::from_str(&run(&["bench", SMALL, "--json"])?)?;
            let timed =
                listed.iter().filter(|speed| speed["cycles_per_second"].as_f64() > Some(0.0));
            let engines: Vec<_> = timed.filter_map(|speed| speed["engine"].as_str()).collect();
            ensure!(engines == ["rtl", "verilator", "icarus"], "it listed {listed:?}");
            Ok(engines.join(", "))
        }),
        Job::new("command bench --cost", Length::Medium, || {
            let table = run(&["bench", SMALL, "--cost", "--target", "icebreaker"])?;
            let row = table.lines().nth(2).filter(|row| row.contains("Fits"));
            Ok(row.with_context(|| format!("no row fits in:\n{table}"))?.to_owned())
        }),
        Job::new("reports draw in a browser", Length::Medium, || {
            browser::check(&stimcore()?).map(|()| "in Chromium".into())
        }),
        Job::new("the live page runs an experiment in a browser", Length::Medium, || {
            browser::live::experiment(None)
        }),
        Job::new("the live page closes a loop in a browser", Length::Medium, || {
            browser::live::closed_loop(None)
        }),
    ]
}

fn run(arguments: &[&str]) -> Result<String> {
    output(Command::new(stimcore()?).args(arguments))
}

/// Checks that `synth` writes the file with this ending, and a number for each key of its report.
fn synth(preset: &str, target: &str, ending: &str, keys: &[&str]) -> Result<String> {
    let folder = tempfile::tempdir()?;
    let out = folder.path().to_string_lossy();
    let said = run(&["synth", preset, "--target", target, "--simulate", "--out", &out])?;
    ensure!(said.contains("gives the same outputs"), "the netlist was not simulated:\n{said}");
    let product = folder.path().join(preset.replace('-', "_") + ending);
    ensure!(fs::metadata(&product)?.len() > 0, "{} is empty", product.display());
    let report: Value = serde_json::from_slice(&fs::read(folder.path().join("report.json"))?)?;
    ensure!(keys.iter().all(|key| report[key].is_number()), "{keys:?} are not all in {report}");
    Ok(keys.iter().map(|key| format!("{key} {}", report[key])).collect::<Vec<_>>().join(", "))
}

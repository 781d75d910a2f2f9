//! The files that users stored with the release, and what each means.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use stimcore_cores::Design;
use stimcore_cores::replay::Engine;
use stimcore_cores::triggered::{ClosedLoop, Cue, Table};
use stimcore_signals::output;

use super::{Facts, folder};
use crate::workspace::{self, stimcore};

/// A small canceller, whose saved table is `table.json`.
const TABLE_DESIGN: &str = r#"{"version": 1, "core": "sign-lms", "channels": 2, "taps": 6}"#;

fn call(arguments: &str, files: &[&Path], place: &Path) -> Result<String> {
    let mut command = Command::new(stimcore()?);
    workspace::output(command.args(arguments.split(' ')).args(files).current_dir(place))
}

/// The files of a folder, each with its name less the extension.
fn listed(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let named = |entry: std::io::Result<fs::DirEntry>| {
        let path = entry?.path();
        Ok((path.file_stem().unwrap_or_default().to_string_lossy().into(), path))
    };
    fs::read_dir(folder).with_context(|| folder.display().to_string())?.map(named).collect()
}

/// Writes the files that are not there yet.
pub fn freeze(checkout: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let place = scratch.path();
    let keep = |name: &str, contents: &[u8]| match folder().join(name) {
        path if path.exists() => Ok(()),
        path => output::write(&path, contents, &[]),
    };
    for (preset, _) in listed(&checkout.join("rtl-out"))? {
        let design = call(&format!("init {preset}"), &[], place)?;
        keep(&format!("designs/{preset}.json"), design.as_bytes())?;
    }
    for (name, path) in listed(&checkout.join("sim/programs"))? {
        keep(&format!("programs/{name}.json"), &fs::read(path)?)?;
    }
    call("calibrate --example vco", &[], place)?;
    call("calibrate vco/ramp.csv --out calibration.json --csv calibration.csv", &[], place)?;
    for name in ["calibration.json", "calibration.csv"] {
        keep(name, &fs::read(place.join(name))?)?;
    }
    keep("soc_icebreaker.v", &fs::read(checkout.join("rtl-out/soc-icebreaker/soc_icebreaker.v"))?)?;
    let mut learning = closed_loop()?;
    (0..400).try_for_each(|_| play(&mut learning, 0.3).map(drop))?;
    keep("table.json", Table::save(&learning.layout(), learning.bus())?.to_json().as_bytes())
}

/// The keys, ports and registers of the circuit that each frozen design gives.
pub fn designs() -> Result<Facts> {
    let mut facts = Facts::new();
    for (preset, path) in listed(&folder().join("designs"))? {
        let scratch = tempfile::tempdir()?;
        call("generate --out .", &[&path], scratch.path())?;
        let read = |ending: &str| {
            fs::read_to_string(scratch.path().join(preset.replace('-', "_") + ending))
        };
        let (verilog, top) = (read(".v")?, format!("module {} (", preset.replace('-', "_")));
        let header = verilog.lines().skip_while(|line| *line != top).skip(1);
        let ports = header.take_while(|line| *line != ");").filter(|line| !line.contains("//"));
        let ports: Vec<&str> =
            ports.flat_map(str::split_whitespace).filter(|w| *w != "wire").collect();
        ensure!(!ports.is_empty(), "{preset} has no top module");
        // In one fact, so that no port can be added.
        facts.insert(format!("{preset}: {}", ports.join(" ")));

        let map: Value = serde_json::from_str(&read("_registers.json").unwrap_or("{}".into()))?;
        let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
        let show = |value: &Value, keys: &[&str]| -> String {
            keys.iter().map(|key| format!(" {key} {}", value[key]).replace('"', "")).collect()
        };
        for register in list(&map["registers"]) {
            let lead = format!("{preset}: {}", register["name"].as_str().unwrap_or_default());
            facts.insert(lead.clone() + &show(&register, &["address", "count", "access"]));
            for field in list(&register["fields"]) {
                let lead = format!("{lead}.{}", field["name"].as_str().unwrap_or_default());
                facts.insert(lead.clone() + &show(&field, &["lsb", "width", "signed", "reset"]));
                let codes = list(&field["choices"]).into_iter().enumerate();
                facts.extend(codes.map(|(code, word)| format!("{lead} code {code} is {word}")));
            }
        }
    }
    Ok(facts)
}

/// Each frozen design has the keys and the circuit of its preset, and `run` sizes both alike.
pub fn are_presets() -> Result<String> {
    let designs = listed(&folder().join("designs"))?;
    for (name, path) in &designs {
        let (frozen, preset) = (Design::load(path)?, Design::preset(name)?);
        ensure!(frozen.verilog()? == preset.verilog()?, "{name} gives another circuit");
        let [mut frozen, mut preset]: [Value; 2] =
            [serde_json::from_str(&frozen.to_json())?, serde_json::from_str(&preset.to_json())?];
        if preset["core"] == "soc" {
            // The release sized no system, so every key of a stored one stands.
            (frozen["run_may_change"], preset["run_may_change"]) = Default::default();
        }
        ensure!(frozen == preset, "{name} reads as {frozen}, and its preset as {preset}");
    }
    Ok(format!("{} designs", designs.len()))
}

/// What the programs write, what the calibration makes of some codes, and what the table plays.
pub fn stored() -> Result<Facts> {
    let (mut facts, scratch) = (Facts::new(), tempfile::tempdir()?);
    for (name, path) in listed(&folder().join("programs"))? {
        let compiled: Value =
            serde_json::from_str(&call("stim compile", &[&path], scratch.path())?)?;
        let writes = compiled["writes"].as_array().context("a program gave no writes")?;
        facts.extend(writes.iter().map(|write| format!("{name} writes {write}")));
    }
    let codes: String = (1..8).map(|step| format!("{}\n", step << 18)).collect();
    fs::write(scratch.path().join("codes.csv"), codes)?;
    for name in ["calibration.json", "calibration.csv"] {
        let run = "run nlc codes.csv --out linear.csv --calibration";
        call(run, &[&folder().join(name)], scratch.path())?;
        let linear = fs::read_to_string(scratch.path().join("linear.csv"))?;
        facts.insert(format!("{name} gives {}", linear.lines().collect::<Vec<_>>().join(", ")));
    }
    let (table, mut canceller) = (fs::read_to_string(folder().join("table.json"))?, closed_loop()?);
    Table::from_json(&table)?.load(&canceller.layout(), canceller.bus())?;
    facts.insert(format!("table.json plays {:?}", play(&mut canceller, 0.3)?));
    Ok(facts)
}

fn closed_loop() -> Result<ClosedLoop> {
    let design = Design::from_json(TABLE_DESIGN)?;
    ClosedLoop::new(&design, Engine::Rtl, &ClosedLoop::front_end(&design, 1.0)?)
}

/// The DAC's codes through one ringing artifact.
fn play(canceller: &mut ClosedLoop, size: f64) -> Result<Vec<i64>> {
    let mut codes = Vec::new();
    for frame in 0..10 {
        let cue = Cue { triggers: (frame == 0).into(), template: 0 };
        let artifact = size * (-0.5_f64).powi(frame) * f64::from(frame < 5);
        let seen = canceller.frame(cue, &[artifact, -0.6 * artifact])?;
        codes.extend(seen.iter().map(|seen| seen.dac_code));
    }
    Ok(codes)
}

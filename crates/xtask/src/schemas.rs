//! Tries the JSON Schemas in an independent validator.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use serde_json::{Value, json};
use stimcore_cores::Design;
use stimcore_flow::tools;

use crate::jobs::{Job, Length, refused};
use crate::sweep;
use crate::workspace::{output, root, stimcore, tracked};

const SWEPT: u64 = 12;

pub fn jobs() -> Vec<Job> {
    vec![
        Job::new("schema of designs", Length::Short, designs),
        Job::new("schema of programs", Length::Short, programs),
    ]
}

fn designs() -> Result<String> {
    let presets = stimcore_cores::presets().map(|preset| Design::preset(preset.name));
    let swept =
        stimcore_cores::kinds().flat_map(|kind| (0..SWEPT).map(|case| sweep::design(kind, case)));
    let good = presets.chain(swept).map(|design| Ok(design?.to_json()));
    let bad = [
        (json!({"version": 1, "core": "asar", "taps": 100}), "100 is greater than the maximum"),
        (json!({"version": 1, "core": "asar", "tapz": 8}), "'tapz' was unexpected"),
        (json!({"version": 1, "core": "azar"}), "'azar' is not one of"),
    ];
    check("design", &good.collect::<Result<Vec<_>>>()?, &bad)
}

fn programs() -> Result<String> {
    let read = |name: String| fs::read_to_string(root().join(name));
    let good =
        tracked("sim/programs/*.json")?.into_iter().map(read).collect::<Result<Vec<_>, _>>()?;
    let mut stray: Value = serde_json::from_str(&good[0])?;
    stray["stray"] = 1.into();
    check("program", &good, &[(stray, "'stray' was unexpected")])
}

/// The schema must accept each of `good`, and refuse each of `bad` for its reason.
fn check(kind: &str, good: &[String], bad: &[(Value, &str)]) -> Result<String> {
    let folder = tempfile::tempdir()?;
    let schema = output(Command::new(stimcore()?).args(["schema", kind]))?;
    fs::write(folder.path().join("schema.json"), schema)?;
    validate(folder.path(), good)?;
    for (file, reason) in bad {
        refused(validate(folder.path(), &[file.to_string()]), reason)?;
    }
    Ok(format!("{} accepted, {} refused", good.len(), bad.len()))
}

fn validate(folder: &Path, files: &[String]) -> Result<String> {
    let programs = tools::python_packages("schemas-1", &["check-jsonschema==0.40.0"])?;
    let mut validator = Command::new(programs.join("check-jsonschema"));
    validator.args(["--schemafile", "schema.json"]).current_dir(folder);
    for (index, text) in files.iter().enumerate() {
        fs::write(folder.join(format!("{index}.json")), text)?;
        validator.arg(format!("{index}.json"));
    }
    output(&mut validator)
}

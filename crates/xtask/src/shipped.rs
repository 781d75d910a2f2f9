//! Uses the generated files as someone without Rust would.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use stimcore_cores::Design;
use stimcore_flow::fpga::{BOARDS, Board, board_top};
use stimcore_flow::tools;
use tempfile::TempDir;

use crate::commands::SMALL;
use crate::jobs::{Job, Length, refused};
use crate::python::FOLDER as PACKAGE;
use crate::regenerate::fresh;
use crate::workspace::{circuit, output, python, root, stimcore, tracked};

pub fn jobs() -> Vec<Job> {
    let mut jobs = Vec::new();
    for preset in stimcore_cores::presets() {
        let name = format!("{} lint and icarus, through FuseSoC", preset.name);
        jobs.push(Job::new(name, Length::Medium, || lint_and_simulate(preset.name)));
    }
    for board in BOARDS {
        jobs.push(Job::new(format!("{} Makefile", board.name), Length::Medium, move || {
            make(board)
        }));
    }
    jobs.extend([
        Job::new("FuseSoC fails when the test bench does", Length::Short, damaged_vectors),
        Job::new("all presets elaborate together", Length::Short, together),
        Job::new("all C headers compile together", Length::Short, headers),
        Job::new("cocotb drives ASAR", Length::Medium, cocotb),
        Job::new("Python passes ruff and mypy", Length::Medium, python_lint),
    ]);
    jobs
}

/// The files with this ending, of the presets that have one.
fn all_files(ending: &str) -> Result<Vec<PathBuf>> {
    let file = |preset: &str| {
        Ok(fresh()?.join("rtl-out").join(preset).join(preset.replace('-', "_") + ending))
    };
    let files = stimcore_cores::presets().map(|preset| file(preset.name));
    let mut files = files.collect::<Result<Vec<_>>>()?;
    files.retain(|file| file.exists());
    ensure!(files.len() > 1, "fewer than two presets have a {ending} file");
    Ok(files)
}

fn fusesoc(cores: &Path, preset: &str, target: &str) -> Result<String> {
    let scratch = tempfile::tempdir()?;
    let mut command = python("fusesoc")?;
    command.arg("--cores-root").arg(cores).args(["run", "--target", target]);
    output(
        command.arg(format!("stimcore:cores:{}", preset.replace('-', "_"))).current_dir(&scratch),
    )
}

/// One preset's files, in a folder that a job may change.
fn generate(preset: &str) -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    output(Command::new(stimcore()?).args(["generate", preset, "--out"]).arg(folder.path()))?;
    Ok(folder)
}

fn lint_and_simulate(preset: &str) -> Result<String> {
    let folder = generate(preset)?;
    fusesoc(folder.path(), preset, "lint")?;
    let log = fusesoc(folder.path(), preset, "sim")?;
    let verdict = log.lines().find(|line| line.starts_with("PASS"));
    Ok(verdict.context("the test bench gave no verdict")?.to_owned())
}

fn damaged_vectors() -> Result<String> {
    let folder = generate("asar-lfp")?;
    fs::write(folder.path().join("asar_lfp_vectors.txt"), "1 0\n")?;
    refused(fusesoc(folder.path(), "asar-lfp", "sim"), "is cut short")
}

fn together() -> Result<String> {
    let files = all_files(".v")?;
    output(Command::new("iverilog").args(["-g2005", "-t", "null"]).args(&files))?;
    let flags = ["--lint-only", "-Wall", "-Wno-MULTITOP"];
    output(Command::new("verilator").args(flags).args(&files))?;
    Ok(format!("{} designs", files.len()))
}

fn headers() -> Result<String> {
    let (files, scratch) = (all_files("_registers.h")?, tempfile::tempdir()?);
    let source = scratch.path().join("all.c");
    let includes: String =
        files.iter().map(|file| format!("#include \"{}\"\n", file.display())).collect();
    fs::write(&source, includes.repeat(2) + "int main(void) { return 0; }\n")?;
    for (compiler, standard) in [("cc", "-std=c99"), ("c++", "-std=c++11")] {
        let flags = [standard, "-Wall", "-Wextra", "-Werror", "-pedantic", "-fsyntax-only"];
        output(Command::new(compiler).args(flags).arg(&source))?;
    }
    Ok(format!("{} headers, as C and as C++", files.len()))
}

/// Builds a small preset, in a folder laid out like the checkout.
fn make(board: Board) -> Result<String> {
    let (top, folder) = (tempfile::tempdir()?, Path::new("fpga").join(board.name));
    let circuit = circuit(&Design::preset(SMALL)?)?;
    let rtl = top.path().join("rtl-out").join(SMALL);
    output(Command::new(stimcore()?).args(["generate", SMALL, "--out"]).arg(rtl))?;
    let files = [
        ("constraints".into(), board.constraints()),
        (folder.join("tops"), board_top(&circuit, &board)?),
    ];
    for (place, file) in files {
        stimcore_signals::output::write(
            &top.path().join(place).join(file.name),
            file.contents,
            &[],
        )?;
    }
    let mut make = Command::new("make");
    make.arg("--file").arg(root().join(&folder).join("Makefile")).arg(format!("PRESET={SMALL}"));
    let nextpnr = if board.name == "ulx3s" { "nextpnr-ecp5" } else { "nextpnr-ice40" };
    for (variable, program) in
        [("YOSYS", "yosys"), ("NEXTPNR", nextpnr), ("ICEPACK", "icepack"), ("ECPPACK", "ecppack")]
    {
        let tool = tools::named(program)?;
        make.arg(format!("{variable}={}", tool.find()?.display()));
    }
    output(make.current_dir(top.path().join(folder)))?;
    Ok(format!("built {SMALL}"))
}

fn cocotb() -> Result<String> {
    let scratch = tempfile::tempdir()?;
    let mut command = python("python")?;
    let files = generate("asar-lfp")?;
    command.arg("-B").arg(root().join("sim/cocotb/asar_streams.py")).arg(files.path());
    let log = output(command.current_dir(&scratch))?;
    Ok(log.lines().last().unwrap_or_default().to_owned())
}

fn python_lint() -> Result<String> {
    let files = [tracked("*.py")?, tracked("*.pyi")?].concat();
    let checks = [
        "ruff check --no-cache",
        "ruff format --check --no-cache",
        "mypy --strict --cache-dir target/mypy",
    ];
    for check in checks {
        let mut words = check.split(' ');
        let mut command = python(words.next().unwrap_or_default())?;
        let is_its_own = |file: &&String| check.starts_with("ruff") || !file.starts_with(PACKAGE);
        output(command.args(words).args(files.iter().filter(is_its_own)).current_dir(root()))?;
    }
    Ok(format!("{} files", files.len()))
}

//! Builds the wheel, installs it, and runs its tests and its type check beside the real MNE and
//! SpikeInterface.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use stimcore_flow::tools;

use crate::jobs::{Job, Length};
use crate::workspace::{output, root, stimcore, with_on_path};

/// The package's folder. Its type check needs these packages, and so is made here.
pub const FOLDER: &str = "crates/stimcore-python";
const PACKAGES: [&str; 5] =
    ["maturin==1.16.0", "mne==1.13.2", "spikeinterface==0.106.0", "pytest==9.2.0", "mypy==2.4.1"];

pub fn jobs() -> Vec<Job> {
    vec![Job::new("the Python package passes its tests", Length::Longest, check)]
}

/// The folder of the programs that the check needs.
pub fn get_tools() -> Result<PathBuf> {
    tools::python_packages("package-1", &PACKAGES)
}

fn check() -> Result<String> {
    let (programs, scratch) = (get_tools()?, tempfile::tempdir()?);
    let (wheels, site) = (scratch.path().join("wheels"), scratch.path().join("site"));
    let tool = |name: &str| {
        let mut command = with_on_path(Command::new(programs.join(name)), &programs)?;
        command.current_dir(root()).env("PYTHONDONTWRITEBYTECODE", "1");
        anyhow::Ok(command)
    };
    // In the tests' profile, so that what they have compiled serves again.
    let build = [
        "build",
        "--profile=dev",
        "--features=python,as-tested",
        "--compatibility=linux",
        "--auditwheel=skip",
    ];
    output(
        tool("maturin")?.args(build).args(["--compression-method", "stored", "--out"]).arg(&wheels),
    )?;
    let wheel = wheels.read_dir()?.next().context("maturin built no wheel")??.path();
    output(
        tool("pip")?.args(["install", "--no-index", "--no-deps", "--target"]).arg(&site).arg(wheel),
    )?;

    let mut pytest = tool("pytest")?;
    pytest.args(["-q", "-p", "no:cacheprovider"]).arg(Path::new(FOLDER).join("tests"));
    let said = output(pytest.env("PYTHONPATH", &site).env("STIMCORE", stimcore()?))?;
    let sources = ["stimcore", "tests"].map(|part| Path::new(FOLDER).join(part));
    output(tool("mypy")?.args(["--strict", "--cache-dir", "target/mypy-package"]).args(sources))?;
    Ok(said.lines().last().unwrap_or_default().to_owned())
}

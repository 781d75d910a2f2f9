//! The checkout, the `stimcore` binary and the outside tools.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use anyhow::{Context, Result, anyhow, ensure};
use stimcore_cores::Design;
use stimcore_flow::{Circuit, tools};

const PYTHON_PACKAGES: [&str; 5] =
    ["fusesoc==2.4.7", "cocotb==2.0.1", "cocotbext-axi==0.1.28", "ruff==0.17.8", "mypy==2.4.1"];

/// The top of the checkout.
pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// Installs what can be had without being root, and says how to get the rest.
pub fn get_tools() -> Result<()> {
    let missing = || tools::ALL.iter().filter_map(|tool| tool.find().err());
    if missing().next().is_some() {
        tools::install()?;
    }
    let errors: Vec<String> = missing().map(|error| error.to_string()).collect();
    ensure!(errors.is_empty(), "{}\nOn Debian, .ci/install gets them all.", errors.join("\n"));
    python("python").map(drop)
}

/// The `stimcore` binary: `$STIMCORE` if that is set, otherwise built on first use.
pub fn stimcore() -> Result<PathBuf> {
    static BUILT: OnceLock<Result<PathBuf>> = OnceLock::new();
    once(&BUILT, || {
        if let Some(given) = std::env::var_os("STIMCORE") {
            return Ok(std::path::absolute(given)?);
        }
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--workspace", "--bin", "stimcore", "--message-format=json"]);
        let messages = output(cargo.current_dir(root()))?;
        let executable = messages.lines().find_map(|line| {
            let message: serde_json::Value = serde_json::from_str(line).ok()?;
            message["executable"].as_str().map(PathBuf::from)
        });
        executable.context("cargo built no stimcore")
    })
}

/// Makes something for whichever job first needs it, while the others wait.
pub fn once(
    made: &OnceLock<Result<PathBuf>>,
    make: impl FnOnce() -> Result<PathBuf>,
) -> Result<PathBuf> {
    made.get_or_init(make).as_ref().cloned().map_err(|error| anyhow!("{error:#}"))
}

/// A program of the Python packages, with the others on its `PATH`.
pub fn python(program: &str) -> Result<Command> {
    let programs = tools::python_packages("checks-1", &PYTHON_PACKAGES)?;
    with_on_path(Command::new(programs.join(program)), &programs)
}

/// `command`, with `folder` first on its `PATH`.
pub fn with_on_path(mut command: Command, folder: &Path) -> Result<Command> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let path = [folder.to_owned()].into_iter().chain(std::env::split_paths(&path));
    command.env("PATH", std::env::join_paths(path)?);
    Ok(command)
}

/// The files in git that match `pattern`, from the top of the checkout. There must be some.
pub fn tracked(pattern: &str) -> Result<Vec<String>> {
    let listed = output(Command::new("git").args(["ls-files", pattern]).current_dir(root()))?;
    ensure!(!listed.is_empty(), "no file matches {pattern}");
    Ok(listed.lines().map(String::from).collect())
}

/// Runs a command that must succeed, and returns its standard output.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot run {:?}", command.get_program()))?;
    let [said, complained] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    ensure!(output.status.success(), "{command:?} failed:\n{said}{complained}");
    Ok(said.into_owned())
}

/// A design as the outside tools take it.
pub fn circuit(design: &Design) -> Result<Circuit> {
    Ok(Circuit::new(design.module()?, design.verilog_options(), design.clock_hz()))
}

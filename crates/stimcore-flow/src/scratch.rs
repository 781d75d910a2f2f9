//! The temporary folder of one job.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Error, Result};
use tempfile::TempDir;

use crate::tools::{self, Tool};

/// Tools run inside it and are given relative paths, which is all that YoWASP can see.
pub struct Scratch {
    folder: TempDir,
    keep: AtomicBool,
}

/// An outside tool's verdict against a circuit, or its own failure.
#[derive(Debug, thiserror::Error)]
#[error("{message}\nThe files and logs are in {}", folder.display())]
#[non_exhaustive]
pub struct Failure {
    /// What went wrong.
    pub message: String,
    /// The job's folder, which is kept.
    pub folder: PathBuf,
}

/// How a program ended, and all that it printed.
pub struct Ran {
    pub succeeded: bool,
    pub log: String,
}

impl Scratch {
    pub fn new() -> Result<Self> {
        let folder = TempDir::with_prefix("stimcore-").context("cannot make a temporary folder")?;
        Ok(Self { folder, keep: AtomicBool::new(false) })
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<()> {
        let path = self.path(name);
        fs::write(&path, contents).with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn read(&self, name: &str) -> Result<Vec<u8>> {
        fs::read(self.path(name)).map_err(|error| self.failure(format!("no {name}: {error}")))
    }

    pub fn text(&self, name: &str) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.read(name)?).into_owned())
    }

    /// Runs `command`, with its output in `NAME.log`.
    pub fn attempt(&self, name: &str, command: &mut Command) -> Result<Ran> {
        let name = format!("{name}.log");
        let log = File::create(self.path(&name))?;
        let command = command.current_dir(self.folder.path()).stderr(log.try_clone()?).stdout(log);
        let status = command.status();
        let status = status.with_context(|| format!("cannot run {:?}", command.get_program()))?;
        Ok(Ran { succeeded: status.success(), log: self.text(&name)? })
    }

    /// Runs a tool that must succeed, and returns what it printed.
    pub fn run<S: AsRef<std::ffi::OsStr>>(
        &self,
        tool: Tool,
        arguments: impl IntoIterator<Item = S>,
    ) -> Result<String> {
        match self.attempt(tool.program, tool.command()?.args(arguments))? {
            Ran { succeeded: true, log } => Ok(log),
            Ran { log, .. } => {
                Err(self.failure(format!("{} failed:\n{}", tool.program, tail(&log))))
            }
        }
    }

    /// Runs a yosys script, which stays beside its log as `NAME.ys`.
    pub fn yosys(&self, name: &str, script: &str) -> Result<()> {
        let (file, log) = (format!("{name}.ys"), format!("{name}.log"));
        self.write(&file, script)?;
        self.run(tools::YOSYS, ["-q", "-l", &log, "-s", &file]).map(drop)
    }

    /// An error that says where the folder is, which is then not removed.
    pub fn failure(&self, message: impl std::fmt::Display) -> Error {
        self.keep.store(true, Ordering::Relaxed);
        Failure { message: message.to_string(), folder: self.folder.path().to_owned() }.into()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.folder.disable_cleanup(*self.keep.get_mut());
    }
}

/// The end of a log, where tools say what went wrong.
pub fn tail(log: &str) -> String {
    let lines: Vec<&str> = log.trim_end().lines().collect();
    lines[lines.len().saturating_sub(16)..].join("\n")
}

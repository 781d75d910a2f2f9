//! Calls the command in a folder of its own.

use std::path::PathBuf;

use assert_cmd::Command;
use assert_cmd::assert::Assert;
use stimcore_signals::recording::{self, OpenOptions, Recording};
use tempfile::TempDir;

/// A folder to call the command in.
pub struct Lab(TempDir);

impl Lab {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn call(&self, arguments: &str) -> Assert {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stimcore"));
        command.current_dir(self.0.path()).args(arguments.split(' ')).assert()
    }

    /// What a successful call prints.
    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        String::from_utf8_lossy(&self.call(arguments).success().get_output().stdout).into()
    }

    /// The error of a call that must fail without a panic.
    #[track_caller]
    pub fn error(&self, arguments: &str) -> String {
        stderr(self.call(arguments).code(1))
    }
}

pub fn read(lab: &Lab, name: &str) -> Recording {
    Recording::load(&mut *recording::open(&lab.path(name), &OpenOptions::default()).unwrap())
        .unwrap()
}

pub fn stderr(call: Assert) -> String {
    String::from_utf8_lossy(&call.get_output().stderr).into()
}

#[track_caller]
pub fn assert_says(text: &str, expected: &str) {
    assert!(text.contains(expected), "expected {expected:?} in: {text}");
}

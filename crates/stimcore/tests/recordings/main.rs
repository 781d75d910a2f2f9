//! The commands `info`, `run` and `demo`, as a user calls them.

mod info;

use std::path::PathBuf;

use assert_cmd::Command;
use tempfile::TempDir;

/// A folder to call the command in.
struct Lab(TempDir);

impl Lab {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    fn call(&self, arguments: &str) -> assert_cmd::assert::Assert {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stimcore"));
        command.current_dir(self.0.path()).args(arguments.split(' ')).assert()
    }

    /// What a successful call prints.
    #[track_caller]
    fn ok(&self, arguments: &str) -> String {
        String::from_utf8_lossy(&self.call(arguments).success().get_output().stdout).into()
    }

    /// The error of a call that must fail without a panic.
    #[track_caller]
    fn error(&self, arguments: &str) -> String {
        String::from_utf8_lossy(&self.call(arguments).code(1).get_output().stderr).into()
    }
}

#[track_caller]
fn assert_says(text: &str, expected: &str) {
    assert!(text.contains(expected), "expected {expected:?} in: {text}");
}

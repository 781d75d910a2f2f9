//! Standard output.

use std::cell::Cell;
use std::io::{self, ErrorKind, Write};
use std::sync::Mutex;

use anyhow::{Context, Result};
use stimcore_signals::recording::Info;

static FAILURE: Mutex<Option<io::Error>> = Mutex::new(None);

thread_local!(static IS_QUIET: Cell<bool> = const { Cell::new(false) });

/// From now on this thread prints no lines, as befits a library.
pub fn keep_quiet() {
    IS_QUIET.set(true);
}

/// Prints a line. A failure is no reason to abandon the work, so it waits for [`finish`].
pub fn say(text: &str) {
    if !IS_QUIET.get()
        && let Err(error) = writeln!(io::stdout(), "{}", text.trim_end())
        && error.kind() != ErrorKind::BrokenPipe
        && let Ok(mut failure) = FAILURE.lock()
    {
        failure.get_or_insert(error);
    }
}

/// An error if a line was lost, unless it was because the reader had gone away.
pub fn finish() -> Result<()> {
    let failure = FAILURE.lock().ok().and_then(|mut failure| failure.take());
    failure.map_or(Ok(()), Err).context("cannot write to standard output")
}

/// The size of a recording, as a phrase.
pub fn size(info: &Info) -> String {
    let channels = match info.channels.len() {
        1 => "1 channel".into(),
        count => format!("{count} channels"),
    };
    let timing = |rate| format!("{rate} Hz ({:.3} s)", info.samples as f64 / rate);
    format!(
        "{channels}, {} samples at {}",
        info.samples,
        info.rate.map_or("an unknown rate".into(), timing)
    )
}

//! Ctrl-C, and a request to terminate, leave no unfinished file behind.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::Result;
use signal_hook::consts::{SIGINT, SIGTERM};
use stimcore_signals::output;

const LOOK_EVERY: Duration = Duration::from_millis(10);

/// From now on, either signal removes the drafts and then ends the process as it would have.
pub fn remove_drafts_on_signal() -> Result<()> {
    let caught = Arc::new(AtomicUsize::new(0));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_usize(signal, caught.clone(), signal as usize)?;
    }
    // A handler may not touch files or locks, so a thread does.
    std::thread::Builder::new().spawn(move || {
        while caught.load(Ordering::Relaxed) == 0 {
            std::thread::sleep(LOOK_EVERY);
        }
        let signal = caught.load(Ordering::Relaxed) as i32;
        output::abandon_all(|| {
            let _ = signal_hook::low_level::emulate_default_handler(signal);
            std::process::exit(128 + signal)
        })
    })?;
    Ok(())
}

//! A waveform dump of part of a run. A whole run would take gigabytes.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use stimcore_cores::replay::Plan;
use stimcore_signals::output::Output;

pub struct Waves {
    output: Shared,
    frames: Range<usize>,
}

/// The simulator keeps its writer, but the file has to be committed afterwards.
#[derive(Clone)]
struct Shared(Arc<Mutex<Output>>);

impl Write for Shared {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().expect("only one thread writes").write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.lock().expect("only one thread writes").flush()
    }
}

impl Waves {
    pub fn new(output: Output, frames: Range<usize>) -> Self {
        Self { output: Shared(Arc::new(Mutex::new(output))), frames }
    }

    /// Starts or ends the dump if `position` is the frame for that, and gives the number of
    /// frames until it must be called again.
    pub fn steer(&mut self, plan: &mut Plan, position: usize) -> Result<usize> {
        let clock_hz = plan.design.clock_hz();
        let simulator = plan.replay.simulator().context("this engine has no waveforms")?;
        if position == self.frames.start {
            simulator.dump_waves(Box::new(self.output.clone()), clock_hz)?;
        } else if position == self.frames.end {
            simulator.finish_waves()?;
        }
        let next = [self.frames.start, self.frames.end].into_iter().find(|&edge| edge > position);
        Ok(next.map_or(usize::MAX, |edge| edge - position))
    }

    /// Completes the file, and says what it covers.
    pub fn commit(self) -> Result<String> {
        let output = Arc::into_inner(self.output.0).context("the dump did not end")?;
        output.into_inner().expect("only one thread writes").commit()?;
        let Range { start, end } = self.frames;
        Ok(format!("it covers samples {start} to {} (see --vcd-from and --vcd-samples)", end - 1))
    }
}

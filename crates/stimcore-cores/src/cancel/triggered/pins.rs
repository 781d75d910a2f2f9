//! A simulated canceller that is handed one sample at a time.

use anyhow::{Result, bail};
use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::{StreamSink, StreamSource};

/// No core takes this many cycles for a sample, however it is stalled.
pub const PATIENCE: usize = 1 << 12;

pub struct Pins {
    pub sim: Simulator,
    source: StreamSource,
    sink: StreamSink,
}

impl Pins {
    /// The circuit once it has cleared a table of `words`.
    pub fn new(module: &Module, words: usize) -> Result<Self> {
        let mut sim = Simulator::new(module)?;
        sim.run(words as u64)?;
        let source = StreamSource::new(&sim, "s_axis", Stalls::NONE);
        let sink = StreamSink::new(&sim, "m_axis", Stalls::NONE);
        Ok(Self { sim, source, sink })
    }

    /// Sends a beat and waits for the one that answers it.
    pub fn exchange(&mut self, beat: Sample<i64>) -> Result<Sample<i64>> {
        self.source.queue.push_back(beat);
        for _ in 0..PATIENCE {
            self.source.drive(&mut self.sim);
            self.sink.drive(&mut self.sim);
            self.source.observe(&mut self.sim);
            self.sink.observe(&mut self.sim);
            self.sim.tick()?;
            if let Some(answer) = self.sink.received.pop() {
                return Ok(answer);
            }
        }
        bail!("the circuit gave no answer to a sample")
    }
}

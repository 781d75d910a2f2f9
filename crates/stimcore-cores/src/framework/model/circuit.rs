//! The RTL as a stream model.

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

use super::{Beat, Pulse, StreamCore, StreamModel};

pub struct Circuit {
    core: Arc<dyn StreamCore>,
    sim: Simulator,
    frames_in: usize,
    /// Frames in for each out, unless a register has been written since that was read.
    ratio: Option<usize>,
}

impl Circuit {
    pub fn new(core: Arc<dyn StreamCore>) -> Result<Self> {
        let mut sim = Simulator::new(&core.module()?)?;
        core.start(&mut sim)?;
        Ok(Self { core, sim, frames_in: 0, ratio: None })
    }
}

impl Bus for Circuit {
    fn access(&mut self, request: Request) -> Result<u32> {
        self.ratio.take_if(|_| request.write.is_some());
        self.sim.access(request)
    }
}

impl StreamModel for Circuit {
    /// The beats must be whole frames.
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        let Some(last) = beats.last() else { return Ok(()) };
        let ratio = match self.ratio {
            Some(ratio) => ratio,
            None => *self.ratio.insert(self.core.alignment(&mut self.sim)?.ratio),
        };
        let (channels, frames_out) = (usize::from(last.channel) + 1, self.frames_in / ratio);
        self.frames_in += beats.len() / channels;
        let mut bench = StreamBench::new(&mut self.sim, Stalls::NONE);
        bench.source.queue.extend(beats.iter().map(|&beat| Sample::from(beat)));
        let arrived = bench.receive((self.frames_in / ratio - frames_out) * channels)?;
        out.extend(arrived.into_iter().map(Beat::from));
        Ok(())
    }

    fn pulse(&mut self, pulse: Pulse) -> Result<()> {
        self.core.drive_pulse(&mut self.sim, pulse)
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        Some(&mut self.sim)
    }
}

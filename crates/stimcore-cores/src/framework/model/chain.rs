//! Models in a row, as one model.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

use super::{Beat, Pulse, StreamCore, StreamModel};
use crate::replay::Engine;

pub struct Chain {
    /// Each model, with the addresses of its registers.
    pub links: Vec<(Range<u32>, Box<dyn StreamModel>)>,
    /// The link that beats enter.
    pub entry: usize,
    /// The link whose simulator stands for the chain.
    pub watched: usize,
}

impl Chain {
    /// These cores on `engine`, each with its registers from an address on.
    pub fn new(stages: &[(u32, Arc<dyn StreamCore>)], engine: Engine) -> Result<Self> {
        let link = |(base, core): &(u32, Arc<dyn StreamCore>)| {
            Ok((*base..base + (1 << core.registers().address_width), super::on(core, engine)?))
        };
        Ok(Self { links: stages.iter().map(link).collect::<Result<_>>()?, entry: 0, watched: 0 })
    }
}

impl Bus for Chain {
    fn access(&mut self, request: Request) -> Result<u32> {
        match self.links.iter_mut().find(|link| link.0.contains(&request.address)) {
            Some((block, model)) => {
                model.access(Request { address: request.address - block.start, ..request })
            }
            None => Ok(0),
        }
    }
}

impl StreamModel for Chain {
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        let (mut stream, mut next) = (beats.to_vec(), Vec::new());
        for (_, model) in &mut self.links[self.entry..] {
            model.process(&stream, &mut next)?;
            std::mem::swap(&mut stream, &mut next);
            next.clear();
        }
        out.append(&mut stream);
        Ok(())
    }

    /// As in a system, every link hears of it at once, whatever the lag of those before.
    fn pulse(&mut self, pulse: Pulse) -> Result<()> {
        self.links.iter_mut().try_for_each(|(_, model)| model.pulse(pulse))
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        self.links.get_mut(self.watched)?.1.simulator()
    }
}

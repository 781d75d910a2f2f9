//! The test bench of every stream core. It watches the circuit's pins, gives the fixed-point model
//! each beat and access that they accept, and compares the answers.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request, RequestDriver};
use stimcore_hdl::sim::{PortId, StreamSink, StreamSource};

use super::model::StreamModel;
use crate::verify::Check;

/// No core goes this many cycles without moving a beat or answering, however it is stalled.
const PATIENCE: u64 = 1 << 22;

pub struct Bench<'a, M> {
    pub sim: &'a mut Simulator,
    pub source: StreamSource,
    pub sink: StreamSink,
    pub model: M,
    map: RegisterMap,
    registers: RequestDriver,
    /// `reg_valid`, `reg_write`, `reg_address` and `reg_wdata`.
    request_pins: [PortId; 4],
    /// The bench itself has put a request on those pins.
    is_asking: bool,
    /// The circuit's, then the model's.
    beats: [Vec<Sample<i64>>; 2],
    /// The same for addresses and their replies.
    replies: [Vec<(u32, u32)>; 2],
}

/// What happened on the pins in one cycle.
#[derive(Clone, Copy, Default)]
pub struct Cycle {
    pub accepted: Option<Sample<i64>>,
    pub arrived: Option<Sample<i64>>,
    pub reply: Option<u32>,
}

impl<'a, M: StreamModel> Bench<'a, M> {
    pub fn new(sim: &'a mut Simulator, map: RegisterMap, model: M, stalls: Stalls) -> Result<Self> {
        Ok(Self {
            source: StreamSource::new(sim, "s_axis", stalls),
            sink: StreamSink::new(sim, "m_axis", stalls),
            registers: RequestDriver::find(sim)?,
            request_pins: ["reg_valid", "reg_write", "reg_address", "reg_wdata"]
                .map(|name| sim.port(name)),
            is_asking: false,
            beats: Default::default(),
            replies: Default::default(),
            sim,
            map,
            model,
        })
    }

    /// Stalls both streams in this way from now on. No beat may be on offer.
    pub fn stall(&mut self, stalls: Stalls) {
        self.source = StreamSource::new(self.sim, "s_axis", stalls);
        self.sink = StreamSink::new(self.sim, "m_axis", stalls);
    }

    pub fn send(&mut self, beats: impl IntoIterator<Item = Sample<i64>>) {
        self.source.queue.extend(beats);
    }

    /// Holds `request` on the pins until it is answered.
    pub fn ask(&mut self, request: Request) -> Result<()> {
        self.is_asking = true;
        self.registers.begin(self.sim, request)
    }

    /// One clock cycle.
    pub fn step(&mut self) -> Result<Cycle> {
        self.drive();
        self.finish_cycle()
    }

    pub fn run(&mut self, cycles: u64) -> Result<()> {
        (0..cycles).try_for_each(|_| self.step().map(drop))
    }

    /// The first half of a cycle, for a caller that has pins of its own to drive or watch.
    pub fn drive(&mut self) {
        self.source.drive(self.sim);
        self.sink.drive(self.sim);
    }

    /// The second half, once every input is set.
    pub fn finish_cycle(&mut self) -> Result<Cycle> {
        let [valid, write, address, word] = self.request_pins.map(|pin| self.sim.get(pin) as u32);
        let reply = self.registers.reply(self.sim).filter(|_| valid == 1);
        let mut access = reply.map(|_| Request { address, write: (write == 1).then_some(word) });
        self.replies[0].extend(reply.map(|reply| (address, reply)));
        // A beat sees the settings and the events as they were, but follows a command, and its
        // event wins over a write that clears it.
        let is_setting = || self.map.at(address).is_some_and(|r| r.access == Access::ReadWrite);
        if let Some(request) = access.take_if(|_| write == 0 || !is_setting()) {
            self.replies[1].push((address, self.model.access(request)?));
        }
        let accepted = self.source.queue.front().copied().filter(|_| self.source.observe(self.sim));
        if let Some(beat) = accepted {
            self.beats[1].extend(self.model.exchange(&[beat])?);
        }
        if let Some(request) = access {
            self.replies[1].push((address, self.model.access(request)?));
        }
        self.sink.observe(self.sim);
        let arrived = self.sink.received.pop();
        self.beats[0].extend(arrived);
        self.sim.tick()?;
        if reply.is_some() && std::mem::take(&mut self.is_asking) {
            self.registers.end(self.sim);
        }
        Ok(Cycle { accepted, arrived, reply })
    }

    /// Whether every beat has gone in, and every one that ought to has come out.
    pub fn is_drained(&self) -> bool {
        self.source.queue.is_empty() && self.beats[0].len() >= self.beats[1].len()
    }

    pub fn drain(&mut self) -> Result<()> {
        let mut idle = 0;
        while !self.is_drained() {
            let Cycle { accepted, arrived, .. } = self.step()?;
            idle = if accepted.or(arrived).is_some() { 0 } else { idle + 1 };
            ensure!(idle < PATIENCE, "samples were lost, or the circuit stopped");
        }
        self.source.drive(self.sim);
        Ok(())
    }

    /// Resets the circuit, whatever it is doing. What was inside is lost, and nothing else.
    /// Returns the model that `fresh` replaces.
    pub fn reset(&mut self, fresh: M) -> Result<M> {
        // A model may answer only for whole frames, so let it finish this one.
        self.beats[1].extend(self.model.exchange(self.source.queue.make_contiguous())?);
        self.beats[1].truncate(self.beats[0].len());
        self.source.clear(self.sim);
        self.sim.reset()?;
        Ok(std::mem::replace(&mut self.model, fresh))
    }

    pub fn checks(&self) -> [Check; 2] {
        let claim = "RTL equals the fixed-point model through stalls, register writes and resets";
        [
            Check::equal(claim, &self.beats[0], &self.beats[1]),
            Check::equal("registers read as the model's do", &self.replies[0], &self.replies[1]),
        ]
    }
}

/// The streams keep moving while an access is under way.
impl<M: StreamModel> Bus for Bench<'_, M> {
    fn access(&mut self, request: Request) -> Result<u32> {
        self.ask(request)?;
        for _ in 0..PATIENCE {
            if let Some(reply) = self.step()?.reply {
                self.source.drive(self.sim);
                return Ok(reply);
            }
        }
        anyhow::bail!("the register at {:#x} never answered", request.address)
    }
}

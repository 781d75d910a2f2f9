//! Good, corrupted and cut packets, into a target of random speed, against the model.

use anyhow::{Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};
use stimcore_hdl::sim::PortId;

use super::model::{Model, Probe};
use super::protocol::{
    Command, LEAST_HALF_PERIOD, Options, PACKET_BYTES, SELECT_PEER, TRANSFER_BYTES,
};
use super::{Host, Params, Pins, Transport, Wiring, shift};
use crate::verify::{Check, Effort};

const BUS_PORTS: [&str; 7] = [
    "bus_valid",
    "bus_write",
    "bus_address",
    "bus_wdata",
    "bus_ready",
    "bus_rdata",
    "reset_request",
];

struct Rig<'a> {
    params: &'a Params,
    sim: &'a mut Simulator,
    probe: Probe,
    ports: [PortId; 7],
    model: Model,
    rng: ChaCha8Rng,
    /// Cycles for which the target makes the next request wait.
    latency: u32,
    /// What the target last served, and the word that it gave.
    served: Option<(Request, u32)>,
    /// Cycles that may still be spent waiting for timeouts.
    patience: u64,
}

pub fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let (rounds, patience) = match effort {
        Effort::Brief => (4, 6_000),
        Effort::Full => (300, 4_000_000),
    };
    let mut rig = Rig {
        params,
        probe: Probe::new(sim, params),
        ports: BUS_PORTS.map(|name| sim.port(name)),
        sim,
        model: Model::new(params),
        rng: ChaCha8Rng::seed_from_u64(1),
        latency: 0,
        served: None,
        patience,
    };
    let outcome =
        rig.hold(Pins::default()).and_then(|_| (0..rounds).try_for_each(|n| rig.round(n)));
    let finding = match &outcome {
        Ok(()) => {
            format!("{rounds} rounds of good and damaged packets, {} cycles", rig.sim.cycle())
        }
        Err(error) => format!("cycle {}: {error:#}", rig.sim.cycle()),
    };
    Ok(vec![Check::new("RTL equals the model in every cycle", outcome.is_ok(), finding)])
}

impl Rig<'_> {
    fn round(&mut self, round: u32) -> Result<()> {
        for write in [Some(self.rng.r#gen()), None] {
            self.latency = [0, 1500, 3, self.rng.gen_range(50..90)][round as usize % 4];
            let request = Request { address: self.address().into(), write };
            let word = Host::new(&mut *self).access(request)?;
            let (served, given) = self.served.take().unzip();
            ensure!(served == Some(request), "the target saw {served:?}, not {request:?}");
            ensure!(write.or(given) == Some(word), "the host got {word:#x}");
        }
        if self.params.wiring == Wiring::ThreeWire && round.is_multiple_of(4) {
            let mut bytes: [u8; 1 + TRANSFER_BYTES] = self.rng.r#gen();
            bytes[0] = SELECT_PEER;
            self.transfer(&mut bytes)?;
        }
        if !round.is_multiple_of(4) {
            Host::new(&mut *self).configure(Options::from_bits(!round as u8))?;
        }
        (0..3).try_for_each(|kind| self.damaged(kind))?;
        if round % 4 == 3 { self.interrupted() } else { Ok(()) }
    }

    /// A reset anywhere in a write, even while the target serves it. The master carries on.
    fn interrupted(&mut self) -> Result<()> {
        let mut bytes = [0; TRANSFER_BYTES];
        let packet = Command::Write.packet(self.address(), self.rng.r#gen());
        bytes[..PACKET_BYTES].copy_from_slice(&packet);
        self.latency = 200;
        let (mut halves, moment) = (0.., self.rng.gen_range(0..16 * TRANSFER_BYTES));
        shift(&mut bytes, usize::MAX, |pins| {
            if halves.next() == Some(moment) {
                self.reset()?;
            }
            self.hold(pins)
        })?;
        self.recover()
    }

    fn reset(&mut self) -> Result<()> {
        self.model = Model::new(self.params);
        Ok(self.sim.reset()?)
    }

    fn address(&mut self) -> u16 {
        self.rng.r#gen::<u16>() >> (16 - self.params.address_bits)
    }

    /// A flipped bit early in a packet, one late in it, or a cut anywhere in the transfer.
    fn damaged(&mut self, kind: usize) -> Result<()> {
        let (command, _) = Command::VARIANTS[self.rng.gen_range(0..4)];
        let address =
            if matches!(command, Command::Write | Command::Read) { self.address() } else { 0 };
        let mut bytes = [0; TRANSFER_BYTES + 2];
        bytes[..PACKET_BYTES].copy_from_slice(&command.packet(address, self.rng.r#gen()));
        let bit = self.rng.gen_range([0..24, 24..8 * PACKET_BYTES, 1..100][kind].clone());
        let mut length = bit;
        if kind < 2 {
            bytes[bit / 8] ^= 0x80 >> (bit % 8);
            length = if self.rng.gen_ratio(1, 4) { 8 * bytes.len() } else { 88 };
        }
        shift(&mut bytes, length, |pins| self.hold(pins))?;
        self.recover()
    }

    /// On three wires, waits out the timeout, or resets if that would take too long.
    fn recover(&mut self) -> Result<()> {
        if self.params.wiring == Wiring::FourWire {
            return Ok(());
        }
        if let Some(left) = self.patience.checked_sub(self.params.timeout_cycles) {
            self.patience = left;
            return (0..self.params.timeout_cycles).try_for_each(|_| self.cycle(Pins::default()));
        }
        self.reset()?;
        self.hold(Pins::default()).map(drop)
    }

    /// Half a period of an SCK that drifts against the clock.
    fn hold(&mut self, pins: Pins) -> Result<bool> {
        for _ in 0..LEAST_HALF_PERIOD + u32::from(self.rng.gen_ratio(1, 5)) {
            self.cycle(pins)?;
        }
        Ok(self.probe.miso(self.sim))
    }

    fn cycle(&mut self, pins: Pins) -> Result<()> {
        let [valid, write, address, wdata, ready, rdata, reset_request] = self.ports;
        let mut answer = None;
        if let Some(request) = self.model.request {
            answer = (self.latency == 0).then(|| self.rng.r#gen::<u32>());
            self.latency = self.latency.saturating_sub(1);
            self.served = answer.map(|word| (request, word));
        }
        self.probe.drive(self.sim, &self.model, pins);
        self.sim.set(ready, answer.is_some());
        self.sim.set(rdata, answer.unwrap_or(0));
        let request = self.sim.is_high(valid).then(|| Request {
            address: self.sim.get(address) as u32,
            write: self.sim.is_high(write).then(|| self.sim.get(wdata) as u32),
        });
        ensure!(
            request == self.model.request,
            "the bus has {request:?}, not {:?}",
            self.model.request
        );
        ensure!(
            self.sim.is_high(reset_request) == self.model.reset_request,
            "reset_request differs"
        );
        ensure!(self.probe.agrees(self.sim, &self.model, pins), "an SPI output differs");
        self.model.step(pins, answer);
        Ok(self.sim.tick()?)
    }
}

impl Transport for Rig<'_> {
    fn transfer(&mut self, bytes: &mut [u8]) -> Result<()> {
        shift(bytes, usize::MAX, |pins| self.hold(pins))
    }
}

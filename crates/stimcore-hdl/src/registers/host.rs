//! Reading and writing registers by name, over any link.

use anyhow::{Result, anyhow, bail, ensure};

use super::{Access, RegisterMap};
use crate::sim::{Bench, PATIENCE, PortId, Simulator};

/// One access to a register port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// The word address.
    pub address: u32,
    /// The word to write, or `None` to read.
    pub write: Option<u32>,
}

/// A way to reach a register port: a simulator, or a link to a board.
pub trait Bus {
    /// Completes one access. The result of a write means nothing.
    fn access(&mut self, request: Request) -> Result<u32>;

    /// Reads one word.
    fn read(&mut self, address: u32) -> Result<u32> {
        self.access(Request { address, write: None })
    }

    /// Writes one word.
    fn write(&mut self, address: u32, word: u32) -> Result<()> {
        self.access(Request { address, write: Some(word) }).map(drop)
    }
}

/// A bus that only lists the writes made to it, as (address, word), to be sent later.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Writes(pub Vec<(u32, u32)>);

impl Writes {
    /// Makes the listed writes, in order.
    pub fn send(&self, bus: &mut dyn Bus) -> Result<()> {
        self.0.iter().try_for_each(|&(address, word)| bus.write(address, word))
    }
}

impl Bus for Writes {
    fn access(&mut self, request: Request) -> Result<u32> {
        let Some(word) = request.write else { bail!("a list of writes cannot be read") };
        self.0.push((request.address, word));
        Ok(0)
    }
}

impl RegisterMap {
    /// Reads one field of element `index` of a register.
    pub fn read(
        &self,
        bus: &mut dyn Bus,
        register: &str,
        index: usize,
        field: &str,
    ) -> Result<i64> {
        let register = self.register(register)?;
        let field = register.field(field)?;
        Ok(field.decode(bus.read(register.address_of(index)?)?))
    }

    /// Writes element `index` of a register. Fields that are not named get their reset values.
    pub fn write(
        &self,
        bus: &mut dyn Bus,
        register: &str,
        index: usize,
        values: &[(&str, i64)],
    ) -> Result<()> {
        let register = self.register(register)?;
        ensure!(register.access != Access::ReadOnly, "register {} is read-only", register.name);
        bus.write(register.address_of(index)?, register.encode(register.reset_word(), values)?)
    }

    /// Changes some fields of a setting and keeps the others.
    pub fn modify(
        &self,
        bus: &mut dyn Bus,
        register: &str,
        index: usize,
        values: &[(&str, i64)],
    ) -> Result<()> {
        let register = self.register(register)?;
        ensure!(
            register.access == Access::ReadWrite,
            "register {} is not a setting",
            register.name
        );
        let address = register.address_of(index)?;
        let word = register.encode(bus.read(address)?, values)?;
        bus.write(address, word)
    }
}

/// Drives the register pins of a simulated module.
#[derive(Clone, Copy)]
pub struct RequestDriver {
    valid: PortId,
    write: PortId,
    address: PortId,
    wdata: PortId,
    ready: PortId,
    rdata: PortId,
    last_address: i64,
}

impl RequestDriver {
    /// An error if the module has no register port.
    pub fn find(sim: &Simulator) -> Result<Self> {
        Self::ports(sim).ok_or_else(Self::missing)
    }

    /// Makes a whole access, ticking `bench` until it is answered.
    pub fn access(&self, bench: &mut impl Bench, request: Request) -> Result<u32> {
        self.begin(bench.sim(), request)?;
        for _ in 0..PATIENCE {
            let reply = self.reply(bench.sim());
            bench.tick()?;
            if let Some(reply) = reply {
                self.end(bench.sim());
                return Ok(reply);
            }
        }
        Err(Self::stuck(request))
    }

    fn ports(sim: &Simulator) -> Option<Self> {
        let address = sim.ports().iter().find(|port| port.name == "reg_address")?;
        Some(Self {
            valid: sim.find_port("reg_valid")?,
            write: sim.find_port("reg_write")?,
            address: sim.find_port("reg_address")?,
            wdata: sim.find_port("reg_wdata")?,
            ready: sim.find_port("reg_ready")?,
            rdata: sim.find_port("reg_rdata")?,
            last_address: address.shape.max(),
        })
    }

    /// Puts `request` on the pins.
    pub fn begin(&self, sim: &mut Simulator, request: Request) -> Result<()> {
        let (address, last) = (i64::from(request.address), self.last_address);
        ensure!(address <= last, "a register address must be 0 to {last:#x}, not {address:#x}");
        sim.set(self.valid, 1);
        sim.set(self.write, request.write.is_some());
        sim.set(self.address, address);
        sim.set(self.wdata, request.write.unwrap_or(0));
        Ok(())
    }

    /// The answer, if the access completes at the coming edge.
    pub fn reply(&self, sim: &mut Simulator) -> Option<u32> {
        sim.is_high(self.ready).then(|| sim.get(self.rdata) as u32)
    }

    /// Withdraws the request, after that edge.
    pub fn end(&self, sim: &mut Simulator) {
        sim.set(self.valid, 0);
    }

    pub(crate) fn missing() -> anyhow::Error {
        anyhow!("this design has no register port")
    }

    pub(crate) fn stuck(request: Request) -> anyhow::Error {
        anyhow!("the register at {:#x} never answered", request.address)
    }
}

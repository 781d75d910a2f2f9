//! A headstage on the pins of a simulation.

use std::borrow::BorrowMut;

use anyhow::{Context, Result};
use stimcore_hdl::registers::{Bus, Request, RequestDriver};
use stimcore_hdl::sim::{self, PortId, Simulator};

use super::{Headstage, Pins, Setup};

/// A simulator, owned or borrowed, with a [`Headstage`] on `rhs_cs_n`, `rhs_sclk`, `rhs_mosi`,
/// `rhs_miso` and, if it has one, `stim_en`. A MOSI of one bit goes to every chip.
pub struct Bench<S = Simulator> {
    sim: S,
    headstage: Headstage,
    cs_n: PortId,
    sclk: PortId,
    mosi: PortId,
    miso: PortId,
    stim_en: Option<PortId>,
    shares_mosi: bool,
    /// The chips that the design listens to.
    miso_mask: u8,
}

impl<S: BorrowMut<Simulator>> Bench<S> {
    /// Fails if a pin is missing or the set-up is out of range.
    pub fn new(sim: S, setup: &Setup) -> Result<Self> {
        let pins: &Simulator = sim.borrow();
        let find = |name: &str| {
            let port = pins.ports().iter().find(|port| port.name == name);
            let port = port.with_context(|| format!("this design has no {name} for a chip"))?;
            anyhow::Ok((pins.port(name), port.shape.width))
        };
        let ((cs_n, _), (sclk, _)) = (find("rhs_cs_n")?, find("rhs_sclk")?);
        let ((mosi, mosi_bits), (miso, miso_bits)) = (find("rhs_mosi")?, find("rhs_miso")?);
        Ok(Self {
            headstage: Headstage::new(setup)?,
            stim_en: pins.find_port("stim_en"),
            shares_mosi: mosi_bits == 1,
            miso_mask: (1 << miso_bits.min(2)) - 1,
            sim,
            cs_n,
            sclk,
            mosi,
            miso,
        })
    }

    /// What is on the pins.
    pub fn headstage(&mut self) -> &mut Headstage {
        &mut self.headstage
    }
}

impl<S: BorrowMut<Simulator>> sim::Bench for Bench<S> {
    fn sim(&mut self) -> &mut Simulator {
        self.sim.borrow_mut()
    }

    #[inline]
    fn tick(&mut self) -> Result<()> {
        let sim: &mut Simulator = self.sim.borrow_mut();
        let pins = Pins {
            cs_n: sim.is_high(self.cs_n),
            sclk: sim.is_high(self.sclk),
            mosi: sim.get(self.mosi) as u8 * if self.shares_mosi { 0b11 } else { 1 },
            stim_en: self.stim_en.is_some_and(|pin| sim.is_high(pin)),
        };
        sim.set(self.miso, self.headstage.cycle(pins)? & self.miso_mask);
        Ok(sim.tick()?)
    }
}

impl<S: BorrowMut<Simulator>> Bus for Bench<S> {
    fn access(&mut self, request: Request) -> Result<u32> {
        RequestDriver::find(self.sim.borrow())?.access(self, request)
    }
}

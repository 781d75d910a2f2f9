//! The engines together with the host's way in to them.

use anyhow::Result;
use stimcore_hdl::prelude::*;

use super::{Params, registers};
use crate::design::Keys;
use crate::spi::{self, Wiring};

enumeration! {
    enum Link { Registers, FourWire, ThreeWire }
}

/// The `stim` core: the engines, on a register port or behind an SPI slave.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stimulator {
    pub(super) params: Params,
    pub(super) spi: Option<spi::Params>,
}

impl Stimulator {
    pub(super) fn parse(keys: &mut Keys, clock_hz: f64) -> Result<Self> {
        let rate_hz = keys.rate_hz(6000.0)?;
        let params = Params::parse(keys, clock_hz, rate_hz)?;
        let doc = "The host's way in: a register port, or an SPI slave on four wires or three.";
        let link = keys.choice("link", Link::Registers, doc)?;
        let wiring = if link == Link::ThreeWire { Wiring::ThreeWire } else { Wiring::FourWire };
        let spi = spi::Params::parse(keys, clock_hz, wiring, registers::ADDRESS_WIDTH)?;
        Ok(Self { params, spi: (link != Link::Registers).then_some(spi) })
    }

    /// The engines.
    pub fn params(&self) -> &Params {
        &self.params
    }

    pub(super) fn behind(&self, m: &Builder, spi: &spi::Params) {
        let engines = m.instance("engines", self.params.module());
        engines.set("link_reset", spi.front(m, &engines));
        engines.bring_out(m, |port| !port.starts_with("reg_") && port != "link_reset");
    }
}

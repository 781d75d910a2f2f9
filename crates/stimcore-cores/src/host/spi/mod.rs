//! An SPI slave that masters a register port, and the host's side of its protocol.

mod exercise;
mod host;
pub(crate) mod model;
mod params;
mod proofs;
pub mod protocol;
mod rtl;

use anyhow::Result;
use stimcore_hdl::prelude::*;

pub use self::host::{Host, Pins, Transport, shift};
pub use self::params::{Params, Wiring};
use crate::design::{Budget, Core, Kind, Preset};
use crate::verify::{Check, Effort, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "spi",
    operation: "An SPI slave, in mode 0, that masters a register port. It checks each command and \
        address, acknowledges every byte by its kind, and makes no access until the packet's CRC \
        has passed. SCK is sampled by `clk` and may be up to an eighth of it.",
    parse: |keys, clock_hz| {
        let doc = "`three_wire` has no select line, and is a gateway to a second slave.";
        let wiring = keys.choice("wiring", Wiring::FourWire, doc)?;
        let address_bits = keys.integer("address_bits", 1..=16, 16, "The width of an address.")?;
        Ok(Box::new(Params::parse(keys, clock_hz, wiring, address_bits)?))
    },
    presets: &[
        Preset {
            name: "spi",
            summary: "Four-wire SPI slave with CRC-16, for any register port",
            keys: "{}",
            budgets: &[Budget { target: "icebreaker", lut4: 260, dsp: 0, fmax_mhz: 12.0 }],
        },
        Preset {
            name: "spi-gateway",
            summary: "Three-wire SPI slave that also reaches a second slave",
            keys: r#"{"wiring": "three_wire"}"#,
            budgets: &[],
        },
    ],
}];

impl Params {
    /// Places a slave in front of the register port of `target`, and gives the enclosing module
    /// its SPI pins. Returns the one-cycle request for a reset that follows an error.
    pub fn front(&self, m: &Builder, target: &Instance) -> Signal {
        rtl::front(m, self, target)
    }
}

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        rtl::slave(self)
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        proofs::all(self)
    }
}

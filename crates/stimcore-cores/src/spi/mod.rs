//! An SPI slave that masters a register port, and the host's side of its protocol.

mod exercise;
mod host;
pub(crate) mod model;
pub mod protocol;
mod rtl;

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

pub use host::{Host, Pins, Transport, shift};

use crate::design::{Budget, Core, Keys, Kind, Preset};
use crate::verify::{Check, Effort};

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

/// The shortest timeout, which is several periods of the fastest SCK.
const LEAST_TIMEOUT_CYCLES: u64 = 64;

enumeration! {
    /// How packets are told apart.
    pub enum Wiring {
        /// By a select line.
        FourWire,
        /// By their length, and after an error by a pause.
        ThreeWire,
    }
}

/// A slave's checked parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Params {
    wiring: Wiring,
    address_bits: u32,
    timeout_cycles: u64,
}

impl Params {
    /// Reads the key `timeout_ms`, for a slave in front of a port of `address_bits`.
    pub fn parse(
        keys: &mut Keys,
        clock_hz: f64,
        wiring: Wiring,
        address_bits: u32,
    ) -> Result<Self> {
        ensure!((1..=16).contains(&address_bits), "SPI carries 1 to 16 address bits");
        let doc = "On three wires, the silence that ends a partial packet.";
        let timeout_ms = keys.number("timeout_ms", 0.001..=10e3, 100.0, doc)?;
        let timeout_cycles = (timeout_ms * clock_hz / 1e3).round() as u64;
        ensure!(
            wiring == Wiring::FourWire || timeout_cycles >= LEAST_TIMEOUT_CYCLES,
            "timeout_ms must be at least {} at this clock_hz, not {timeout_ms}",
            LEAST_TIMEOUT_CYCLES as f64 * 1e3 / clock_hz
        );
        Ok(Self { wiring, address_bits, timeout_cycles })
    }

    /// How packets are told apart.
    pub fn wiring(&self) -> Wiring {
        self.wiring
    }

    /// The cycles of silence after which a three-wire slave expects a new packet.
    pub fn timeout_cycles(&self) -> u64 {
        self.timeout_cycles
    }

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
}

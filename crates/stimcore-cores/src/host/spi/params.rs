//! The parameters.

use anyhow::{Result, ensure};
use stimcore_hdl::enumeration;

use crate::design::Keys;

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
    pub(super) wiring: Wiring,
    pub(super) address_bits: u32,
    pub(super) timeout_cycles: u64,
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
}

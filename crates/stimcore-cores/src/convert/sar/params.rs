//! The parameters.

use anyhow::Result;
use stimcore_hdl::prelude::*;

use crate::design::Keys;

/// The checked parameters of a SAR controller.
///
/// In range `r`, it expects a code from -2^`r` to 2^`r` - 1.
#[derive(Clone, Debug, PartialEq)]
pub struct Params {
    pub(super) bits: u32,
    pub(super) rate_hz: f64,
    pub(super) least_range: u32,
    /// Conversions from one narrowing to the next, or 0 for no timer.
    pub(super) narrowing_period: u32,
    pub(super) settle_cycles: u32,
}

impl Params {
    pub(super) fn parse(keys: &mut Keys) -> Result<Self> {
        let rate_hz = keys.rate_hz(4000.0)?;
        let bits = keys.integer("bits", 4..=16, 10_u32, "Bits in a code, with the sign.")?;
        let doc = "The narrowest range spans the codes whose magnitude has this many bits.";
        let least_range = keys.integer("least_range", 1..=bits - 1, bits / 2, doc)?;
        let doc = "The range narrows by a bit this often. With 0 only the pin `narrow` does that.";
        let narrow_ms = keys.number("narrow_ms", 0.0..=10e3, 200.0, doc)?;
        let doc = "Cycles for which the DAC settles before each comparison.";
        let settle_cycles = keys.integer("settle_cycles", 1..=64, 1, doc)?;
        let narrowing_period = (narrow_ms * rate_hz / 1e3).ceil() as u32;
        Ok(Self { bits, rate_hz, least_range, narrowing_period, settle_cycles })
    }

    pub(super) fn code(&self) -> Shape {
        signed(self.bits)
    }

    /// The range that spans every code.
    pub(super) fn widest_range(&self) -> u32 {
        self.bits - 1
    }

    /// The sign, every range but the widest, and the bits below the top one; or a full search.
    pub(super) fn most_comparisons(&self) -> u32 {
        self.bits.max(2 * self.widest_range() - self.least_range)
    }
}

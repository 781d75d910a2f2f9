//! The parameters, and the number formats that follow from them.

use std::f64::consts::TAU;

use anyhow::Result;
use stimcore_hdl::prelude::*;

use crate::design::Keys;
use crate::stage::Format;

pub(super) const SHIFT: Shape = unsigned(4);
/// An offset has this many bits below the point, so that no shift loses any.
pub(super) const FRACTION: u32 = SHIFT.max() as u32;
/// An offset is stored half a code high, so that dropping its fraction rounds it.
pub(super) const HALF: i64 = 1 << (FRACTION - 1);

/// The checked parameters of a high-pass.
#[derive(Clone, Debug, PartialEq)]
pub struct Params {
    pub(super) format: Format,
    pub(super) shift: u32,
}

impl Params {
    /// Reads the keys that a system does not decide for its stages.
    pub(crate) fn for_stream(keys: &mut Keys, format: Format) -> Result<Self> {
        let (lowest, highest) = (format.rate_hz / 200e3, format.rate_hz / 20.0);
        let doc = "The corner after reset. The core takes the nearest of its octaves.";
        let hz = keys.number("corner_hz", lowest..=highest, 1_f64.clamp(lowest, highest), doc)?;
        Ok(Self { format, shift: (format.rate_hz / (TAU * hz)).log2().round() as u32 })
    }

    /// The frequency at which the gain is 3 dB below that of the pass band, after reset.
    pub fn corner_hz(&self) -> f64 {
        let pole = 1.0 - 0.5_f64.powi(self.shift as i32);
        self.format.rate_hz / TAU * 2.0 * ((1.0 - pole) / (1.0 + pole)).atan()
    }
}

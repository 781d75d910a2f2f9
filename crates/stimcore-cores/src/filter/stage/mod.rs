//! What the small stream cores share: the decimator, high-pass, blanking, common average and band
//! split. Each takes frames in order, one sample at a time, and has a bypass.
//!
//! ```
//! use stimcore_cores::stage::Model;
//! use stimcore_cores::{Design, common_average, flags};
//!
//! let design = Design::preset("common-average")?.with("channels", 2)?;
//! let mut model = Model::fixed(design.params::<common_average::Params>()?);
//! let out = model.process(flags::beats(&[110, 90], 2));
//! assert_eq!([out[0].data, out[1].data], [10, -10]);
//! # Ok::<(), anyhow::Error>(())
//! ```

mod contract;
mod divider;
mod exercise;
pub(crate) mod fir;
mod model;
mod replay;
mod rig;
mod shell;

use anyhow::Result;
use stimcore_hdl::prelude::*;

pub(crate) use self::contract::{Stage, Timing};
pub(crate) use self::divider::Divider;
pub use self::model::Model;
pub(crate) use self::model::{Filter, Framed};
pub(crate) use self::replay::fit;
pub(crate) use self::shell::Shell;
use crate::design::Keys;
pub(crate) use crate::framework::model::RegisterFile as Settings;

/// The stream of samples that a stage works on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Format {
    pub(crate) channels: usize,
    pub(crate) rate_hz: f64,
    pub(crate) bits: u32,
}

impl Format {
    /// Reads `channels`, `rate_hz` and `bits`, with these defaults.
    pub(crate) fn parse(keys: &mut Keys, channels: usize, rate_hz: f64) -> Result<Self> {
        Ok(Self {
            channels: keys.channels(256, channels)?,
            rate_hz: keys.rate_hz(rate_hz)?,
            bits: keys.integer("bits", 8..=24, 16, "Bits in a sample.")?,
        })
    }

    pub(crate) fn sample(&self) -> Shape {
        signed(self.bits)
    }

    /// The narrowest stream of several channels, for a proof.
    pub(crate) fn narrowest() -> Self {
        Self { channels: 2, bits: 8, rate_hz: 6250.0 }
    }
}

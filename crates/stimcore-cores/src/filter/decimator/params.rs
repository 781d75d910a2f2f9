//! The parameters, and the number formats that follow from them.

use anyhow::{Result, ensure};

use crate::design::Keys;
use crate::stage::{Format, Settings};

/// The CIC's integrators, and its combs.
pub(super) const ORDER: usize = 5;
/// These integrators pass on their sums a frame late. That shortens the chain of adders, and puts
/// the centre of the response on the centre of a block.
pub(super) const LATE_INTEGRATORS: [usize; 2] = [1, 4];
/// The compensator, (-1, 6, -1), has a gain of two to this power.
pub(super) const COMPENSATOR_LOG2: u32 = 2;
/// An output is centred on the block this many before the one that it ends.
pub(super) const CENTRE_BLOCK: usize = 3;
/// The blocks that an output depends on.
pub(super) const MEMORY_BLOCKS: usize = 7;

/// The checked parameters of a decimator.
#[derive(Clone, Debug, PartialEq)]
pub struct Params {
    pub(super) format: Format,
    pub(super) most_log2: u32,
    /// The ratio after reset is two to this power.
    pub(super) log2: u32,
}

impl Params {
    /// Reads the keys that a system does not decide for its stages.
    pub(crate) fn for_stream(keys: &mut Keys, format: Format) -> Result<Self> {
        let doc = "The highest ratio that the register can choose. A power of two.";
        let most = keys.integer("max_ratio", 2..=128_u32, 128, doc)?;
        let doc = "Frames in for each frame out, after reset. A power of two.";
        let ratio = keys.integer("ratio", 2..=most, 1 << most.min(16).ilog2(), doc)?;
        for (key, value) in [("max_ratio", most), ("ratio", ratio)] {
            ensure!(
                value.is_power_of_two(),
                "the decimator's {key} must be 2, 4, 8, 16, 32, 64 or 128, not {value}"
            );
        }
        Ok(Self { format, most_log2: most.ilog2(), log2: ratio.ilog2() })
    }

    /// The ratio after reset, and the highest.
    pub(crate) fn ratios(&self) -> (u32, u32) {
        (1 << self.log2, 1 << self.most_log2)
    }

    /// The ratio is two to this power. The register may ask for more than the design has.
    pub(super) fn log2_with(&self, settings: &Settings) -> u32 {
        if settings.bypass() { 0 } else { settings.get("ratio").min(self.most_log2) }
    }

    /// The bits of every sum: a sample, the filter's gain, and one for overshoot.
    pub(super) fn word_bits(&self, log2: u32) -> u32 {
        self.format.bits + gain_log2(log2) + 1
    }
}

/// The filter's gain at a ratio of two to the power `log2` is two to this power.
pub(super) fn gain_log2(log2: u32) -> u32 {
    ORDER as u32 * log2 + COMPENSATOR_LOG2
}

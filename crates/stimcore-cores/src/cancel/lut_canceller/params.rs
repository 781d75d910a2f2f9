//! The parameters and the number formats.

use anyhow::Result;
use stimcore_hdl::prelude::*;

use super::step_size::UNITY;
use crate::design::Keys;
use crate::triggered::Layout;

pub(super) const MAX_STIMULATORS: usize = 16;
pub(super) const MAX_TAPS: usize = 1024;

/// The checked parameters of a `lut-canceller`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Params {
    /// The converters and the table, with one bank for each stimulator.
    pub layout: Layout,
    /// A DAC step is 2^`ratio_bits` ADC steps.
    pub ratio_bits: u32,
    pub(super) mean_bits: u32,
    pub(super) reset: Settings,
}

/// The `loop` register.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Settings {
    pub averaging: i64,
    pub remove_mean: bool,
    pub delta: bool,
}

impl Params {
    pub(super) fn parse(keys: &mut Keys) -> Result<Self> {
        let mut layout = Layout::parse(keys, 4, 2000.0, 10)?;
        let doc = "Stimulators, each with its own trigger and table.";
        layout.banks = keys.integer("stimulators", 1..=MAX_STIMULATORS, 4, doc)?;
        layout.lanes = layout.banks;
        layout.taps =
            keys.integer("taps", 1..=MAX_TAPS, 32, "Samples cancelled after a trigger.")?;
        let doc = "A DAC step is 2 to this power ADC steps.";
        let ratio_bits = keys.integer("ratio_bits", 2..=8, 5, doc)?;
        let doc = "The width of an ADC code. It must reach at least 4 DAC steps each way.";
        layout.adc_bits =
            keys.integer("adc_bits", ratio_bits + 3..=24, 8.max(ratio_bits + 3), doc)?;
        let doc = "Bits of an entry below one DAC step.";
        layout.guard_bits = keys.integer("guard_bits", 0..=ratio_bits + UNITY as u32, 8, doc)?;
        let most = UNITY.min(layout.guard_bits.into());
        let doc = "A settled entry averages over 2 to this power pulses. At most `guard_bits`.";
        let averaging = keys.integer("averaging", 0..=most, most.min(4), doc)?;
        let doc = "The running mean follows 2 to this power samples.";
        let mean_bits = keys.integer("mean_bits", 4..=10, 6, doc)?;
        let remove_mean = keys.flag("remove_mean", true, "Learn from the output less its mean.")?;
        let delta = keys.flag("delta", true, "Follow the input with the DAC, a step a sample.")?;
        let reset = Settings { averaging, remove_mean, delta };
        Ok(Self { layout: layout.checked()?, ratio_bits, mean_bits, reset })
    }

    /// The ADC codes within four DAC steps. Under an artifact, only these move the mean, which
    /// would otherwise carry what has not been learned yet into the other entries.
    pub(super) fn calm(&self) -> Shape {
        signed(self.ratio_bits + 3)
    }

    /// The bits that `error << shift` has below those of an entry.
    pub(super) fn dropped_bits(&self) -> u32 {
        UNITY as u32 + self.ratio_bits - self.layout.guard_bits
    }
}

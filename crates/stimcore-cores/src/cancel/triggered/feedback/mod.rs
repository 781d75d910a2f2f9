//! The engine of the cancellers that drive a DAC ahead of the amplifier.
//!
//! For each channel of a frame it sums some entries of a table, offers a DAC code, takes the
//! ADC's answer, and updates the entries that the answer was made with. A core says which entries
//! those are (its *lanes*), and what an update is.

pub mod closed;
pub mod contract;
pub mod exercise;
pub mod model;
pub mod replay;
pub mod rtl;
pub mod table;

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

pub use self::contract::Feedback;
use super::control::{self, index_bits};
use crate::design::{Keys, Throughput};

/// When a write to a setting takes effect.
pub const EFFECT: &str = "From the next strobe";
const MAX_WORDS: usize = 1 << 20;

/// Triggers: the trigger pins since the last frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cue {
    /// One bit for each stimulator that fired.
    pub triggers: u32,
    /// The template that was selected when one did.
    pub template: usize,
}

/// The converters and the table of a canceller that drives a DAC.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Layout {
    /// Interleaved channels.
    pub channels: usize,
    /// Samples a second on each.
    pub rate_hz: f64,
    /// Consecutive channels that share a DAC.
    pub channels_per_dac: usize,
    /// Stimulators or stored templates.
    pub banks: usize,
    /// Entries for one bank and one DAC.
    pub taps: usize,
    /// The width of a DAC code.
    pub dac_bits: u32,
    /// The width of an ADC code.
    pub adc_bits: u32,
    /// Frames from a DAC code to the ADC code that was made with it.
    pub loop_delay: usize,
    /// Bits of an entry below one DAC step.
    pub guard_bits: u32,
    /// Entries that one sample may use.
    pub(crate) lanes: usize,
}

impl Layout {
    /// Reads the keys that every such core has, with one lane, one bank and one tap.
    pub(crate) fn parse(
        keys: &mut Keys,
        channels: usize,
        rate_hz: f64,
        dac_bits: u32,
    ) -> Result<Self> {
        let doc = "Frames from a DAC code to the ADC code that was made with it.";
        Ok(Self {
            channels: keys.channels(1024, channels)?,
            rate_hz: keys.rate_hz(rate_hz)?,
            dac_bits: keys.integer("dac_bits", 4..=14, dac_bits, "The width of a DAC code.")?,
            loop_delay: keys.integer("loop_delay", 0..=7, 1, doc)?,
            channels_per_dac: 1,
            banks: 1,
            taps: 1,
            adc_bits: 0,
            guard_bits: 0,
            lanes: 1,
        })
    }

    pub(crate) fn checked(self) -> Result<Self> {
        let words = self.words();
        ensure!(
            words <= MAX_WORDS,
            "the table must have at most {MAX_WORDS} words, not {words}; lower channels or taps"
        );
        Ok(self)
    }

    /// The same with at most two of everything, for a proof.
    pub(crate) fn small(&self) -> Self {
        let [channels, banks, taps, lanes] =
            [self.channels, self.banks, self.taps, self.lanes].map(|count| count.min(2));
        Self { channels, banks, taps, lanes, ..*self }
    }

    /// The number of DACs.
    pub fn dacs(&self) -> usize {
        self.channels.div_ceil(self.channels_per_dac)
    }

    /// The words of the table's RAM, and the cycles that clearing it takes.
    pub fn words(&self) -> usize {
        [self.banks, self.taps, self.dacs()].map(usize::next_power_of_two).iter().product()
    }

    /// The most taps that fit the table.
    pub(crate) fn room_for_taps(&self, channels: usize) -> usize {
        MAX_WORDS / Self { channels, taps: 1, ..*self }.words()
    }

    pub(crate) fn dac(&self) -> Shape {
        signed(self.dac_bits)
    }

    pub(crate) fn adc(&self) -> Shape {
        signed(self.adc_bits)
    }

    /// An entry's value.
    pub(crate) fn value(&self) -> Shape {
        signed(self.dac_bits + self.guard_bits)
    }

    /// The sum of every lane's value.
    pub(crate) fn sum(&self) -> Shape {
        self.value().wider(index_bits(self.lanes))
    }

    /// The word of the table. Each part counts modulo a power of two.
    fn word(&self, bank: usize, tap: usize, dac: usize) -> usize {
        let parts = [(bank, self.banks), (tap, self.taps), (dac, self.dacs())];
        let sizes = parts.map(|(part, count)| (part, count.next_power_of_two()));
        sizes.iter().fold(0, |word, (part, size)| word * size + part % size)
    }

    pub(crate) fn throughput(&self) -> Throughput {
        Throughput {
            channels: self.channels,
            rate_hz: self.rate_hz,
            // Two passes over the lanes and five other states; and one cycle for the strobe.
            cycles_per_sample: (2 * self.lanes + 5) as f64 + 1.0 / self.channels as f64,
            latency_cycles: self.lanes as u64 + 2,
            delay_frames: self.loop_delay,
        }
    }

    /// The shared registers, and a core's `own` from address 8 up.
    pub(crate) fn registers(&self, own: impl IntoIterator<Item = Register>) -> RegisterMap {
        let overrun = "A strobe came before the last frame was done, and was dropped.";
        let events = Register::new("events", 3, Access::WriteOneToClear, "Faults of timing.")
            .with(Field::flag("overrun", 0, overrun))
            .with(Field::flag("misordered", 1, "A sample's `tid` or `tlast` was not the one due."));
        let pointer =
            Register::new("pointer", 4, Access::ReadWrite, "The entry that `table` shows.")
                .with(Field::new("tap", 0, indexing(self.taps), "Samples since the trigger."))
                .with(Field::new(
                    "dac",
                    12,
                    indexing(self.dacs()),
                    "The channel, or group of channels.",
                ))
                .with(Field::new("bank", 24, indexing(self.banks), "The stimulator or template."));
        let value = format!("In DAC steps, with {} fraction bits.", self.guard_bits);
        let table = Register::new("table", 5, Access::ReadWrite, "One entry, to save or load it.")
            .effect("At once, when the table is not in use or being cleared")
            .with(Field::new("value", 0, self.value(), &value));
        let shared = control::registers(EFFECT).into_iter().chain([events, pointer, table]);
        RegisterMap::new(control::ADDRESS_WIDTH, shared.chain(own))
    }
}

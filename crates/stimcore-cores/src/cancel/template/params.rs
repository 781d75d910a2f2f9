//! The parameters, and the number formats that follow from them.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use crate::design::Keys;
use crate::triggered::control::index_bits;

/// Bits of a table value below one code of the output, at full amplitude.
pub(super) const FRACTION_BITS: u32 = 5;
/// A position within one entry of the table, from 0 to just under 1.
pub(super) const POSITION: Shape = unsigned(12);
/// Fraction bits of the neighbouring entry's weight.
pub(super) const WEIGHT_BITS: u32 = 8;
/// Fraction bits of the gain 1/n.
pub(super) const GAIN_BITS: u32 = 14;
/// A number of pulses.
pub(super) const COUNT: Shape = unsigned(8);
/// The share of a tail that is left after one sample, from 0 to just under 1.
pub(super) const DECAY: Shape = unsigned(16);
pub(super) const MAX_TAPS: usize = 1 << 16;
pub(super) const MAX_TABLES: usize = 256;
pub(super) const MAX_WORDS: usize = 1 << 22;

enumeration! {
    /// How an entry of the table follows the pulses.
    pub enum Update {
        /// The gain falls as 1/n, and then stays.
        Kalman,
        /// The mean of the last pulses, which are all stored.
        Mean,
    }
}

/// The checked parameters of a `template` core. Its datasheet describes each.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Params {
    /// Interleaved channels.
    pub channels: usize,
    /// Samples a second on each.
    pub rate_hz: f64,
    /// The width of a sample.
    pub sample_bits: u32,
    /// Samples cancelled after a trigger.
    pub taps: usize,
    /// The width of `trigger_phase`; 0 if there is no such port.
    pub phase_bits: u32,
    /// Entries for each tap.
    pub phases: usize,
    /// The width of `trigger_amplitude`; 0 if there is no such port.
    pub amplitude_bits: u32,
    /// How the table learns.
    pub update: Update,
    /// The tables that `trigger_table` chooses among; 1 if there is no such port.
    pub tables: usize,
    /// Whether there is a port `trigger_negative`.
    pub signed_amplitude: bool,
    /// The time constant of the tails of earlier pulses; 0 if they are not followed.
    pub tail_ms: f64,
    pub(super) pulses: i64,
    pub(super) usable: i64,
    pub(super) learn_up_to: f64,
}

impl Params {
    /// Reads the core's own keys, for a stream of this form. `sample_bits` is 8 to 24.
    pub fn parse(keys: &mut Keys, channels: usize, rate_hz: f64, sample_bits: u32) -> Result<Self> {
        ensure!(
            (8..=24).contains(&sample_bits),
            "a template canceller takes samples of 8 to 24 bits, not {sample_bits}"
        );
        let taps = keys.integer("taps", 1..=MAX_TAPS, 32, "Samples cancelled after a trigger.")?;
        let doc = "The width of `trigger_phase`. 0 for pulses locked to the sample clock.";
        let phase_bits = keys.integer("phase_bits", 0..=POSITION.width, 4, doc)?;
        let most = 1 << phase_bits.min(5);
        let doc = "Table entries for each tap, a power of two. Finer phases are interpolated.";
        let phases: usize = keys.integer("phases", 1..=most, most.min(16), doc)?;
        ensure!(phases.is_power_of_two(), "phases must be a power of two, not {phases}");
        let doc = "The width of `trigger_amplitude`. 0 for pulses that are all alike.";
        let most = Self::most_amplitude_bits(sample_bits);
        let amplitude_bits = keys.integer("amplitude_bits", 0..=most, 8, doc)?;
        let doc =
            "`kalman`: a gain of 1/n that stops falling. `mean`: the mean of the last pulses.";
        let update = keys.choice("update", Update::Kalman, doc)?;
        let (most, usual) = if update == Update::Mean { (64, 20) } else { (COUNT.max(), 64) };
        let doc = "The pulses in the mean, or the n at which the gain stops falling.";
        let pulses = keys.integer("pulses", 1..=most, usual, doc)?;
        let doc = "Samples are held until their entry has seen this many pulses.";
        let usable = keys.integer("usable", 1..=COUNT.max(), 4, doc)?;
        let doc = "Only pulses up to this share of the largest amplitude are learned from.";
        let learn_up_to = keys.number("learn_up_to", 0.0..=1.0, 1.0, doc)?;
        let params = Self {
            channels,
            rate_hz,
            sample_bits,
            taps,
            phase_bits,
            phases,
            amplitude_bits,
            update,
            tables: 1,
            signed_amplitude: false,
            tail_ms: 0.0,
            pulses,
            usable,
            learn_up_to,
        };
        params.checked()
    }

    /// Also reads the keys for pulses of several kinds.
    pub(crate) fn with_pulse_kinds(self, keys: &mut Keys) -> Result<Self> {
        let doc =
            "Tables, a power of two. `trigger_table` chooses one for each stimulator or shape.";
        let tables: usize = keys.integer("tables", 1..=MAX_TABLES, 1, doc)?;
        ensure!(tables.is_power_of_two(), "tables must be a power of two, not {tables}");
        let doc = "Adds `trigger_negative`, for pulses of either polarity.";
        let signed_amplitude = keys.flag("signed_amplitude", false, doc)?;
        let doc = "Above 0, a pulse that the next one cuts short goes on as a tail with this time \
                   constant.";
        let tail_ms = keys.number("tail_ms", 0.0..=1e4, 0.0, doc)?;
        Self { tables, signed_amplitude, tail_ms, ..self }.checked()
    }

    fn checked(self) -> Result<Self> {
        let words = if self.update == Update::Mean { self.history_words() } else { self.entries() };
        ensure!(
            words <= MAX_WORDS,
            "the table must have at most {MAX_WORDS} words, not {words}; lower channels, taps, \
             phases or tables, or the pulses of a mean"
        );
        Ok(self)
    }

    /// The shape of `tdata`, in and out.
    pub fn sample(&self) -> Shape {
        signed(self.sample_bits)
    }

    /// The words in the table, and the cycles that clearing it takes.
    pub fn entries(&self) -> usize {
        self.window_samples() * self.tables * self.phases
    }

    /// The same with a tiny table and narrow numbers, for a proof.
    pub(super) fn small(&self) -> Self {
        let phases = self.phases.min(2);
        Self {
            channels: self.channels.min(2),
            taps: self.taps.min(2),
            sample_bits: 8,
            phase_bits: phases.ilog2() + u32::from(self.interpolates()),
            phases,
            amplitude_bits: self.amplitude_bits.min(2),
            tables: self.tables.min(2),
            pulses: self.pulses.min(2),
            ..*self
        }
    }

    /// Products must fit 64 bits.
    pub(super) fn most_amplitude_bits(sample_bits: u32) -> u32 {
        (56 - 2 * sample_bits).min(12)
    }

    /// The samples, of all channels, that a trigger covers.
    pub(super) fn window_samples(&self) -> usize {
        self.channels * self.taps
    }

    pub(super) fn history_words(&self) -> usize {
        (self.pulses as usize) << index_bits(self.entries())
    }

    pub(super) fn scales(&self) -> bool {
        self.amplitude_bits > 0
    }

    pub(super) fn follows_tails(&self) -> bool {
        self.tail_ms > 0.0
    }

    /// A sum of tails, in codes with [`FRACTION_BITS`].
    pub(super) fn tail(&self) -> Shape {
        signed(self.sample_bits + 2 + FRACTION_BITS)
    }

    /// How far a sample lies from its baseline.
    pub(super) fn rise(&self) -> Shape {
        signed(self.sample_bits + 1)
    }

    /// The largest amplitude. Without the port, every pulse has 1.
    pub(super) fn full_amplitude(&self) -> i64 {
        unsigned(self.amplitude_bits.max(1)).max()
    }

    /// The bits of a phase that lie within one entry.
    pub(super) fn offset_bits(&self) -> u32 {
        self.phase_bits - self.phases.ilog2()
    }

    pub(super) fn interpolates(&self) -> bool {
        self.offset_bits() > 0
    }

    /// Fraction bits of a table value, which is in codes for each step of amplitude.
    pub(super) fn value_fraction(&self) -> u32 {
        self.amplitude_bits + FRACTION_BITS
    }

    /// A table value. It holds the difference of any two samples at an amplitude of 1.
    pub(super) fn value(&self) -> Shape {
        signed(self.sample_bits + 1 + self.value_fraction())
    }

    /// Fraction bits of one over the amplitude.
    pub(super) fn inverse_bits(&self) -> u32 {
        self.sample_bits + self.amplitude_bits
    }
}

/// 1/`count`, with [`GAIN_BITS`].
pub(super) fn gain(count: i64) -> i64 {
    ((1 << GAIN_BITS) + count / 2) / count.max(1)
}

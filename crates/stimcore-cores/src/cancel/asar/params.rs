//! The parameters, and every number format that follows from them.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use crate::design::Keys;
use crate::flags::{BLANKED, CLIPPED, HELD};

enumeration! {
    /// How the artifact is detected and its filter learned.
    pub enum Algorithm {
        /// Normalised LMS on differences, which keeps the signal under an artifact.
        Nlms,
        /// The same gate, filter and guard with a least-squares solver.
        LeastSquares,
        /// As the thesis has it. It erases the signal under an artifact.
        Published,
    }
}

/// Checked parameters of one ASAR core.
#[derive(Clone, Debug, PartialEq)]
pub struct Params {
    pub(super) algorithm: Algorithm,
    pub(super) channels: usize,
    pub(super) rate_hz: f64,
    pub(super) bits: u32,
    pub(super) taps: usize,
    /// Frames by which the channel to clean is delayed against its reference.
    pub(super) lookahead: usize,
    /// Frames by which both are delayed between the gate and the filter, for the look-ahead drift
    /// correction. Its key is `hindsight_us`.
    pub(super) drift_delay: usize,
    /// Samples for which the gate stays open after the last steep one, or the last trigger.
    pub(super) hangover: usize,
    pub(super) training_log2: u32,
    pub(super) guard_log2: u32,
    pub(super) memory_log2: u32,
    /// The slope gate opens on the `trigger` pin, and not on slopes.
    pub(super) triggered: bool,
    /// Flagged samples are not learned from, and what they spoil is flagged.
    pub(super) heed_flags: bool,
}

pub(super) const MAX_CHANNELS: usize = 256;
pub(super) const MAX_TAPS: usize = 64;
const MAX_DRIFT_DELAY: usize = 496;
pub(super) const TRAINING_LOG2: std::ops::RangeInclusive<u32> = 8..=15;

/// Logarithms have this many bits below the point: an error of at most 4% in a step size.
pub(super) const LOG_FRACTION: u32 = 4;
/// NLMS divides by at least the recent peak of the taps' energy over two to this power, so that
/// the faint end of a pulse does not undo what its body taught.
pub(super) const REGULARISER_LOG2: u32 = 4;
/// A gain is a mantissa shifted by up to seven bits, then by whole multiples of this many.
pub(super) const COARSE_SHIFT: u32 = 8;
/// The gate opens on a slope of this power of two times the trained mean, at threshold 0.
pub(super) const SLOPE_THRESHOLD_LOG2: u32 = 3;
/// The published template starts at this power of two times the deviation, at threshold 0.
pub(super) const LEVEL_THRESHOLD_LOG2: u32 = 1;
/// Bits below the point of the published mode's deviation.
pub(super) const DEVIATION_FRACTION: u32 = 4;
/// Each held sample widens the guard by its first width over two to this power.
pub(super) const SLACK_FRACTION: u32 = 2;
/// The level gate learns from the slow neural signal too, so its steps are this power of two less.
pub(super) const LEVEL_STEP_LOG2: u8 = 4;
/// Coordinates that the least-squares solver corrects for each sample.
pub(super) const DESCENTS: usize = 2;
/// The solver moves no weight outwards from this many sixteenths of the weights' range, so that it
/// does not count on a step that saturation would swallow.
pub(super) const BOUND_SIXTEENTHS: i64 = 7;
/// The flags of a sample that cannot be learned from.
pub(super) const UNSOUND: u8 = HELD | CLIPPED | BLANKED;
/// The longest that the gate can stay open by itself.
pub(super) const MAX_HANGOVER_US: f64 = 100e3;

impl Params {
    /// Reads every key.
    pub fn parse(keys: &mut Keys) -> Result<Self> {
        let channels = keys.channels(MAX_CHANNELS, 32)?;
        let rate_hz = keys.rate_hz(6000.0)?;
        let bits = keys.integer("bits", 8..=24, 16, "Bits in a sample.")?;
        Self::for_stream(keys, channels, rate_hz, bits)
    }

    /// Reads the keys that a system does not decide for its stages.
    pub(crate) fn for_stream(
        keys: &mut Keys,
        channels: usize,
        rate_hz: f64,
        bits: u32,
    ) -> Result<Self> {
        let doc = "How the filter is learned. `published` is the thesis's baseline.";
        let algorithm = keys.choice("algorithm", Algorithm::Nlms, doc)?;
        let taps = keys.integer("taps", 2..=MAX_TAPS, 16, "Weights in each channel's filter.")?;
        let most = if algorithm == Algorithm::Published { 0 } else { (taps - 1).min(12) };
        let doc = "Taps that see the reference ahead of the sample being cleaned.";
        let lookahead = keys.integer("lookahead", 0..=most, most.min(taps / 2).min(3), doc)?;
        let doc = "Training takes two to this power samples, as does the level gate's mean.";
        let training_log2 = keys.integer("training_log2", TRAINING_LOG2, 13, doc)?;
        let (hangover_us, hindsight_us) =
            if algorithm == Algorithm::LeastSquares { (2000.0, 8000.0) } else { (1500.0, 0.0) };
        let doc = "The slope gate opens only on the `trigger` pin, so that it cannot take a seizure \
                   for an artifact. Not for `published`.";
        let triggered = keys.flag("triggered", false, doc)?;
        let doc = "A held, clipped or blanked sample is not learned from, and a reference's flags go \
                   to each output that they spoil. Not for `published`.";
        let heed_flags = keys.flag("heed_flags", false, doc)?;
        ensure!(
            algorithm != Algorithm::Published || !(triggered || heed_flags),
            "triggered and heed_flags must be false when algorithm is published"
        );
        let doc = "How long the gate stays open after the last steep sample. Not for `published`.";
        let hangover_us = keys.number("hangover_us", 0.0..=MAX_HANGOVER_US, hangover_us, doc)?;
        let doc = "With `triggered`, how long it stays open after the last trigger instead.";
        let trigger_us = keys.number("trigger_us", 0.0..=MAX_HANGOVER_US, 4000.0, doc)?;
        let most = if algorithm == Algorithm::Published { 0.0 } else { 20e3 };
        let doc = format!(
            "Added delay, of at most {MAX_DRIFT_DELAY} samples, in which the reference's own drift \
             under a pulse is measured and taken out."
        );
        let hindsight_us = keys.number("hindsight_us", 0.0..=most, hindsight_us, &doc)?;
        let doc = "The guard holds a step of two to this power times the trained mean step. \
                   Not for `published`.";
        let guard_log2 = keys.integer("guard_log2", 2..=8, 3, doc)?;
        let doc = "`least_squares` remembers two to this power samples under an artifact.";
        let memory_log2 = keys.integer("memory_log2", 6..=12, 10, doc)?;
        let samples = |microseconds: f64| (microseconds * 1e-6 * rate_hz).round() as usize;
        // At low rates an artifact lasts as long as the converter's filter rings.
        let hangover = samples(if triggered { trigger_us } else { hangover_us }).max(4);
        Ok(Self {
            algorithm,
            channels,
            rate_hz,
            bits,
            taps,
            lookahead,
            drift_delay: samples(hindsight_us).min(MAX_DRIFT_DELAY),
            hangover,
            training_log2,
            guard_log2,
            memory_log2,
            triggered,
            heed_flags,
        })
    }

    /// The shape of a sample, in and out.
    pub fn sample(&self) -> Shape {
        signed(self.bits)
    }

    /// The value of a weight of one, as the `weight` register shows it.
    pub fn unit_weight(&self) -> i64 {
        1 << self.weight_fraction()
    }

    pub(super) fn is_published(&self) -> bool {
        self.algorithm == Algorithm::Published
    }

    /// Frames by which the output lags the input.
    pub(super) fn delay(&self) -> usize {
        self.lookahead + self.drift_delay
    }

    /// Frames after reset in which the history is still filling, so that nothing is learned.
    pub(super) fn warm_up(&self) -> usize {
        (self.lookahead + 1).max(2)
    }

    /// Frames from before the start that the history must stand in for.
    pub(super) fn prehistory(&self) -> usize {
        self.warm_up() + self.drift_delay
    }

    /// The samples after one of the reference in which it has a part in the taps. The open gate
    /// learns from second differences.
    pub(super) fn spoiled_for(&self) -> usize {
        self.taps + 1
    }

    /// The difference of two samples.
    pub(super) fn difference(&self) -> Shape {
        signed(self.bits + 1)
    }

    /// One operand of a multiplier. Sixteen bits is what a small FPGA has.
    pub(super) fn coefficient(&self) -> Shape {
        signed(self.bits.max(16))
    }

    /// Low bits of a difference that a tap gives up to fit a multiplier.
    pub(super) fn tap_drop(&self) -> u32 {
        u32::from(!self.is_published() && self.difference().width > self.coefficient().width)
    }

    pub(super) fn tap(&self) -> Shape {
        if self.is_published() { self.sample() } else { signed(self.bits + 1 - self.tap_drop()) }
    }

    /// Bits below the point of the drift correction's ramp, so that its end is right to 1%.
    pub(super) fn ramp_fraction(&self) -> u32 {
        indexing(self.drift_delay + 1).width + 6
    }

    /// One over `steps`, in that format.
    pub(super) fn reciprocal(&self, steps: usize) -> i64 {
        ((1 << self.ramp_fraction()) + steps as i64 / 2) / steps as i64
    }

    /// A coefficient, and below it the bits in which small updates gather.
    pub(super) fn weight(&self) -> Shape {
        self.coefficient().wider(self.weight_guard())
    }

    pub(super) fn weight_guard(&self) -> u32 {
        8
    }

    /// Weights run from -4 to 4.
    pub(super) fn weight_fraction(&self) -> u32 {
        self.weight().width - 3
    }

    /// Bits below the point of a weight, as it applies to a tap.
    pub(super) fn tap_weight_fraction(&self) -> u32 {
        self.weight_fraction() - self.tap_drop()
    }

    /// Bits below the point of a sum of taps times coefficients.
    pub(super) fn sum_fraction(&self) -> u32 {
        self.tap_weight_fraction() - self.weight_guard()
    }

    /// The filter's output, wide enough that saturating it cannot bring a result into range.
    pub(super) fn estimate(&self) -> Shape {
        signed(self.bits + 2)
    }

    /// The taps' sum of squares.
    pub(super) fn energy(&self) -> Shape {
        unsigned(2 * self.tap().width - 1 + indexing(self.taps).width)
    }

    /// A sum over the training time, or a running mean with as many bits below the point.
    pub(super) fn total(&self) -> Shape {
        unsigned(self.bits + self.training_log2)
    }

    /// What a total starts from: a quarter of a code, so that a flat input still has a threshold.
    pub(super) fn total_floor(&self) -> i64 {
        1 << (self.training_log2 - 2)
    }

    /// How far the guard has been widened.
    pub(super) fn slack(&self) -> Shape {
        unsigned(self.bits + SLACK_FRACTION)
    }

    /// The peak energy falls by one step of its logarithm every two to this power frames.
    pub(crate) fn peak_period_log2(&self) -> u32 {
        self.training_log2 - LOG_FRACTION
    }

    /// The smallest gain is two to minus this power: less would move no weight.
    pub(super) fn gain_floor(&self) -> u32 {
        self.tap().width.next_multiple_of(COARSE_SHIFT)
    }

    /// How many coarse shifts span the gains. The largest gain also regularises tiny taps.
    pub(super) fn coarse_shifts(&self) -> u32 {
        (self.gain_floor() + self.coefficient().width).div_ceil(COARSE_SHIFT)
    }

    /// How far right a tap times a gain's mantissa moves to be in halves of a weight's last bit.
    pub(super) fn update_shift(&self, coarse: u32) -> i32 {
        (self.gain_floor() + LOG_FRACTION - 1) as i32 - (COARSE_SHIFT * coarse) as i32
    }

    /// Bits below the point of the solver's sums, so that forgetting works on faint signals too.
    pub(super) fn correlation_fraction(&self) -> u32 {
        if self.bits <= 20 { 4 } else { 0 }
    }

    /// The solver's sums of products. At either end of this range more fades than any product adds.
    pub(super) fn correlation(&self) -> Shape {
        signed(2 * self.tap().width + self.memory_log2 + self.correlation_fraction())
    }
}

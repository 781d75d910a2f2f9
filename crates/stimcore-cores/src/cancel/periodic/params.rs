//! The parameters.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use crate::design::Keys;
use crate::stage::Format;

pub(super) const MAX_CHANNELS: usize = 256;
pub(super) const MAX_HARMONICS: usize = 256;
/// The channels end their blocks in this many frames, so that no frame has much extra work.
pub(super) const MIN_BLOCK: usize = 16;
/// For the same reason they take turns to estimate their noise, each in one of this many frames.
pub(super) const NOISE_FRAMES: usize = 4;
pub(super) const MAX_BLOCK: usize = (1 << 15) - 1;
/// The most pulses in a sample period.
pub(super) const MAX_ALIASING: f64 = 15.0;
pub(super) const MAX_GUARD: i64 = 511;
pub(super) const USUAL_GUARD: i64 = 32;
/// The width of `trigger_phase`.
pub(super) const TRIGGER_PHASE: Shape = unsigned(4);

/// Where a canceller stands, which decides the defaults of its keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Alone,
    /// In a system, with the stimulator.
    Canceller,
    /// Ahead of a system's canceller, whose artifacts it must let through.
    Interference,
}

/// The checked parameters of a `periodic` core. Its datasheet describes each.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Params {
    /// Interleaved channels.
    pub channels: usize,
    /// Samples a second on each.
    pub rate_hz: f64,
    /// The width of a sample.
    pub sample_bits: u32,
    /// The harmonics in a waveform.
    pub harmonics: usize,
    /// The nominal rate of the stimulation.
    pub stim_rate_hz: f64,
    pub(super) tolerance_ppm: f64,
    pub(super) coarse_harmonics: usize,
    pub(super) block: usize,
    pub(super) memory_log2: u32,
    pub(super) tracked_channel: usize,
    pub(super) guard: i64,
    pub(super) lead: i64,
    pub(super) continuous: bool,
    pub(super) triggered: bool,
}

impl Params {
    /// Reads the core's own keys, for a stream of this form.
    pub(crate) fn for_stream(keys: &mut Keys, format: Format, role: Role) -> Result<Self> {
        let Format { channels, rate_hz, bits: sample_bits, .. } = format;
        ensure!(
            (8..=24).contains(&sample_bits) && channels <= MAX_CHANNELS,
            "a periodic canceller takes up to {MAX_CHANNELS} channels of 8 to 24 bits, not \
             {channels} of {sample_bits}"
        );
        let is_mains = role == Role::Interference;
        let (harmonics, stim_rate_hz) = if is_mains { (3, 50.0) } else { (32, 130.0) };
        let doc = "The multiples of the stimulation's rate that are removed, from the first up.";
        let harmonics = keys.integer("harmonics", 1..=MAX_HARMONICS, harmonics, doc)?;
        let doc = "The nominal rate at which the stimulation repeats. It may be above `rate_hz`.";
        let (least, most) = (1.05 * rate_hz / MAX_BLOCK as f64, MAX_ALIASING * rate_hz);
        let usual = f64::clamp(stim_rate_hz, least.ceil(), most);
        let stim_rate_hz = keys.number("stim_rate_hz", 1e-4..=1e9, usual, doc)?;
        ensure!(
            (least..=most).contains(&stim_rate_hz),
            "stim_rate_hz must be {least:.4} to {most} at {rate_hz} samples a second, not \
             {stim_rate_hz}"
        );
        let period = rate_hz / stim_rate_hz;
        let doc = "How far from nominal the rate may be when stimulation starts.";
        let tolerance_ppm = keys.number("tolerance_ppm", 0.0..=50e3, 12e3, doc)?;
        let doc = "The harmonics with which the rate is pulled in, before the others join.";
        let unaliased = ((0.49 * period) as usize).clamp(1, harmonics);
        let coarse_harmonics = keys.integer("coarse_harmonics", 1..=harmonics, unaliased, doc)?;
        let doc = "The samples between corrections: at least a period, and twice the harmonics.";
        let least = Self::least_block(harmonics, period);
        let block = keys.integer("block", least..=MAX_BLOCK, least, doc)?;
        let doc = "The waveform is a mean over up to 2 to this power blocks.";
        let memory_log2 = keys.integer("memory_log2", 2..=12, 8, doc)?;
        let doc = "The channel that steers the phase. Choose that with the largest artifact.";
        let tracked_channel = keys.integer("tracked_channel", 0..=channels - 1, 0, doc)?;
        let doc = "Steps over this many times the lower quartile are held. 0 holds none.";
        let guard =
            keys.integer("guard", 0..=MAX_GUARD, if is_mains { 0 } else { USUAL_GUARD }, doc)?;
        let doc = "The artifact is zero for a quarter of a period, until this many 256ths before \
                   its peak. 0 if it is not: its mean then stays in the output.";
        let lead = keys.integer("lead", 0..=255, 0, doc)?;
        let doc = "Stimulation never stops. For mains, a weak artifact, or the first of two.";
        let continuous = keys.flag("continuous", is_mains, doc)?;
        let doc = "It has the trigger's ports, on which a stimulator marks each period once.";
        let triggered = keys.flag("triggered", role == Role::Canceller, doc)?;
        Ok(Self {
            channels,
            rate_hz,
            sample_bits,
            harmonics,
            stim_rate_hz,
            tolerance_ppm,
            coarse_harmonics,
            block,
            memory_log2,
            tracked_channel,
            guard,
            lead,
            continuous,
            triggered,
        })
    }

    /// The shape of `tdata`, in and out.
    pub fn sample(&self) -> Shape {
        signed(self.sample_bits)
    }

    /// The shortest block for a period of this many samples, which may be a little longer.
    pub(super) fn least_block(harmonics: usize, period: f64) -> usize {
        ((1.015 * period).ceil() as usize).max(2 * harmonics + 2).clamp(MIN_BLOCK, MAX_BLOCK)
    }
}

//! The parameters, and the number formats that follow from them.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use super::lfp_design::LfpDesign;
use super::spike_design::SpikeDesign;
use crate::design::Keys;
use crate::stage::Format;

/// The rates for which both filters meet their requirements.
pub(super) const RATES_HZ: std::ops::RangeInclusive<f64> = 6e3..=48e3;

/// Frames in for each frame of field potentials.
pub(super) const LFP_RATIO: usize = 4;
/// Of those, the interpolator works in this one and the shaping filter in the next and last.
pub(super) const INTERPOLATING_FRAME: usize = 2;
/// A tap runs from -1 to 1.
pub(super) const TAP_FRACTION: u32 = 15;
/// Bits below the point between the two FIR filters.
pub(super) const MIDDLE_FRACTION: u32 = 2;

/// A coefficient of the high-pass runs from -2 to 2.
pub(super) const COEFFICIENT_FRACTION: u32 = 16;
/// Bits below the point of the high-pass's values.
pub(super) const STATE_FRACTION: u32 = 8;
/// Bits above a sample's, which no input can overflow.
pub(super) const STATE_HEADROOM: u32 = 4;

enumeration! {
    /// What `m_axis` carries.
    pub(super) enum Band { Spike, Lfp }
}

/// The checked parameters of a band split.
#[derive(Clone, Debug, PartialEq)]
pub struct Params {
    pub(super) format: Format,
    pub(super) band: Band,
    pub(super) has_lfp_stream: bool,
    pub(super) lfp: LfpDesign,
    pub(super) spike: SpikeDesign,
}

impl Params {
    /// Reads the keys that a system does not decide for its stages, and designs both filters.
    pub(crate) fn for_stream(keys: &mut Keys, format: Format) -> Result<Self> {
        let band = keys.choice("band", Band::Spike, "What `m_axis` carries after reset.")?;
        let (rate, (least, most)) = (format.rate_hz, RATES_HZ.into_inner());
        ensure!(
            RATES_HZ.contains(&rate),
            "rate_hz must be {least} to {most} for a band split, not {rate}"
        );
        let (lfp, spike) = (LfpDesign::new(rate)?, SpikeDesign::new(rate));
        Ok(Self { format, band, has_lfp_stream: false, lfp, spike })
    }

    /// The interpolator's output. Its taps are positive and add up to one, so it cannot overflow.
    pub(super) fn middle(&self) -> Shape {
        self.format.sample().wider(MIDDLE_FRACTION)
    }

    pub(super) fn state(&self) -> Shape {
        self.format.sample().wider(STATE_FRACTION + STATE_HEADROOM)
    }
}

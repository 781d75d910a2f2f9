//! The parameters.

use anyhow::Result;

use crate::design::Keys;
use crate::triggered::Layout;

pub(super) const MAX_TAPS: usize = 64;

/// The checked parameters of a `sign-lms` core.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Params {
    /// The converters and the table of coefficients, which has one bank.
    pub layout: Layout,
}

impl Params {
    pub(super) fn parse(keys: &mut Keys) -> Result<Self> {
        let mut layout = Layout::parse(keys, 8, 4000.0, 8)?;
        layout.taps = keys.integer("taps", 1..=MAX_TAPS, 8, "The length of the filter.")?;
        layout.lanes = layout.taps;
        layout.adc_bits = keys.integer("adc_bits", 6..=24, 10, "The width of an ADC code.")?;
        Ok(Self { layout: layout.checked()? })
    }
}

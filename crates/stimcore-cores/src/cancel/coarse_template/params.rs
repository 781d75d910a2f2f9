//! The parameters.

use anyhow::Result;
use stimcore_hdl::enumeration;

use crate::design::Keys;
use crate::triggered::Layout;

pub(super) const MAX_TEMPLATES: usize = 16;
pub(super) const MAX_TAPS: usize = 4096;

enumeration! {
    /// What `run` writes.
    pub(super) enum HostOutput { Residue, Reconstructed }
}

/// The checked parameters of a `coarse-template` core.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Params {
    /// The converters and the table, with one bank for each template.
    pub layout: Layout,
    /// The pulses after the first that a template learns from.
    pub refinements: usize,
    pub(super) host_output: HostOutput,
}

impl Params {
    pub(super) fn parse(keys: &mut Keys) -> Result<Self> {
        let mut layout = Layout::parse(keys, 8, 100e3, 12)?;
        let doc = "Consecutive channels that share a DAC. The first of them trains it.";
        layout.channels_per_dac = keys.integer("channels_per_dac", 1..=1024, 1, doc)?;
        let doc = "Stored templates, chosen by `template_select`.";
        layout.banks = keys.integer("templates", 1..=MAX_TEMPLATES, 2, doc)?;
        layout.taps = keys.integer("taps", 1..=MAX_TAPS, 256, "Samples played after a trigger.")?;
        let doc = "The width of an ADC code. At low gain its range is the DAC's.";
        layout.adc_bits = keys.integer("adc_bits", layout.dac_bits..=24, 16, doc)?;
        let doc = "The pulses after the first that a template learns from.";
        let refinements = keys.integer("refinements", 0..=30, 3, doc)?;
        let doc =
            "What `run` writes: the amplifier's output, or its input as the host rebuilds it.";
        let host_output = keys.choice("host_output", HostOutput::Residue, doc)?;
        Ok(Self { layout: layout.checked()?, refinements, host_output })
    }
}

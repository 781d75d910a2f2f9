//! The coarse template: it records an artifact once, refines it, and plays it into a DAC.

mod models;
mod reconstruct;
mod replay;
mod rtl;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::Source;

use self::models::{Fixed, Golden, Sequence};
pub use self::reconstruct::Reconstruction;
use crate::Design;
use crate::design::{Budget, Core, Keys, Kind, Preset, Throughput};
use crate::replay::{Plan, Request};
use crate::triggered::control::stream_proof;
use crate::triggered::feedback::model::{Engine, Model};
use crate::triggered::feedback::{Feedback, Layout, exercise};
use crate::verify::{Check, Effort, Proof};

const MAX_TEMPLATES: usize = 16;
const MAX_TAPS: usize = 4096;

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "coarse-template",
    operation: "Records the first artifact of each stimulation pattern at low gain, refines it over
        the next few, and from then on plays it into a DAC ahead of the amplifier, so that the
        amplifier no longer saturates. What is left is under a DAC step, for a digital canceller to
        remove. The DAC's stream lets a host rebuild the whole input.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[Preset {
        name: "coarse-template",
        summary: "Acquire, refine and play back on a 12-bit DAC: 8 channels at 100 kS/s",
        keys: "{}",
        budgets: &[Budget { target: "icebreaker", lut4: 330, dsp: 0, fmax_mhz: 12.0 }],
    }],
}];

enumeration! {
    /// What `run` writes.
    enum HostOutput { Residue, Reconstructed }
}

/// The checked parameters of a `coarse-template` core.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Params {
    /// The converters and the table, with one bank for each template.
    pub layout: Layout,
    /// The pulses after the first that a template learns from.
    pub refinements: usize,
    host_output: HostOutput,
}

impl Params {
    fn parse(keys: &mut Keys) -> Result<Self> {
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

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        Module::build("coarse_template", |m| rtl::describe(m, self))
    }

    fn registers(&self) -> RegisterMap {
        let doc =
            "One bit for each template: it has had all its pulses, and is played from now on.";
        let progress = Register::new("progress", 8, Access::ReadOnly, "How far training has come.");
        let trained = Field::new("trained", 0, unsigned(self.layout.banks as u32), doc);
        self.layout.registers([progress.with(trained)])
    }

    fn throughput(&self) -> Option<Throughput> {
        Some(self.layout.throughput())
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        stream_proof(&Self { layout: self.layout.small(), ..*self })
    }

    fn plan(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Plan> {
        replay::plan(self, design, source, request)
    }
}

impl Feedback for Params {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn layout_mut(&mut self) -> &mut Layout {
        &mut self.layout
    }

    fn model(&self, golden: bool) -> Box<dyn Model> {
        let (layout, sequence) = (&self.layout, Sequence::new(self));
        match golden {
            true => Engine::boxed(layout, self.registers(), sequence, Golden(*layout)),
            false => Engine::boxed(layout, self.registers(), sequence, Fixed(*layout)),
        }
    }

    fn settling_pulses(&self) -> usize {
        1 + self.refinements
    }
}

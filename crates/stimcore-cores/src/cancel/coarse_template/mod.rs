//! The coarse template: it records an artifact once, refines it, and plays it into a DAC.

mod fixed;
mod golden;
mod params;
mod reconstruct;
mod registers;
mod replay;
mod rtl;
mod sequence;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::Source;

use self::fixed::Fixed;
use self::golden::Golden;
pub use self::params::Params;
pub use self::reconstruct::Reconstruction;
use self::sequence::Sequence;
use crate::Design;
use crate::design::{Budget, Core, Kind, Preset, Throughput};
use crate::replay::{Plan, Request};
use crate::triggered::control::stream_proof;
use crate::triggered::feedback::model::{Model, TableModel};
use crate::triggered::feedback::{Feedback, Layout, exercise};
use crate::verify::{Check, Effort, Proof};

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

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        Module::build("coarse_template", |m| rtl::describe(m, self))
    }

    fn registers(&self) -> RegisterMap {
        registers::map(self)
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

    fn fitted_keys(&self) -> Vec<String> {
        ["templates", "taps"].map(String::from).into()
    }

    fn family(&self) -> Option<Box<dyn std::any::Any>> {
        crate::triggered::feedback::closed::family(self)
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
            true => TableModel::boxed(layout, self.registers(), sequence, Golden(*layout)),
            false => TableModel::boxed(layout, self.registers(), sequence, Fixed(*layout)),
        }
    }

    fn settling_pulses(&self) -> usize {
        1 + self.refinements
    }
}

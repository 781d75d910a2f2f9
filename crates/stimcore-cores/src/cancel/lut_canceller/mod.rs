//! The multiplexed look-up canceller, with the delta-encoding loop that shares its DAC.

mod fixed;
mod golden;
mod params;
mod registers;
mod replay;
mod rtl;
mod step_size;
mod timers;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::Source;

pub use self::params::Params;
use self::timers::Timers;
use crate::Design;
use crate::design::{Budget, Core, Kind, Preset, Throughput};
use crate::replay::{Plan, Request};
use crate::triggered::control::stream_proof;
use crate::triggered::feedback::model::{Model, TableModel};

use crate::triggered::feedback::{Feedback, Layout, exercise};

use crate::verify::{Check, Effort, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "lut-canceller",
    operation: "Plays the artifacts of several stimulators from a table into a DAC ahead of the
        amplifier, and learns them with one shift-and-add update that all taps and channels share.
        A delta-encoding loop on the same DAC follows offsets and slow signals, and the output is
        the full signal less the artifacts.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[Preset {
        name: "lut-canceller",
        summary: "Look-up canceller on a 10-bit DAC: 4 stimulators, 4 channels, 32 taps",
        keys: "{}",
        budgets: &[Budget { target: "icebreaker", lut4: 700, dsp: 0, fmax_mhz: 12.0 }],
    }],
}];

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        Module::build("lut_canceller", |m| rtl::describe(m, self))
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
        ["stimulators", "taps", "ratio_bits", "adc_bits"].map(String::from).into()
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
        let (layout, timers) = (&self.layout, Timers::new(&self.layout));
        match golden {
            true => {
                TableModel::boxed(layout, registers::map(self), timers, golden::Golden::new(self))
            }
            false => {
                TableModel::boxed(layout, registers::map(self), timers, fixed::Fixed::new(self))
            }
        }
    }

    fn adc_step(&self) -> f64 {
        (-f64::from(self.ratio_bits)).exp2()
    }

    fn settling_pulses(&self) -> usize {
        40
    }
}

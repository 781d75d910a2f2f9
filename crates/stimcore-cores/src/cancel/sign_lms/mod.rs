//! The sign-sign LMS canceller: a short filter on a one-bit stimulus, driving a DAC.

mod delay_line;
mod fixed;
mod golden;
mod params;
mod replay;
mod rtl;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::Source;

use self::delay_line::DelayLine;
use self::fixed::Fixed;
use self::golden::Golden;

pub use self::params::Params;
use crate::Design;
use crate::design::{Budget, Core, Kind, Preset, Throughput};
use crate::replay::{Plan, Request};
use crate::triggered::control::stream_proof;
use crate::triggered::feedback::model::{Model, TableModel};

use crate::triggered::feedback::{Feedback, Layout, exercise};

use crate::verify::{Check, Effort, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "sign-lms",
    operation: "Filters a one-bit stimulus into a DAC ahead of the amplifier. Each coefficient that
        took part in a sample moves one DAC step with the sign of the ADC's answer, and stops at the
        ends of its range. The output is the ADC's code.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[Preset {
        name: "sign-lms",
        summary: "Sign-sign LMS on an 8-bit DAC: 8 taps, 8 channels",
        keys: "{}",
        budgets: &[Budget { target: "icebreaker", lut4: 220, dsp: 0, fmax_mhz: 12.0 }],
    }],
}];

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        Module::build("sign_lms", |m| rtl::describe(m, &self.layout))
    }

    fn registers(&self) -> RegisterMap {
        self.layout.registers([])
    }

    fn throughput(&self) -> Option<Throughput> {
        Some(self.layout.throughput())
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        stream_proof(&Self { layout: self.layout.small() })
    }

    fn plan(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Plan> {
        replay::plan(self, design, source, request)
    }

    fn fitted_keys(&self) -> Vec<String> {
        ["taps", "adc_bits"].map(String::from).into()
    }

    fn family(&self) -> Option<Box<dyn std::any::Any>> {
        crate::triggered::feedback::closed::family(self)
    }
}

impl Feedback for Params {
    fn trigger_pin(&self) -> &'static str {
        "stimulus"
    }

    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn layout_mut(&mut self) -> &mut Layout {
        &mut self.layout
    }

    fn model(&self, golden: bool) -> Box<dyn Model> {
        let (layout, line) = (&self.layout, DelayLine::new(self.layout.taps));
        match golden {
            true => TableModel::boxed(layout, self.registers(), line, Golden),
            false => TableModel::boxed(layout, self.registers(), line, Fixed(layout.dac())),
        }
    }

    fn settling_pulses(&self) -> usize {
        1 << (self.layout.dac_bits - 1)
    }
}

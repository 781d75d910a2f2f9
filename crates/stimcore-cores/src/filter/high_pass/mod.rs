//! Removes each channel's offset and drift with a first-order high-pass.

mod fixed;
mod golden;
mod params;
mod rtl;

use stimcore_hdl::prelude::*;

pub use self::params::Params;
use self::params::SHIFT;
use crate::design::{Kind, Preset};
use crate::stage::{Filter, Format, Stage, Timing};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "high-pass",
    operation: "Subtracts from each channel a running estimate of its offset, which starts at the \
        first sample. It is a first-order high-pass whose corner a register moves in octaves. It \
        has no multiplier, and a constant input comes out as exactly zero.",
    parse: |keys, _| {
        let format = Format::parse(keys, 32, 6250.0)?;
        Ok(Box::new(Params::for_stream(keys, format)?))
    },
    presets: &[Preset {
        name: "high-pass",
        summary: "Removes offset and drift below 1 Hz: 32 channels, no multiplier",
        keys: "{}",
        budgets: &[],
    }],
}];

impl Stage for Params {
    const TOLERANCE: f64 = 1.0;

    fn format(&self) -> Format {
        self.format
    }

    fn settings(&self) -> Vec<Register> {
        let doc = "The time constant is two to this power frames.";
        let register = Register::new("corner", 2, Access::ReadWrite, "The corner frequency.");
        vec![register.with(Field::new("shift", 0, SHIFT, doc).reset(self.shift))]
    }

    fn circuit(&self) -> Result<Module, BuildError> {
        rtl::module(self)
    }

    fn timing(&self) -> Timing {
        Timing::each_in(3)
    }

    fn fixed(&self) -> Box<dyn Filter<i64>> {
        Box::new(fixed::Fixed::default())
    }

    fn golden(&self) -> Box<dyn Filter<f64>> {
        Box::new(golden::Golden::default())
    }

    fn describe(&self) -> String {
        format!("The corner is at {:.3} Hz, the nearest octave to corner_hz.", self.corner_hz())
    }

    fn narrowed(&self) -> Option<Self> {
        Some(Self { format: Format::narrowest(), shift: 1 })
    }
}

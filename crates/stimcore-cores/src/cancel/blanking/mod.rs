//! Marks the samples taken while sensing is off, and replaces them: the simple canceller.

mod fixed;
mod gaps;
mod golden;
mod marker;
mod params;
mod replay;
mod rtl;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::Source;

use self::gaps::Gaps;
pub use self::marker::mark;
use self::params::Fill;
pub use self::params::Params;
use crate::design::{Design, Kind, Preset};
use crate::framework::model::Alignment;
use crate::replay::{Fit, Request};
use crate::stage::{Filter, Format, Settings, Stage, Timing};
use crate::verify::Check;

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "blanking",
    operation: "Flags each frame that was taken while `sense_off` was high, and replaces flagged \
        samples by the last good one or by a straight line to the next. The signal under a pulse \
        is lost with the artifact. With the bypass on, it only flags.",
    parse: |keys, _| {
        let format = Format::parse(keys, 32, 6250.0)?;
        Ok(Box::new(Params { has_pin: true, ..Params::for_stream(keys, format)? }))
    },
    presets: &[Preset {
        name: "blanking",
        summary: "Replaces the samples taken during sense_off, by a straight line or by holding",
        keys: "{}",
        budgets: &[],
    }],
}];

impl Stage for Params {
    const TOLERANCE: f64 = 0.75;
    const FITTED_KEYS: &[&str] = &["bits", "lookahead"];

    fn format(&self) -> Format {
        self.format
    }

    fn settings(&self) -> Vec<Register> {
        let doc = "`linear` holds too until the end of a gap is within `lookahead` frames.";
        let register = Register::new("fill", 2, Access::ReadWrite, "What stands in for a sample.");
        vec![register.with(Field::choice("method", 0, self.fill, doc))]
    }

    fn circuit(&self) -> Result<Module, BuildError> {
        rtl::module(self)
    }

    fn timing(&self) -> Timing {
        Timing::each_in(rtl::cycles(self))
    }

    fn alignment_with(&self, _: &Settings) -> Alignment {
        Alignment { lag: self.lookahead, ..Alignment::NONE }
    }

    fn fixed(&self) -> Box<dyn Filter<i64>> {
        Box::new(Gaps::new(self, fixed::Level::zero(self)))
    }

    fn golden(&self) -> Box<dyn Filter<f64>> {
        Box::new(Gaps::new(self, golden::Level(0.0)))
    }

    fn describe(&self) -> String {
        let by = match self.fill {
            Fill::Linear if self.lookahead > 0 => "a straight line across the gap",
            _ => "the last one before it",
        };
        format!("The samples under each pulse are replaced by {by}; the signal there is lost.")
    }

    /// It is described once it has been sized.
    fn for_channels(&self, _: usize) -> (Vec<(String, String)>, Vec<String>) {
        Default::default()
    }

    fn narrowed(&self) -> Option<Self> {
        Some(Self { format: Format::narrowest(), lookahead: 1, ..*self })
    }

    fn exercise_pins(&self, sim: &mut Simulator) -> Result<Vec<Check>> {
        if self.has_pin { Ok(vec![marker::exercise(self, sim)?]) } else { Ok(Vec::new()) }
    }

    fn fit_to(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
        replay::fit(design, source, request)
    }
}

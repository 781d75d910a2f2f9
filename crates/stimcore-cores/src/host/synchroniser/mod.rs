//! Carries a level and a stream of words from one clock to another.

mod exercise;
mod params;
mod proofs;
mod rtl;

use anyhow::Result;
use stimcore_hdl::prelude::*;

pub use self::params::Params;
pub use self::rtl::synchronised;
use crate::design::{Core, Kind, Preset};
use crate::verify::{Check, Effort, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "synchroniser",
    operation: "Brings signals from `source_clk` to `clk`, which may be unrelated. A level goes \
        through a chain of flip-flops. A word stands still in the source while only a request \
        goes through such a chain, and the destination's register recirculates until it arrives. \
        `level_in` and `s_axis` belong to `source_clk`. Reset both sides together.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[Preset {
        name: "synchroniser",
        summary: "Two-flop and mux-recirculation synchronisers, between unrelated clocks",
        keys: "{}",
        budgets: &[],
    }],
}];

/// The clock domain that signals come from.
const SOURCE: &str = "source";

bundle! {
    struct Word { data }
}

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        rtl::module(self)
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        proofs::all(self)
    }
}

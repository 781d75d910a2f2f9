//! Carries a level and a stream of words from one clock to another.

mod exercise;
mod proof;
mod rtl;

use anyhow::Result;
use stimcore_hdl::prelude::*;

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
    parse: |keys, _| {
        let bits = keys.integer("bits", 1..=64, 16, "Bits in a word.")?;
        let doc = "Flip-flops in each chain. More give a metastable one longer to settle.";
        Ok(Box::new(Params { bits, stages: keys.integer("stages", 2..=4, 2, doc)? }))
    },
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

/// The checked parameters of a synchroniser.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Params {
    bits: u32,
    stages: usize,
}

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        rtl::module(self)
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        proof::all(self)
    }
}

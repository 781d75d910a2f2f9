//! The one register map. Each part has a block of its own, whether it is there or not.

use stimcore_hdl::prelude::*;

use super::chain::Link;
use super::params::Pins;
use super::{Params, Stage, events};
use crate::design::Core;
use crate::link::registers::{self as link, ADDRESS_WIDTH, FIRST_FREE, OWN_WIDTH};

pub(super) const STALL: u32 = 0x800;
pub(super) const STIMULATOR: u32 = 0x1000;
pub(super) const FRONT_END: u32 = 0x7800;

enumeration! {
    /// What samples the chain is given at its start.
    #[non_exhaustive]
    pub enum Source {
        /// None.
        Off,
        /// The converter's.
        Pins,
        /// A test signal with the artifacts of one engine.
        Artifact,
    }
}

pub(super) fn map(params: &Params) -> RegisterMap {
    let mut map = RegisterMap::new(ADDRESS_WIDTH, own(params).registers);
    if params.pins == Pins::Parallel {
        let mut stall = stall().registers;
        stall.iter_mut().for_each(|register| register.address += STALL);
        map.registers.extend(stall);
    }
    map.include("stim", STIMULATOR, &params.stimulator.registers());
    if params.stimulator.has_closed_loop() {
        map.include("event", events::BASE, &events::registers());
    }
    if let Some(front_end) = &params.front_end {
        map.include("rhs", FRONT_END, &front_end.registers());
    }
    for Link { row, core } in &params.chain.0 {
        map.include(&row.stage.keyword(), row.base, &core.registers());
    }
    map.registers.sort_by_key(|register| register.address);
    map
}

/// It has a block of its own, which can be reached while the chain is held up.
pub(super) fn stall() -> RegisterMap {
    let about = "While the stimulator is armed, no access waits long for `m_axis`.";
    let lost = Field::flag("lost", 0, "So a write was dropped, or a read gave zero.");
    RegisterMap::new(1, [Register::new("stall", 0, Access::WriteOneToClear, about).with(lost)])
}

/// Those that belong to no stage.
pub(super) fn own(params: &Params) -> RegisterMap {
    let setting =
        |name, offset, doc| Register::new(name, FIRST_FREE + offset, Access::ReadWrite, doc);
    let entry = "They enter ahead of the first stage from this one on that the design has.";
    let mut entry = Field::choice("stage", 0, Stage::Nlc, entry);
    let highest = params.stages().into_iter().map(Stage::code).fold(0, i64::max);
    entry.choices.truncate(highest as usize + 1);
    let engine = indexing(params.stimulator.engines());
    let skipped = "It stops at 255. Any write clears it.";
    let system = [
        setting("source", 0, "What the chain is given at its start.")
            .effect("From the next frame")
            .with(Field::choice("select", 0, Source::Off, "One that was left out acts as `off`.")),
        setting("entry", 1, "Where the samples written to `feed` go.")
            .effect("From the next frame fed")
            .with(entry),
        setting("follow", 2, "What drives the artifact source and the triggered canceller.")
            .with(Field::new("engine", 0, engine, "An engine of the stimulator.")),
        setting("overruns", 3, "Frames skipped because the chain had not taken the last one.")
            .with(Field::new("frames", 0, unsigned(8), skipped)),
    ];
    RegisterMap::new(OWN_WIDTH, link::common(&params.buffer, params.identity).chain(system))
}

//! With `heed_flags`: follows each flagged sample of the reference until it has left the taps.

use stimcore_hdl::prelude::*;

use super::{Cycles, gate, shown};
use crate::asar::model::Phase;
use crate::asar::params::{Params, UNSOUND};
use crate::flags::{BLANKED, HELD};

const WRITE: usize = gate::CYCLES - 1;
/// The bits of [`UNSOUND`].
const FLAGS: Shape = unsigned(3);

bundle! {
    pub struct Inputs {
        /// The slot's cycle.
        cycle,
        valid,
        channel,
        /// The frame's place in the history.
        place,
        /// Nothing that went in since reset has come out of the drift correction yet.
        filling,
        /// The flags of the sample that the history shows in this cycle.
        history_flags,
        /// The gate's, for its newest sample.
        phase,
        differenced,
    }
}

bundle! {
    pub struct Spoil {
        /// The flags that spoil the sample that enters the filter, settled by the last cycle.
        spoiled,
        /// The sample in the guard, or the one before it, has a flag of its own.
        unsound,
    }
}

bundle! {
    struct State {
        /// Of every flagged sample that still has a part in the taps.
        flags,
        /// Samples until the last of them has left.
        timer,
        /// The slope gate is open, and these are the flags of its base.
        is_pulse,
        base_flags,
    }
}

/// Whether a sample with these flags is no measurement at all.
pub fn is_stand_in(flags: Signal) -> Signal {
    (flags & (HELD | BLANKED)).any()
}

pub fn follow(m: &Builder, params: &Params, inputs: Inputs) -> Spoil {
    m.doc("Finds the samples that a flagged sample spoils, so that they are not learned from.");
    let cycles = Cycles(inputs.cycle);
    let shown_flags = m.named("shown_flags", (inputs.history_flags & UNSOUND).wrap(FLAGS));
    let timer = holding(params.spoiled_for() as i64);
    let layout = State { flags: FLAGS, timer, is_pulse: BIT, base_flags: FLAGS };
    let states = m.bundle_ram("spoil", layout, params.channels);
    let state = m.enabled(cycles.at(0), || states.read(inputs.channel));

    let older = cycles.capture(m, "older", shown::REFERENCE_OLDER, shown_flags);
    let is_pulse = m.named("is_pulse", inputs.phase.eq(Phase::Slope) & inputs.differenced);
    let base_flags = mux(state.is_pulse, state.base_flags, older).only_if(is_pulse);
    let fresh = m.named("fresh", shown_flags | base_flags);
    let running = inputs.phase.ne(Phase::Starting);
    let flags = state.flags.only_if(fresh.any() | state.timer.any()) | fresh;
    let flags = m.named("flags", flags.only_if(running));
    let left = (state.timer - state.timer.any()).wrap(timer);
    let timer = mux(fresh.any(), params.spoiled_for(), left).only_if(running);
    let writes = m.named("writes", inputs.valid & cycles.at(WRITE));
    m.when(writes, || states.write(inputs.channel, State { flags, timer, is_pulse, base_flags }));

    let before = cycles.capture(m, "before_is_flagged", shown::BEFORE, shown_flags.any());
    Spoil {
        spoiled: if params.drift_delay == 0 {
            flags
        } else {
            delay(m, params, inputs, writes, flags)
        },
        unsound: cycles.capture(m, "is_unsound", shown::SAMPLE, before | shown_flags.any()),
    }
}

/// `flags` as late as the drift correction makes the gate's output.
fn delay(m: &Builder, params: &Params, inputs: Inputs, writes: Signal, flags: Signal) -> Signal {
    let ago = |frames| super::drift::address(params, inputs.channel, inputs.place - frames);
    let line = m.ram("spoil_line", FLAGS, super::drift::depth(params));
    m.when(writes, || line.write(ago(0), flags));
    let oldest = m.enabled(Cycles(inputs.cycle).at(0), || line.read(ago(params.drift_delay)));
    oldest.only_if(!inputs.filling)
}

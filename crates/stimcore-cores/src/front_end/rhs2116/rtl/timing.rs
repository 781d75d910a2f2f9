//! Words, ticks and frames. They run from reset whatever else happens.

use stimcore_hdl::prelude::*;

use crate::rhs2116::Params;

pub struct Timing {
    /// Clock cycles into a word.
    pub cycle: Signal,
    /// The last of them. The bus takes its next word, and the answer to an earlier one is judged.
    pub load: Signal,
    /// The place in its tick of the word that is being prepared. It is on the bus a word later.
    pub slot: Signal,
    /// The place of the tick in its frame.
    pub tick: Signal,
    /// With `load`.
    pub tick_ends: Signal,
    pub frame_ends: Signal,
    /// The word being prepared is a conversion, and its channel on each chip.
    pub converts: Signal,
    pub channel: Signal,
}

pub fn timing(m: &Builder, params: &Params, first_slot: u32) -> Timing {
    let (words, longest) = (params.words(), params.last_word_cycles());
    let cycle = m.reg("cycle", indexing(longest as usize), 0);
    let slot = m.reg("slot", indexing(words as usize), first_slot);
    let tick = m.reg("tick", indexing(params.ticks as usize), 0);
    let channel = m.reg("channel", indexing(params.chip.channels()), 0);

    let is_last_slot = m.named("is_last_slot", slot.eq(words - 1));
    let is_last_tick = tick.eq(params.ticks - 1);
    let length = mux(is_last_slot, longest, params.word_cycles());
    let nearly_over = mux(is_last_slot, cycle.eq(longest - 2), cycle.eq(params.word_cycles() - 2));
    let load = m.delay("load", nearly_over);
    let tick_ends = m.delay("tick_ends", nearly_over & is_last_slot);
    let frame_ends = m.delay("frame_ends", nearly_over & is_last_slot & is_last_tick);
    let converts = m.named("converts", slot.ge(params.writes()) & !is_last_slot);

    cycle.set_wrapped((cycle + 1).only_if(!load));
    m.when(load, || slot.set_wrapped((slot + 1).only_if(!is_last_slot)));
    m.when(tick_ends, || tick.set_wrapped((tick + 1).only_if(!is_last_tick)));
    m.when(frame_ends, || channel.set(0))
        .else_when(load & converts, || channel.set_wrapped(channel + 1));
    m.assert(
        "counts_stay_in_range",
        slot.lt(words)
            & cycle.lt(length)
            & load.eq((cycle + 1).eq(length))
            & tick_ends.eq(load & is_last_slot)
            & frame_ends.implies(tick_ends),
    );
    Timing { cycle, load, slot, tick, tick_ends, frame_ends, converts, channel }
}

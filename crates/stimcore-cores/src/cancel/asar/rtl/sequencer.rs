//! Starts a slot when there is work and room for its result, and lets the host in between slots.

use stimcore_hdl::prelude::*;

use super::history::{self, History};
use super::{Cycles, busy_cycles};
use crate::asar::Params;

enumeration! {
    enum Turn { Between, Running, HostReads, HostAnswered }
}

pub struct Slot {
    pub cycles: Cycles,
    /// The last cycle.
    pub ends: Signal,
    /// The sample in the gate, if there is one.
    pub valid: Signal,
    pub channel: Signal,
    pub place: Signal,
    /// The history has not filled yet.
    pub warming: Signal,
    /// The same, for as much longer as the drift correction delays.
    pub filling: Signal,
    pub decays: Signal,
    /// The caller sets this while later stages hold a sample.
    pub in_flight: Signal,
    /// The settings and the gate's state are read in this cycle, for the slot or for the host.
    pub reads_state: Signal,
    /// The host has the RAMs in this cycle, and its answer in the next.
    pub serves_host: Signal,
    pub answers_host: Signal,
    pub clearing: Signal,
    pub clearing_channel: Signal,
}

pub fn run(
    m: &Builder,
    params: &Params,
    history: &History,
    host_waiting: Signal,
    output_full: Signal,
) -> Slot {
    let length = busy_cycles(params);
    let cycle = m.reg("cycle", holding(length as i64), length);
    let turn = m.fsm("turn", Turn::Between);
    let host_went_last = m.reg("host_went_last", BIT, 0);
    let gate_valid = m.reg("gate_valid", BIT, 0);
    let gate_channel = m.reg("gate_channel", indexing(params.channels), params.channels - 1);
    let place = history::place(params);
    let counted = unsigned(params.peak_period_log2().max(place.width));
    let frame = m.reg("frame", counted, counted.max());
    let filled_after = params.prehistory() + 1;
    let warm_up = m.reg("warm_up", holding(filled_after as i64), filled_after);
    let in_flight = m.wire("in_flight", BIT);

    let frame_done = m.named("frame_done", gate_channel.eq(params.channels - 1));
    // A lone channel's update is not ready for the very next slot.
    let too_soon = gate_valid & (params.channels == 1);
    let has_sample = m.named("has_sample", (!frame_done | history.frame_ready) & !too_soon);
    let can_run = m.named("can_run", (has_sample | in_flight) & !output_full);
    let host_goes =
        m.named("host_goes", host_waiting & !history.clearing & !(can_run & host_went_last));
    let slot_starts = m.named("slot_starts", turn.is(Turn::Between) & can_run & !host_goes);
    let slot_ends = m.named("slot_ends", cycle.eq(length - 1));

    turn.on(Turn::Between, || _ = turn.goto_if(host_goes, Turn::HostReads));
    turn.on(Turn::HostReads, || turn.goto(Turn::HostAnswered));
    turn.on(Turn::HostAnswered, || {
        host_went_last.set(1);
        turn.goto(Turn::Between);
    });
    turn.on(Turn::Running, || {
        cycle.set_wrapped(cycle + 1);
        turn.goto_if(slot_ends, Turn::Between);
    });
    m.when(slot_starts, || {
        turn.goto(Turn::Running);
        cycle.set(0);
        host_went_last.set(0);
        gate_valid.set(has_sample);
        m.when(has_sample, || gate_channel.set_wrapped((gate_channel + 1).only_if(!frame_done)));
    });
    history.frame_taken.set(slot_starts & has_sample & frame_done);
    m.when(history.frame_taken, || {
        frame.set_wrapped(frame + 1);
        warm_up.set_wrapped(warm_up - warm_up.any());
    });

    let serves_host = m.named("serves_host", turn.is(Turn::HostReads));
    let filling = warm_up.any();
    let warming = if params.drift_delay == 0 { filling } else { warm_up.gt(params.drift_delay) };
    Slot {
        cycles: Cycles(cycle),
        ends: slot_ends,
        valid: gate_valid,
        channel: gate_channel,
        place: frame.wrap(place),
        warming: m.named("warming", warming),
        filling,
        decays: frame.bits(0..params.peak_period_log2()).eq(0),
        in_flight,
        reads_state: m.named("reads_state", cycle.eq(0) | serves_host),
        serves_host,
        answers_host: m.named("answers_host", turn.is(Turn::HostAnswered)),
        clearing: history.clearing,
        clearing_channel: history.incoming,
    }
}

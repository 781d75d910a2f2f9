//! Starts a slot when there is work and room for its result, and lets the host in between slots.

use stimcore_hdl::prelude::*;

use super::history::{self, History};
use super::{Steps, slot_steps};
use crate::asar::Params;

enumeration! {
    enum Turn { Between, Running, HostReads, HostAnswered }
}

pub struct Slot {
    pub steps: Steps,
    /// The last step.
    pub ends: Signal,
    /// The sample in the gate, if there is one.
    pub valid: Signal,
    pub channel: Signal,
    pub place: Signal,
    /// The history has not filled yet.
    pub warming: Signal,
    /// The same, for as much longer as the hindsight lasts.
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
    let length = slot_steps(params);
    let step = m.reg("step", holding(length as i64), length);
    let turn = m.fsm("turn", Turn::Between);
    let host_went_last = m.reg("host_went_last", BIT, 0);
    let valid = m.reg("gate_valid", BIT, 0);
    let channel = m.reg("gate_channel", indexing(params.channels), params.channels - 1);
    let place = history::place(params);
    let counted = unsigned(params.peak_period_log2().max(place.width));
    let frame = m.reg("frame", counted, counted.max());
    let filled_after = params.prehistory() + 1;
    let warm_up = m.reg("warm_up", holding(filled_after as i64), filled_after);
    let in_flight = m.wire("in_flight", BIT);

    let frame_done = m.named("frame_done", channel.eq(params.channels - 1));
    // A lone channel's update is not ready for the very next slot.
    let too_soon = valid & (params.channels == 1);
    let has_sample = m.named("has_sample", (!frame_done | history.frame_ready) & !too_soon);
    let can_run = m.named("can_run", (has_sample | in_flight) & !output_full);
    let host_goes =
        m.named("host_goes", host_waiting & !history.clearing & !(can_run & host_went_last));
    let starts = m.named("slot_starts", turn.is(Turn::Between) & can_run & !host_goes);
    let ends = m.named("slot_ends", step.eq(length - 1));

    turn.on(Turn::Between, || _ = turn.goto_if(host_goes, Turn::HostReads));
    turn.on(Turn::HostReads, || turn.goto(Turn::HostAnswered));
    turn.on(Turn::HostAnswered, || {
        host_went_last.set(1);
        turn.goto(Turn::Between);
    });
    turn.on(Turn::Running, || {
        step.set_wrapped(step + 1);
        turn.goto_if(ends, Turn::Between);
    });
    m.when(starts, || {
        turn.goto(Turn::Running);
        step.set(0);
        host_went_last.set(0);
        valid.set(has_sample);
        m.when(has_sample, || channel.set_wrapped((channel + 1).only_if(!frame_done)));
    });
    history.frame_taken.set(starts & has_sample & frame_done);
    m.when(history.frame_taken, || {
        frame.set_wrapped(frame + 1);
        warm_up.set_wrapped(warm_up - warm_up.any());
    });

    let serves_host = m.named("serves_host", turn.is(Turn::HostReads));
    let filling = warm_up.any();
    let warming = if params.hindsight == 0 { filling } else { warm_up.gt(params.hindsight) };
    Slot {
        steps: Steps(step),
        ends,
        valid,
        channel,
        place: frame.wrap(place),
        warming: m.named("warming", warming),
        filling,
        decays: frame.bits(0..params.peak_period_log2()).eq(0),
        in_flight,
        reads_state: m.named("reads_state", step.eq(0) | serves_host),
        serves_host,
        answers_host: m.named("answers_host", turn.is(Turn::HostAnswered)),
        clearing: history.clearing,
        clearing_channel: history.incoming,
    }
}

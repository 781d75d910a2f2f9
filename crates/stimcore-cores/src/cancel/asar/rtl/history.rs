//! Takes frames in and keeps the last few, since a channel's reference may be any other.

use stimcore_hdl::prelude::*;

use super::sequencer::Slot;
use super::{Sideband, shown};
use crate::asar::Params;
use crate::flags;

bundle! {
    struct Entry { value, flags }
}

/// A frame's place in the ring. The guard still reads an old frame while a new one arrives.
pub fn place(params: &Params) -> Shape {
    indexing(params.delay() + 4)
}

pub struct History {
    /// The sample last fetched, and its flags.
    pub value: Signal,
    pub flags: Signal,
    /// High after reset while every channel's entries are overwritten, one channel at a time.
    pub clearing: Signal,
    pub incoming: Signal,
    /// A whole frame is waiting. The sequencer sets `frame_taken`.
    pub frame_ready: Signal,
    pub frame_taken: Signal,
    pub framing_error: Signal,
    /// A trigger came before the frame last taken.
    pub triggered: Signal,
    ram: stimcore_hdl::BundleRam<Entry>,
}

impl History {
    pub fn new(m: &Builder, params: &Params, input: Stream) -> Self {
        let incoming_channel = m.reg("incoming_channel", indexing(params.channels), 0);
        let incoming_place = m.reg("incoming_place", place(params), 0);
        let clearing = m.reg("clearing", BIT, 1);
        let frame_ready = m.reg("frame_ready", BIT, 0);
        let frame_taken = m.wire("frame_taken", BIT);
        let layout = Entry { value: params.sample(), flags: flags::SHAPE };
        let ram = m.bundle_ram("history", layout, params.channels << incoming_place.width());

        input.ready.set(!clearing & !frame_ready);
        let in_turn = input.payload.id.eq(incoming_channel);
        m.when(frame_taken, || frame_ready.set(0));
        m.when(clearing | (input.moves() & in_turn), || {
            let value = input.payload.data.only_if(!clearing);
            let flags = mux(clearing, flags::HELD, input.payload.user);
            ram.write(address(params, incoming_channel, incoming_place), Entry { value, flags });
            incoming_channel.set_wrapped(incoming_channel + 1);
            m.when(incoming_channel.eq(params.channels - 1), || {
                incoming_channel.set(0);
                incoming_place.set_wrapped(incoming_place + 1);
                frame_ready.set(!clearing);
                m.when(incoming_place.all(), || clearing.set(0));
            });
        });
        let framing_error = m.named("framing_error", input.moves() & !in_turn);
        let frame_starts = input.moves() & in_turn & incoming_channel.eq(0);
        let triggered =
            if params.triggered { trigger(m, frame_starts, frame_taken) } else { false.into() };
        let Entry { value, flags } = ram.data;
        Self {
            value,
            flags,
            clearing,
            incoming: incoming_channel,
            frame_ready,
            frame_taken,
            framing_error,
            triggered,
            ram,
        }
    }

    /// Reads the guard's two samples, then the three of the gate's reference.
    pub fn fetch(
        &self,
        m: &Builder,
        params: &Params,
        slot: &Slot,
        reference: Signal,
        guarding: Sideband,
    ) {
        let at = |shown: usize| slot.cycles.at(shown - 1);
        let fetch_for_guard = m.named("fetch_for_guard", at(shown::BEFORE) | at(shown::SAMPLE));
        let fetch_age = m.wire_or("fetch_age", place(params), 0);
        m.when(at(shown::BEFORE), || fetch_age.set(params.delay() + 1))
            .else_when(at(shown::SAMPLE), || fetch_age.set(params.delay()))
            .else_when(at(shown::REFERENCE_OLDER), || fetch_age.set(2))
            .else_when(at(shown::REFERENCE_PREVIOUS), || fetch_age.set(1));
        let channel = mux(fetch_for_guard, guarding.channel, reference);
        let place =
            (mux(fetch_for_guard, guarding.place, slot.place) - fetch_age).wrap(place(params));
        m.when(slot.cycles.0.lt(shown::REFERENCE), || {
            _ = self.ram.read(address(params, channel, place))
        });
    }
}

/// Carries a trigger along with the next frame to come in.
fn trigger(m: &Builder, frame_starts: Signal, frame_taken: Signal) -> Signal {
    let trigger = m.input("trigger", BIT).doc(
        "A pulse starts. The slope gates open at the next frame to come in, and shut trigger_us \
         after the last frame that had a trigger.",
    );
    let trigger_waiting = m.reg("trigger_waiting", BIT, 0);
    trigger_waiting.set(trigger | (trigger_waiting & !frame_starts));
    let incoming = m.enabled(frame_starts, || m.delay("incoming_triggered", trigger_waiting));
    m.enabled(frame_taken, || m.delay("triggered", incoming))
}

fn address(params: &Params, channel: Signal, place: Signal) -> Signal {
    cat([channel, place]).wrap(indexing(params.channels << place.width()))
}

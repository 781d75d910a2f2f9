//! Takes frames in and keeps the last few, since a channel's reference may be any other.

use stimcore_hdl::prelude::*;

use super::sequencer::Slot;
use super::{Job, shown};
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
    pub out_of_turn: Signal,
    ram: stimcore_hdl::BundleRam<Entry>,
}

impl History {
    pub fn new(m: &Builder, params: &Params, input: Stream) -> Self {
        let channel = m.reg("incoming_channel", indexing(params.channels), 0);
        let place = m.reg("incoming_place", place(params), 0);
        let clearing = m.reg("clearing", BIT, 1);
        let frame_ready = m.reg("frame_ready", BIT, 0);
        let frame_taken = m.wire("frame_taken", BIT);
        let layout = Entry { value: params.sample(), flags: flags::SHAPE };
        let ram = m.bundle_ram("history", layout, params.channels << place.width());

        input.ready.set(!clearing & !frame_ready);
        let in_turn = input.payload.id.eq(channel);
        m.when(frame_taken, || frame_ready.set(0));
        m.when(clearing | (input.moves() & in_turn), || {
            let value = input.payload.data.only_if(!clearing);
            let flags = mux(clearing, flags::HELD, input.payload.user);
            ram.write(address(params, channel, place), Entry { value, flags });
            channel.set_wrapped(channel + 1);
            m.when(channel.eq(params.channels - 1), || {
                channel.set(0);
                place.set_wrapped(place + 1);
                frame_ready.set(!clearing);
                m.when(place.all(), || clearing.set(0));
            });
        });
        let out_of_turn = m.named("out_of_turn", input.moves() & !in_turn);
        let Entry { value, flags } = ram.data;
        Self {
            value,
            flags,
            clearing,
            incoming: channel,
            frame_ready,
            frame_taken,
            out_of_turn,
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
        guarding: Job,
    ) {
        let at = |shown: usize| slot.steps.at(shown - 1);
        let for_guard = m.named("fetch_for_guard", at(shown::BEFORE) | at(shown::SAMPLE));
        let age = m.wire_or("fetch_age", place(params), 0);
        m.when(at(shown::BEFORE), || age.set(params.delay() + 1))
            .else_when(at(shown::SAMPLE), || age.set(params.delay()))
            .else_when(at(shown::REFERENCE_OLDER), || age.set(2))
            .else_when(at(shown::REFERENCE_PREVIOUS), || age.set(1));
        let channel = mux(for_guard, guarding.channel, reference);
        let place = (mux(for_guard, guarding.place, slot.place) - age).wrap(place(params));
        m.when(slot.steps.0.lt(shown::REFERENCE), || {
            _ = self.ram.read(address(params, channel, place))
        });
    }
}

fn address(params: &Params, channel: Signal, place: Signal) -> Signal {
    cat([channel, place]).wrap(indexing(params.channels << place.width()))
}

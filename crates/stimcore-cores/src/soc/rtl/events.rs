//! A ring of the last decisions and delivered pulses, each with the converter's frame.
//!
//! Like the ring of samples it holds nothing up, and the host tells from the count what it lost.

use stimcore_hdl::prelude::*;

use crate::framework::model::PulseSignals;
use crate::link::rtl::Decoder;
use crate::soc::events::{BASE, DEPTH, registers};
use crate::stim::DecisionPins;

bundle! {
    /// As the registers `frame` and `detail` have them.
    struct Event { frame, is_pulse, level, active, fire, blind, amplitude, engine, phase }
}

/// What the log watches.
pub struct Watched<'a> {
    /// The start of the chain, and its end.
    pub input: Stream,
    pub output: Stream,
    /// The samples that have gone into the ring.
    pub captured: Signal,
    pub decision: DecisionPins,
    pub pulses: &'a PulseSignals,
}

pub fn log(m: &Builder, bus: &mut Decoder, watched: &Watched) {
    let Watched { input, output, captured, decision, pulses } = *watched;
    let map = registers();
    let port = m.serve_registers(&map, bus.target("log", BASE, map.address_width));
    let count_frames = |name, counts: Signal| {
        let frame = m.reg(name, unsigned(32), 0);
        m.when(input.moves() & counts, || frame.set_wrapped(frame + 1));
        frame
    };
    // The next frame to begin, which at a strobe is the one that it samples, and the next to end.
    let next_frame = count_frames("next_frame", input.payload.id.eq(0));
    let sampled_frame = m.enabled(pulses.strobe, || m.delay("sampled_frame", next_frame));
    let ended_frame = m.reg("ended_frame", unsigned(32), 0);
    let has_ended = m.delay("has_ended", input.moves() & input.payload.last);
    m.when(has_ended, || ended_frame.set_wrapped(next_frame - 1));

    let is_put_out = m.delay("is_put_out", output.moves() & output.payload.last);
    let was_put_out = m.delay("was_put_out", is_put_out);
    let captured = m.delay("captured", captured);
    let moves = was_put_out & !port.setting("hold").get("anchor");
    for (name, value) in [("anchor_frame", ended_frame), ("anchor_captured", captured)] {
        port.status(name, &[("number", m.enabled(moves, || m.delay(name, value)))]);
    }

    let DecisionPins { decided, level, active, fire, blind } = m.delay_all("decision", decision);
    let state = cat([level, active, !blind]);
    let is_news = decided & (fire | m.enabled(decided, || m.delay("state", state)).ne(state));
    let is_news = m.named("is_news", is_news);
    let (has_pulse, engine) = take_turns(m, pulses.onsets, !is_news);
    let at_onset = |name, value| m.enabled(pulses.onsets.any(), || m.delay(name, value));
    let (frame, phase) = (at_onset("onset_frame", sampled_frame), at_onset("phase", pulses.phase));
    let amplitude = pick(engine, pulses.amplitudes.iter().copied());
    let frame = mux(is_news, ended_frame, frame);
    let is_pulse = !is_news;
    let event = Event { frame, is_pulse, level, active, fire, blind, amplitude, engine, phase };
    store(m, &port, is_news | has_pulse, event);
    port.finish();
}

/// Engines that begin together are logged one after another, well within the tick. Returns whether
/// one is waiting, and which.
fn take_turns(m: &Builder, onsets: Signal, is_free: Signal) -> (Signal, Signal) {
    let (waiting, count) = (m.reg("waiting", onsets.shape(), 0), onsets.width());
    let engine = m.wire_or("engine", indexing(count as usize), 0);
    (0..count).rev().for_each(|number| _ = m.when(waiting.bit(number), || engine.set(number)));
    let others = waiting & (waiting - 1).wrap(waiting.shape());
    waiting.set(mux(is_free, others, waiting) | onsets);
    (waiting.any(), engine)
}

fn store(m: &Builder, port: &RegisterPort, happens: Signal, event: Event) {
    let ring = m.bundle_ram("ring", event.map(|_, field| field.shape()), DEPTH);
    let (count, has_wrapped) = (m.reg("count", unsigned(32), 0), m.reg("has_wrapped", BIT, 0));
    let head = count.wrap(indexing(DEPTH));
    m.when(happens, || {
        ring.write(head, event);
        count.set_wrapped(count + 1);
        has_wrapped.set(has_wrapped | head.all());
    });
    port.status("count", &[("number", count)]);

    let (frames, details) = (port.window("frame"), port.window("detail"));
    let (asked, index) = ((frames.selected | details.selected) & !frames.write, frames.index);
    let [has_fetched, answers] = ["has_fetched", "answers"].map(|name| m.reg(name, BIT, 0));
    let fetches = m.named("fetches", asked & !has_fetched & !answers & !happens);
    m.when(fetches, || _ = ring.read(index));
    has_fetched.set(fetches);
    answers.set(has_fetched);
    let is_known = m.delay("is_known", fetches & (has_wrapped | index.lt(head)));
    let read = m.delay_all("read", ring.data.map(|_, field| field.only_if(is_known)));
    let done = answers | frames.write;
    frames.respond(done, &[("number", read.frame)]);
    details.respond(done, &read.fields()[1..]);
}

//! The circuit: samples are dealt to the engines and collected in their order.

mod engine;
pub(super) mod float;
mod mac;
mod table;
pub(super) mod timing;

use stimcore_hdl::prelude::*;

use self::engine::{Engine, Slot};
use self::table::Table;
use super::params::FLOAT_FRACTION;
use super::{Arithmetic, Params, registers};
use crate::flags::{CLIPPED, HELD, flag_if, sample_layout};

bundle! {
    /// A sample that has left its engine.
    struct Finished {
        /// The polynomial's value, or the code itself if `raw`.
        value,
        /// The sample was bypassed.
        raw,
        /// The code was outside the calibrated range.
        outside,
        id,
        last,
        user,
    }
}

pub(super) fn module(p: &Params) -> Result<Module, BuildError> {
    Module::build("nlc", |m| {
        m.doc("Nonlinearity correction: a polynomial for each channel, in Horner's form.");
        let input = m.stream_input("s_axis", sample_layout(p.input, p.channels));
        let map = registers::map(p);
        let port = m.register_port(&map);
        let control = port.setting("control");
        let table = Table::new(m, p, &port);

        let tickets = indexing(p.engines * timing::ring_length(p));
        let [issued, due] = ["ticket_issued", "ticket_due"].map(|name| m.reg(name, tickets, 0));
        let exists = m.named("channel_exists", input.payload.id.lt(p.channels));
        let chosen = m.named("chosen_engine", engine_of(p, input.payload.id));
        let idle = pick(chosen, (0..p.engines as u32).map(|n| control.get("idle").bit(n)));
        let held = m.named("held", idle | !exists);
        let arrival = admit(m, p, input.payload, held, control.get("bypass"), issued);

        let room = m.wire("result_room", BIT);
        let engine = |n: usize| {
            let start = input.moves() & chosen.eq(n);
            let ring = engine::Inputs { start, arrival, due, room, ram: table.rams[n] };
            m.scope(&format!("engine{n}"), || engine::build(m, p, ring))
        };
        let engines: Vec<Engine> = (0..p.engines).map(engine).collect();
        input.ready.set(table.settled & pick(chosen, engines.iter().map(|engine| engine.vacant)));
        table.in_use.set(cat(engines.iter().map(|engine| engine.computing)).any());

        let finished = collect(m, &engines, room);
        m.when(input.moves(), || issued.set_wrapped(issued + 1));
        m.when(finished.moves(), || due.set_wrapped(due + 1));
        let (output, clipped) = format_output(m, p, finished);
        m.stream_output("m_axis", output.registered(m, "out"));

        let bad_channel = table.bad_channel | (input.moves() & !exists);
        port.sticky("events", &[("clipped", clipped), ("bad_channel", bad_channel)]);
        port.constant("layout");
        port.finish();
    })
}

/// `channel % engines`.
fn engine_of(p: &Params, channel: Signal) -> Signal {
    match p.engines {
        1 => constant(0, BIT),
        3 => pick(channel, (0..p.channels).map(|channel| channel % 3)),
        _ => channel.wrap(indexing(p.engines)),
    }
}

/// `channel / engines`: its place in its engine's RAM.
fn row_of(p: &Params, channel: Signal) -> Signal {
    match p.engines {
        3 => pick(channel, (0..p.channels).map(|channel| channel / 3)),
        _ => channel.wrap(channel.shape().wider(1)) >> p.engines.ilog2(),
    }
}

/// A new sample's slot. One that needs no arithmetic is done already, and only waits its turn.
fn admit(
    m: &Builder,
    p: &Params,
    beat: Sample,
    held: Signal,
    bypass: Signal,
    ticket: Signal,
) -> Slot {
    let raw = held | bypass;
    let slot = Slot {
        busy: !raw,
        done: raw,
        raw,
        outside: constant(0, BIT),
        step: constant(table::centre_step(p) as i64, table::step_shape(p)),
        section: constant(0, indexing(p.sections)),
        ticket,
        id: beat.id,
        last: beat.last,
        user: beat.user | flag_if(HELD, held),
        x: mux(held, constant(p.input.middle(), p.input), beat.data).wrap(mac::lane(p)),
    };
    m.name_all("arrival", slot)
}

/// Only one engine can hold the ticket that is due.
fn collect(m: &Builder, engines: &[Engine], ready: Signal) -> Stream<Finished> {
    let choose = |field: fn(Slot) -> Signal| {
        let others = engines[1..].iter();
        others.fold(field(engines[0].tail), |rest, one| mux(one.offering, field(one.tail), rest))
    };
    let payload = Finished {
        value: choose(|slot| slot.x),
        raw: choose(|slot| slot.raw),
        outside: choose(|slot| slot.outside),
        id: choose(|slot| slot.id),
        last: choose(|slot| slot.last),
        user: choose(|slot| slot.user),
    };
    let valid = m.named("result_valid", cat(engines.iter().map(|engine| engine.offering)).any());
    Stream { valid, ready, payload: m.name_all("result", payload) }
}

/// Rounds and saturates. Also returns a pulse for each sample that this core flags as clipped.
fn format_output(m: &Builder, p: &Params, finished: Stream<Finished>) -> (Stream, Signal) {
    let (stream, fraction) = match p.arithmetic {
        Arithmetic::Fixed => (finished, p.output.width),
        Arithmetic::Float => (to_fixed_point(m, p, finished), FLOAT_FRACTION),
    };
    let Finished { value, raw, outside, id, last, user } = stream.payload;
    let rounded = m.named("rounded", value.round(fraction + 1 - p.output.width));
    let clipped = m.named("clipped", !raw & (outside | !rounded.fits(p.output)));
    let code = value.wrap(p.input);
    let centred = if p.input.signed { code } else { (code ^ p.input.middle()).as_signed() };
    let top_bits = m.named("top_bits", centred << p.output.width >> p.input.width);
    let data = mux(raw, top_bits, rounded.saturate(p.output));
    let sample = Sample { data, id, last, user: user | flag_if(CLIPPED, clipped) };
    (stream.with_payload(sample), stream.moves() & clipped)
}

fn to_fixed_point(m: &Builder, p: &Params, finished: Stream<Finished>) -> Stream<Finished> {
    let single = finished.registered(m, "single");
    let Finished { value, raw, .. } = single.payload;
    let converted = m.scope("output", || float::to_fixed(m, value));
    let value = mux(raw, value.wrap(p.input), converted);
    single.with_payload(Finished { value, ..single.payload }).registered(m, "converted")
}

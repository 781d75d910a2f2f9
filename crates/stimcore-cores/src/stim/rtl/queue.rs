//! Plays a list of pulses from a queue that the host keeps filled.

use stimcore_hdl::prelude::*;

use super::engine::{Engine, Segment};
use super::supervisor::Commands;
use crate::stim::Fault;
use crate::stim::closed_loop::EntryKind;

bundle! {
    /// As the register `queue` has them.
    struct Entry { wait, amplitude, engine, kind }
}

bundle! {
    /// What the list asks of one engine as the next scan begins.
    pub struct Listed { is_due, amplitude }
}

pub struct List {
    pub engines: Vec<Listed>,
    /// Its engines are to stop as the next scan begins.
    pub ends: Signal,
}

/// `listed` says of each engine whether it follows the list.
pub fn queue(
    m: &Builder,
    depth: usize,
    port: &RegisterPort,
    engines: &[Engine],
    listed: &[Signal],
    commands: &Commands,
    scan_begins: Signal,
) -> List {
    let any_listed = |holds: fn(&Engine) -> Signal| {
        cat(engines.iter().zip(listed).map(|(engine, &is_listed)| is_listed & holds(engine))).any()
    };
    let (ends, takes) = (m.reg("ends", BIT, 0), m.wire("takes", BIT));
    let plays = m.named("plays", any_listed(|e| e.is_running() & !e.stopping) & !ends);
    let (head, is_empty) = store(m, depth, port, commands, takes);
    let Entry { wait, amplitude, engine: number, kind } = head.payload;

    // Each wait runs from the entry before, and not from its own arrival, so no error adds up.
    let elapsed = m.reg("elapsed", wait.shape().wider(1), 0).doc("Ticks since the last entry.");
    takes.set(head.valid & plays & !scan_begins & elapsed.eq(wait));
    m.when(takes | !plays, || elapsed.set(0))
        .else_when(scan_begins & !elapsed.msb(), || elapsed.set_wrapped(elapsed + 1));
    ends.set(takes & kind.eq(EntryKind::End) | ends & !scan_begins);

    let ask = |(index, engine): (usize, &Engine)| {
        m.scope(&format!("engine{index}"), || {
            let is_named = takes & kind.eq(EntryKind::Pulse) & number.eq(index);
            let is_due = m.reg("is_due", BIT, 0);
            is_due.set(is_named | is_due & !scan_begins);
            let was_due = m.enabled(scan_begins, || m.delay("was_due", is_due));
            let waits = engine.segment.eq(Segment::Wait);
            let misses = is_due & !(waits & listed[index]) | was_due & waits;
            commands.flag(m, Fault::ListMissed, scan_begins & misses);
            Listed { is_due, amplitude: m.enabled(is_named, || m.delay("amplitude", amplitude)) }
        })
    };
    let asked: Vec<Listed> = engines.iter().enumerate().map(ask).collect();
    let is_for_no_engine = takes & kind.eq(EntryKind::Pulse) & number.ge(engines.len());
    commands.flag(m, Fault::ListMissed, is_for_no_engine);

    // The last pulse that came is given whole, and the host has that long to send more.
    let is_busy = cat(asked.iter().map(|engine| engine.is_due)).any()
        | any_listed(|engine| Segment::is_in_pulse(engine.segment));
    let runs_dry = m.named("runs_dry", is_empty & !is_busy | head.valid & elapsed.gt(wait));
    commands.flag(m, Fault::QueueEmpty, scan_begins & plays & runs_dry);
    List { engines: asked, ends }
}

/// Returns the oldest entry, which leaves with `takes`, and whether there is none at all.
fn store(
    m: &Builder,
    depth: usize,
    port: &RegisterPort,
    commands: &Commands,
    takes: Signal,
) -> (Stream<Entry>, Signal) {
    let entries = m.reg("entries", holding(depth as i64), 0);
    let (is_empty, is_full) = (entries.eq(0), entries.msb());
    port.status("queued", &[("entries", entries)]);

    let window = port.window("queue");
    let written = window.selected & window.write;
    let payload = Entry::<()>::default().map(|name, ()| window.data.get(name));
    window.respond(true.into(), &[]);
    commands.flag(m, Fault::Refused, written & is_full);
    let added = Stream { valid: written & !is_full, ready: m.wire("has_room", BIT), payload };
    let head = added.queued(m, "queue", depth).0.buffered(m, "head");

    let window = port.window("queue_clear");
    let clears = window.selected & window.write & window.data.get("now");
    window.respond(!clears | is_empty, &[]);
    head.ready.set(takes | clears);
    entries.set_wrapped(entries + added.moves() - head.moves());
    (head, is_empty)
}

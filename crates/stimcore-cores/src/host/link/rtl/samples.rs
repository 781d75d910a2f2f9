//! Samples through registers: a ring that the host reads, and a register that it feeds.

use stimcore_hdl::prelude::*;

use crate::link::Buffer;
use crate::link::registers::SKIP_BITS;

bundle! {
    struct Stored { flags, first, data }
}

/// Serves `identity` and `design`.
pub fn identify(port: &RegisterPort) {
    port.constant("identity");
    port.constant("design");
}

/// Keeps the last beats that moved on `stream`, and returns the register `captured`.
///
/// The ring never holds a stream up. The host tells from the count what has been overwritten.
pub fn capture(m: &Builder, port: &RegisterPort, buffer: &Buffer, stream: Stream) -> Signal {
    let (is_kept, first) = match buffer.has_mask {
        true => m.scope("mask", || mask(m, port, buffer, &stream)),
        false => (stream.moves(), stream.payload.id.eq(0)),
    };
    let beat = Stored { flags: stream.payload.user, first, data: stream.payload.data };
    let ram = m.bundle_ram("ring", beat.map(|_, field| field.shape()), buffer.depth);
    let count = m.reg("ring_count", unsigned(32), 0);
    let cursor = m.reg("ring_cursor", indexing(buffer.depth), 0);
    let head = count.wrap(cursor.shape());
    m.when(is_kept, || {
        ram.write(head, beat);
        count.set_wrapped(count + 1);
    });
    port.status("captured", &[("count", count)]);

    let window = port.window("capture");
    let (asked, answers) = (window.selected & !window.write, m.reg("ring_answers", BIT, 0));
    answers.set(asked & !answers);
    let fetches = m.named("ring_fetches", asked & !answers & cursor.ne(head));
    m.when(fetches, || {
        ram.read(cursor);
        cursor.set_wrapped(cursor + 1);
    });
    let fetched = m.delay("ring_fetched", fetches);
    let mut fields = ram.data.map(|_, field| field.only_if(fetched)).fields();
    fields.push(("empty", !fetched));
    let done = answers | window.write;
    window.respond(done, &fields);

    let window = port.window("cursor");
    m.when(window.selected & window.write, || cursor.set(window.data.get("position")));
    window.respond(true.into(), &[]);
    count
}

/// Whether the beat on `stream` goes into the ring now, and whether it is the first of its frame to.
fn mask(m: &Builder, port: &RegisterPort, buffer: &Buffer, stream: &Stream) -> (Signal, Signal) {
    let Sample { id, last, .. } = stream.payload;
    let (words, window) = (port.settings("skip"), m.scope("host", || port.window("skip")));
    let bit = |n: usize| words[n / SKIP_BITS].get("channels").bit((n % SKIP_BITS) as u32);
    let skipped = m.named("skipped", pick(id, (0..buffer.channels).map(bit)));
    // The rest of a frame that a write fell in would look like a whole one.
    let (stale, begun) = (m.reg("stale", BIT, 0), m.reg("begun", BIT, 0));
    let is_stale = m.named("is_stale", stale & id.ne(0));
    let is_kept = m.named("is_kept", stream.moves() & !skipped & !is_stale);
    m.when(stream.moves(), || {
        stale.set(is_stale);
        begun.set((begun | is_kept) & !last);
    });
    m.when(window.selected & window.write, || stale.set(1));
    (is_kept, !begun)
}

/// The `feed` register. A write is held on the port until it is taken, so it needs no storage.
pub struct Feed<'p, 'm> {
    builder: &'m Builder,
    window: Window<'p, 'm>,
    valid: Signal,
    beat: Sample,
    /// Each place that a frame can go: whether one is going there, and whether that is ready.
    takers: Vec<(Signal, Signal)>,
}

impl<'p, 'm> Feed<'p, 'm> {
    pub fn new(m: &'m Builder, port: &'p RegisterPort<'m>, channels: usize) -> Self {
        let (window, turn) = (port.window("feed"), m.reg("feed_turn", indexing(channels), 0));
        port.status("turn", &[("channel", turn)]);
        let last = m.named("feed_last", turn.eq(channels - 1));
        let (data, user) = (window.data.get("data"), window.data.get("flags"));
        let valid = m.named("feed_valid", window.selected & window.write);
        let beat = Sample { data, id: turn, last, user };
        Self { builder: m, window, valid, beat, takers: Vec::new() }
    }

    /// `upstream` with whole fed frames between its own: those that begin while `chosen` is high.
    pub fn join(&mut self, name: &str, upstream: Stream, chosen: Signal) -> Stream {
        let (m, fed) = (self.builder, self.beat(upstream.payload.data.shape()));
        m.scope(name, || {
            let (feeding, ready) = (m.reg("feeding", BIT, 0), m.wire("ready", BIT));
            let between = between_frames(m, &upstream);
            m.when(feeding, || feeding.set(!(self.valid & ready & fed.last)))
                .otherwise(|| feeding.set(between & self.valid & fed.id.eq(0) & chosen));
            upstream.ready.set(ready & !feeding);
            self.takers.push((feeding, ready));
            let payload = either(feeding, fed, upstream.payload);
            let valid = m.named("valid", mux(feeding, self.valid, upstream.valid));
            Stream { valid, ready, payload: m.name_all("beat", payload) }
        })
    }

    /// The frames that begin while no `join` is chosen.
    pub fn divert(&mut self, data: Shape, joins: Signal) -> Stream {
        let joined = cat(self.takers.iter().map(|&(feeding, _)| feeding)).any();
        let here = self.builder.named("feed_here", !joined & !(self.beat.id.eq(0) & joins));
        let ready = self.builder.wire("feed_ready", BIT);
        self.takers.push((here, ready));
        Stream { valid: self.valid & here, ready, payload: self.beat(data) }
    }

    pub fn finish(self) {
        let m = self.builder;
        let taken = cat(self.takers.iter().map(|&(here, ready)| here & ready)).any();
        let Sample { id: turn, last, .. } = self.beat;
        m.when(self.valid & taken, || turn.set_wrapped((turn + 1).only_if(!last)));
        let done = taken | !self.window.write;
        self.window.respond(done, &[]);
    }

    fn beat(&self, data: Shape) -> Sample {
        Sample { data: self.beat.data.wrap(data), ..self.beat }
    }
}

/// High when, after this clock edge, `stream` will have neither begun a frame nor offered one.
pub fn between_frames(m: &Builder, stream: &Stream) -> Signal {
    let within = m.enabled(stream.moves(), || m.delay("within_frame", !stream.payload.last));
    m.named("between_frames", mux(stream.valid, stream.ready & stream.payload.last, !within))
}

/// `then` while `condition` is high, otherwise `otherwise`.
pub fn either(condition: Signal, then: Sample, otherwise: Sample) -> Sample {
    let field = |of: fn(Sample) -> Signal| mux(condition, of(then), of(otherwise));
    Sample {
        data: field(|beat| beat.data),
        id: field(|beat| beat.id),
        last: field(|beat| beat.last),
        user: field(|beat| beat.user),
    }
}

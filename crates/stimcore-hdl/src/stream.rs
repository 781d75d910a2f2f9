//! AXI4-Stream: its rules, its ports, and the parts that every core shares.
//!
//! A beat moves in a cycle in which `valid` and `ready` are both high. Once `valid` is high it
//! stays high, with the same payload, until the beat moves. `valid` never waits for `ready`.

use crate::{
    BIT, Builder, Bundle, Instance, Shape, Signal, bundle, holding, indexing, mux, pack,
    packed_shape, unpack,
};

bundle! {
    /// One sample of one channel.
    pub struct Sample {
        /// The value.
        data,
        /// The channel.
        id,
        /// High on the last channel of a frame.
        last,
        /// Flags.
        user,
    }
}

/// A payload with its handshake. The consumer sets `ready`.
#[derive(Clone, Copy, Debug)]
pub struct Stream<B = Sample> {
    /// A beat is on offer.
    pub valid: Signal,
    /// The consumer takes a beat if there is one.
    pub ready: Signal,
    /// The beat.
    pub payload: B,
}

impl<B: Bundle<Signal, Of<Signal> = B>> Stream<B> {
    /// High in the cycle in which a beat moves.
    #[track_caller]
    pub fn moves(&self) -> Signal {
        self.valid & self.ready
    }

    /// The same handshake with another payload.
    pub fn with_payload<C>(self, payload: C) -> Stream<C> {
        Stream { valid: self.valid, ready: self.ready, payload }
    }

    /// High while the stream keeps its rules. Its registers are named after `name`.
    pub fn keeps_rules(&self, m: &Builder, name: &str) -> Signal {
        let stalled = m.delay(&format!("{name}_stalled"), self.valid & !self.ready);
        let before = m.stage_all(&format!("{name}_offered"), self.payload);
        let pairs = before.fields().into_iter().zip(self.payload.fields());
        stalled
            .implies(pairs.fold(self.valid, |same, ((_, before), (_, now))| same & before.eq(now)))
    }

    /// Cuts the paths of `valid` and the payload with a register. It passes a beat every cycle.
    pub fn registered(self, m: &Builder, name: &str) -> Self {
        m.scope(name, || {
            let ready = m.wire("ready", BIT);
            let valid = m.reg("valid", BIT, 0);
            self.ready.set(!valid | ready);
            m.when(self.ready, || valid.set(self.valid));
            let payload = m.enabled(self.moves(), || m.delay_all("beat", self.payload));
            Stream { valid, ready, payload }
        })
    }

    /// Holds one beat, cutting every path. It passes a beat every other cycle.
    pub fn buffered(self, m: &Builder, name: &str) -> Self {
        m.scope(name, || {
            let ready = m.wire("ready", BIT);
            let valid = m.reg("valid", BIT, 0);
            self.ready.set(!valid);
            valid.set(mux(valid, !ready, self.valid));
            let payload = m.enabled(self.moves(), || m.delay_all("beat", self.payload));
            Stream { valid, ready, payload }
        })
    }

    /// Queues up to `depth` beats, a power of two, in a RAM. Returns the stream and its backlog.
    ///
    /// The payload is unknown while `valid` is low, so put a register between it and a port.
    pub fn queued(self, m: &Builder, name: &str, depth: usize) -> (Self, Signal)
    where
        B::Of<Shape>: Bundle<Shape, Of<Signal> = B>,
    {
        m.scope(name, || {
            if depth < 2 || !depth.is_power_of_two() {
                m.fail(format!("a queue's depth must be a power of two from 2 up, not {depth}"));
            }
            let layout = self.payload.map(|_, field| field.shape());
            let ram = m.ram("beats", packed_shape(layout), depth);
            // One bit more than an address, to tell full from empty.
            let [head, tail] = ["head", "tail"].map(|name| m.reg(name, holding(depth as i64), 0));
            let stored = m.named("stored", (tail - head).wrap(tail.shape()));
            let (ready, valid) = (m.wire("ready", BIT), m.reg("valid", BIT, 0));
            self.ready.set(!stored.msb());
            m.when(self.moves(), || {
                ram.write(tail.wrap(indexing(depth)), pack(self.payload));
                tail.set_wrapped(tail + 1);
            });
            m.when(!valid | ready, || {
                valid.set(stored.any());
                m.when(stored.any(), || {
                    ram.read(head.wrap(indexing(depth)));
                    head.set_wrapped(head + 1);
                });
            });
            m.assert("never_overfills", stored.le(depth));
            (Stream { valid, ready, payload: unpack(ram.data, layout) }, stored)
        })
    }
}

fn port_doc(field: &str) -> &'static str {
    match field {
        "valid" => "A beat is on offer.",
        "ready" => "The beat is taken if there is one.",
        "data" => "The value.",
        "id" => "The channel.",
        "last" => "Ends a frame.",
        "user" => "Flags.",
        _ => "",
    }
}

impl Builder {
    /// The ports `PREFIX_tvalid`, `PREFIX_tready` and `PREFIX_tFIELD` of an incoming stream.
    /// Its rules are assumed.
    pub fn stream_input<L, B>(&self, prefix: &str, layout: L) -> Stream<B>
    where
        L: Bundle<Shape, Of<Signal> = B>,
        B: Bundle<Signal, Of<Signal> = B>,
    {
        let input = |field: &str, shape| {
            self.input(&format!("{prefix}_t{field}"), shape).doc(port_doc(field))
        };
        let valid = input("valid", BIT);
        let ready = self.wire(&format!("{prefix}_ready"), BIT);
        self.output(&format!("{prefix}_tready"), ready).doc(port_doc("ready"));
        let stream = Stream { valid, ready, payload: layout.map(input) };
        self.assume(&format!("{prefix}_keeps_stream_rules"), stream.keeps_rules(self, prefix));
        stream
    }

    /// The ports of an outgoing stream. Its rules are asserted.
    pub fn stream_output<B: Bundle<Signal, Of<Signal> = B>>(
        &self,
        prefix: &str,
        stream: Stream<B>,
    ) {
        let output = |field: &str, value| {
            self.output(&format!("{prefix}_t{field}"), value).doc(port_doc(field))
        };
        output("valid", stream.valid);
        stream.ready.set(self.input(&format!("{prefix}_tready"), BIT).doc(port_doc("ready")));
        stream.payload.map(output);
        self.assert(&format!("{prefix}_keeps_stream_rules"), stream.keeps_rules(self, prefix));
        self.cover(&format!("{prefix}_moves"), stream.moves());
    }
}

impl Instance {
    /// Joins `stream` to the sub-module's incoming stream `prefix`.
    #[track_caller]
    pub fn feed<B: Bundle<Signal>>(&self, prefix: &str, stream: Stream<B>) -> &Self {
        stream.ready.set(self.port(&format!("{prefix}_tready")));
        for (field, value) in stream.payload.fields() {
            self.set(&format!("{prefix}_t{field}"), value);
        }
        self.set(&format!("{prefix}_tvalid"), stream.valid)
    }

    /// The sub-module's outgoing stream of samples.
    #[track_caller]
    pub fn samples(&self, prefix: &str) -> Stream {
        self.stream(prefix, Sample::<()>::default())
    }

    /// The sub-module's outgoing stream, whose payload has the fields of `like`.
    #[track_caller]
    pub fn stream<T, L: Bundle<T>>(&self, prefix: &str, like: L) -> Stream<L::Of<Signal>> {
        let port = |field: &str| self.port(&format!("{prefix}_t{field}"));
        Stream {
            valid: port("valid"),
            ready: port("ready"),
            payload: like.map(|field, _| port(field)),
        }
    }
}

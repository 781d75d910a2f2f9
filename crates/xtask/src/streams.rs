//! Proofs that the shared stream parts keep the rules, and neither lose nor repeat a beat.

use stimcore_flow::formal;
use stimcore_hdl::prelude::*;

use crate::jobs::{Job, Length};

type Part = fn(&Builder, Stream) -> Stream;

const DEPTH: usize = 12;

/// Each part, the most beats that it holds, and the assertion that it must fail if it is broken.
const PARTS: [(&str, Part, i64, Option<&str>); 7] = [
    ("registered", |m, stream| stream.registered(m, "part"), 1, None),
    ("buffered", |m, stream| stream.buffered(m, "part"), 1, None),
    ("queued, 2 deep", |m, stream| stream.queued(m, "part", 2).0, 3, None),
    ("queued, 4 deep", |m, stream| stream.queued(m, "part", 4).0, 5, None),
    ("that forgets", forgetful, 1, Some("offers_what_it_holds")),
    ("that repeats", repetitive, 1, Some("offers_only_what_it_holds")),
    ("that garbles", garbling, 1, Some("keeps_order_and_contents")),
];

pub fn jobs() -> Vec<Job> {
    let job = |(name, part, capacity, must_fail)| {
        Job::new(format!("formal, stream {name}"), Length::Short, move || {
            formal::check(&watched(part, capacity)?, DEPTH, must_fail)
        })
    };
    PARTS.map(job).into()
}

/// Counts the beats inside `part`, and follows any one of them, which the prover marks.
fn watched(part: Part, capacity: i64) -> Result<Module, BuildError> {
    Module::build("watched", |m| {
        let layout = Sample { data: unsigned(2), id: BIT, last: BIT, user: BIT };
        let input: Stream = m.stream_input("s_axis", layout);
        let output = part(m, input);
        m.stream_output("m_axis", output);

        let inside = m.reg("inside_count", holding(capacity + 1), 0);
        let staying = inside - output.moves();
        inside.set_wrapped(staying + input.moves());
        let withheld = inside.any() & !output.valid;
        m.assert("offers_only_what_it_holds", output.valid.implies(inside.any()));
        m.assert("offers_what_it_holds", !(withheld & m.delay("withheld", withheld)));
        m.assert("holds_no_more_than_it_can", inside.le(capacity));
        m.assert("accepts_when_empty", inside.eq(0).implies(input.ready));
        m.cover("fills", inside.eq(capacity));

        let following = m.reg("following", BIT, 0);
        let ahead = m.reg("ahead", inside.shape(), 0);
        let marked = m.reg("marked", packed_shape(layout), 0);
        m.when(!following & input.moves() & m.input("mark", BIT), || {
            following.set(1);
            ahead.set_wrapped(staying);
            marked.set(pack(input.payload));
        });
        m.when(following & output.moves(), || {
            ahead.set_wrapped(ahead - 1);
            m.when(ahead.eq(0), || {
                following.set(0);
                m.assert("keeps_order_and_contents", pack(output.payload).eq(marked));
                m.cover("delivers_the_marked_beat", marked.any());
            });
        });
    })
}

/// Takes a beat whose `last` is high and does not pass it on.
fn forgetful(m: &Builder, stream: Stream) -> Stream {
    Stream { valid: stream.valid & !stream.payload.last, ..stream }.registered(m, "part")
}

/// Offers a beat for one cycle too long.
fn repetitive(m: &Builder, stream: Stream) -> Stream {
    let held = stream.buffered(m, "part");
    Stream { valid: held.valid | m.delay("late", held.valid), ..held }
}

/// Loses the flags.
fn garbling(m: &Builder, stream: Stream) -> Stream {
    let held = stream.registered(m, "part");
    held.with_payload(Sample { user: constant(0, BIT), ..held.payload })
}

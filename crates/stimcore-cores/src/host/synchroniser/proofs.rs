//! The handshake under any two clocks, with flip-flops that may go metastable.
//!
//! A proof has one clock, so each side runs on an enable that the prover chooses freely. A chain's
//! first flip-flop takes any value if its input has just changed, and so does a copy of the word.

use anyhow::Result;
use stimcore_hdl::prelude::*;

use super::rtl::{receive, send};
use super::{Params, Word};
use crate::verify::Proof;

pub fn all(params: &Params) -> Result<Vec<Proof>> {
    let proof = |name: &str, stages, must_fail: Option<&str>| {
        let must_fail = must_fail.map(String::from);
        Ok(Proof { name: name.into(), module: crossing(stages)?, depth: 24, must_fail })
    };
    [
        proof("each word crosses once and whole, under any clocks", params.stages, None),
        proof("a request without a chain garbles words", 0, Some("the_word_arrives_whole")),
    ]
    .into_iter()
    .collect()
}

/// `value` as a flip-flop on another clock sees it.
fn sampled(m: &Builder, name: &str, value: Signal) -> Signal {
    let changed = value ^ m.delay(&format!("{name}_before"), value);
    m.named(
        &format!("{name}_sampled"),
        value ^ (changed & m.input(&format!("{name}_is_late"), value.shape())),
    )
}

fn crossing(stages: usize) -> Result<Module, BuildError> {
    Module::build("crossing", |m| {
        let [source, destination] = ["source_ticks", "destination_ticks"].map(|n| m.input(n, BIT));
        let chain = |name: &str, ticks: Signal, level: Signal| {
            let level = sampled(m, name, level);
            m.enabled(ticks, || m.pipeline(name, level, stages)[stages])
        };
        let (has_room, acknowledge) = (m.wire("has_room", BIT), m.wire("acknowledge", BIT));
        let payload = Word { data: m.input("data", unsigned(2)) };
        let input = Stream { valid: m.input("offered", BIT) & source, ready: has_room, payload };
        let (request, word) = send(m, input, chain("acknowledged", source, acknowledge));
        let (requested, seen) =
            (chain("requested", destination, request), sampled(m, "word", word));
        let (output, returned, copies) = m.enabled(destination, || receive(m, requested, seen));
        acknowledge.set(returned);
        output.ready.set(m.input("wanted", BIT));

        let (arrives, under_way) = (copies & destination, m.reg("under_way", BIT, 0));
        m.when(arrives, || {
            m.assert("the_word_arrives_whole", seen.eq(word));
            m.assert("no_word_is_repeated", under_way);
            under_way.set(0);
        });
        m.when(input.moves(), || {
            m.assert("no_word_is_lost", !under_way);
            under_way.set(1);
        });
        m.cover("a_second_word_arrives", output.valid & !returned & output.payload.data.all());
    })
}

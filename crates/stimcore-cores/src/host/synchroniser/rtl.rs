//! The circuit: a sender and a receiver, with a two-phase handshake between them.

use stimcore_hdl::prelude::*;

use super::{Params, SOURCE, Word};

/// One bit from another clock or from a pin, after a chain of `stages` flip-flops.
///
/// The chain is a module of its own, so that a library's synchroniser cell can replace it.
pub fn synchronised(m: &Builder, name: &str, level: Signal, stages: usize) -> Signal {
    let chain = Module::build("flop_chain", |m| {
        m.doc("Only the first flip-flop sees another clock's signal. Keep them together.");
        m.output("level_o", m.pipeline("stage", m.input("level_i", BIT), stages)[stages]);
    });
    m.instance(name, chain).set("level_i", level).port("level_o")
}

/// Takes a word once the last has been acknowledged. Returns the request, which toggles, and the
/// word, which then stands still.
pub(super) fn send(m: &Builder, input: Stream<Word>, acknowledged: Signal) -> (Signal, Signal) {
    let request = m.reg("request", BIT, 0);
    input.ready.set(request.eq(acknowledged));
    m.enabled(input.moves(), || {
        request.set(!request);
        (request, m.delay("word", input.payload.data))
    })
}

/// Copies `word` once its request is here and there is room. Returns the words, the
/// acknowledgement, and when it copies.
pub(super) fn receive(
    m: &Builder,
    requested: Signal,
    word: Signal,
) -> (Stream<Word>, Signal, Signal) {
    let (acknowledge, valid) = (m.reg("acknowledge", BIT, 0), m.reg("valid", BIT, 0));
    let (ready, copies) =
        (m.wire("ready", BIT), m.named("copies", requested.ne(acknowledge) & !valid));
    m.when(valid & ready, || valid.set(0));
    let data = m.enabled(copies, || {
        acknowledge.set(requested);
        valid.set(1);
        m.delay("copy", word)
    });
    (Stream { valid, ready, payload: Word { data } }, acknowledge, copies)
}

fn sender(params: &Params) -> Result<Module, BuildError> {
    Module::build("sender", |m| {
        m.doc("The source's side. Whatever crosses comes straight from a flip-flop.");
        let input = m.stream_input("s_axis", Word { data: unsigned(params.bits) });
        let acknowledged =
            synchronised(m, "acknowledged", m.input("acknowledge_i", BIT), params.stages);
        let (request, word) = send(m, input, acknowledged);
        m.output("request_o", request);
        m.output("word_o", word);
        m.output("level_o", m.delay("level", m.input("level_i", BIT)));
    })
}

pub(super) fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("synchroniser", |m| {
        m.doc("Brings a level and a stream of words from source_clk to clk.");
        let sender = m.instance_in(SOURCE, "sender", sender(params));
        sender.set("level_i", m.input("level_in", BIT).doc("A level, on source_clk."));
        let level = synchronised(m, "level", sender.port("level_o"), params.stages);
        m.output("level_out", level).doc("That level, on clk.");

        // The sender checks this stream's rules, since they hold on its clock.
        sender.set(
            "s_axis_tvalid",
            m.input("s_axis_tvalid", BIT).doc("A word is on offer, on source_clk."),
        );
        m.output("s_axis_tready", sender.port("s_axis_tready")).doc("It is taken, on source_clk.");
        sender.set(
            "s_axis_tdata",
            m.input("s_axis_tdata", unsigned(params.bits)).doc("The word, on source_clk."),
        );
        let requested = synchronised(m, "requested", sender.port("request_o"), params.stages);
        let (output, acknowledge, _) = receive(m, requested, sender.port("word_o"));
        sender.set("acknowledge_i", acknowledge);
        m.stream_output("m_axis", output);
    })
}

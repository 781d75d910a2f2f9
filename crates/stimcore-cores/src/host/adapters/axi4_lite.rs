//! An AXI4-Lite slave.

use stimcore_hdl::prelude::*;

/// The response SLVERR.
const SLAVE_ERROR: i64 = 2;

enumeration! {
    enum State { Idle, Access, Accept, Respond }
}

/// One of the five channels, as its rules see it.
fn channel(valid: Signal, ready: Signal, parts: &[Signal]) -> Stream<Payload> {
    Stream { valid, ready, payload: Payload { bits: cat(parts.iter().copied()) } }
}

bundle! {
    struct Payload { bits }
}

/// Gives the enclosing module the pins `s_axil_*`, and from them drives the register port of
/// `target`.
///
/// Addresses count bytes. A write of less than a whole word gets SLVERR and is not made.
pub fn axi4_lite(m: &Builder, target: &Instance) {
    let input = |name, shape, doc| m.input(&format!("s_axil_{name}"), shape).doc(doc);
    let output = |name, value: Signal, doc| m.output(&format!("s_axil_{name}"), value).doc(doc);
    let bytes = target.port("reg_address").shape().wider(2);
    let state = m.fsm("axi_state", State::Idle);
    let (writes, word) = (m.reg("axi_writes", BIT, 0), m.reg("axi_word", unsigned(32), 0));
    let refused = m.reg("axi_refused", BIT, 0);
    let (accepts, responds) = (state.is(State::Accept), state.is(State::Respond));

    let write_address = input("awaddr", bytes, "The byte address of a write.");
    let aw = channel(
        input("awvalid", BIT, "It is on offer."),
        output("awready", accepts & writes, "It is taken."),
        &[write_address],
    );
    let data = input("wdata", unsigned(32), "The word to write.");
    let lanes = input("wstrb", unsigned(4), "Byte lanes. A write needs all four.");
    let w = channel(
        input("wvalid", BIT, "They are on offer."),
        output("wready", accepts & writes, "They are taken."),
        &[data, lanes],
    );
    let status = constant(SLAVE_ERROR, unsigned(2)).only_if(refused);
    let status = output("bresp", status, "OKAY, or SLVERR for a write of less than a word.");
    let b = channel(
        output("bvalid", responds & writes, "It is on offer."),
        input("bready", BIT, "It is taken."),
        &[status],
    );
    let read_address = input("araddr", bytes, "The byte address of a read.");
    let ar = channel(
        input("arvalid", BIT, "It is on offer."),
        output("arready", accepts & !writes, "It is taken."),
        &[read_address],
    );
    output("rdata", word, "The word read.");
    output("rresp", constant(0, unsigned(2)), "Always OKAY.");
    let r = channel(
        output("rvalid", responds & !writes, "They are on offer."),
        input("rready", BIT, "They are taken."),
        &[word],
    );

    let wants_write = aw.valid & w.valid;
    m.when(state.is(State::Idle) & (wants_write | ar.valid), || {
        // When both wait, they take turns.
        let will_write = wants_write & !(ar.valid & writes);
        let is_partial = will_write & !lanes.all();
        writes.set(will_write);
        refused.set(is_partial);
        state.goto_if(is_partial, State::Accept).otherwise(|| state.goto(State::Access));
    });
    // The master holds a request until it is accepted, so accepting it last saves a copy.
    target.set("reg_valid", state.is(State::Access)).set("reg_write", writes);
    target.set("reg_address", mux(writes, write_address, read_address) >> 2);
    target.set("reg_wdata", data.only_if(writes));
    m.when(state.is(State::Access) & target.port("reg_ready"), || {
        word.set(target.port("reg_rdata"));
        state.goto(State::Accept);
    });
    state.goto_if(accepts, State::Respond);
    state.goto_if(b.moves() | r.moves(), State::Idle);

    for (name, channel) in [("axi_aw", aw), ("axi_w", w), ("axi_ar", ar)] {
        m.assume(&format!("{name}_keeps_its_rules"), channel.keeps_rules(m, name));
        m.assert(&format!("{name}_is_accepted_once"), channel.ready.implies(channel.valid));
    }
    for (name, channel) in [("axi_b", b), ("axi_r", r)] {
        m.assert(&format!("{name}_keeps_its_rules"), channel.keeps_rules(m, name));
        m.cover(&format!("{name}_moves"), channel.moves());
    }
}

//! A Wishbone B4 slave, for classic cycles.

use stimcore_hdl::prelude::*;

enumeration! {
    enum State { Idle, Access, Abandoned, Acknowledge, Refuse }
}

/// Gives the enclosing module the pins `wb_*`, and from them drives the register port of `target`.
///
/// Addresses count 32-bit words. A write of less than a whole word gets `wb_err_o` and is not made.
pub fn wishbone(m: &Builder, target: &Instance) {
    let address_shape = target.port("reg_address").shape();
    let cycle = m.input("wb_cyc_i", BIT).doc("A bus cycle is under way.");
    let strobe = m.input("wb_stb_i", BIT).doc("It is for this slave.");
    let write = m.input("wb_we_i", BIT).doc("It is a write.");
    let address = m.input("wb_adr_i", address_shape).doc("Its address, in 32-bit words.");
    let lanes = m.input("wb_sel_i", unsigned(4)).doc("Byte lanes. A write needs all four.");
    let data = m.input("wb_dat_i", unsigned(32)).doc("The word to write.");

    let (word, acknowledges, refuses) = m.scope("wishbone", || {
        let (state, asked) = (m.fsm("state", State::Idle), m.named("asked", cycle & strobe));
        let starts = state.is(State::Idle) & asked;
        // A master may give up at any time and the register port may not, so the request is copied.
        let (writes, place) =
            m.enabled(starts, || (m.delay("write", write), m.delay("address", address)));
        let word = m.reg("word", unsigned(32), 0);
        m.when(starts, || {
            m.when(write, || word.set(data));
            state
                .goto_if(write & !lanes.all(), State::Refuse)
                .otherwise(|| state.goto(State::Access));
        });
        target.set("reg_valid", state.is_any(&[State::Access, State::Abandoned]));
        target.set("reg_write", writes).set("reg_address", place).set("reg_wdata", word);
        let ready = target.port("reg_ready");
        state.on(State::Access, || {
            state.goto_if(!asked, State::Abandoned);
            m.when(ready, || {
                word.set(target.port("reg_rdata"));
                state.goto_if(asked, State::Acknowledge).otherwise(|| state.goto(State::Idle));
            });
        });
        state.goto_if(state.is(State::Abandoned) & ready, State::Idle);
        state.goto_if(state.is_any(&[State::Acknowledge, State::Refuse]), State::Idle);
        m.cover("acknowledges", state.is(State::Acknowledge) & asked);
        (word, state.is(State::Acknowledge) & asked, state.is(State::Refuse) & asked)
    });
    m.output("wb_dat_o", word).doc("The word read, with wb_ack_o.");
    m.output("wb_ack_o", acknowledges).doc("The access is complete.");
    m.output("wb_err_o", refuses).doc("The write was not of a whole word, and was not made.");
}

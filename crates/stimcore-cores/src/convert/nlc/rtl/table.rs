//! The RAMs that hold each channel's words, the draft, and the copies between them.
//!
//! A copy shuts out new samples and waits for the engines to finish with the RAMs, so no sample
//! sees half of an update.

use stimcore_hdl::prelude::*;

use super::{engine_of, row_of};
use crate::nlc::Params;
use crate::nlc::registers::{SECTION_STRIDE, Words};

enumeration! {
    enum Copying { Clear, Settled, Drain, Read, Write, Done }
}

/// Within a section, word `k` is the coefficient of power `k`. The scale and the centre follow, in
/// section 0, so that a sample's step counts down through the words that it needs.
pub fn centre_step(p: &Params) -> usize {
    p.order + 2
}

fn scale_step(p: &Params) -> usize {
    p.order + 1
}

pub fn step_shape(p: &Params) -> Shape {
    holding(centre_step(p) as i64)
}

/// The words that a channel takes up, a power of two.
pub fn channel_words(p: &Params) -> usize {
    p.sections.next_power_of_two() << step_shape(p).width
}

fn depth(p: &Params) -> usize {
    p.channels.div_ceil(p.engines) * channel_words(p)
}

fn word_index(p: &Params, section: Signal, step: Signal) -> Signal {
    cat([section, step]).wrap(indexing(channel_words(p)))
}

fn word_address(p: &Params, row: Signal, word: Signal) -> Signal {
    cat([row, word]).wrap(indexing(depth(p)))
}

pub fn address(p: &Params, row: Signal, section: Signal, step: Signal) -> Signal {
    word_address(p, row, word_index(p, section, step))
}

pub struct Table {
    /// One for each engine, which may read it while `in_use`.
    pub rams: Vec<Ram>,
    /// For the caller to set: an engine still needs its RAM.
    pub in_use: Signal,
    /// No copy is under way, so samples may start.
    pub settled: Signal,
    /// A copy named a channel that does not exist.
    pub bad_channel: Signal,
}

impl Table {
    pub fn new(m: &Builder, p: &Params, port: &RegisterPort) -> Self {
        let ram = |n| m.ram(&format!("table{n}"), p.coefficient(), depth(p));
        let draft = m.ram("draft", p.coefficient(), channel_words(p));
        let state = m.fsm("copy_state", Copying::Clear);
        let table = Self {
            rams: (0..p.engines).map(ram).collect(),
            in_use: m.wire("table_in_use", BIT),
            settled: m.named("table_settled", state.is(Copying::Settled)),
            bad_channel: m.wire_or("bad_channel", BIT, 0),
        };
        serve_draft(m, p, port, draft, table.settled);
        table.copy(m, p, port.window("copy"), draft, state);
        let copying = state.is_any(&[Copying::Clear, Copying::Read, Copying::Write]);
        m.assert("no_sample_sees_half_an_update", !(copying & table.in_use));
        m.cover("a_copy_waits_for_a_sample", state.is(Copying::Drain) & table.in_use);
        table
    }

    /// After reset, fills the draft with a straight line and commits it to every channel. From
    /// then on, copies as the host asks.
    fn copy(&self, m: &Builder, p: &Params, request: Window, draft: Ram, state: Fsm<Copying>) {
        let starting = m.reg("starting", BIT, 1);
        let channel = m.reg("copy_channel", indexing(p.channels), 0);
        let word = m.reg("copy_word", indexing(channel_words(p)), 0);
        let recall = m.named("recall", request.data.get("recall") & !starting);
        let (wanted, engine) = (request.data.get("channel"), engine_of(p, channel));
        let address = m.named("copy_address", word_address(p, row_of(p, channel), word));

        state.on(Copying::Clear, || {
            draft.write(word, pick(word, straight_line(p)));
            word.set_wrapped(word + 1);
            state.goto_if(word.all(), Copying::Read);
        });
        m.when(self.settled & request.selected & request.write, || {
            channel.set_wrapped(wanted);
            self.bad_channel.set(wanted.ge(p.channels));
            state.goto_if(self.bad_channel, Copying::Done).otherwise(|| state.goto(Copying::Drain));
        });
        state.goto_if(state.is(Copying::Drain) & !self.in_use, Copying::Read);
        state.on(Copying::Read, || {
            for ram in &self.rams {
                ram.read(address);
            }
            draft.read(word);
            state.goto(Copying::Write);
        });
        state.on(Copying::Write, || {
            m.when(recall, || draft.write(word, pick(engine, self.rams.iter().map(|r| r.data))));
            for (n, ram) in self.rams.iter().enumerate() {
                m.when(!recall & engine.eq(n), || ram.write(address, draft.data));
            }
            word.set_wrapped(word + 1);
            state.goto(Copying::Read);
            m.when(word.all(), || {
                m.when(starting & channel.ne(p.channels - 1), || channel.set_wrapped(channel + 1))
                    .otherwise(|| state.goto(Copying::Done));
            });
        });
        state.on(Copying::Done, || {
            starting.set(0);
            state.goto(Copying::Settled);
        });
        let done = !request.write | (state.is(Copying::Done) & !starting);
        request.respond(done, &[]);
    }
}

/// The words of a channel after reset, in the order of the RAM.
fn straight_line(p: &Params) -> Vec<Signal> {
    let line = Words::straight(p);
    let mut words = vec![0; channel_words(p)];
    for (section, coefficients) in line.coefficients.iter().enumerate() {
        words[section << step_shape(p).width..][..=p.order].copy_from_slice(coefficients);
    }
    (words[centre_step(p)], words[scale_step(p)]) = (line.centre, line.scale);
    words.into_iter().map(|word| constant(word, p.coefficient())).collect()
}

/// The registers `centre`, `scale` and `coefficient`. A read takes two cycles.
fn serve_draft(m: &Builder, p: &Params, port: &RegisterPort, draft: Ram, settled: Signal) {
    let windows = ["centre", "scale", "coefficient"].map(|name| port.window(name));
    let [centre, scale, coefficient] = &windows;
    let power = coefficient.index.wrap(indexing(SECTION_STRIDE));
    let section = coefficient.index.wrap(unsigned(8)) >> SECTION_STRIDE.ilog2();
    let exists = m.named("draft_word_exists", !coefficient.selected | power.le(p.order));
    let word = mux(
        coefficient.selected,
        word_index(p, section, power.wrap(step_shape(p))),
        mux(centre.selected, centre_step(p), scale_step(p)),
    );
    let word = m.named("draft_word", word);

    let selected = settled & (centre.selected | scale.selected | coefficient.selected);
    let (write, fetched) = (centre.write, m.reg("draft_fetched", BIT, 0));
    fetched.set(selected & !write & !fetched);
    // The centre is read back from the low bits alone, so its upper ones do not matter.
    let value = mux(scale.selected, scale.data.get("value"), coefficient.data.get("value"));
    m.when(selected & exists, || {
        m.when(write, || draft.write(word, value));
        m.enabled(!write, || draft.read(word));
    });
    for window in windows {
        let value = draft.data.only_if(exists).wrap(window.data.get("value").shape());
        window.respond(settled & (write | fetched), &[("value", value)]);
    }
}

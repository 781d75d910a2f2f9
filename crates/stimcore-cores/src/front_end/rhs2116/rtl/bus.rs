//! The SPI master. The chips share CS and SCLK, and each has a MOSI and a MISO of its own.

use stimcore_hdl::prelude::*;

use super::timing::Timing;
use crate::rhs2116::Params;
use crate::rhs2116::chip::{Opcode, rhs};

bundle! {
    /// A word that was sent, without its flags.
    pub struct Command {
        opcode,
        /// Or the channel of a conversion.
        register,
        data,
    }
}

/// One chip's side of the bus.
pub struct Lane {
    /// For others to drive: the word to send after the next `load`, and MISO's lag.
    pub next: Signal,
    pub lag: Signal,
    /// The word on the bus. It turns once round as it is sent.
    pub sending: Signal,
    pub mosi: Signal,
    /// With `load`: the word that was sent two before that, its answer, and whether that is wrong.
    pub asked: Command,
    pub answer: Signal,
    pub is_wrong: Signal,
}

pub struct Bus {
    /// It is low for a word after reset, so that a word which the reset cut short is well apart.
    pub is_sending: Signal,
    pub cs_n: Signal,
    pub sclk: Signal,
    pub lanes: Vec<Lane>,
}

pub fn bus(m: &Builder, params: &Params, time: &Timing) -> Bus {
    let (half, clocked, cycle) = (params.half_cycles, params.clocked_cycles(), time.cycle);
    let is_sending = m.reg("is_sending", BIT, 0);
    m.when(time.load, || is_sending.set(1));
    let (cs_n, in_bit) = (m.reg("cs_n", BIT, 1), cycle.wrap(indexing(2 * half as usize)));
    cs_n.set(!(is_sending & cycle.lt(clocked + half)));
    let is_clocked = m.named("is_clocked", cycle.lt(clocked));
    let sclk = m.delay("sclk", is_sending & is_clocked & in_bit.msb());
    let shifts = m.named("shifts", is_clocked & in_bit.all());

    // Bits are taken in at the longest lag, and a shorter one is made up by delaying MISO.
    let first = params.lags + 1;
    let takes = cycle.ge(first) & cycle.lt(first + clocked - 1) & in_bit.eq(first % (2 * half));
    let takes = m.named("takes", takes);
    let doc = "For each chip. Start-up finds its delay.";
    let miso = m.input("rhs_miso", unsigned(params.chips as u32)).doc(doc);
    let lane = |chip: usize| {
        let miso = miso.bit(chip as u32);
        m.scope(&format!("chip{chip}"), || lane(m, params, time.load, [shifts, takes], miso))
    };
    let lanes: Vec<Lane> = (0..params.chips).map(lane).collect();
    m.output("rhs_cs_n", cs_n).doc("Low during each word.");
    m.output("rhs_sclk", sclk).doc("SPI mode 0.");
    m.output("rhs_mosi", cat(lanes.iter().rev().map(|lane| lane.mosi))).doc("For each chip.");
    Bus { is_sending, cs_n, sclk, lanes }
}

fn lane(
    m: &Builder,
    params: &Params,
    load: Signal,
    [shifts, takes]: [Signal; 2],
    miso: Signal,
) -> Lane {
    let (word, low) = (unsigned(params.chip.word_bits()), params.chip.data_bits());
    let (next, sending) = (m.wire("next", word), m.reg("sending", word, 0));
    m.when(load, || sending.set(next))
        .else_when(shifts, || sending.set_wrapped(cat([sending, sending.msb()])));
    let mosi = m.delay("mosi", sending.msb());

    let lag = m.wire("lag", indexing(params.lags as usize));
    let delayed = m.pipeline("miso", miso, params.lags as usize);
    let answer = m.reg("answer", word, 0);
    let aligned = m.named("aligned", pick(lag, delayed[1..].iter().rev().copied()));
    m.when(takes, || answer.set_wrapped(cat([answer, aligned])));

    let sent = Command {
        opcode: sending.bits(word.width - 2..word.width),
        register: sending.bits(low..low + params.chip.register_bits()),
        data: sending.bits(0..low),
    };
    let asked = m.enabled(load, || m.delay_all("asked", m.delay_all("sent", sent)));
    let is_wrong = m.named("is_wrong", is_wrong(m, params, asked, answer));
    Lane { next, lag, sending, mosi, asked, answer, is_wrong }
}

/// A write comes back under ones, and a register that is read under zeros.
fn is_wrong(m: &Builder, params: &Params, asked: Command, answer: Signal) -> Signal {
    let (chip, low) = (params.chip, params.chip.data_bits());
    let (above, data) = (answer.bits(low..2 * low), answer.bits(0..low));
    let (expected, is_known) =
        (m.wire_or("expected", data.shape(), asked.data), m.wire_or("is_known", BIT, 0));
    let is_read = asked.opcode.eq(Opcode::Read);
    for (register, contents) in chip.signature().into_iter().chain([chip.sentinel()]) {
        m.when(is_read & asked.register.eq(register), || {
            expected.set(contents);
            is_known.set(1);
        });
    }
    let differs = data.ne(expected);
    let is_compliance = is_read & asked.register.eq(rhs::COMPLIANCE) & chip.stimulates();
    asked.opcode.eq(Opcode::Write) & (differs | !above.all())
        | is_known & differs
        | (is_known | is_compliance) & above.any()
}

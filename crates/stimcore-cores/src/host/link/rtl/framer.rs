//! Bits, bytes and packets. Host and device take turns, so one timer, one shift register and one
//! CRC serve both directions.

use stimcore_hdl::prelude::*;

use crate::link::protocol::{BITS_ON_WIRE, CRC, CRC_BYTES};

/// What the executor sees. It sets `send`, `outgoing` and `spoil`.
pub struct Line {
    /// `byte` has arrived, and is no part of a CRC.
    pub heard: Signal,
    pub byte: Signal,
    /// That byte begins a packet.
    pub starts: Signal,
    /// A request has passed its CRC. The line is ours until the CRC of a reply has gone out.
    pub passed: Signal,
    /// `outgoing` is taken in this cycle if `send` is high.
    pub free: Signal,
    pub send: Signal,
    pub outgoing: Signal,
    /// The request must not pass.
    pub spoil: Signal,
}

/// Where in a byte the line is.
struct Moments {
    start: Signal,
    data: Signal,
    stop: Signal,
}

pub fn framer(m: &Builder, bit_cycles: u32) -> Line {
    let level = !m.pipeline("low", !m.input("rx", BIT), 2)[2];
    let talking = m.reg("talking", BIT, 0);
    let active = m.reg("active", BIT, 0).doc("A byte is under way.");
    let in_crc = m.reg("in_crc", BIT, 0);
    let byte = m.reg("byte", unsigned(8), 0).doc("It rotates, so a byte sent is here afterwards.");
    let (send, outgoing) = (m.wire_or("send", BIT, 0), m.wire_or_any("outgoing", unsigned(8)));
    let at = moments(m, bit_cycles, talking, active);

    let free = m.named("free", talking & !active & !in_crc);
    m.when(free & send, || byte.set(outgoing));
    m.when(!active, || active.set(mux(talking, send | in_crc, !level)));
    m.when(at.stop | at.start & !talking & level, || active.set(0));

    let crc = m.reg("crc", unsigned(32), CRC.algorithm.init);
    let bad = m.reg("bad", BIT, 1).doc("The request cannot pass.");
    let bit = m.named("bit", mux(talking, mux(in_crc, !crc.bit(0), byte.bit(0)), level));
    m.when(at.data, || {
        byte.set(cat([bit, byte >> 1]));
        let differs = bit ^ crc.bit(0);
        let polynomial = Signal::from(CRC.algorithm.poly.reverse_bits());
        crc.set((crc >> 1) ^ polynomial.only_if(differs & !in_crc));
        m.when(in_crc & !differs, || bad.set(1));
    });

    let tx = m.reg("tx", BIT, 1);
    m.when(talking & (at.start | at.data | at.stop), || tx.set(at.stop | at.data & bit));
    m.output("tx", tx);

    let crc_bytes = m.reg("crc_bytes", indexing(CRC_BYTES), 0);
    let starts = m.named("starts", byte.bit(7) & byte.bit(6));
    let (spoil, passed) = (m.wire("spoil", BIT), m.wire_or("passed", BIT, 0));
    m.when(spoil, || bad.set(1));
    m.when(at.stop & in_crc, || {
        crc_bytes.set_wrapped(crc_bytes + 1);
        m.when(crc_bytes.all(), || {
            passed.set(!talking & !bad);
            talking.set(passed);
            in_crc.set(0);
            bad.set(1);
        });
    });
    let ends_plain_byte = at.stop & !in_crc;
    m.when(ends_plain_byte & starts, || {
        crc.set(CRC.algorithm.init);
        bad.set(0);
    })
    .else_when(ends_plain_byte & byte.msb(), || in_crc.set(1));
    let heard = m.named("heard", ends_plain_byte & !talking);
    Line { heard, byte, starts, passed, free, send, outgoing, spoil }
}

/// The middle of each bit that comes in, or the beginning of each that goes out.
fn moments(m: &Builder, bit_cycles: u32, talking: Signal, active: Signal) -> Moments {
    let timer = m.reg("timer", indexing(bit_cycles as usize), 0);
    let wraps = timer.eq(bit_cycles - 1);
    // It runs on between the bytes of a reply, which keeps each stop bit whole.
    m.when(!talking & !active, || timer.set(bit_cycles - (bit_cycles - 1) / 2))
        .else_when(wraps, || timer.set(0))
        .otherwise(|| timer.set_wrapped(timer + 1));
    let (tick, place) = (active & wraps, m.reg("place", indexing(BITS_ON_WIRE), 0));
    m.when(!active, || place.set(0)).else_when(wraps, || place.set_wrapped(place + 1));
    let (is_start, is_stop) = (place.eq(0), place.eq(BITS_ON_WIRE - 1));
    Moments {
        start: m.named("at_start", tick & is_start),
        data: m.named("at_data", tick & !is_start & !is_stop),
        stop: m.named("at_stop", tick & is_stop),
    }
}

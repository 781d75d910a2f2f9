//! Stores a request, and once it has passed carries out its operations.

use stimcore_hdl::prelude::*;

use super::framer::Line;
use crate::link::protocol::*;
use crate::link::registers::ADDRESS_WIDTH;

enumeration! {
    enum Step { Listen, Open, Header, Decode, Take, Access, Give, Close }
}

/// The stored request, read a symbol at a time. It never moves past `END`.
struct Request {
    symbol: Signal,
    ended: Signal,
    /// `symbol` and `ended` have caught up with the last `next`.
    steady: Signal,
    next: Signal,
}

fn request(m: &Builder, line: &Line, listening: Signal) -> Request {
    let ram = m.ram("request", unsigned(8), REQUEST_BYTES);
    let (place, next) = (m.reg("place", indexing(REQUEST_BYTES), 0), m.wire_or("next", BIT, 0));
    m.when(listening, || _ = m.when(line.heard, || ram.write(place, line.byte)))
        .otherwise(|| _ = ram.read(place));
    let ended = ram.data.msb();
    line.spoil.set(line.heard & place.all());
    m.when(line.passed | line.heard & line.starts, || place.set(0))
        .else_when(line.heard | next & !ended, || place.set_wrapped(place + 1));
    Request { symbol: ram.data.bits(0..SYMBOL_BITS), ended, steady: !m.delay("moved", next), next }
}

pub fn executor(m: &Builder, line: &Line, sample_symbols: usize) {
    let step = m.fsm("step", Step::Listen);
    let request = request(m, line, step.is(Step::Listen));
    let operation = m.reg("operation", Operation::shape(), Operation::Nothing);
    let word = m.reg("word", unsigned(WORD_SYMBOLS as u32 * SYMBOL_BITS), 0);
    let symbols = m.reg("symbols", indexing(WORD_SYMBOLS), 0).doc("Those shifted so far.");
    let drained = m.reg("drained", indexing(DRAIN_SAMPLES), 0);
    let repeated = m.reg("repeated", BIT, 0);
    let is = |wanted: Operation| operation.eq(wanted);
    let shift = || {
        word.set(cat([request.symbol, word >> SYMBOL_BITS]));
        symbols.set_wrapped(symbols + 1);
    };
    let send = |byte: Signal, then: &dyn Fn()| {
        line.send.set(1);
        line.outgoing.set(byte);
        m.when(line.free, then);
    };

    step.on(Step::Listen, || _ = step.goto_if(line.passed, Step::Open));
    step.on(Step::Open, || send(START.into(), &|| step.goto(Step::Header)));
    let sequence = request.symbol.bits(0..SEQUENCE_BITS);
    let last_sequence = m.reg("last_sequence", sequence.shape(), 0);
    step.on(Step::Header, || {
        send(cat([VERSION.into(), sequence]), &|| {
            repeated.set(sequence.eq(last_sequence));
            last_sequence.set(sequence);
            request.next.set(1);
            step.goto(Step::Decode);
        });
    });
    step.on(Step::Decode, || {
        symbols.set(0);
        drained.set(0);
        m.when(request.steady, || {
            operation.set_wrapped(request.symbol);
            request.next.set(1);
            step.goto_if(request.ended, Step::Close)
                .else_when(request.symbol.bit(0), || step.goto(Step::Take))
                .otherwise(|| step.goto(Step::Access));
        });
    });
    m.when(step.is(Step::Take) & request.steady, || {
        shift();
        request.next.set(1);
        step.goto_if(request.ended, Step::Close)
            .else_when(symbols.eq(WORD_SYMBOLS - 1), || step.goto(Step::Access));
    });

    let address = m.reg("address", unsigned(ADDRESS_WIDTH), 0);
    let reads = m.named("reads", is(Operation::Read) | is(Operation::Drain));
    let writes = m.named("writes", is(Operation::Write) & !repeated | is(Operation::Rewrite));
    let (ready, rdata) = (m.input("bus_ready", BIT), m.input("bus_rdata", unsigned(32)));
    m.output("bus_valid", step.is(Step::Access) & (reads | writes));
    m.output("bus_write", operation.bit(0));
    m.output("bus_address", address);
    m.output("bus_wdata", word.bits(0..32));
    step.on(Step::Access, || {
        symbols.set(0);
        m.when(is(Operation::Address), || address.set_wrapped(word));
        m.when(reads & ready, || word.set(rdata));
        let is_empty = is(Operation::Drain) & rdata.bit(EMPTY_BIT);
        m.when(ready | !(reads | writes), || {
            step.goto_if(reads & !is_empty | is(Operation::Echo), Step::Give)
                .otherwise(|| step.goto(Step::Decode));
        });
    });
    step.on(Step::Give, || {
        send(word.bits(0..SYMBOL_BITS), &|| {
            shift();
            step.goto_if(symbols.eq(WORD_SYMBOLS - 1), Step::Decode);
            m.when(is(Operation::Drain) & symbols.eq(sample_symbols - 1), || {
                drained.set_wrapped(drained + 1);
                step.goto_if(drained.all(), Step::Decode).otherwise(|| step.goto(Step::Access));
            });
        });
    });
    step.on(Step::Close, || send(END.into(), &|| step.goto(Step::Listen)));
}

//! The circuit. The range and the bit on trial are one-hot, so the DAC's switches need no decoder.

use stimcore_hdl::prelude::*;

use super::Params;
use crate::flags::{self, CLIPPED};

enumeration! {
    enum Phase { Track, Sign, Range, Search, Offer }
}

pub fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("sar", |m| {
        m.doc("The logic of a range-adapting successive-approximation converter.");
        let start =
            m.input("start", BIT).doc("Holds the input and converts it. Only while track is high.");
        let narrow =
            m.input("narrow", BIT).doc("Narrows the range by a bit, now or after this conversion.");
        let above =
            m.input("above", BIT).doc("The input is at or above the DAC. Read as compare ends.");
        let phase = m.fsm("phase", Phase::Track);
        let widest = params.widest_range();
        let (tracking, negative) = (m.reg("tracking", BIT, 1), m.reg("negative", BIT, 0));
        // `magnitude` holds the bits that were kept, and the one on trial.
        let [magnitude, trial] =
            ["magnitude", "trial"].map(|name| m.reg(name, unsigned(widest), 0));
        let range = m.reg("range_bit", unsigned(widest + 1 - params.least_range), 1);
        let edge = range << params.least_range;
        let searching =
            m.named("searching", phase.is_any(&[Phase::Sign, Phase::Range, Phase::Search]));
        let compare = comparator_clock(m, params, searching);
        let beyond = m.named("beyond", above ^ negative);

        let try_bit = |next: Phase, kept: Signal, bit: Signal| {
            trial.set_wrapped(bit);
            magnitude.set_wrapped(kept | bit);
            phase.goto(next);
        };
        m.when(tracking & start, || {
            tracking.set(0);
            phase.goto(Phase::Sign);
        });
        m.when(compare, || {
            phase.on(Phase::Sign, || {
                negative.set(!above);
                m.when(range.msb(), || try_bit(Phase::Search, 0.into(), edge >> 1))
                    .otherwise(|| try_bit(Phase::Range, 0.into(), edge));
            });
            phase.on(Phase::Range, || {
                m.when(beyond, || range.set_wrapped(range << 1));
                // Once the range has grown, the last check that failed has found the top bit.
                let grew = m.reg("grew", BIT, 0);
                grew.set(beyond & !trial.msb());
                m.when(beyond & trial.msb(), || try_bit(Phase::Search, trial, trial >> 1))
                    .else_when(beyond, || try_bit(Phase::Range, 0.into(), trial << 1))
                    .else_when(grew, || try_bit(Phase::Search, trial >> 1, trial >> 2))
                    .otherwise(|| try_bit(Phase::Search, 0.into(), trial >> 1));
            });
            phase.on(Phase::Search, || {
                try_bit(Phase::Search, magnitude & !trial.only_if(!beyond), trial >> 1);
                phase.goto_if(trial.bit(0), Phase::Offer);
            });
        });

        let data = cat([negative, magnitude.invert_if(negative)]).as_signed();
        let user = flags::flag_if(CLIPPED, magnitude.all());
        let payload = Sample { data, id: false.into(), last: true.into(), user };
        let output = Stream { valid: phase.is(Phase::Offer), ready: m.wire("taken", BIT), payload };
        m.when(output.moves(), || {
            [negative, magnitude].iter().for_each(|register| register.set(0));
            tracking.set(1);
            phase.goto(Phase::Track);
        });
        // Said outright, so that synthesis finds the enable and can gate the clock.
        m.when(tracking & !start, || phase.state().set(phase.state()));
        let is_due = narrowing(m, params, narrow, searching, output.moves());
        m.when(is_due & !range.bit(0), || range.set(range >> 1));

        m.output("track", tracking).doc("The input is followed. It is held while this is low.");
        m.output("dac_negative", negative).doc("The DAC's level is minus dac_magnitude.");
        m.output("dac_magnitude", magnitude).doc("The size of the DAC's level, in codes.");
        m.output("compare", compare).doc("Fires the comparator, for one cycle.");
        let index = (params.least_range..=widest)
            .map(|r| constant(r.into(), holding(widest.into())).only_if(edge.bit(r)));
        m.output("range", index.fold(false.into(), |all: Signal, one| all | one))
            .doc("Codes are expected from -2^range to 2^range - 1.");
        let missed = m.reg("has_missed", BIT, 0);
        m.when(start & !tracking, || missed.set(1));
        m.output("missed", missed).doc("Since reset, a start came while track was low.");
        m.stream_output("m_axis", output);
    })
}

/// High for one cycle after each `settle_cycles` while `searching`.
fn comparator_clock(m: &Builder, params: &Params, searching: Signal) -> Signal {
    let (fires, waited) =
        (m.reg("fires", BIT, 0), m.reg("waited", indexing(params.settle_cycles as usize), 0));
    m.when(searching, || {
        let settled = waited.eq(params.settle_cycles - 1);
        fires.set(settled & !fires);
        waited.set_wrapped((waited + 1).only_if(!settled & !fires));
    });
    fires
}

/// High when the range is to narrow. A request that comes during a search waits for its end.
fn narrowing(m: &Builder, params: &Params, pin: Signal, searching: Signal, ends: Signal) -> Signal {
    let mut asked = pin;
    if let Some(last) = params.narrowing_period.checked_sub(1) {
        let conversions = m.reg("conversions", holding(last.into()), 0);
        m.when(ends, || conversions.set_wrapped((conversions + 1).only_if(conversions.ne(last))));
        asked = asked | (ends & conversions.eq(last));
    }
    let narrowing_waits = m.reg("narrowing_waits", BIT, 0);
    m.when(asked | narrowing_waits, || narrowing_waits.set(searching));
    m.named("narrows", (asked | narrowing_waits) & !searching)
}

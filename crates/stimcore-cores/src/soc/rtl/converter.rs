//! The start of the chain: whole frames from the converter or from the artifact source.

use stimcore_hdl::prelude::*;

use super::artifact;
use crate::flags;
use crate::framework::model::PulseSignals;
use crate::link::rtl::samples::{between_frames, either};
use crate::soc::params::Pins;
use crate::soc::{Params, Source};

enumeration! {
    enum Reading { Idle, Convert, Shift, Offer }
}

pub fn samples(m: &Builder, params: &Params, port: &RegisterPort, pulses: &PulseSignals) -> Stream {
    let source = port.setting("source").get("select");
    let from_pins = m.named("from_pins", source.eq(Source::Pins));
    let from_artifact = source.eq(Source::Artifact) & params.has_artifact_source;
    let read = |wanted: Signal| {
        let due = m.named("frame_is_due", pulses.strobe & wanted);
        let (frames, busy) = m.scope("reader", || reader(m, params, due, from_pins, pulses));
        count_overruns(m, port, due & busy);
        (frames, busy)
    };
    if params.pins == Pins::Board {
        return read(from_artifact | from_pins).0;
    }

    m.output("sample", pulses.strobe).doc("High for one cycle when the converter should sample.");
    let input = m.stream_input("s_axis", flags::sample_layout(params.raw(), params.channels()));
    let (open, ready) = (m.reg("s_axis_open", BIT, 0), m.wire("live_ready", BIT));
    input.ready.set(ready & open);
    let admitted = Stream { valid: input.valid & open, ready, payload: input.payload };
    let between = m.scope("live", || between_frames(m, &admitted));
    if !params.has_artifact_source {
        m.when(between, || open.set(from_pins));
        port.status("overruns", &[]);
        return admitted;
    }
    let (made, busy) = read(from_artifact & !open);
    m.when(between, || open.set(from_pins & !busy));
    made.ready.set(ready);
    let payload = either(open, input.payload, made.payload);
    Stream { valid: admitted.valid | made.valid, ready, payload }
}

/// The frames of a front end's controller, which flags them itself.
pub fn from_chips(
    m: &Builder,
    port: &RegisterPort,
    controller: &Instance,
    pulses: &PulseSignals,
) -> Stream {
    controller.set("enable", port.setting("source").get("select").eq(Source::Pins));
    controller.set("sense_off", pulses.sense_off);
    count_overruns(m, port, controller.port("overrun"));
    controller.samples("m_axis")
}

/// Reads a frame after each `due`, and waits with the clock low while the chain is not ready. The
/// artifact source keeps the same pace. Also returns whether a frame is under way.
fn reader(
    m: &Builder,
    params: &Params,
    due: Signal,
    from_pins: Signal,
    pulses: &PulseSignals,
) -> (Stream, Signal) {
    let (period, periods) = params.read_out();
    let state = m.fsm("state", Reading::Idle);
    let timer = m.reg("timer", indexing(period as usize), 0);
    let bits = m.reg("bits", indexing(periods as usize), 0);
    let channel = m.reg("channel", indexing(params.channels()), 0);
    let code = m.reg("code", params.raw(), 0);
    let (ready, last) = (m.wire("ready", BIT), channel.eq(params.channels() - 1));

    let period_ends = m.named("period_ends", timer.eq(period - 1));
    let is_timed = state.is_any(&[Reading::Convert, Reading::Shift]);
    timer.set_wrapped((timer + 1).only_if(is_timed & !period_ends));
    state.on(Reading::Idle, || _ = state.goto_if(due, Reading::Convert));
    state.on(Reading::Convert, || _ = state.goto_if(period_ends, Reading::Shift));
    let shifts = m.named("shifts", state.is(Reading::Shift) & period_ends);
    m.when(shifts, || {
        bits.set_wrapped(bits + 1);
        state.goto_if(bits.eq(periods - 1), Reading::Offer);
    });
    state.on(Reading::Offer, || {
        bits.set(0);
        m.when(ready, || {
            channel.set_wrapped((channel + 1).only_if(!last));
            state.goto_if(last, Reading::Idle).otherwise(|| state.goto(Reading::Shift));
        });
    });

    if params.has_artifact_source {
        let made = artifact::code(m, params, channel, pulses);
        m.when(shifts, || code.set(made));
    }
    if params.pins == Pins::Board {
        let idle = state.is(Reading::Idle);
        let on_pins = m.enabled(idle, || m.delay("on_pins", from_pins));
        let (convert, clock) = (m.reg("convert", BIT, 0), m.reg("clock", BIT, 0));
        convert.set(idle & due & from_pins | convert & !period_ends);
        let rises = state.is(Reading::Shift) & timer.eq(period / 2 - 1) & on_pins;
        clock.set(rises | clock & !period_ends);
        m.output("adc_convert", convert).doc("The converter samples as this rises.");
        m.output("adc_clock", clock).doc("The converter shows its next bit after this falls.");
        let doc = "Each channel's code in turn, high bit first. Taken as adc_clock falls.";
        let data = m.input("adc_data", BIT).doc(doc);
        m.when(shifts & on_pins, || code.set_wrapped(cat([code, data])));
    }
    let payload = Sample { data: code, id: channel, last, user: constant(0, flags::SHAPE) };
    (Stream { valid: state.is(Reading::Offer), ready, payload }, !state.is(Reading::Idle))
}

fn count_overruns(m: &Builder, port: &RegisterPort, skipped: Signal) {
    let window = port.window("overruns");
    let overruns = m.reg("overruns", window.data.get("frames").shape(), 0);
    m.when(window.selected & window.write, || overruns.set(skipped))
        .else_when(skipped & !overruns.all(), || overruns.set_wrapped(overruns + 1));
    window.respond(true.into(), &[("frames", overruns)]);
}

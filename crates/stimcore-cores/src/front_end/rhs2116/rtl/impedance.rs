//! The impedance test: a sine through the chip's DAC, and a record of one channel in step with it.

use stimcore_hdl::prelude::*;

use super::samples::Converted;
use super::timing::Timing;
use crate::rhs2116::Params;
use crate::rhs2116::chip::{DAC_MIDDLE, DAC_POWER, rhd, rhs};

pub struct Test {
    pub is_on: Signal,
    pub is_recorded: Signal,
    /// For each chip, the words that every tick sends, the DAC's first.
    pub words: Vec<Vec<Signal>>,
}

pub fn test(
    m: &Builder,
    params: &Params,
    port: &RegisterPort,
    time: &Timing,
    converted: &Converted,
    [ready, armed]: [Signal; 2],
) -> Test {
    let window = port.window("impedance");
    let is_written = m.named("is_written", window.selected & window.write);
    let fields = ["on", "capacitor", "channel"]
        .map(|name| (name, m.enabled(is_written, || m.delay(name, window.data.get(name)))));
    window.respond(true.into(), &fields);
    let [on, capacitor, channel] = fields.map(|(_, value)| value);
    let is_on = m.delay("is_on", on & !armed);
    let (place, tested) =
        (channel.wrap(converted.channel.shape()), channel.msb() & (params.chips > 1));

    let sine = params.sine();
    let point = m.reg("point", indexing(sine.len()), 0);
    count_round(m, point, sine.len(), time.tick_ends, ready);
    let code = m.delay("code", mux(is_on, pick(point, sine), DAC_MIDDLE));
    let words = |chip: usize| {
        let control = capacitor << 3 | is_on & tested.eq(chip) | DAC_POWER;
        let writes = match params.chip.stimulates() {
            true => vec![(rhs::IMPEDANCE_DAC, code), (rhs::IMPEDANCE, place << 8 | control)],
            false => vec![
                (rhd::IMPEDANCE_DAC, code),
                (rhd::IMPEDANCE_CHANNEL, place),
                (rhd::IMPEDANCE, control),
            ],
        };
        writes.into_iter().map(|(register, data)| params.chip.write(register, data)).collect()
    };

    let frames = params.record_frames();
    let (record, frame) =
        (m.ram("record", signed(16), frames), m.reg("frame", indexing(frames), 0));
    let wraps = count_round(m, frame, frames, converted.arrives & converted.channel.all(), ready);
    m.assert("stays_in_the_record", frame.lt(frames));
    let passes = m.reg("passes", unsigned(2), 0).doc("The first is partial, and the second whole.");
    let is_recorded = passes.msb();
    m.when(is_written | !is_on | !ready, || passes.set(0))
        .else_when(wraps & !is_recorded, || passes.set_wrapped(passes + 1));
    m.when(converted.arrives & converted.channel.eq(place) & !is_recorded, || {
        record.write(frame, pick(tested, converted.codes.iter().copied()).as_signed())
    });
    let window = port.window("impedance_record");
    m.when(window.selected, || _ = record.read(window.index));
    let was_read = m.reg("was_read", BIT, 0);
    was_read.set(window.selected & !was_read);
    let was_recorded = m.delay("was_recorded", is_recorded);
    window.respond(was_read, &[("sample", record.data.only_if(was_recorded))]);
    Test { is_on, is_recorded, words: (0..params.chips).map(words).collect() }
}

/// Counts `event`s modulo `count`, from the first frame after start-up. Returns when it wraps.
fn count_round(m: &Builder, counter: Signal, count: usize, event: Signal, ready: Signal) -> Signal {
    let wraps = event & counter.eq(count - 1);
    m.when(wraps | !ready, || counter.set(0)).else_when(event, || counter.set_wrapped(counter + 1));
    wraps
}

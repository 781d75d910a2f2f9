//! Conversions into whole frames. One half of a RAM fills while the other is handed on.

use stimcore_hdl::prelude::*;

use super::bus::Lane;
use super::timing::Timing;
use crate::flags::{self, BLANKED, CLIPPED};
use crate::rhs2116::Params;
use crate::rhs2116::chip::Opcode;

/// 4.79 mV. The amplifiers are linear to 5 mV, less their offset of up to 0.1 mV.
pub const CLIPPED_FROM: i64 = 0x6000;

/// The answer to a conversion, from every chip at once.
pub struct Converted {
    /// The rest count only in the cycles in which this is high.
    pub arrives: Signal,
    /// Its place on each chip.
    pub channel: Signal,
    /// For each chip, in two's complement.
    pub codes: Vec<Signal>,
}

pub fn converted(m: &Builder, time: &Timing, lanes: &[Lane], ready: Signal) -> Converted {
    let code =
        |lane: &Lane| (lane.answer.bits(lane.answer.width() - 16..lane.answer.width())) ^ 0x8000;
    let asked = lanes[0].asked;
    Converted {
        arrives: m.named("arrives", time.load & ready & asked.opcode.eq(Opcode::Convert)),
        channel: asked.register.wrap(time.channel.shape()),
        codes: lanes.iter().map(code).collect(),
    }
}

/// For each chip, with a conversion's answer: its channel was not sensed at some time since its
/// last conversion. `unsensed` has a bit for each channel.
pub fn blanked(m: &Builder, params: &Params, time: &Timing, unsensed: Signal) -> Vec<Signal> {
    let each = params.chip.channels() as u32;
    let converting = cat((0..each).rev().map(|n| time.channel.eq(n)));
    let converting = m.named("converting", converting.only_if(time.load & time.converts));
    let chip = |chip: u32| {
        m.scope(&format!("chip{chip}"), || {
            let touched = m.reg("touched", unsigned(each), 0);
            touched.set(touched & !converting | unsensed.bits(chip * each..(chip + 1) * each));
            let flag = pick(time.channel, (0..each).map(|n| touched.bit(n)));
            m.enabled(time.load, || m.pipeline("blanked", flag, 3)[3])
        })
    };
    (0..params.chips as u32).map(chip).collect()
}

/// `is_sound` is high when the chips echo a write correctly. A frame waits for that, so that none
/// leaves which a broken link may have spoiled.
pub fn frames(
    m: &Builder,
    params: &Params,
    converted: &Converted,
    blanked: &[Signal],
    [ready, is_sound]: [Signal; 2],
) -> Stream {
    let enable = m.input("enable", BIT).doc("Frames that end while this is low are dropped.");
    let half = m.reg("half", BIT, 0).doc("The half of the RAM that is being filled.");
    let (is_whole, is_reading) = (m.reg("is_whole", BIT, 0), m.reg("is_reading", BIT, 0));
    is_whole.set(ready & !is_sound & (is_whole | converted.arrives & converted.channel.all()));
    let is_due = m.named("is_due", is_whole & is_sound & enable);
    m.output("overrun", m.delay("skipped", is_due & is_reading))
        .doc("High for a cycle when a frame is dropped, since m_axis has not taken the last.");

    let channel = m.reg("channel", indexing(params.channels()), 0);
    let place = channel.wrap(converted.channel.shape());
    let stored = |(chip, (&code, &blanked)): (usize, (&Signal, &Signal))| {
        let ram = m.ram(&format!("chip{chip}"), unsigned(17), 2 * params.chip.channels());
        m.when(converted.arrives, || {
            ram.write(cat([half, converted.channel]), cat([blanked, code]))
        });
        m.enabled(is_reading, || ram.read(cat([!half, place])))
    };
    let stored: Vec<Signal> = converted.codes.iter().zip(blanked).enumerate().map(stored).collect();
    let word = m.named("word", pick(channel.msb(), stored));
    let data = word.wrap(signed(16));
    let is_clipped = data.ge(CLIPPED_FROM) | data.lt(-CLIPPED_FROM);
    let user = flags::flag_if(CLIPPED, is_clipped) | flags::flag_if(BLANKED, word.msb());

    let (was_read, taken) = (m.reg("was_read", BIT, 0), m.wire("taken", BIT));
    let payload = Sample { data, id: channel, last: channel.all(), user };
    let read = Stream { valid: was_read, ready: taken, payload };
    was_read.set(is_reading & !read.moves());
    m.when(is_due & !is_reading, || {
        half.set(!half);
        is_reading.set(1);
    });
    m.when(read.moves(), || {
        channel.set_wrapped(channel + 1);
        is_reading.set(!payload.last);
    });
    read.buffered(m, "output")
}

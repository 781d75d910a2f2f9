//! Samples one bit at a time, highest first, for a chip with few pads.

use stimcore_hdl::prelude::*;

use crate::flags;

/// Gives the enclosing module the pins `serial_in_*`, and returns the samples that come on them.
///
/// The pins cannot be held up. A sample that is complete while the one before it still waits is
/// dropped, and `serial_in_overrun` stays high until reset.
pub fn serial_input(m: &Builder, sample: Shape, channels: usize) -> Stream {
    let strobe = m.input("serial_in_strobe", BIT).doc("There is a bit in this cycle.");
    let first = m.input("serial_in_first", BIT).doc("It is the first bit of a frame.");
    let data = m.input("serial_in_data", BIT).doc("The bit.");
    let (stream, overrun) = m.scope("deserialiser", || {
        let layout = flags::sample_layout(sample, channels);
        let so_far = m.data_reg("so_far", unsigned(sample.width.max(2) - 1));
        let next_place = m.reg("next_place", indexing(sample.width as usize), 0);
        let next_channel = m.reg("next_channel", layout.id, 0);
        let [in_step, valid, overrun] = ["in_step", "valid", "overrun"].map(|n| m.reg(n, BIT, 0));
        let (ready, beat) =
            (m.wire("ready", BIT), (m.reg("data", sample, 0), m.reg("id", layout.id, 0)));
        let (place, channel) = (next_place.only_if(!first), next_channel.only_if(!first));
        let word = cat([so_far, data]);
        m.when(valid & ready, || valid.set(0));
        m.when(strobe & (first | in_step), || {
            in_step.set(1);
            so_far.set_wrapped(word);
            next_place.set_wrapped(place + 1);
            next_channel.set(channel);
            m.when(place.eq(sample.width - 1), || {
                next_place.set(0);
                next_channel.set_wrapped((channel + 1).only_if(channel.ne(channels - 1)));
                m.when(valid & !ready, || overrun.set(1)).otherwise(|| {
                    beat.0.set_wrapped(word);
                    beat.1.set(channel);
                    valid.set(1);
                });
            });
        });
        let (last, user) = (beat.1.eq(channels - 1), constant(0, flags::SHAPE));
        (Stream { valid, ready, payload: Sample { data: beat.0, id: beat.1, last, user } }, overrun)
    });
    m.output("serial_in_overrun", overrun).doc("A sample has been dropped since reset.");
    stream
}

/// Gives the enclosing module the pins `serial_out_*`, and sends `stream` on them, a bit a cycle.
///
/// A sample must have at least as many bits as there are flags.
pub fn serial_output(m: &Builder, stream: Stream) {
    let Sample { data, id, user, .. } = stream.payload;
    if data.width() < user.width() {
        m.fail(format!("a serial sample must have at least {} bits", user.width()));
    }
    let [strobe, first, data, flags] = m.scope("serialiser", || {
        let (bits, flags) =
            (m.reg("bits", unsigned(data.width()), 0), m.reg("flags", user.shape(), 0));
        let left = m.reg("left", indexing(data.width() as usize), 0);
        let (strobe, first) = (m.reg("strobe", BIT, 0), m.reg("first", BIT, 0));
        stream.ready.set(left.eq(0));
        m.when(stream.moves(), || {
            bits.set_wrapped(data);
            flags.set(user);
            left.set(data.width() - 1);
            strobe.set(1);
            first.set(id.eq(0));
        })
        .else_when(strobe, || {
            bits.set_wrapped(bits << 1);
            flags.set_wrapped(flags << 1);
            m.when(left.any(), || left.set_wrapped(left - 1)).otherwise(|| strobe.set(0));
            first.set(0);
        });
        [strobe, first, bits.msb(), flags.msb()]
    });
    m.output("serial_out_strobe", strobe).doc("There is a bit in this cycle.");
    m.output("serial_out_first", first).doc("It is the first bit of a frame.");
    m.output("serial_out_data", data).doc("The bit.");
    m.output("serial_out_flags", flags).doc("Beside a sample's first bits, its flags.");
}

//! The interpolated FIR, a tap a cycle. Of every four frames, the interpolator has the third and
//! the shaping filter the fourth.

use stimcore_hdl::prelude::*;

use crate::band_split::params::{
    INTERPOLATING_FRAME, LFP_RATIO, MIDDLE_FRACTION, Params, TAP_FRACTION,
};
use crate::flags;

bundle! {
    /// `value` and `flags` are the sample in the cycle of `start`.
    pub struct Inputs { start, channel, ends_frame, value, flags }
}

bundle! {
    /// In a frame that `closes` a block, the output stands once `busy` has fallen.
    pub struct Outputs { busy, closes, value, flags }
}

bundle! {
    struct Entry { value, flags }
}

pub fn cycles(params: &Params) -> usize {
    params.lfp.interpolator.len().max(params.lfp.shaping.len()) + 1
}

/// The latest entries of each channel.
struct Ring {
    ram: stimcore_hdl::BundleRam<Entry>,
    channel: Signal,
    newest: Signal,
    depth: usize,
}

impl Ring {
    /// A ring of at least `length` entries, of which the newest is number `count`.
    fn new(
        m: &Builder,
        name: &str,
        params: &Params,
        at: (Signal, Signal),
        like: (Shape, usize),
    ) -> Self {
        let ((channel, count), (value, length)) = (at, like);
        let newest = count.wrap(indexing(length));
        let depth = params.format.channels << newest.width();
        Self {
            ram: m.bundle_ram(name, Entry { value, flags: flags::SHAPE }, depth),
            channel,
            newest,
            depth,
        }
    }

    fn address(&self, place: Signal) -> Signal {
        cat([self.channel, place.wrap(self.newest.shape())]).wrap(indexing(self.depth))
    }

    fn write(&self, entry: Entry) {
        self.ram.write(self.address(self.newest), entry);
    }

    fn read(&self, age: Signal) {
        self.ram.read(self.address(self.newest - age));
    }
}

pub fn filter(m: &Builder, params: &Params, inputs: Inputs) -> Outputs {
    let design = &params.lfp;
    let (first_taps, reach) = (design.interpolator.len(), design.shaping.len() * design.stride);
    let phase_bits = LFP_RATIO.ilog2();
    let frames = m.reg("frames", indexing(reach).wider(phase_bits), 0);
    let rings_are_full = m.reg("rings_are_full", BIT, 0);
    m.when(inputs.ends_frame, || {
        frames.set_wrapped(frames + 1);
        m.when(frames.all(), || rings_are_full.set(1));
    });
    let (blocks, phase) = (frames >> phase_bits, frames.bits(0..phase_bits));
    let (interpolates, closes) = (phase.eq(INTERPOLATING_FRAME), m.named("closes", phase.all()));
    let like = (params.format.sample(), first_taps);
    let samples = Ring::new(m, "samples", params, (inputs.channel, frames), like);
    let middles =
        Ring::new(m, "middles", params, (inputs.channel, blocks), (params.middle(), reach));

    let table = tap_table(params);
    let [reading, adding, storing] = ["reading", "adding", "storing"].map(|n| m.reg(n, BIT, 0));
    let tap = m.data_reg("tap", indexing(table.len()));
    let age = m.data_reg("age", indexing(reach.max(first_taps)));
    let total = Entry {
        value: m.data_reg("sum", params.middle().wider(TAP_FRACTION + 1)),
        flags: m.data_reg("sum_flags", flags::SHAPE),
    };
    m.when(inputs.start, || samples.write(Entry { value: inputs.value, flags: inputs.flags }));
    m.when(inputs.start & (interpolates | closes), || {
        reading.set(1);
        tap.set(mux(closes, first_taps, 0));
        age.set(0);
        total.set(Entry { value: 0.into(), flags: 0.into() });
    });
    let (word, exists) = m.enabled(reading, || {
        m.when(closes, || middles.read(age)).otherwise(|| samples.read(age));
        tap.set_wrapped(tap + 1);
        age.set_wrapped(age + mux(closes, design.stride, 1));
        m.when(tap.eq(first_taps - 1) | tap.eq(table.len() - 1), || reading.set(0));
        // What has not been written since reset counts as zero.
        let exists = m.stage("entry_exists", rings_are_full | age.le(mux(closes, blocks, frames)));
        (m.rom("taps", signed(TAP_FRACTION + 2), &table, tap), exists)
    });
    m.when(reading | adding | storing, || {
        adding.set(reading);
        storing.set(adding & !reading & !closes);
    });
    let (sample, middle) = (samples.ram.data, middles.ram.data);
    let operand = m.named("operand", mux(closes, middle.value, sample.value << MIDDLE_FRACTION));
    let flags = mux(closes, middle.flags, sample.flags).only_if(word.bit(0));
    m.when(adding & exists, || {
        total.value.set_wrapped(total.value + (word >> 1) * operand);
        total.flags.set(total.flags | flags);
    });
    m.when(storing, || {
        middles
            .write(Entry { value: total.value.round(TAP_FRACTION).wrap(params.middle()), ..total })
    });
    let value = total.value.round(TAP_FRACTION + MIDDLE_FRACTION);
    Outputs { busy: reading | adding, closes, value, flags: total.flags }
}

/// The taps of both filters. Below each is a bit that says whether its sample's flags pass.
fn tap_table(params: &Params) -> Vec<i64> {
    let design = &params.lfp;
    let centre = design.interpolator.len() + design.shaping.len() / 2;
    let passes = |n: usize| n == centre || design.flagged_taps().contains(&n);
    let taps = design.interpolator.iter().chain(&design.shaping).enumerate();
    taps.map(|(n, tap)| 2 * tap + i64::from(passes(n))).collect()
}

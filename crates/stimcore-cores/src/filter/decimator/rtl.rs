//! The circuit. Every sum is worked a bit a cycle, lowest first, by an adder of one bit. Word `n`
//! of a channel's RAM holds bit `n` of all its sums, each in a lane of its own.

use stimcore_hdl::prelude::*;

use super::params::{CENTRE_BLOCK, COMPENSATOR_LOG2, LATE_INTEGRATORS, ORDER, Params, gain_log2};
use crate::flags::{self, CLIPPED};
use crate::stage::Shell;

bundle! {
    /// A word of the RAM: the same bit of each integrator and of each comb, and one stored flag.
    struct Lanes { integrators, combs, flags }
}

/// Where a frame stands in its block.
struct Block {
    /// The ratio is two to this power. Zero is a bypass.
    log2: Signal,
    /// The ratio has just changed, so the RAM counts as zero.
    restarts: Signal,
    closes: Signal,
}

/// The walk through the bits of one sample's sums.
struct Walk<'m> {
    m: &'m Builder,
    starts: Signal,
    running: Signal,
    step: Signal,
}

impl Walk<'_> {
    /// A bit that is zero at the first step, and then takes `next(itself)` at each.
    fn carried(&self, name: &str, next: impl FnOnce(Signal) -> Signal) -> Signal {
        let bit = self.m.data_reg(name, BIT);
        let next = next(bit).only_if(!self.starts);
        self.m.when(self.starts | self.running, || bit.set(next));
        bit
    }

    fn add(&self, name: &str, a: Signal, b: Signal) -> Signal {
        let carry = self.carried(&format!("{name}_carry"), |carry| mux(a ^ b, carry, a));
        self.m.named(name, a ^ b ^ carry)
    }

    fn subtract(&self, name: &str, a: Signal, b: Signal) -> Signal {
        let borrow = self.carried(&format!("{name}_borrow"), |borrow| mux(a ^ b, b, borrow));
        self.m.named(name, a ^ b ^ borrow)
    }

    /// High in the first `count` steps, a power of two.
    fn is_within(&self, count: u32) -> Signal {
        (self.step >> count.ilog2()).eq(0)
    }
}

pub fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("decimator", |m| {
        m.doc("A bit-serial CIC decimator with a droop compensator, for all channels in turn.");
        let shell = Shell::new(m, params);
        let block = count_frames(m, params, &shell);
        let counter = holding(params.word_bits(params.most_log2).into());
        // It rests at all ones, so that the next step, whose word is being read, is zero.
        let step = m.reg("step", counter, counter.max());
        let next_step = m.named("next_step", (step + 1).wrap(counter));
        let running = m.named("running", shell.working & block.log2.any());
        let walk = Walk { m, starts: shell.takes, running, step };
        let at = |place: &dyn Fn(u32) -> u32| {
            step.eq(pick(block.log2, (0..=params.most_log2).map(place)))
        };
        let at_half = m.named("at_half", at(&|log2| gain_log2(log2) - 1));
        let at_sign = m.named("at_sign", at(&|log2| params.word_bits(log2) - 1));

        let order = ORDER as u32;
        let layout = Lanes { integrators: unsigned(order), combs: unsigned(order + 2), flags: BIT };
        let depth = params.format.channels << counter.width;
        let ram = m.ram("sums", packed_shape(layout), depth);
        let address = |step| cat([shell.sample.id, step]).wrap(indexing(depth));
        let old = m.name_all("old", unpack(ram.data.only_if(!block.restarts), layout));

        let (integrators, integral) = integrate(&walk, input_bit(&walk, &shell), old.integrators);
        let (combs, filtered) = comb(&walk, integral, old.combs);
        let half = walk.carried("round_carry", |carry| filtered & (carry | at_half));
        let rounded = m.named("rounded", filtered ^ half);
        let (flag, next_flags) = delay_flags(&walk, &shell, old.flags, block.closes);

        m.when(shell.takes | running, || {
            ram.read(address(next_step));
            step.set(next_step);
        });
        m.when(running, || {
            let combs = mux(block.closes, combs, old.combs);
            ram.write(address(step), pack(Lanes { integrators, combs, flags: flag }));
        });
        shift_in(&walk, &shell, rounded, at_sign, next_flags);
        m.when(shell.working & (at_sign | !running), || {
            step.set(counter.max());
            m.when(block.closes, || shell.offer()).otherwise(|| shell.skip());
        });
        shell.finish();
    })
}

fn count_frames(m: &Builder, params: &Params, shell: &Shell) -> Block {
    let shape = holding(params.most_log2.into());
    let written = shell.written("ratio", "log2");
    let chosen = pick(written, (0..8).map(|log2: u32| log2.min(params.most_log2)));
    let wanted = m.named("wanted_log2", chosen.only_if(!shell.written("control", "bypass")));
    let (log2, restarts) = (m.reg("log2", shape, 0), m.reg("restarts", BIT, 0));
    let frames_left = m.reg("frames_left", unsigned(params.most_log2), 0);
    let closes = m.named("closes", frames_left.eq(0));
    m.when(shell.starts_frame, || {
        restarts.set(closes & wanted.ne(log2));
        frames_left.set_wrapped(frames_left - 1);
        m.when(closes, || {
            log2.set(wanted);
            frames_left.set(pick(wanted, (0..=params.most_log2).map(|log2| (1 << log2) - 1)));
        });
    });
    Block { log2, restarts, closes }
}

/// The bits that leave the sample register, and after them the sign again and again.
fn input_bit(walk: &Walk, shell: &Shell) -> Signal {
    let (m, sample) = (walk.m, shell.sample.data);
    let is_past = walk.carried("past_sample", |past| past | walk.step.eq(sample.width() - 1));
    let bit = m.wire("input_bit", BIT);
    bit.set(mux(is_past, walk.carried("last_input_bit", |_| bit), sample.bit(0)));
    bit
}

/// The integrators' new lanes, and their output.
fn integrate(walk: &Walk, mut bit: Signal, old: Signal) -> (Signal, Signal) {
    let mut lanes = Vec::new();
    for n in 0..ORDER {
        let before = old.bit(n as u32);
        lanes.insert(0, walk.add(&format!("integrator{n}"), before, bit));
        bit = if LATE_INTEGRATORS.contains(&n) { before } else { lanes[0] };
    }
    (cat(lanes), bit)
}

/// The combs' new lanes, and the compensated output: four times the CIC's previous output, less
/// the second difference that the last two combs give.
fn comb(walk: &Walk, mut bit: Signal, old: Signal) -> (Signal, Signal) {
    let mut lanes = Vec::new();
    for n in 0..old.width() {
        lanes.insert(0, bit);
        bit = walk.subtract(&format!("comb{n}"), bit, old.bit(n));
    }
    let double = |bit, n| walk.carried(&format!("middle_times{}", 2 << n), |_| bit);
    let middle = (0..COMPENSATOR_LOG2).fold(old.bit(ORDER as u32), double);
    (cat(lanes), walk.subtract("compensated", middle, bit))
}

/// The flags' lane holds those of this block and of each back to the centre one. At the end of a
/// block they pass through the flag register, which moves each up a place and keeps the oldest.
/// Returns the new lane and the register's next value.
fn delay_flags(walk: &Walk, shell: &Shell, old: Signal, closes: Signal) -> (Signal, Signal) {
    let (flags, width) = (shell.sample.user, flags::SHAPE.width);
    let in_newest = walk.is_within(width);
    let gathered = old | (flags.bit(0) & in_newest);
    let moving = walk.is_within(width * (CENTRE_BLOCK as u32 + 1));
    let lane = mux(closes, flags.bit(0) & !in_newest, gathered);
    (lane, mux(moving, cat([gathered, flags >> 1]), flags))
}

/// The result enters the sample register from the top. Its last bit is the true sign.
fn shift_in(walk: &Walk, shell: &Shell, bit: Signal, at_sign: Signal, flags: Signal) {
    let (m, sample) = (walk.m, shell.sample.data);
    let clips = m.named("clips", walk.running & at_sign & bit.ne(sample.msb()));
    let limit = cat([bit, (!bit).repeat(sample.width() - 1)]);
    m.when(walk.running & !at_sign, || sample.set_wrapped(cat([bit, sample >> 1])));
    m.when(clips, || sample.set_wrapped(limit));
    m.when(walk.running, || shell.sample.user.set(flags | flags::flag_if(CLIPPED, clips)));
}

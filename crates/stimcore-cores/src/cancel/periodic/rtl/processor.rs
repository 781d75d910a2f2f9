//! A processor with one accumulator, which runs the algorithm once for each sample.
//!
//! Its three stages fetch an instruction, fetch its operand, and carry it out.

use stimcore_hdl::prelude::*;

use super::program::{Instruction, Opcode, Operand, PROGRAM};
use crate::periodic::Params;
use crate::periodic::algorithm::variables::{CHANNEL_SLOTS, PORTS};
use crate::periodic::fixed::{FACTOR, FRACTION, PHASE, WORD};
use crate::periodic::language::{Slot, Variable};
use crate::triggered::control::{address, index_bits};

/// The cycles that these take beyond the first.
pub const MULTIPLY_STALL: usize = 2;
pub const DIVIDE_STALL: usize = FACTOR.width as usize + 1;

const NUMBER: Shape = unsigned(10);
/// The low bits of an operand's number, which count within its [`Space`].
const INDEX: Shape = unsigned(6);

/// A [`Space`] and an index in it.
const PLACE: Shape = unsigned(8);

bundle! {
    /// An instruction. It stores nothing if `store` is among the constants.
    struct Word { number, store, opcode }
}

enumeration! {
    enum Space { Constant, Port, Channel, Shared }
}

fn number(operand: Operand) -> i64 {
    let within = |space: Space, index: u8| {
        assert!(INDEX.holds(index.into()), "the algorithm has too many {}s", space.keyword());
        space.code() << INDEX.width | i64::from(index)
    };
    match operand {
        Operand::Number(number) => number as i64,
        Operand::Constant(index) => within(Space::Constant, index),
        Operand::Slot(Slot::Port(index)) => within(Space::Port, index),
        Operand::Slot(Slot::Channel(index)) => within(Space::Channel, index),
        Operand::Slot(Slot::Shared(index)) => within(Space::Shared, index),
    }
}

/// What the processor waits for.
pub struct Surroundings {
    pub channel: Signal,
    /// The value of each port, in any order.
    pub ports: Vec<(Variable, Signal)>,
    pub sample_arrives: Signal,
    pub pass_is_over: Signal,
}

/// The instruction that is being carried out.
#[derive(Clone, Copy)]
pub struct Processor {
    pub accumulator: Signal,
    pub number: Signal,
    opcode: Signal,
    store: Signal,
}

impl Processor {
    pub fn does(&self, opcode: Opcode) -> Signal {
        self.opcode.eq(opcode)
    }

    pub fn stores(&self, variable: Variable) -> Signal {
        self.store.eq(number(Operand::Slot(variable.0)))
    }

    pub fn new(m: &Builder, params: &Params, around: Surroundings) -> Self {
        let (advances, jumps) = (m.wire("advances", BIT), m.wire("jumps", BIT));
        let this = Self {
            accumulator: m.wire("accumulator", WORD),
            number: m.reg("number", NUMBER, 0),
            opcode: m.reg("opcode", Opcode::shape(), Opcode::Nothing),
            store: m.reg("store", PLACE, 0),
        };
        let Word { number, store, opcode } = fetch(m, advances, jumps, this.number);
        let operand = this.fetch_operand(m, params, &around, advances, [opcode, number]);

        let (stall, cycle) = (m.reg("stall", unsigned(6), 0), m.reg("cycle", unsigned(6), 0));
        this.store.set(store.only_if(advances));
        m.when(advances, || {
            this.opcode.set(opcode);
            this.number.set(number);
            let shifts = opcode.eq(Opcode::ShiftLeft) | opcode.eq(Opcode::ShiftRight);
            stall.set(number.wrap(stall.shape()).only_if(shifts));
            m.when(opcode.eq(Opcode::Multiply) | opcode.eq(Opcode::Square), || {
                stall.set(MULTIPLY_STALL)
            });
            m.when(opcode.eq(Opcode::Divide), || stall.set(DIVIDE_STALL));
        });
        let is_counting = m.named("is_counting", cycle.ne(stall));
        cycle.set_wrapped((cycle + 1).only_if(is_counting));
        let needs_pass = this.does(Opcode::Start) | this.does(Opcode::Wait);
        let waits = (needs_pass & !around.pass_is_over)
            | (this.does(Opcode::Take) & !around.sample_arrives);
        advances.set(!is_counting & !waits);
        let holds = this.accumulator.is_negative();
        jumps.set(
            this.does(Opcode::Jump)
                | this.does(Opcode::Take)
                | (this.does(Opcode::JumpIf) & holds)
                | (this.does(Opcode::JumpUnless) & !holds),
        );
        let subtracts = m.enabled(advances, || m.delay("subtracts", opcode.ne(Opcode::Add)));
        this.calculate(m, [operand, subtracts], cycle.eq(0), !is_counting);
        this
    }

    fn fetch_operand(
        &self,
        m: &Builder,
        params: &Params,
        around: &Surroundings,
        advances: Signal,
        [opcode, number]: [Signal; 2],
    ) -> Signal {
        let split =
            |place: Signal| (place.wrap(INDEX), (place >> INDEX.width).wrap(Space::shape()));
        let ((index, space), (stored_index, stored_space)) = (split(number), split(self.store));
        let is_read = opcode.ge(Opcode::Load) & opcode.le(Opcode::Max);
        let variables = |name: &str, own: Space, row: (Signal, u32), slots: usize| {
            let bits = index_bits(slots);
            let ram = m.ram(name, WORD, if row.1 == 0 { 1 } else { params.channels } << bits);
            let locate = |index| address(&[row, (index, bits)]);
            m.when(stored_space.eq(own), || ram.write(locate(stored_index), self.accumulator));
            m.enabled(advances, || {
                m.when(is_read & space.eq(own), || _ = ram.read(locate(index)));
                ram.data.only_if(m.delay(&format!("reads_{name}"), is_read & space.eq(own)))
            })
        };
        let row = (around.channel, index_bits(params.channels));
        let own = variables("own", Space::Channel, row, CHANNEL_SLOTS);
        let shared = variables("shared", Space::Shared, (around.channel, 0), PROGRAM.shared_slots);

        let mut ports = vec![constant(0, WORD); PORTS];
        for &(port, value) in &around.ports {
            if let Slot::Port(index) = port.0 {
                ports[usize::from(index)] = value.widen(WORD);
            }
        }
        let constants = PROGRAM.constants.iter().map(|&value| constant(value, WORD));
        let outside = mux(space.eq(Space::Port), pick(index, ports), pick(index, constants));
        let is_outside = is_read & (space.eq(Space::Port) | space.eq(Space::Constant));
        let outside = m.enabled(advances, || m.stage("outside", outside.only_if(is_outside)));
        m.named("operand", own | shared | outside)
    }

    fn calculate(
        &self,
        m: &Builder,
        [operand, subtracts]: [Signal; 2],
        is_first: Signal,
        is_last: Signal,
    ) {
        let (value, on) = (self.accumulator, |opcode| self.does(opcode));
        let sum = m.named("sum", value.add_or_subtract(operand, subtracts));
        let compares = m.named("compares", on(Opcode::Min) | on(Opcode::Max));
        let inverts = on(Opcode::Not) | (on(Opcode::Abs) & value.is_negative());
        let multiplies = m.named("multiplies", on(Opcode::Multiply) | on(Opcode::Square));
        let factor = mux(on(Opcode::Square), value, operand);
        let product = m.enabled(multiplies, || multiply(m, value, factor));
        let quotient = m.enabled(on(Opcode::Divide), || divide(m, value, operand, is_first));
        let results = [
            (on(Opcode::Load), operand),
            (multiplies, product),
            (on(Opcode::Divide), quotient),
            (inverts | compares, value.invert_if(!compares)),
            (on(Opcode::Wrap), value.wrap(PHASE)),
            (on(Opcode::ShiftLeft), (value << 1).wrap(WORD)),
            (on(Opcode::ShiftRight), value >> 1),
        ];
        let chosen = results.map(|(is_chosen, result)| result.widen(WORD).only_if(is_chosen));
        let always = [Opcode::Load, Opcode::Add, Opcode::Subtract, Opcode::Wrap]
            .into_iter()
            .chain([Opcode::ShiftLeft, Opcode::ShiftRight])
            .fold(inverts | compares, |any, opcode| any | on(opcode));
        let changes = always | ((multiplies | on(Opcode::Divide)) & is_last);
        // A sum comes too late in its cycle to pass a large multiplexer, and a comparison too late
        // to steer one. So both have a register of their own, and the next cycle chooses.
        let (result, rival, rival_wins) = m.enabled(m.named("changes", changes), || {
            let result = chosen.into_iter().fold(constant(0, WORD), |all, one| all | one);
            let adds = on(Opcode::Add) | on(Opcode::Subtract);
            let wins = mux(compares, sum.is_negative() ^ on(Opcode::Min), adds);
            let rival = m.stage("rival", mux(compares, operand, sum.wrap(WORD)));
            (m.stage("result", result), rival, m.delay("rival_wins", wins))
        });
        value.set(mux(rival_wins, rival, result));
    }
}

/// The next instruction. After a jump, two do nothing.
fn fetch(m: &Builder, advances: Signal, jumps: Signal, target: Signal) -> Word {
    let layout = Word { number: NUMBER, store: PLACE, opcode: Opcode::shape() };
    let encode = |&Instruction { store, opcode, operand }: &Instruction| {
        let store = store.map_or(0, |slot| number(Operand::Slot(slot)));
        (opcode.code() << PLACE.width | store) << NUMBER.width | number(operand)
    };
    let words: Vec<i64> = PROGRAM.instructions.iter().map(encode).collect();
    if !NUMBER.holds(words.len() as i64) {
        m.fail("the program is too long for its jumps");
    }
    let counter = m.reg("counter", indexing(words.len()), 0);
    let is_wanted = m.reg("is_wanted", BIT, 0);
    let word = m.enabled(advances, || {
        counter.set_wrapped(mux(jumps, target, counter + 1));
        is_wanted.set(!jumps);
        unpack(m.rom("program", packed_shape(layout), &words, counter), layout)
    });
    let [store, opcode] = [word.store, word.opcode].map(|field| field.only_if(is_wanted & !jumps));
    m.name_all("next", Word { store, opcode, ..word })
}

/// Four products of halves, then their sum, then its rounding: a cycle for each.
///
/// The halves are read as unsigned, so that each product and its register fill one multiplier
/// block. A negative factor is then 2^32 too large, which `excess` takes off again.
fn multiply(m: &Builder, left: Signal, right: Signal) -> Signal {
    let (left, right, half) = (left.wrap(FACTOR), right.wrap(FACTOR), FACTOR.width / 2);
    let halves = |factor: Signal| (factor.bits(half..FACTOR.width), factor.bits(0..half));
    let ((left_high, left_low), (right_high, right_low)) = (halves(left), halves(right));
    let highs = m.stage("highs", left_high * right_high);
    let high_low = m.stage("high_low", left_high * right_low);
    let low_high = m.stage("low_high", left_low * right_high);
    let lows = m.stage("lows", left_low * right_low);
    let excess = left.only_if(right.is_negative()) + right.only_if(left.is_negative());
    let excess = m.stage("excess", excess.wrap(FACTOR));
    let upper = cat([(highs - excess).wrap(FACTOR), lows >> half]);
    let sum = (high_low + low_high + upper).wrap(signed(upper.width()));
    m.stage("product", sum >> (FRACTION - 1 - half)).round(1)
}

/// Long division of the magnitude, a bit a cycle. The quotient shifts in as the dividend's low
/// bits shift out, and its top bit tells of an overflow.
fn divide(m: &Builder, dividend: Signal, divisor: Signal, starts: Signal) -> Signal {
    let (is_negative, low_bits) = (dividend.is_negative(), FACTOR.width - FRACTION);
    let size = dividend.invert_if(is_negative).as_unsigned();
    let remainder = m.data_reg("remainder", unsigned(WORD.width));
    let quotient = m.data_reg("quotient", unsigned(FACTOR.width));
    let shifted = cat([remainder, quotient.msb()]);
    let trial = m.named("trial", shifted - m.stage("divisor", divisor.as_unsigned()));
    m.when(starts, || {
        remainder.set(size >> low_bits);
        quotient.set(size.bits(0..low_bits) << FRACTION);
    })
    .otherwise(|| {
        remainder.set_wrapped(mux(trial.is_negative(), shifted, trial));
        quotient.set_wrapped(cat([quotient, !trial.is_negative()]));
    });
    quotient.saturate(unsigned(FACTOR.width - 1)).widen(FACTOR).invert_if(is_negative)
}

//! One engine: a ring of slots round a multiplier and an adder.
//!
//! Each stage of the ring holds another sample, and a sample uses one word of its channel on each
//! lap. The ring never stalls. A finished sample that cannot leave goes round again, so
//! back-pressure never holds up the register port.

use stimcore_hdl::prelude::*;

use super::{float, mac, row_of, table};
use crate::nlc::{Arithmetic, Params};

bundle! {
    /// A sample in the ring. The slot is empty unless it is `busy` or `done`.
    pub struct Slot {
        /// It has laps to go.
        busy,
        /// `x` is its result.
        done,
        /// That result is its code, uncorrected.
        raw,
        /// Its code was outside the calibrated range.
        outside,
        /// The word that this lap uses: the centre, the scale, then each power down to 0.
        step,
        /// Zero until it is known.
        section,
        /// Its place in the order of samples.
        ticket,
        /// Its channel.
        id,
        /// Its `tlast`.
        last,
        /// Its flags.
        user,
        /// In turn the code, the code less the centre, the polynomial's variable and the result.
        x,
    }
}

impl Slot {
    fn at(&self, step: usize) -> Signal {
        self.busy & self.step.eq(step)
    }

    fn with_x_if(self, condition: Signal, x: Signal) -> Self {
        Self { x: mux(condition, x.wrap(self.x.shape()), self.x), ..self }
    }
}

pub struct Inputs {
    /// `arrival` enters.
    pub start: Signal,
    pub arrival: Slot,
    /// The ticket that may leave.
    pub due: Signal,
    /// The output takes a sample if one is offered.
    pub room: Signal,
    pub ram: Ram,
}

pub struct Engine {
    /// A sample may start.
    pub vacant: Signal,
    /// `tail` is finished and due.
    pub offering: Signal,
    pub tail: Slot,
    /// Some slot still needs the RAM.
    pub computing: Signal,
}

/// The slots' registers, made one stage at a time.
struct Ring<'m> {
    m: &'m Builder,
    busy: Vec<Signal>,
}

impl Ring<'_> {
    /// `slot`, `cycles` later. An empty slot toggles nothing but its two state bits.
    fn carry(&mut self, slot: Slot, cycles: usize) -> Slot {
        (0..cycles).fold(slot, |slot, _| {
            let (m, stage) = (self.m, self.busy.len());
            let next = slot.map(|field, value| {
                let name = format!("slot{stage}_{field}");
                match field {
                    "busy" | "done" => m.delay(&name, value),
                    _ => m.enabled(slot.busy | slot.done, || m.delay(&name, value)),
                }
            });
            self.busy.push(next.busy);
            next
        })
    }
}

pub fn build(m: &Builder, p: &Params, inputs: Inputs) -> Engine {
    let mut ring = Ring { m, busy: Vec::new() };
    // The arithmetic stands still without it, and a clock gate can take it as its enable.
    let computing = m.wire("computing", BIT);
    let entering = m.wires("entering", inputs.arrival.map(|_, field| field.shape()));
    let accumulator = m.data_reg("accumulator", mac::accumulator(p));

    let slot = ring.carry(entering, 1);
    let product = mac::multiply(m, p, computing, accumulator, slot.x);
    let slot = ring.carry(slot, mac::multiply_cycles(p));

    let slot = locate(m, p, slot, product.scaled_code);
    let address = table::address(p, row_of(p, slot.id), slot.section, slot.step);
    m.enabled(slot.busy, || inputs.ram.read(address));
    // The scale and the highest coefficient are loaded by adding them to nothing.
    let term = product.term.only_if(slot.step.lt(p.order));
    let term = m.enabled(computing, || m.stage("term", term));
    let slot = ring.carry(slot, 1);

    let sum = mac::add(m, p, computing, term, inputs.ram.data);
    let offset = slot.x.wrap(p.input) - inputs.ram.data.wrap(p.input);
    let slot = slot.with_x_if(slot.at(table::centre_step(p)), offset);
    let slot = match p.arithmetic {
        Arithmetic::Fixed => slot,
        Arithmetic::Float => convert_beside_adder(&mut ring, p, computing, slot),
    };
    m.when(computing, || accumulator.set(sum));

    let tail = m.name_all("tail", end_lap(p, slot, sum));
    let offering = m.named("offering", tail.done & tail.ticket.eq(inputs.due));
    let stays = Slot { done: tail.done & !(offering & inputs.room), ..tail };
    let mut arrival = inputs.arrival.fields().into_iter().map(|(_, field)| field);
    entering.set(stays.map(|_, old| mux(inputs.start, arrival.next().unwrap_or(old), old)));
    computing.set(cat(ring.busy).any());
    Engine { vacant: m.named("vacant", !(stays.busy | stays.done)), offering, tail, computing }
}

/// On the lap of the highest power, the product is the scaled code. Counted from the bottom of
/// the range, its high bits are the section and its low bits that section's variable.
fn locate(m: &Builder, p: &Params, slot: Slot, scaled_code: Signal) -> Slot {
    let (fraction, halves) = (p.fraction(), 2 * p.sections);
    let half = m.named("half_section", (scaled_code >> fraction).saturate(signed(4)) + p.sections);
    let below = m.named("below_range", half.is_negative());
    let outside = m.named("outside_range", below | half.ge(halves));
    let position = cat([half.wrap(indexing(halves)), scaled_code.bits(0..fraction)]);
    let end = constant(((halves as i64) << fraction) - 1, position.shape()).only_if(!below);
    let position = m.named("position", mux(outside, end, position));
    let variable = cat([!position.bit(fraction), position.bits(0..fraction)]).as_signed();
    let section = if p.sections == 1 { slot.section } else { position >> (fraction + 1) };
    let locating = m.named("locating", slot.at(p.order));
    Slot {
        section: mux(locating, section, slot.section),
        outside: mux(locating, outside, slot.outside),
        ..slot.with_x_if(locating, variable)
    }
}

/// A new `x` is an integer. It becomes a float while the adder works.
fn convert_beside_adder(ring: &mut Ring, p: &Params, computing: Signal, slot: Slot) -> Slot {
    let (m, slot) = (ring.m, ring.carry(slot, 1));
    let convert = || float::from_fixed(m, slot.x, slot.step.eq(p.order));
    let converted = m.enabled(computing, || m.scope("to_float", convert));
    let slot = ring.carry(slot, float::FROM_FIXED_CYCLES);
    let slot = slot.with_x_if(slot.at(table::centre_step(p)) | slot.at(p.order), converted);
    ring.carry(slot, mac::add_cycles(p) - float::FROM_FIXED_CYCLES - 1)
}

fn end_lap(p: &Params, slot: Slot, sum: Signal) -> Slot {
    let finished = slot.at(0);
    Slot {
        busy: slot.busy & !finished,
        done: slot.done | finished,
        step: (slot.step - 1).wrap(slot.step.shape()),
        ..slot.with_x_if(finished, mac::result(p, sum))
    }
}

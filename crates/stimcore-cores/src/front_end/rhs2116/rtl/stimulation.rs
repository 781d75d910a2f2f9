//! The stimulator's pins into register writes.
//!
//! The pins are taken once a tick, and every tick writes all that they decide, at the same places.
//! So the chip holds each code for whole ticks, and its charge is exactly the stimulator's.

use stimcore_hdl::prelude::*;

use super::timing::Timing;
use crate::rhs2116::Params;
use crate::rhs2116::chip::rhs;
use crate::rhs2116::options::{Recovery, Settle};

const ELECTRODE: Shape = unsigned(6);
/// The parts of a sample period that `delivered_phase` tells apart.
const PHASES: u32 = 16;

bundle! {
    /// What an engine does in a tick.
    struct Engine {
        /// Its current leaves electrode A, or enters it.
        anodic, cathodic,
        /// In the chip's steps.
        code,
        recovery,
        /// Its electrodes. If they are the same, the current returns through ground.
        a, b,
    }
}

bundle! {
    /// One electrode of an engine.
    struct Side { electrode, flows, is_anodic, code, recovers }
}

pub struct Stimulation {
    /// For each chip, the word of a slot among the writes.
    pub words: Vec<Signal>,
    /// For each electrode: its amplifier is being settled in this tick.
    pub settles: Signal,
    /// `permit` has been low since the pins were taken, so this tick has no current.
    pub is_cut: Signal,
}

/// `spare` has two words for each chip, to send where it has no magnitude to be written.
pub fn stimulation(
    m: &Builder,
    params: &Params,
    time: &Timing,
    [permit, may_settle]: [Signal; 2],
    spare: &[Vec<Signal>],
) -> Stimulation {
    let engines = engines(m, params, time.tick_ends);
    let doc = "For each electrode: low to settle its amplifier, and flag its samples as blanked.";
    let sensed = m.input("sense_enable", unsigned(params.channels() as u32)).doc(doc);
    let settles = m.enabled(time.tick_ends, || m.delay("settles", (!sensed).only_if(may_settle)));
    let is_cut = m.reg("is_cut", BIT, 1);
    is_cut.set(!permit | is_cut & !time.tick_ends);

    // One decoder serves each side in the slot of its magnitude.
    let side = m.delay_all("side", side(&engines, time.slot));
    let has_side = m.named("has_side", time.slot.lt(2 * params.engines));
    let named = m.named("named", cat((0..params.channels()).rev().map(|n| side.electrode.eq(n))));
    let collect = |name, wanted: Signal| {
        let mask = m.reg(name, named.shape(), 0);
        m.when(time.tick_ends, || mask.set(0))
            .else_when(time.load & has_side & wanted, || mask.set(mask | named));
        mask
    };
    let switched_on = m.named("switched_on", collect("flowing", side.flows).only_if(!is_cut));
    let anodic = collect("anodic", side.flows & side.is_anodic);
    let recovering = collect("recovering", side.recovers);

    let recovery = match params.options.recovery {
        Recovery::Short => (rhs::SHORT, recovering),
        Recovery::Limited => (rhs::LIMITED_RECOVERY, recovering),
    };
    let settling = match params.options.settle {
        Settle::LowerCorner => (rhs::USES_RL_A, !settles),
        Settle::Clamp => (rhs::FAST_SETTLE, settles),
    };
    let table = mux(side.is_anodic, rhs::ANODIC_MAGNITUDE, rhs::CATHODIC_MAGNITUDE);
    let magnitude =
        params.chip.write(table | side.electrode.bits(0..4), side.code | rhs::NEUTRAL_TRIM);
    let word = |(chip, spare): (u32, &Vec<Signal>)| {
        let write = |(register, mask): (u8, Signal)| {
            params.chip.write(register, mask.bits(16 * chip..16 * (chip + 1)))
        };
        let is_mine = side.flows & (side.electrode >> 4).eq(chip);
        let of_side = mux(is_mine, magnitude, pick(time.slot, spare.iter().copied()));
        let masks = [(rhs::ANODIC, anodic), recovery, settling].map(write);
        let last = write((rhs::CURRENT_ON, switched_on)) | rhs::UPDATE;
        let place = (time.slot - 2 * params.engines).wrap(unsigned(2));
        let word = mux(has_side, of_side, pick(place, masks.into_iter().chain([last])));
        m.named(&format!("chip{chip}_write"), word)
    };
    let words = (0..).zip(spare).map(word).collect();
    report(m, params, time, &engines, is_cut);
    Stimulation { words, settles, is_cut }
}

/// The stimulator's pins, as they were at the end of the last tick.
fn engines(m: &Builder, params: &Params, tick_ends: Signal) -> Vec<Engine> {
    let each = |name, doc: &str| {
        m.input(name, unsigned(params.engines as u32)).doc(&format!("For each engine: {doc}"))
    };
    let anodic = each("a_high", "current leaves electrode A.");
    let cathodic = each("a_low", "current enters electrode A.");
    let recovery = each("recovery", "discharge its electrodes.");
    let engine = |n: u32| {
        let electrode = |side, doc| m.input(&format!("electrode{n}_{side}"), ELECTRODE).doc(doc);
        let pins = Engine {
            anodic: anodic.bit(n),
            cathodic: cathodic.bit(n),
            code: m.input(&format!("dac{n}"), unsigned(8)).doc("The current, in the chip's steps."),
            recovery: recovery.bit(n),
            a: electrode("a", "A channel."),
            b: electrode("b", "The channel that returns its current, or the same for ground."),
        };
        m.enabled(tick_ends, || m.delay_all(&format!("engine{n}"), pins))
    };
    (0..params.engines as u32).map(engine).collect()
}

fn side(engines: &[Engine], slot: Signal) -> Side {
    let of_engine = |field: fn(&Engine) -> Signal| pick(slot >> 1, engines.iter().map(field));
    let (a, b, is_b) = (of_engine(|e| e.a), of_engine(|e| e.b), slot.bit(0));
    Side {
        electrode: mux(is_b, b, a),
        flows: of_engine(|e| e.anodic | e.cathodic) & !(is_b & a.eq(b)),
        is_anodic: of_engine(|e| e.anodic) ^ is_b,
        code: of_engine(|e| e.code),
        recovers: of_engine(|e| e.recovery),
    }
}

/// Tells the cancellers of each pulse as its current begins in the chip, unless it was cut before.
fn report(m: &Builder, params: &Params, time: &Timing, engines: &[Engine], is_cut: Signal) {
    let shape = unsigned(params.engines as u32);
    let trigger = m.input("pulse_trigger", shape).doc("For each engine: a pulse begins.");
    let [seen, begun] = ["seen", "begun"].map(|name| m.reg(name, shape, 0));
    seen.set((seen | trigger).only_if(!time.tick_ends));
    m.when(time.tick_ends, || begun.set(seen | trigger))
        .else_when(time.load & time.slot.eq(params.writes() - 1) & is_cut, || begun.set(0));

    let (edge, word) = (params.edge_cycles(), params.word_cycles());
    let is_due = time.slot.eq(edge / word) & time.cycle.eq(edge % word - 1);
    m.output("delivered_trigger", m.delay("delivered", begun.only_if(is_due)))
        .doc("For each engine: high for a cycle as the chip begins a pulse.");
    let phase = |tick| PHASES * (tick * params.tick_cycles + edge) / params.frame_cycles();
    let phase = pick(time.tick, (0..params.ticks).map(phase)).widen(indexing(PHASES as usize));
    m.output("delivered_phase", phase).doc("With that: sixteenths of a period since `sample`.");
    m.output("delivered_anodic", cat(engines.iter().rev().map(|engine| engine.anodic)))
        .doc("With that, for each engine: current leaves electrode A.");
    for (n, engine) in engines.iter().enumerate() {
        m.output(&format!("delivered_code{n}"), engine.code).doc("With that: the current.");
    }
}

//! A stop or a reset ends all current in time, whatever the host, the stimulator and MISO do.
//!
//! A witness sees only CS, SCLK and MOSI, and keeps the registers of each chip that decide whether
//! current flows. It takes no help from `stim_en`, and a reset leaves it with current flowing.

use anyhow::Result;
use stimcore_hdl::prelude::*;

use super::Params;
use super::chip::{Opcode, rhs};
use super::rtl::{Origin, Parts, describe};
use crate::Design;
use crate::verify::{Proof, with_stuck_wire};

const STOP: &str = "a_stop_ends_all_current";
const RESET: &str = "a_reset_ends_all_current";
const ENABLE: &str = "a_stop_lowers_stim_en";
/// Enough for induction, and for `stim_en` to be wrong.
const DEPTH: usize = 4;
/// The shortest tick that there is: eight words of 68 cycles, for one engine.
const NARROW: &str = r#"{"version": 1, "name": "narrow", "core": "rhs2116", "clock_hz": 8704000,
    "rate_hz": 1000, "tick_us": 62.5, "engines": 1}"#;

bundle! {
    /// What a chip keeps.
    struct Sources {
        /// Register 42 is not zero: as it was written, and as it is in force.
        is_buffered, is_on,
        /// Register 32 holds its enabling word.
        is_enabled,
    }
}

impl Sources {
    fn after(self, word: Signal) -> Self {
        let writes = |at: u8| word.bits(30..32).eq(Opcode::Write) & word.bits(16..24).eq(at);
        let (data, (enable, key)) = (word.bits(0..16), rhs::ENABLE_A);
        let is_buffered = mux(writes(rhs::CURRENT_ON), data.any(), self.is_buffered);
        let updates = (word & rhs::UPDATE).any() & word.bits(30..32).ne(Opcode::Other);
        Self {
            is_buffered,
            is_on: mux(updates, is_buffered, self.is_on),
            is_enabled: mux(writes(enable), data.eq(key), self.is_enabled),
        }
    }

    fn flows(self) -> Signal {
        self.is_on & self.is_enabled
    }
}

pub fn all(params: &Params) -> Result<Vec<Proof>> {
    if !params.chip.stimulates() {
        return Ok(Vec::new());
    }
    let narrow = *Design::from_json(NARROW)?.params::<Params>()?;
    let (cold, started) = (witnessed(&narrow, Origin::Cold)?, witnessed(&narrow, Origin::Started)?);
    let own = witnessed(params, Origin::Cold)?;
    let reset_depth = |params: &Params| params.reset_cycles() as usize + 4;
    let stop_depth = (narrow.tick_cycles + narrow.stop_cycles()) as usize + 4;
    let mut proofs = vec![
        Proof::new("stops and resets of this design", own, reset_depth(params)),
        Proof::new("covers of a stop, with one engine", started.clone(), stop_depth),
    ];
    for (name, module, (wire, level), assertion, depth) in [
        (
            "a start-up that never gets past its first word",
            &cold,
            ("start_up_restarts", true),
            RESET,
            reset_depth(&narrow),
        ),
        ("a tick that is never cut", &started, ("stimulation_switched_on", true), STOP, stop_depth),
        ("a stim_en that stays high", &started, ("permit", true), ENABLE, DEPTH),
    ] {
        let broken = with_stuck_wire(module, wire, level)?;
        proofs.push(Proof { must_fail: Some(assertion.into()), ..Proof::new(name, broken, depth) });
    }
    Ok(proofs)
}

/// The circuit with the claims, and their covers.
fn witnessed(params: &Params, origin: Origin) -> Result<Module, BuildError> {
    Module::build("witnessed_controller", |m| {
        let (parts, flows) = claims(m, params, origin);
        let flowed = m.delay("flowed", flows);
        let ends = flowed & !flows;
        if origin == Origin::Cold {
            return m.cover("a_reset_ends_a_current", ends);
        }
        let ready = parts.start_up.ready;
        m.cover("disarming_ends_a_current", ends & ready & !parts.armed & !parts.fault);
        m.cover("a_fault_ends_a_current", ends & parts.armed & parts.fault);
        m.cover("stim_en_rises", parts.guards.map_or(false.into(), |[stim_en, _]| stim_en));
    })
}

/// Returns the circuit, and whether any chip's current may flow.
fn claims(m: &Builder, params: &Params, origin: Origin) -> (Parts, Signal) {
    let parts = describe(m, params, origin);
    parts.frames.ready.set(m.input("m_axis_tready", BIT));
    let (is_cold, limit) = (origin == Origin::Cold, params.stop_cycles());
    let is_stopped = !parts.armed | parts.fault | !parts.start_up.ready;
    // A reset has no tick to finish, so it starts that much further on.
    let head_start = if is_cold { limit - params.reset_cycles() } else { 0 };
    let stopped_for = m.reg("stopped_for", holding(limit.into()), head_start);
    stopped_for.set_wrapped((stopped_for + stopped_for.lt(limit)).only_if(is_stopped));
    let has_started = m.reg("has_started", BIT, !is_cold);
    has_started.set(has_started | parts.start_up.ready);

    let chip = |chip: usize| {
        m.scope(&format!("witness{chip}"), || {
            let witness = Witness::new(m, &parts, chip, is_cold);
            invariants(m, params, &parts, &witness, chip, (stopped_for, is_cold));
            witness.sources.flows() | witness.flowed
        })
    };
    let flows = m.named("current_flows", cat((0..params.chips).map(chip)).any());
    let is_late = flows & stopped_for.ge(limit);
    m.assert(STOP, !(is_late & has_started));
    m.assert(RESET, !(is_late & !has_started));
    if let Some([stim_en, is_cut]) = parts.guards {
        m.assert(ENABLE, stopped_for.any().implies(!stim_en));
        m.assert("a_stop_cuts_the_tick", stopped_for.any().implies(is_cut));
    }
    (parts, flows)
}

struct Witness {
    /// The bits of the word on the bus so far, and their count.
    word: Signal,
    count: Signal,
    last_sclk: Signal,
    /// After the last whole word. A current is taken to begin there, and to end a word later.
    sources: Sources,
    flowed: Signal,
}

impl Witness {
    fn new(m: &Builder, parts: &Parts, chip: usize, is_flowing: bool) -> Self {
        let (selected, sclk) = (!parts.bus.cs_n, parts.bus.sclk);
        let (word, count) = (m.reg("word", unsigned(32), 0), m.reg("count", unsigned(6), 0));
        let (sources, flowed) = (sources(m, "", is_flowing), m.reg("flowed", BIT, is_flowing));
        let last_sclk = m.delay("last_sclk", sclk);
        m.when(selected & sclk & !last_sclk, || {
            word.set_wrapped(cat([word, parts.bus.lanes[chip].mosi]));
            count.set_wrapped(count + 1);
        });
        m.when(!selected, || count.set(0));
        m.when(!selected & count.eq(32), || {
            sources.set(sources.after(word));
            flowed.set(sources.flows());
        });
        Self { word, count, last_sclk, sources, flowed }
    }
}

fn sources(m: &Builder, prefix: &str, is_flowing: bool) -> Sources {
    Sources { is_buffered: is_flowing, is_on: is_flowing, is_enabled: true }
        .map(|name, reset| m.reg(&format!("{prefix}{name}"), BIT, reset))
}

/// What induction needs: the witness takes in each word that the bus is given, and each word that
/// leaves a current flowing is given early enough.
fn invariants(
    m: &Builder,
    params: &Params,
    parts: &Parts,
    witness: &Witness,
    chip: usize,
    (stopped_for, is_cold): (Signal, bool),
) {
    let Parts { time, bus, start_up, .. } = parts;
    let (lane, cycle) = (&bus.lanes[chip], time.cycle);
    // After the word on the bus, before it, and before the one before.
    let [next, last] = ["next_", "last_"].map(|prefix| sources(m, prefix, is_cold));
    let flowed_earlier = m.reg("flowed_earlier", BIT, is_cold);
    let given = m.enabled(time.load, || m.delay("given", lane.next));
    m.when(time.load, || {
        next.set(next.after(lane.next));
        last.set(next);
        m.when(bus.is_sending, || flowed_earlier.set(last.flows()));
    });
    let same = |a: Sources, b: Sources| pack(a).eq(pack(b));
    m.assert("follows_the_words", same(next, last.after(given)));
    m.assert("rests_after_reset", bus.is_sending | given.eq(0) & flowed_earlier.eq(last.flows()));

    let taken = takes_in_the_word(m, params, parts, witness, chip, given);
    let before = same(witness.sources, last) & witness.flowed.eq(flowed_earlier);
    let after = same(witness.sources, next) & witness.flowed.eq(last.flows());
    m.assert("keeps_up", mux(cycle.ge(taken), after, before));

    let (ready, step, script) = (start_up.ready, start_up.step, &start_up.script);
    let is_past = |place: usize| !ready & step.gt(place);
    m.assert("is_disabled", (is_past(1) & !is_past(script.enables)).implies(!next.is_enabled));
    m.assert("is_zeroed", is_past(script.zeroes).implies(!next.is_buffered));
    m.assert("is_updated", is_past(script.updates).implies(!next.is_on));

    let (words, writes, long) = (params.words(), params.writes(), params.last_word_cycles());
    let since_update = |slot: u32| match slot.checked_sub(writes) {
        Some(slots) => slots * params.word_cycles(),
        None => params.tick_cycles - (writes - slot) * params.word_cycles(),
    };
    let in_start_up = mux(step.bit(0), long, 0) + params.tick_cycles;
    let allowed = mux(ready, pick(time.slot, (0..words).map(since_update)), in_start_up);
    let latest = params.tick_cycles + 2 * long;
    for (name, flows, allowed) in [
        ("ends_in_time", next.flows(), allowed),
        ("ended_in_time", last.flows(), latest.into()),
        ("had_ended_in_time", flowed_earlier, (latest + long).into()),
    ] {
        m.assert(name, flows.implies(stopped_for.le(allowed + cycle + 2)));
    }
}

/// The pins, and the witness's bits, follow from the word that was `given` and the cycle. Returns
/// the first cycle in which the witness has acted on it.
fn takes_in_the_word(
    m: &Builder,
    params: &Params,
    Parts { time, bus, .. }: &Parts,
    witness: &Witness,
    chip: usize,
    given: Signal,
) -> u32 {
    let (lane, cycle) = (&bus.lanes[chip], time.cycle);
    let (half, clocked) = (params.half_cycles, params.clocked_cycles());
    let taken = clocked + half + 2;
    // Whether a signal that is `late` cycles behind the count is within its first `cycles`.
    let within = |late: u32, cycles: u32| bus.is_sending & cycle.ge(late) & cycle.lt(late + cycles);
    let sclk = |late: u32| within(late, clocked) & (cycle - late).bit(half.ilog2());
    let bits = |cycles: Signal| (cycles >> (half.ilog2() + 1)).wrap(unsigned(6));
    let left = |bits: Signal| (-bits + 32).wrap(unsigned(6));
    let turned = |bits| (cat([given, given]) >> left(bits)).wrap(unsigned(32));
    m.assert("turns_the_word", lane.sending.eq(turned(bits(cycle).only_if(cycle.lt(clocked)))));
    m.assert(
        "drives_the_pins",
        bus.cs_n.ne(within(1, clocked + half))
            & bus.sclk.eq(sclk(1))
            & witness.last_sclk.eq(sclk(2))
            & within(1, clocked).implies(lane.mosi.eq(turned(bits(cycle - 1)).msb())),
    );
    let count = bits(cycle + half - 2).only_if(within(2, taken - 2));
    let known = Signal::from(u32::MAX) >> left(count);
    let has_bits = (witness.word & known).eq(given >> left(count));
    m.assert("takes_in_the_word", witness.count.eq(count) & has_bits);
    taken
}

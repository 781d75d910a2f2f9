//! Charge balance, in two halves: only balanced settings become active, and a completed pulse
//! delivers exactly the net charge of the active settings.

use stimcore_hdl::prelude::*;

use super::NARROW;
use super::set::{SUM, Set};
use crate::stim::registers::word_masks;
use crate::stim::rtl::Parts;
use crate::stim::rtl::checker::CheckState;
use crate::stim::rtl::engine::{Engine, Segment};
use crate::stim::rtl::sequencer::Counter;
use crate::stim::settings::{STEPS, WORDS, Word, mode};

/// The checker's sum is the specified one, so only balanced settings reach a bank.
pub fn commits_are_balanced(m: &Builder, parts: &Parts) {
    let (checker, engine) = (&parts.checker, &parts.engines[0]);
    let (state, shadow) = (checker.state, Set(checker.shadow.words.clone()));
    let in_steps = state.is(CheckState::Steps);
    let ticks = (!checker.ticks - 1).wrap(checker.ticks.shape());
    let ticks = ticks.only_if(checker.arrived & in_steps);
    let place =
        mux(state.is(CheckState::Phase), (checker.phase() + 1) << STEPS.ilog2(), checker.word);
    let place = mux(state.is_any(&[CheckState::Net, CheckState::Copy]), WORDS, place);
    m.assert("waits_for_a_word", checker.arrived.implies(checker.is_busy()));
    m.when(checker.is_busy(), || {
        m.assert("sums_steps", checker.net.eq(shadow.charge_before(place, ticks)));
    });
    m.when(in_steps | state.is(CheckState::Phase), || {
        m.assert("plays_a_step", shadow.reaches(checker.word, ticks));
        m.assert("counts_the_phases", checker.triphasic.eq(shadow.flag(mode::TRIPHASIC)));
    });
    m.when(state.is_any(&[CheckState::Mode, CheckState::Amplitude]), || {
        m.assert("begins_at_the_first_step", checker.word.eq(STEPS));
    });

    let banks = [0, WORDS].map(|first| Set(parts.active.words[first..][..WORDS].to_vec()));
    let copying = state.is(CheckState::Copy) & pack(checker.over_limit).eq(0);
    let (net, limit) = (checker.net.abs(), shadow.0[Word::NetLimit as usize]);
    m.when(copying, || {
        let spare = |n: usize| mux(engine.bank, banks[0].0[n], banks[1].0[n]);
        let copied = |n: usize| checker.word.gt(n).implies(spare(n).eq(shadow.0[n]));
        let stored = word_masks(&NARROW).into_iter().enumerate().filter(|&(_, mask)| mask != 0);
        m.assert("copies_the_shadow", cat(stored.map(|(n, _)| copied(n))).all());
        m.assert("passes_only_balanced_settings", net.le(limit));
        m.cover("settings_pass_at_their_limit", net.eq(limit) & checker.net.is_negative());
    });
    let balanced = banks.map(|bank| bank.is_balanced());
    m.assert(
        "pending_is_balanced",
        (engine.pending & !copying).implies(pick(!engine.bank, balanced)),
    );
    m.assert("active_is_balanced", engine.loaded.implies(pick(engine.bank, balanced)));
    m.assert("starts_only_with_settings", engine.may_start.implies(engine.loaded | engine.pending));
    let works = engine.is_running() | engine.segment.any() | engine.drive.blanking;
    m.assert("runs_when_loaded", works.implies(engine.loaded));
}

/// The integral of the pins is the net charge of the tables.
///
/// One wide integral is too hard for the prover, so there are two sums: what the sequencer has
/// ordered, which must come to that charge, and how much of it has not flowed, which must be none.
pub fn pulses_follow_the_tables(m: &Builder, parts: &Parts) {
    let (engine, tick, active) = (&parts.engines[0], parts.time.tick, any_tables(m, parts));
    let (drive, segment) = (engine.drive, engine.segment);
    let current = drive.code.only_if(drive.anodic) - drive.code.only_if(drive.cathodic);
    let current = mux(active.flag(mode::ANODIC_FIRST), current, -current);
    let level = engine.level.only_if(Segment::is_phase(segment));
    let order = mux(Segment::phase(segment).eq(2), -level, level);
    let ordered = m.reg("ordered", SUM, 0).doc("In codes times ticks.");
    let owed = m.reg("owed", SUM.wider(4), 0).doc("In codes times clock cycles.");
    m.when(tick, || ordered.set_wrapped(ordered + order));
    owed.set_wrapped(owed + order.only_if(tick) * NARROW.tick_cycles - current);
    m.when(tick & !segment.msb(), || [ordered, owed].iter().for_each(|sum| sum.set(0)));
    let completed = tick & drive.short & parts.commands.armed;
    let exact = ordered.eq(active.net()) & owed.eq(0);
    m.assert("a_pulse_delivers_its_tables", completed.implies(exact));
    m.cover("a_pulse_completes", completed & ordered.any());

    // The rest are the invariants that carry this from one tick to the next.
    let shown = m.enabled(tick, || m.delay("shown", segment));
    m.assert("blanking_is_as_shown", drive.blanking.eq(Segment::is_in_pulse(shown)));
    m.assert(
        "only_a_wait_is_stretched",
        parts.time.all_untimed.implies(Segment::is_untimed(shown)),
    );
    let awaits_tick = !parts.scanning & !parts.time.dead_time_cycle.any();
    m.when(awaits_tick & parts.commands.armed, || {
        // Phase n runs on for n cycles after the tick's own.
        let to_come = current * (Segment::phase(shown) + 1);
        m.assert("only_the_overhang_is_owed", drive.blanking.implies(owed.eq(to_come)));
        m.assert("a_lead_comes_first", segment.eq(Segment::Lead).implies(!shown.msb()));
        orders_follow_the_tables(m, parts, &active, ordered, shown);
        bridge_is_as_shown(m, engine, active.flag(mode::ANODIC_FIRST), shown);
    });
}

fn orders_follow_the_tables(
    m: &Builder,
    parts: &Parts,
    active: &Set,
    ordered: Signal,
    shown: Signal,
) {
    let Engine { segment, step, level, .. } = parts.engines[0];
    let ticks = !parts.counters.words[Counter::Ticks as usize] - 1;
    let ticks = ticks.wrap(unsigned(NARROW.timer_bits));
    let word = cat([Segment::phase(segment), step.widen(indexing(STEPS))]);
    let in_phase = Segment::is_phase(segment);
    let after_phase = (Segment::phase(segment) + 1) << STEPS.ilog2();
    let place = mux(Segment::is_phase_or_gap(segment), mux(in_phase, word, after_phase), WORDS);
    let planned = active.charge_before(place, ticks.only_if(in_phase)).only_if(segment.msb());
    // A tail may also follow a lead that was given up.
    let is_planned =
        Segment::is_in_pulse(segment) & (segment.ne(Segment::Tail) | shown.eq(Segment::Recovery));
    m.assert("orders_follow_the_plan", is_planned.implies(ordered.eq(planned)));
    let sound = active.reaches(word, ticks) & level.eq(Set::step(active.at(word)).0);
    m.assert("place_is_in_the_tables", mux(in_phase, sound, step.eq(0)));
    let triphasic = active.flag(mode::TRIPHASIC);
    m.assert("third_gap_is_asked_for", segment.eq(Segment::Gap3).implies(triphasic));
}

/// `shown` is the segment of the tick that is ending.
fn bridge_is_as_shown(m: &Builder, engine: &Engine, anodic_first: Signal, shown: Signal) {
    let Engine { drive, segment, .. } = *engine;
    let phase = Segment::phase(shown).only_if(Segment::is_phase(shown));
    let is_anodic = anodic_first ^ phase.eq(2);
    let switches =
        cat([cat([is_anodic, !is_anodic]).only_if(phase.any()), shown.eq(Segment::Recovery)]);
    m.assert(
        "switches_are_as_shown",
        cat([drive.anodic, drive.cathodic, drive.short]).eq(switches),
    );
    m.assert("phase_is_as_shown", drive.phase.eq(phase));
    let in_order = Segment::phase(segment).ge(phase);
    m.assert("phases_come_in_order", Segment::is_phase(segment).implies(in_order));
    let polarity = engine.anodic_first.eq(anodic_first);
    m.assert("polarity_is_the_modes", segment.msb().implies(polarity & drive.blanking));
}

/// Stands in for the active bank, which is never written. Its mode and steps hold any values from
/// one swap to the next, and its other words may be anything at each read.
fn any_tables(m: &Builder, parts: &Parts) -> Set {
    let (bank, ram) = (parts.engines[0].bank, &parts.active);
    let swapped = m.delay("last_bank", bank).ne(bank);
    let (was_read, read) = (m.delay("was_read", ram.reading), m.stage("read", ram.read_address));
    let mut agrees = Signal::from(true);
    let word = |(place, mask): (usize, u32)| {
        if mask == 0 || (Word::Mode as usize + 1..STEPS).contains(&place) {
            return constant(0, ram.data.shape());
        }
        let fresh = m.input(&format!("fresh{place}"), ram.data.shape());
        let held = m.enabled(swapped, || m.stage(&format!("held{place}"), fresh)) & mask;
        agrees = agrees
            & read
                .eq(cat([bank, constant(place as i64, indexing(WORDS))]))
                .implies(ram.data.eq(held));
        held
    };
    let set = Set(word_masks(&NARROW).into_iter().enumerate().map(word).collect());
    m.assume("reads_give_the_tables", was_read.implies(agrees));
    set
}

//! A commit's limits on amplitude and on the charge of a phase, at full width.
//!
//! The shadow RAM may hold anything. An auditor walks the steps by itself, adds each code once
//! for each of its ticks, and must find nothing over a limit in settings that the checker goes on to copy.

use stimcore_hdl::prelude::*;

use crate::stim::rtl::Parts;
use crate::stim::rtl::checker::{CheckState, Checker};
use crate::stim::settings::{STEPS, WORDS, Word, mode, step};

pub fn commits_keep_their_limits(m: &Builder, parts: &Parts) {
    let (checker, state) = (&parts.checker, parts.checker.state);
    let (word, asked) = (checker.shadow.data, checker.shadow.read_address.wrap(indexing(WORDS)));
    let read = m.stage("read", asked).doc("The place of the word that has arrived.");
    let [triphasic, amplitude_limit, phase_limit] = any_shadow(m, checker, asked, read);

    let code = (word >> step::CODE).wrap(checker.not_amplitude_limit.shape());
    let ticks = word.wrap(checker.ticks.shape()).max(1);
    let place =
        m.reg("place", indexing(WORDS), STEPS).doc("Of the next step. Zero after the last.");
    let sum = m.reg("sum", checker.charge.shape().wider(1), 0).doc("Of this phase so far.");
    let elapsed = m.reg("elapsed", ticks.shape(), 0).doc("Ticks of this step so far.");
    let (too_high, too_much) = (m.reg("too_high", BIT, 0), m.reg("too_much", BIT, 0));
    m.when(!checker.is_busy(), || {
        place.set(STEPS);
        [sum, elapsed, too_high, too_much].iter().for_each(|state| state.set(0));
    })
    .else_when(place.any() & read.eq(place), || {
        let (total, phase) = (sum + code, place >> STEPS.ilog2());
        too_high.set(too_high | code.gt(amplitude_limit));
        elapsed.set(0);
        m.when((elapsed + 1).lt(ticks), || {
            sum.set_wrapped(total);
            elapsed.set_wrapped(elapsed + 1);
        })
        .else_when(word.bit(step::LAST) | place.wrap(indexing(STEPS)).all(), || {
            too_much.set(too_much | total.gt(phase_limit));
            sum.set(0);
            place.set_wrapped(((phase + 1) << STEPS.ilog2()).only_if(phase.eq(1) | triphasic));
        })
        .otherwise(|| {
            sum.set_wrapped(total);
            place.set_wrapped(place + 1);
        });
    });
    let copies = state.is(CheckState::Copy) & pack(checker.over_limit).eq(0);
    m.assert("only_passed_settings_are_copied", parts.active.writing.implies(copies));
    m.assert("every_step_is_audited", state.is(CheckState::Copy).implies(place.eq(0)));
    m.assert("keeps_the_amplitude_limit", copies.implies(!too_high));
    m.assert("keeps_the_phase_limit", copies.implies(!too_much));
    m.assert("shadow_holds_in_a_commit", checker.is_busy().implies(!checker.shadow.writing));
    let written = parts.active.write_address.wrap(indexing(WORDS));
    m.cover("settings_pass", parts.active.writing & written.eq(read) & phase_limit.any());

    // The invariants, while a step is played. No other state but the copy lasts over two cycles.
    let playing = state.is(CheckState::Steps) & checker.arrived;
    m.assert("waits_for_a_word", checker.arrived.implies(checker.is_busy()));
    m.when(playing, || {
        let (over, limit) = (checker.over_limit, !checker.not_amplitude_limit);
        m.assert("plays_the_next_step", place.ge(STEPS) & checker.word.eq(place) & read.eq(place));
        m.assert("has_the_words", checker.triphasic.eq(triphasic) & limit.eq(amplitude_limit));
        m.assert("counts_ticks", elapsed.lt(ticks) & elapsed.eq(!checker.ticks - 1));
        m.assert("sums", over.phase_charge | checker.charge.eq(sum));
        let most = cat([place.wrap(indexing(STEPS)), elapsed]) << code.width();
        m.assert("cannot_overflow", over.phase_charge | sum.le(most));
        m.assert("agrees", too_high.implies(over.amplitude) & too_much.implies(over.phase_charge));
    });
}

/// Reads give anything, but the same for the same word. Returns three fields of those words.
fn any_shadow(m: &Builder, checker: &Checker, asked: Signal, read: Signal) -> [Signal; 3] {
    let (word, was_busy) = (checker.shadow.data, m.delay("was_busy", checker.is_busy()));
    let again = m.stage("again", asked.eq(read));
    m.assume("a_word_reads_the_same", (was_busy & again).implies(word.eq(m.stage("last", word))));
    let [mode, amplitude, phase] =
        [Word::Mode, Word::AmplitudeLimit, Word::PhaseLimit].map(|place| {
            let fresh = m.input(&format!("fresh_{}", place.keyword()), word.shape());
            let held = m.enabled(!checker.is_busy(), || m.stage(&place.keyword(), fresh));
            let name = format!("reads_give_the_{}", place.keyword());
            m.assume(&name, (was_busy & read.eq(place)).implies(word.eq(held)));
            held
        });
    [mode.bit(mode::TRIPHASIC), amplitude.wrap(checker.not_amplitude_limit.shape()), phase]
}

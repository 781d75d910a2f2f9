//! The safety properties of the design itself, and charge balance on a narrow copy of it.

use anyhow::Result;
use stimcore_hdl::prelude::*;

use super::params::{DEAD_TIMES, Params, SLOT_CYCLES, Table};
use super::rtl::checker::Stage;
use super::rtl::engine::Segment;
use super::rtl::sequencer::Counter;
use super::rtl::store::Storage;
use super::rtl::{Build, Flaw, Parts, describe};
use super::settings::{PHASES, STEPS, WORDS, Word, mode, step, step_word};
use crate::verify::Proof;

/// Enough cycles to clear the draft, write it, commit it and deliver a pulse.
const DEPTH: usize = 400;

/// One engine, with two steps of up to three ticks and three codes in each phase.
const NARROW: Params = Params {
    engines: 1,
    electrodes: 0,
    timer_bits: 5,
    table: Table { steps: 2, tick_bits: 2, code_bits: 2 },
    clock_hz: 1.2e6,
    tick_cycles: DEAD_TIMES + SLOT_CYCLES + 1,
    dead_cycles: 1,
    sample_cycles: 32,
    code_ua: 20.0,
};

pub fn all(params: &Params) -> Result<Vec<Proof>> {
    let proof = |name: &str, module, must_fail: Option<&str>| Proof {
        name: name.into(),
        module,
        depth: DEPTH,
        must_fail: must_fail.map(String::from),
    };
    let own = Module::build("stimulator", |m| {
        describe(m, &Build { params, storage: Storage::Arbitrary, flaw: None });
    })?;
    let mut proofs = vec![
        proof("safety of this design, whatever its RAMs hold", own, None),
        proof("charge balance and every cover, at reduced widths", narrow(None)?, None),
    ];
    for (flaw, name, assertion) in [
        (Flaw::ShortsEarly, "a bridge that shorts too early", "no_shoot_through"),
        (
            Flaw::IgnoresDisarm,
            "a bridge that ignores disarming",
            "engine0_no_current_while_disarmed",
        ),
        (Flaw::SwapsAnyTime, "a commit that does not wait", "engine0_settings_hold_in_a_pulse"),
        (Flaw::SensesEarly, "a sense_off that ends early", "no_current_outside_sense_off"),
        (Flaw::LaxChecker, "a checker that is one unit lax", "completed_pulses_are_balanced"),
    ] {
        proofs.push(proof(name, narrow(Some(flaw))?, Some(assertion)));
    }
    Ok(proofs)
}

fn narrow(flaw: Option<Flaw>) -> Result<Module, BuildError> {
    Module::build("narrow_stimulator", |m| {
        let parts = describe(m, &Build { params: &NARROW, storage: Storage::Registers, flaw });
        let engine = &parts.engines[0];
        let (first, second) = parts.active.words.split_at(WORDS);
        let bank =
            |which: Signal| Set((0..WORDS).map(|n| mux(which, second[n], first[n])).collect());
        let (active, spare) = (bank(engine.bank), bank(!engine.bank));
        commits_are_balanced(m, &parts, &active, &spare);
        pulses_follow_the_tables(m, &parts, &active);
        covers(m, &parts);
    })
}

/// One set of settings, and the arithmetic that specifies its charge.
struct Set(Vec<Signal>);

impl Set {
    fn flag(&self, bit: u32) -> Signal {
        self.0[Word::Mode as usize].bit(bit)
    }

    /// The step at a word, as its code and its ticks.
    fn step(word: Signal) -> (Signal, Signal) {
        let code = (word >> step::CODE).wrap(unsigned(NARROW.table.code_bits));
        (code, word.wrap(unsigned(NARROW.table.tick_bits)).max(1))
    }

    fn at(&self, word: Signal) -> Signal {
        pick(word, self.0.iter().copied())
    }

    /// Each word that may hold a step, with whether a pulse plays it.
    fn steps(&self) -> Vec<(usize, Signal)> {
        let mut steps = Vec::new();
        for phase in 0..PHASES {
            let mut played = self.flag(mode::TRIPHASIC) | (phase < 2);
            for word in (0..NARROW.table.steps).map(|index| step_word(phase, index)) {
                steps.push((word, played));
                played = played & !self.0[word].bit(step::LAST);
            }
        }
        steps
    }

    /// Whether a pulse gets as far as `ticks` into the step at `word`.
    fn reaches(&self, word: Signal, ticks: Signal) -> Signal {
        let reached = |(place, played): (usize, Signal)| {
            word.eq(place) & played & ticks.lt(Self::step(self.0[place]).1)
        };
        cat(self.steps().into_iter().map(reached)).any()
    }

    /// The net charge of the steps before `word`, and of `ticks` of that one.
    fn charge_before(&self, word: Signal, ticks: Signal) -> Signal {
        self.steps().into_iter().fold(constant(0, SUM), |sum, (place, played)| {
            let (code, length) = Self::step(self.0[place]);
            let length =
                mux(word.gt(place), length, ticks.wrap(length.shape()).only_if(word.eq(place)));
            let charge = (code * length).only_if(played);
            if place / STEPS == 2 { sum - charge } else { sum + charge }.wrap(SUM)
        })
    }

    fn net(&self) -> Signal {
        self.charge_before(WORDS.into(), 0.into())
    }

    fn allows(&self, net: Signal) -> Signal {
        net.abs().le(self.0[Word::NetLimit as usize])
    }

    fn is_balanced(&self) -> Signal {
        self.allows(self.net())
    }
}

/// Holds the net charge of any narrow pulse.
const SUM: Shape = signed(NARROW.timer_bits + 2);

/// The checker's sum is the specified one, so only balanced settings reach a bank.
fn commits_are_balanced(m: &Builder, parts: &Parts, active: &Set, spare: &Set) {
    let (checker, engine) = (&parts.checker, &parts.engines[0]);
    let (stage, draft) = (checker.stage, Set(checker.draft.words.clone()));
    let ticks = (!checker.ticks - 1).wrap(checker.ticks.shape()).only_if(checker.arrived);
    let playing = stage.is_any(&[Stage::Steps, Stage::Phase]);
    m.assert("draft_stays", playing.implies(checker.triphasic.eq(draft.flag(mode::TRIPHASIC))));
    m.assert("waits_for_a_word", checker.arrived.implies(checker.is_busy()));
    stage.on(Stage::Steps, || {
        m.assert("plays_a_step", draft.reaches(checker.word, ticks));
        m.assert("sums_steps", checker.net.eq(draft.charge_before(checker.word, ticks)));
    });
    let copying = stage.is(Stage::Copy) & pack(checker.excess).eq(0);
    m.when(copying, || {
        let copied = |n: usize| checker.word.gt(n).implies(spare.0[n].eq(draft.0[n]));
        m.assert(
            "copies_a_balanced_draft",
            draft.is_balanced() & cat((0..WORDS).map(copied)).all(),
        );
    });
    m.assert("pending_is_balanced", (engine.pending & !copying).implies(spare.is_balanced()));
    m.assert("active_is_balanced", engine.loaded.implies(active.is_balanced()));
    m.assert(
        "runs_when_loaded",
        (engine.is_running() | engine.segment.any()).implies(engine.loaded),
    );
}

/// Integrates the pins, and ties that to the sequencer's place in the tables.
fn pulses_follow_the_tables(m: &Builder, parts: &Parts, active: &Set) {
    let (engine, time) = (&parts.engines[0], &parts.time);
    let (drive, segment) = (engine.drive, engine.segment);
    let current = drive.code.only_if(drive.anodic) - drive.code.only_if(drive.cathodic);
    let current = mux(active.flag(mode::ANODIC_FIRST), current, -current);
    let delivered = m.reg("delivered", SUM.wider(4), 0).doc("In codes times clock cycles.");
    delivered.set_wrapped((delivered + current).only_if(drive.blanking));
    let limit = active.0[Word::NetLimit as usize] * NARROW.tick_cycles;
    let completed = drive.short & parts.armed;
    m.assert("completed_pulses_are_balanced", completed.implies(delivered.abs().le(limit)));
    m.cover("a_pulse_completes", completed & delivered.any());

    let same =
        active.0.iter().enumerate().map(|(n, &word)| m.stage(&format!("was{n}"), word).eq(word));
    let in_pulse = m.delay("was_in_pulse", drive.blanking | Segment::is_in_pulse(segment));
    m.assert("every_setting_holds_in_a_pulse", in_pulse.implies(cat(same).all()));

    let ticks =
        (!parts.counters.words[Counter::Ticks as usize] - 1).wrap(unsigned(NARROW.timer_bits));
    let word = cat([Segment::phase(segment), engine.step.widen(indexing(STEPS))]);
    let in_phase = Segment::is_phase(segment);
    let after_phase = (Segment::phase(segment) + 1) << STEPS.ilog2();
    let place = mux(Segment::is_phase_or_gap(segment), mux(in_phase, word, after_phase), WORDS);
    let planned = active.charge_before(place, ticks.only_if(in_phase)).only_if(segment.msb());
    // Phase n runs on for n cycles after the tick's own.
    let shown = m.enabled(time.tick, || m.delay("shown", segment));
    let to_come = current * (Segment::phase(shown) + 1);
    m.when(time.tick & parts.armed, || {
        let total = (delivered + to_come).only_if(segment.msb());
        m.assert("delivery_follows_the_plan", total.eq(planned * NARROW.tick_cycles));
        let sound = active.reaches(word, ticks) & engine.level.eq(Set::step(active.at(word)).0);
        m.assert("place_is_in_the_tables", mux(in_phase, sound, engine.step.eq(0)));
        m.assert(
            "third_gap_is_asked_for",
            segment.eq(Segment::Gap3).implies(active.flag(mode::TRIPHASIC)),
        );
    });
}

/// Each safety property gets into the situation that it is about.
fn covers(m: &Builder, parts: &Parts) {
    let engine = &parts.engines[0];
    let (drive, flowing) = (engine.drive, engine.drive.code.any());
    let reversed = m.pipeline("was_anodic", drive.anodic, 2)[2] & drive.cathodic;
    m.cover("the_bridge_reverses", reversed);
    m.cover("disarming_cuts_a_current", m.delay("was_flowing", flowing) & !parts.armed);
    m.cover("a_commit_waits_for_a_pulse", engine.pending & flowing);
    m.cover("current_flows_under_sense_off", flowing & parts.sensing.sense_off);
    m.cover("current_flows_while_sensing_is_forced", flowing & parts.sensing.forced);
}

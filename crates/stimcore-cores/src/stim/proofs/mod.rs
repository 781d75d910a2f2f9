//! The safety properties of the design itself; and on a narrow copy of it, their covers, charge
//! balance and the circuits that are broken on purpose.

mod balance;
mod set;

use anyhow::Result;
use stimcore_hdl::prelude::*;

use super::params::{DEAD_TIMES, Params, SLOT_CYCLES, Table};
use super::rtl::store::Storage::{self, Arbitrary, Registers};
use super::rtl::{Build, Flaw, Parts, describe};
use crate::verify::Proof;

/// Enough cycles for the narrow copy to take a commit, be armed and deliver a pulse.
const DEPTH: usize = 120;

/// One engine, with two steps of up to three ticks and three codes in each phase.
const NARROW: Params = Params {
    engines: 1,
    electrodes: 0,
    timer_bits: 5,
    table: Table { steps: 2, tick_bits: 2, code_bits: 2 },
    clock_hz: 1.1e6,
    tick_cycles: DEAD_TIMES + SLOT_CYCLES,
    dead_cycles: 1,
    sample_cycles: 32,
    code_ua: 20.0,
};

/// What a narrow copy keeps its settings and its counts in, and the properties added to it.
type Subject = (Storage, Storage, fn(&Builder, &Parts));

const SAFETY: Subject = (Arbitrary, Arbitrary, covers);
const COMMITS: Subject = (Registers, Arbitrary, balance::commits_are_balanced);
const PULSES: Subject = (Arbitrary, Registers, balance::pulses_follow_the_tables);

/// Each flaw, where it shows, its name, and the assertion that it breaks.
const BROKEN: [(Flaw, Subject, &str, &str); 6] = [
    (Flaw::ShortsEarly, SAFETY, "a bridge that shorts too early", "no_shoot_through"),
    (Flaw::IgnoresDisarm, SAFETY, "a bridge that stays on", "engine0_no_current_while_disarmed"),
    (Flaw::SwapsAnyTime, SAFETY, "a commit that does not wait", "engine0_settings_hold_in_a_pulse"),
    (Flaw::SensesEarly, SAFETY, "a sense_off that ends early", "no_current_outside_sense_off"),
    (Flaw::LaxChecker, COMMITS, "a checker that is one unit lax", "passes_only_balanced_drafts"),
    (Flaw::OpensEarly, PULSES, "a bridge that clips its phases", "a_pulse_delivers_its_tables"),
];

pub fn all(params: &Params) -> Result<Vec<Proof>> {
    let proof = |name: &str, module, must_fail: Option<&str>| Proof {
        name: name.into(),
        module,
        depth: DEPTH,
        must_fail: must_fail.map(String::from),
    };
    let own = Module::build("stimulator", |m| _ = describe(m, &Build::new(params, Arbitrary)))?;
    let mut proofs = vec![
        proof("safety of this design, whatever its RAMs hold", own, None),
        proof("covers of safety, on a narrow copy", narrow(SAFETY, None)?, None),
        proof("balance of active settings, on a narrow copy", narrow(COMMITS, None)?, None),
        proof("charge of completed pulses, on a narrow copy", narrow(PULSES, None)?, None),
    ];
    for (flaw, subject, name, assertion) in BROKEN {
        proofs.push(proof(name, narrow(subject, Some(flaw))?, Some(assertion)));
    }
    Ok(proofs)
}

fn narrow(subject: Subject, flaw: Option<Flaw>) -> Result<Module, BuildError> {
    let (settings, counts, properties) = subject;
    let build = Build { params: &NARROW, settings, counts, narrow: true, flaw };
    Module::build("narrow_stimulator", |m| properties(m, &describe(m, &build)))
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

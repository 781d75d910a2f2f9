//! The safety properties of the design itself; and on a narrow copy of it, their covers, charge
//! balance and the circuits that are broken on purpose. The ceilings and the limits are at full width.

mod balance;
mod ceilings;
mod limits;
mod set;
mod steering;

use anyhow::Result;
use stimcore_hdl::prelude::*;

use super::ceilings::Ceilings;
use super::closed_loop::ClosedLoop;
use super::params::{DEAD_TIMES, Params, SCALING_CYCLES, SLOT_CYCLES, Table};
use super::rtl::store::Storage::{self, Arbitrary, Registers};
use super::rtl::{Build, Parts, describe};
use crate::verify::{Proof, with_stuck_wire};

/// Enough cycles for the narrow copy to take a commit, be armed and deliver a pulse.
const DEPTH: usize = 120;
/// Enough for a bridge to show two pulses, or for a checker to pass a short one.
const BRIEF_DEPTH: usize = 60;

/// One engine, with two steps of up to three ticks and three codes in each phase.
const NARROW: Params = Params {
    engines: 1,
    electrodes: 0,
    timer_bits: 5,
    table: Table { steps: 2, tick_bits: 2, code_bits: 2, ramp_bits: 0 },
    clock_hz: 1.1e6,
    tick_cycles: DEAD_TIMES + SLOT_CYCLES,
    dead_cycles: 1,
    sample_cycles: 32,
    code_ua: 20.0,
    ceilings: Ceilings::OPEN,
    closed_loop: None,
    stop_active_low: false,
    has_heartbeat: false,
    has_compliance: false,
    has_front_end: false,
    aftermath: super::Aftermath::NONE,
};

/// What a narrow copy keeps its settings and its counts in, and the properties added to it.
type Subject = (Storage, Storage, fn(&Builder, &Parts));

const SAFETY: Subject = (Arbitrary, Arbitrary, covers);
const COMMITS: Subject = (Registers, Arbitrary, balance::commits_are_balanced);
const PULSES: Subject = (Arbitrary, Registers, balance::pulses_follow_the_tables);

/// Each broken circuit, the wire that is stuck in it, and the assertion that must then fail.
#[rustfmt::skip]
const BROKEN: [(&str, Subject, (&str, bool), &str); 6] = [
    ("a bridge that shorts too early", SAFETY, ("u_engine0_bridge.may_short", true), "no_shoot_through"),
    ("a bridge that stays on", SAFETY, ("permit", true), "engine0_no_current_while_disarmed"),
    ("a commit that does not wait", SAFETY, ("engine0_between_pulses", true), "engine0_settings_hold_in_a_pulse"),
    ("a sense_off that misses a pulse", SAFETY, ("pulsing", false), "no_current_outside_sense_off"),
    ("a checker that is one unit lax", COMMITS, ("check_borrow", false), "passes_only_balanced_settings"),
    ("a bridge that clips its phases", PULSES, ("u_engine0_bridge.may_open", true), "a_pulse_delivers_its_tables"),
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
        proof("covers of safety, on a narrow copy", narrow(SAFETY)?, None),
        proof("balance of active settings, on a narrow copy", narrow(COMMITS)?, None),
        proof("charge of completed pulses, on a narrow copy", narrow(PULSES)?, None),
    ];
    for (name, subject, (wire, level), assertion) in BROKEN {
        proofs.push(proof(name, with_stuck_wire(&narrow(subject)?, wire, level)?, Some(assertion)));
    }
    let brief =
        |name, module, must_fail| Proof { depth: BRIEF_DEPTH, ..proof(name, module, must_fail) };
    // The same widths, with one engine and the shortest tick.
    let quick = Params { timer_bits: params.timer_bits, table: Table::FULL, ..NARROW };
    let build = Build { narrow: true, ..Build::new(&quick, Arbitrary) };
    let checked = Module::build("audited_stimulator", |m| {
        limits::commits_keep_their_limits(m, &describe(m, &build))
    })?;
    let monitored = ceilings::module(&quick, true)?;
    proofs.extend([
        brief(
            "ceilings of this design, whatever the sequencer does",
            ceilings::module(params, false)?,
            None,
        ),
        brief("covers of the ceilings, with one engine", monitored.clone(), None),
        brief("limits of a commit, at full width", checked.clone(), None),
    ]);
    for (name, module, wire, assertion) in [
        ("a monitor blind to amplitude", &monitored, "too_high", "keeps_amplitude"),
        ("a monitor blind to length", &monitored, "too_long", "keeps_phase_length"),
        ("a monitor blind to charge", &monitored, "too_much", "keeps_phase_charge"),
        ("a monitor blind to rate", &monitored, "too_fast", "keeps_rate"),
        ("a monitor blind to net charge", &monitored, "unbalanced", "keeps_net_charge"),
        (
            "a checker blind to amplitude",
            &checked,
            "check_is_too_high",
            "keeps_the_amplitude_limit",
        ),
        ("a checker blind to charge", &checked, "check_over", "keeps_the_phase_limit"),
    ] {
        proofs.push(brief(name, with_stuck_wire(module, wire, false)?, Some(assertion)));
    }
    if let Some(design) = params.closed_loop {
        proofs.extend(of_closed_loop(design)?);
    }
    Ok(proofs)
}

/// The proofs of the design itself already have these paths in them. These are of what they add.
fn of_closed_loop(design: ClosedLoop) -> Result<Vec<Proof>> {
    let params = Params {
        tick_cycles: NARROW.tick_cycles + SCALING_CYCLES,
        closed_loop: Some(ClosedLoop { queue_depth: 2, ..design }),
        ..NARROW
    };
    let build = Build { narrow: true, ..Build::new(&params, Arbitrary) };
    let halting = Module::build("narrow_stimulator", |m| {
        steering::faults_end_the_pulses(m, &describe(m, &build))
    })?;
    let (scaling, timed) = (steering::scaling(3)?, steering::time_and_limits(design.most)?);
    let watched = steering::blindness(design.most)?;
    let mut proofs = vec![
        Proof::new("scaled pulses, with codes of 3 bits", scaling.clone(), 24),
        Proof::new("a loop's time and limits, at full width", timed.clone(), 12),
        Proof::new("a loop's blindness, at full width", watched.clone(), 24),
        Proof::new("a halt ends the pulses, on a narrow copy", halting.clone(), 2 * DEPTH),
    ];
    for (name, module, wire, assertion) in [
        ("a scaling that drops a remainder", &scaling, "scale_parts_left", "keeps_the_balance"),
        ("a loop blind to time", &timed, "loop_is_over_time", "keeps_the_time"),
        ("a loop that hides its blindness", &watched, "loop_is_blind", "flags_blindness"),
        ("a halt that lets a lead go on", &halting, "skips_pulse", "no_pulse_follows_a_halt"),
    ] {
        let proof = Proof::new(name, with_stuck_wire(module, wire, false)?, 2 * DEPTH);
        proofs.push(Proof { must_fail: Some(assertion.into()), ..proof });
    }
    Ok(proofs)
}

fn narrow(subject: Subject) -> Result<Module, BuildError> {
    let (settings, counts, properties) = subject;
    let build = Build { params: &NARROW, settings, counts, narrow: true };
    Module::build("narrow_stimulator", |m| properties(m, &describe(m, &build)))
}

/// Each safety property gets into the situation that it is about.
fn covers(m: &Builder, parts: &Parts) {
    let engine = &parts.engines[0];
    let (drive, flowing) = (engine.drive, engine.drive.code.any());
    let reversed = m.pipeline("was_anodic", drive.anodic, 2)[2] & drive.cathodic;
    m.cover("the_bridge_reverses", reversed);
    m.cover("disarming_cuts_a_current", m.delay("was_flowing", flowing) & !parts.commands.armed);
    m.cover("a_commit_waits_for_a_pulse", engine.pending & flowing);
    m.cover("current_flows_under_sense_off", flowing & parts.sensing.sense_off);
    m.cover("current_flows_while_sensing_is_forced", flowing & parts.sensing.forced);
}

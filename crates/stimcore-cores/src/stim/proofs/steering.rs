//! What a loop or a list adds: scaled amplitudes, the ceiling on time, and the stop that follows.

use stimcore_hdl::prelude::*;

use crate::stim::closed_loop::{Action, RECOVERY_BITS, SILENT_SAMPLES, SPENT_BITS, TimeLimit};
use crate::stim::params::{MAX_ENGINES, SCALING_CYCLES};
use crate::stim::rtl::Parts;
use crate::stim::rtl::amplitude::{Tick, scale};
use crate::stim::rtl::engine::Segment;
use crate::stim::rtl::response::{DecisionPins, Followers, Response, Settings, respond};
use crate::stim::rtl::steering::decision;

/// One engine's ticks, as close as the sequencer gives them, with any codes of `code_bits`.
///
/// A ledger keeps the charge asked for less the charge given, in parts of the peak. It stays
/// under one code for one tick, so a pulse whose tables balance is given no net charge at all.
pub fn scaling(code_bits: u32) -> Result<Module, BuildError> {
    Module::build("audited_scaling", |m| {
        let cycle = m.reg("cycle", holding(SCALING_CYCLES.into()), 0);
        cycle.set_wrapped((cycle + 1).only_if(cycle.lt(SCALING_CYCLES - 1)));
        let (begins, shape) = (cycle.eq(0), unsigned(code_bits));
        let segment = m.input("segment", Segment::shape());
        let was_connected = m.enabled(begins, || m.delay("was_connected", segment.msb()));
        let of_pulse = |name: &str| {
            let (asked, held) = (m.input(name, shape), m.data_reg(&format!("held_{name}"), shape));
            m.when(begins, || held.set(asked));
            m.assume(&format!("{name}_holds"), was_connected.implies(asked.eq(held)));
            asked
        };
        let (peak, amplitude, code) =
            (of_pulse("peak"), of_pulse("amplitude"), m.input("code", shape));
        m.assume("has_a_peak", peak.any());
        let tick =
            Tick { engine: constant(0, indexing(MAX_ENGINES)), segment, code, peak, amplitude };
        let scaled = m.scope("scale", || scale(m, 1, None, begins, tick));
        m.output("level", scaled.level);

        let Tick { segment, code, peak, amplitude, .. } = scaled.tick;
        let owed = m.reg("owed", signed(2 * code_bits + 3), 0);
        let short = code * amplitude.min(peak) - scaled.level * peak;
        let next = mux(Segment::phase(segment).eq(2), owed - short, owed + short);
        let flows = scaled.is_done & Segment::is_phase(segment);
        m.when(flows, || owed.set_wrapped(next));
        m.when(scaled.is_done & !segment.msb(), || owed.set(0));
        m.assert("no_code_grows", flows.implies(scaled.level.le(code)));
        m.assert("keeps_the_balance", flows.implies(next.ge(0) & next.lt(peak)));
        m.assert("carries_what_is_owed", owed.eq(scaled.parts));
        m.assert("owes_little", (scaled.is_done & segment.msb()).implies(owed.lt(peak)));
        m.cover("a_remainder_is_carried_back", flows & owed.gt(next) & scaled.level.gt(1));
    })
}

/// The response at full width, with any settings, any decisions and any engines.
struct Free {
    settings: Settings,
    followers: Followers,
    decision: DecisionPins,
    /// `scan_begins`, `sample` and `armed`.
    times: [Signal; 3],
    response: Response,
}

fn free_response(m: &Builder, most: TimeLimit) -> Free {
    let (code, word, recovery) = (unsigned(8), unsigned(32), unsigned(RECOVERY_BITS));
    let (lower, upper, rise, fall, on_ticks) = (code, code, word, word, word);
    let layout = Settings { action: Action::shape(), lower, upper, rise, fall, on_ticks, recovery };
    let settings = m.data_regs("settings", layout);
    settings.set(settings);
    let followers = Followers::<()>::default().map(|name, ()| m.input(name, BIT));
    let times = ["scan_begins", "sample", "armed"].map(|name| m.input(name, BIT));
    let was_scanning = m.reg("was_scanning", BIT, 1);
    was_scanning.set(times[0]);
    m.assume("scans_are_apart", !(times[0] & was_scanning));
    let decision = decision(m);
    let response = m.scope("loop", || respond(m, most, settings, decision, followers, times));
    response.map(|name, value| m.output(name, value));
    Free { settings, followers, decision, times, response }
}

pub fn time_and_limits(most: TimeLimit) -> Result<Module, BuildError> {
    Module::build("timed_response", |m| {
        let Free { settings, followers, times, response, .. } = free_response(m, most);
        let ([scan_begins, _, armed], is_raised) = (times, response.amplitude.gt(settings.lower));
        let is_on = followers.in_train & settings.action.eq(Action::Ramp).implies(is_raised);
        let stretch = m.reg("stretch", settings.on_ticks.shape(), 0);
        stretch.doc("Ticks of stimulation with no rest and no fault.");
        m.when(!armed | scan_begins & !is_on, || stretch.set(0))
            .else_when(scan_begins & !response.is_over_time, || stretch.set_wrapped(stretch + 1));
        m.assert("keeps_the_time", stretch.le(settings.on_ticks) & stretch.le(most.on_ticks));
        m.assert("has_spent_it", stretch.le(response.spent >> SPENT_BITS));
        m.assert("keeps_the_limits", response.amplitude.le(settings.upper.max(settings.lower)));
        m.cover("time_runs_out", response.is_over_time & stretch.gt(0));
        m.cover("a_ramp_rises", response.trigger & is_raised);
    })
}

pub fn blindness(most: TimeLimit) -> Result<Module, BuildError> {
    Module::build("watched_response", |m| {
        let Free { decision, times: [scan_begins, sample, _], response, .. } =
            free_response(m, most);
        let saw = m.enabled(decision.decided, || m.delay("saw", !decision.blind));
        let unheard = m.reg("unheard", holding((SILENT_SAMPLES + 1).into()), 0);
        m.when(decision.decided, || unheard.set(0))
            .else_when(sample & unheard.le(SILENT_SAMPLES), || unheard.set_wrapped(unheard + 1));
        let is_sure = saw & unheard.le(SILENT_SAMPLES);
        m.assert("acts_only_on_good_samples", response.trigger.implies(is_sure));
        let is_overdue = scan_begins & response.is_live & !is_sure;
        m.assert("flags_blindness", is_overdue.implies(response.is_blind));
        m.cover("silence_is_flagged", response.is_blind & saw);
    })
}

/// No pulse begins that was decided after a fault of the loop, the list or the watchdog.
pub fn faults_end_the_pulses(m: &Builder, parts: &Parts) {
    let (time, engine) = (&parts.time, &parts.engines[0]);
    let at_scan =
        m.enabled(time.scan_begins, || m.delay("halted_at_scan", parts.commands.is_halted));
    m.assert("no_pulse_follows_a_halt", engine.drive.onset.implies(!at_scan));
    let is_steered = engine.steering.map_or(false.into(), |steering| steering.is_steered);
    m.cover("a_steered_pulse_begins", engine.drive.onset & is_steered);
    m.cover("a_halt_meets_a_lead", at_scan & is_steered & engine.segment.eq(Segment::Lead));
}

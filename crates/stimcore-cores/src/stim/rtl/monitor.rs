//! The monitor. It sees only the pins and the tick, and shares no state with the sequencer.
//!
//! Amplitude and switches are checked in every cycle. The rest hold for a tick at a time, so one
//! set of adders visits each engine once, just after the switches have moved.

use stimcore_hdl::prelude::*;

use super::engine::Drive;
use super::ring::{Ring, ring};
use super::{exceeds, gather};
use crate::stim::ceilings::Ceilings;
use crate::stim::{Fault, Params};

bundle! {
    /// What the monitor remembers of an engine, up to the end of the tick of its last visit.
    pub struct Tally {
        /// `anodic` and `cathodic`, high bit first.
        direction,
        /// Of the present phase: its ticks, and its charge in codes times ticks.
        length, charge,
        /// Phases since `connect` rose.
        phases,
        /// Anodic less cathodic charge since arming, in two's complement.
        net,
        /// Since arming, the engine has had settings that are unbalanced on purpose.
        may_leave_charge,
        /// Ticks since the last pulse's onset, and whether that count has not yet wrapped.
        since_onset, is_recent,
        /// Pulses since reset. It wraps.
        pulses,
    }
}

/// The monitor's view of one engine.
pub struct Watched {
    pub drive: Drive,
    /// Its last commit leaves net charge. That only chooses between the ceiling and zero.
    pub is_unbalanced: Signal,
}

pub struct Monitor {
    /// `engine` is being visited, and its tally is the ring's oldest.
    pub visiting: Signal,
    pub engine: Signal,
    /// The ring's newest tally is a cycle old, and is being judged.
    pub judging: Signal,
    pub tallies: Ring<Tally>,
    pub trips: Vec<(Fault, Signal)>,
}

/// `inverted` holds each ceiling with its bits inverted. `start` comes once a tick.
pub fn monitor(
    m: &Builder,
    params: &Params,
    engines: &[Watched],
    inverted: Ceilings,
    start: Signal,
    armed: Signal,
) -> Monitor {
    let (visiting, engine) =
        (m.reg("visiting", BIT, 0), m.reg("engine", indexing(engines.len()), 0));
    let is_last = engine.eq(engines.len() - 1);
    visiting.set(start | visiting & !is_last);
    m.when(visiting, || engine.set_wrapped((engine + 1).only_if(!is_last)));

    let tallies = ring(m, "tally", layout(params), engines.len());
    let (next, onset) = count(m, engines, engine, tallies.oldest(), armed);
    m.when(visiting, || tallies.rotate(next));
    let Tally { since_onset, is_recent, .. } = tallies.oldest();
    let has_waited = since_onset.add_with_carry(inverted.period, true.into()).msb();
    let too_soon = m.delay("too_soon", visiting & onset & is_recent & !has_waited);

    let (judging, tally) = (m.delay("judging", visiting), tallies.newest());
    let above = |value: Signal, inverted: Signal| {
        value.msb() | exceeds(value.wrap(inverted.shape()), inverted)
    };
    let too_high = gather(engines, |engine| exceeds(engine.drive.code, inverted.amplitude));
    let illegal = gather(engines, |Watched { drive, .. }| {
        is_illegal([drive.anodic, drive.cathodic, drive.short], drive.connected)
    });
    // A code with no switch closed would be summed, though it does not flow.
    let is_stray = tally.direction.eq(0) & tally.charge.wrap(inverted.amplitude.shape()).any();
    let left = judging & tally.phases.eq(0) & leaves_too_much(tally, inverted.net_charge);
    let trips = [
        (Fault::TripAmplitude, "too_high", too_high.any()),
        (Fault::TripPhaseLength, "too_long", judging & above(tally.length, inverted.phase_ticks)),
        (Fault::TripPhaseCharge, "too_much", judging & above(tally.charge, inverted.phase_charge)),
        (Fault::TripRate, "too_fast", too_soon),
        (Fault::TripNetCharge, "unbalanced", left),
        (Fault::TripSwitches, "illegal", illegal.any() | judging & (tally.phases.msb() | is_stray)),
    ];
    let trips = trips.map(|(fault, name, trips)| (fault, m.named(name, trips))).to_vec();
    Monitor { visiting, engine, judging, tallies, trips }
}

/// Two of a bridge's three sets of switches are closed, or one is outside `allowed`.
pub fn is_illegal([anodic, cathodic, short]: [Signal; 3], allowed: Signal) -> Signal {
    anodic & cathodic | (anodic | cathodic) & short | (anodic | cathodic | short) & !allowed
}

/// Each sum has room to pass its ceiling, and the net charge for three phases more.
pub fn layout(params: &Params) -> Tally<Shape> {
    let ceilings = Ceilings::layout(params.timer_bits);
    Tally {
        direction: unsigned(2),
        length: ceilings.phase_ticks.wider(1),
        charge: ceilings.phase_charge.wider(1),
        phases: unsigned(3),
        net: signed(ceilings.phase_charge.width + 4),
        may_leave_charge: BIT,
        since_onset: ceilings.period,
        is_recent: BIT,
        pulses: unsigned(params.timer_bits),
    }
}

/// The tally with this tick's current added, and whether a pulse begins in it.
fn count(
    m: &Builder,
    engines: &[Watched],
    engine: Signal,
    old: Tally,
    armed: Signal,
) -> (Tally, Signal) {
    let seen =
        |name, pin: fn(&Watched) -> Signal| m.named(name, pick(engine, engines.iter().map(pin)));
    let direction = seen("direction", |e| cat([e.drive.anodic, e.drive.cathodic]));
    let (code, connected) =
        (seen("code", |e| e.drive.code), seen("connected", |e| e.drive.connected));
    let is_unbalanced = seen("is_unbalanced", |e| e.is_unbalanced);
    let continues = m.named("continues", direction.any() & direction.eq(old.direction));
    let begins = m.named("begins", direction.any() & !continues);
    let onset = m.named("onset", begins & old.phases.eq(0));
    let plus = |sum: Signal, more: Signal| (sum + more).wrap(sum.shape());
    let waited = old.since_onset + 1;
    let next = Tally {
        direction,
        length: mux(continues, plus(old.length, 1.into()), direction.any()),
        charge: mux(continues, plus(old.charge, code), code),
        phases: plus(old.phases, begins).only_if(connected),
        net: old.net.add_or_subtract(code, direction.bit(0)).wrap(old.net.shape()).only_if(armed),
        may_leave_charge: is_unbalanced | old.may_leave_charge & armed,
        since_onset: mux(onset, 1, waited.wrap(old.since_onset.shape())),
        is_recent: onset | old.is_recent & !waited.msb(),
        pulses: plus(old.pulses, onset),
    };
    (next, onset)
}

/// Balanced settings must leave nothing at all.
fn leaves_too_much(tally: Tally, inverted: Signal) -> Signal {
    // A negative sum's magnitude is its inverse plus one, and that one goes in as a carry.
    let (negative, width) = (tally.net.is_negative(), inverted.width());
    let low = tally.net.wrap(inverted.shape()).invert_if(negative);
    let over =
        !tally.net.fits(signed(width + 1)) | low.add_with_carry(inverted, negative).bit(width);
    mux(tally.may_leave_charge, over & inverted.any(), tally.net.any())
}

/// The write-once registers. Returns the ceilings inverted, and whether a write is being ignored.
pub fn ceilings(m: &Builder, params: &Params, port: &RegisterPort) -> (Ceilings, Signal) {
    let (mut built_in, mut ignored) = (params.ceilings.fields().into_iter(), constant(0, BIT));
    let inverted = Ceilings::layout(params.timer_bits).map(|name, shape| {
        let most = built_in.next().map_or(0, |(_, value)| i64::from(value));
        let is_within = |value: Signal| match name {
            "period" if most > 0 => value.ge(most),
            _ if name == "period" || most == shape.max() => true.into(),
            _ => value.le(most),
        };
        let window = port.window(&format!("ceiling_{name}"));
        let (written, value) = (window.selected & window.write, window.data.get("value"));
        m.scope(&format!("ceiling_{name}"), || {
            let inverted = m.reg("inverted", shape, shape.max() - most);
            let locked = m.reg("locked", BIT, 0);
            let takes = m.named("takes", written & !locked & is_within(value));
            m.when(takes, || {
                inverted.set(!value);
                locked.set(1);
            });
            ignored = ignored | written & !takes;
            window.respond(true.into(), &[("value", !inverted), ("locked", locked)]);
            m.assert("is_within_the_design", is_within(!inverted));
            let holds = m.stage("before", inverted).eq(inverted) & locked;
            m.assert("is_written_once", m.delay("was_locked", locked).implies(holds));
            inverted
        })
    });
    (inverted, ignored)
}

impl Monitor {
    /// The host's read waits for the visit to its engine.
    pub fn serve_counts(&self, port: &RegisterPort) {
        let window = port.window("delivered");
        let done = window.write | self.visiting & self.engine.eq(window.index);
        window.respond(done, &[("pulses", self.tallies.oldest().pulses)]);
    }

    /// It comes from the end of the round of visits, so it needs the clock, the tick and that.
    pub fn heartbeat(&self, m: &Builder, tripped: Signal) {
        let heartbeat = m.reg("heartbeat", BIT, 0);
        m.when(self.judging & !self.visiting & !tripped, || heartbeat.set(!heartbeat));
        m.output("heartbeat", heartbeat).doc("Changes once a tick, unless a trip is flagged.");
    }
}

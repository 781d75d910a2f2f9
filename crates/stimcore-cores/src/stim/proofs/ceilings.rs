//! The monitor's ceilings, at full width, whatever the sequencer does.
//!
//! The timebase, the bridges and the monitor are the real ones. What the sequencer would tell the
//! bridges is free in every cycle, and the ceilings and the engine that is followed are any at all.
//! A ledger reads that engine's pins as each tick ends, and must never pass a ceiling while armed.

use stimcore_hdl::prelude::*;

use crate::stim::Params;
use crate::stim::ceilings::Ceilings;
use crate::stim::params::DEAD_TIMES;
use crate::stim::rtl::engine::{Drive, Segment};
use crate::stim::rtl::monitor::{self, Monitor, Tally, Watched};
use crate::stim::rtl::store::Storage;
use crate::stim::rtl::timebase::{Timebase, timebase};
use crate::stim::rtl::{Build, bridge::bridge};

/// Ticks since an onset that satisfy any ceiling.
const LONG_AGO: u32 = 1 << 16;

bundle! {
    /// As [`Tally`], with room to spare.
    struct Ledger { direction, length, charge, phases, net, since_onset }
}

pub fn module(params: &Params, has_covers: bool) -> Result<Module, BuildError> {
    Module::build("monitored_bridges", |m| {
        let fixed = |name: &str, shape| {
            let value = m.data_reg(name, shape);
            value.set(value);
            value
        };
        let ceilings = Ceilings::layout(params.timer_bits).map(fixed);
        let followed = fixed("followed", indexing(params.engines));
        m.assume("has_a_ceiling", followed.lt(params.engines) & !ceilings.net_charge.all());

        let (armed, permit) = (m.reg("armed", BIT, 0), m.wire("permit", BIT));
        let (time, watched) = free_bridges(m, params, permit);
        let inverted = ceilings.map(|_, ceiling| !ceiling);
        let monitor = monitor::monitor(m, params, &watched, inverted, time.scan_begins, armed);
        let tripped = m.delay("tripped", cat(monitor.trips.iter().map(|trip| trip.1)).any());
        permit.set(armed & !tripped & !m.input("disarm", BIT));
        m.output("armed", armed);

        let pins = choose(followed, watched.iter().map(|engine| engine.drive).collect());
        let tally = followed_tally(&monitor, followed);
        let is_clean = tally.direction.eq(0) & tally.phases.eq(0) & tally.net.eq(0);
        armed.set(permit | !armed & m.input("arm", BIT) & time.scan_begins & is_clean);
        let (is_visited, is_late) = keep_time(m, params, &time, &monitor, followed);

        let ledger = m.regs("ledger", layout(tally));
        let (next, onset) = enter(ledger, pins);
        m.when(!armed, || ledger.set(as_ledger(tally))).else_when(time.tick, || ledger.set(next));
        let claims = [
            ("amplitude", pins.code.le(ceilings.amplitude)),
            ("phase_length", next.length.le(ceilings.phase_ticks)),
            ("phase_charge", next.charge.le(ceilings.phase_charge)),
            ("rate", onset.implies(ledger.since_onset.ge(ceilings.period))),
            ("net_charge", pins.connected | next.net.abs().le(ceilings.net_charge)),
            ("three_phases", next.phases.le(3) & next.direction.any().implies(pins.connected)),
        ];
        for (name, holds) in claims {
            m.assert(&format!("keeps_{name}"), (armed & is_late).implies(holds));
        }
        m.assert("a_tick_ends_late", time.tick.implies(is_late));
        m.assert("current_has_whole_ticks", time.all_untimed.implies(!pins.blanking));
        let (shown, moves) = (pack(pins), cat(time.delayed_ticks.clone()).any() | !permit);
        let (shown_before, could_move) =
            (m.delay("shown_before", shown), m.delay("could_move", moves));
        let onset_bit =
            pack(Drive { onset: true.into(), ..pins.map(|_, pin| constant(0, pin.shape())) });
        m.assert(
            "pins_hold_between_moves",
            could_move | ((shown ^ shown_before) & !onset_bit).eq(0),
        );

        // The invariants that carry this from one tick to the next.
        m.when(armed, || {
            let fields =
                as_ledger(tally).fields().into_iter().zip(ledger.fields()).zip(next.fields());
            for (((name, kept), (_, before)), (_, after)) in fields {
                m.assert(&format!("tallies_{name}"), kept.eq(mux(is_visited, after, before)));
            }
            m.assert("ledger_is_within", is_within(ledger, ceilings));
        });
        if has_covers {
            let ends = armed & time.tick;
            m.cover(
                "a_phase_meets_its_ceilings",
                ends & next.length.eq(2) & next.charge.eq(ceilings.phase_charge),
            );
            m.cover(
                "a_pulse_comes_just_in_time",
                ends & onset & ledger.since_onset.eq(ceilings.period),
            );
            m.cover("charge_is_left", ends & !pins.connected & next.net.any());
            m.cover("a_trip_cuts_current", armed & tripped & pins.code.any());
        }
    })
}

fn free_bridges(m: &Builder, params: &Params, permit: Signal) -> (Timebase, Vec<Watched>) {
    let free = |name: &str, n: usize, shape| m.input(&format!("{name}{n}"), shape);
    let segments: Vec<_> =
        (0..params.engines).map(|n| free("segment", n, Segment::shape())).collect();
    let time = timebase(m, params, m.input("sample", BIT), &segments);
    let place = |(n, &segment): (usize, &Signal)| {
        let bridge = m.instance(&format!("bridge{n}"), bridge(&Build::new(params, Storage::Ram)));
        bridge.set("delayed_ticks", cat(time.delayed_ticks.iter().rev().copied()));
        bridge.set("permit", permit).set("segment", segment);
        bridge.set("level", free("level", n, unsigned(params.table.code_bits)));
        bridge.set("anodic_first", free("anodic_first", n, BIT));
        let drive = Drive::<i64>::default().map(|name, _| bridge.port(name));
        Watched { drive, is_unbalanced: free("is_unbalanced", n, BIT) }
    };
    let watched = segments.iter().enumerate().map(place).collect();
    (time, watched)
}

fn choose<B: Bundle<Signal, Of<Signal> = B>>(index: Signal, options: Vec<B>) -> B {
    let mut field = 0;
    options[0].map(|_, _| {
        field += 1;
        pick(index, options.iter().map(|option| option.fields()[field - 1].1))
    })
}

/// It is the ring's oldest at its own visit, and moves on by one at each.
fn followed_tally(monitor: &Monitor, followed: Signal) -> Tally {
    let count = monitor.tallies.0.len();
    let place = monitor.engine + (count - 1) - followed;
    let place = mux(place.ge(count), place - count, place).wrap(followed.shape());
    choose(place, monitor.tallies.0.clone())
}

/// Returns whether this tick's visit to the engine is over, and whether any trip has taken effect.
fn keep_time(
    m: &Builder,
    params: &Params,
    time: &Timebase,
    monitor: &Monitor,
    followed: Signal,
) -> (Signal, Signal) {
    let first = DEAD_TIMES * params.dead_cycles;
    let (end, late) = (first + params.engines as u32, first + params.engines as u32 + 3);
    let age = m.reg("age", holding(late.into()), late).doc("Cycles since the tick.");
    m.when(time.tick, || age.set(1)).else_when(age.lt(late), || age.set_wrapped(age + 1));
    let visiting = age.ge(first) & age.lt(end);
    let in_step = age.any()
        & age.le(late)
        & (age.eq(late) | age.gt(time.cycle))
        & time.dead_time_cycle.eq(age.only_if(age.le(first)))
        & monitor.visiting.eq(visiting)
        & monitor.engine.eq((age - first).only_if(visiting));
    m.assert("visits_follow_the_tick", in_step);
    (age.gt(followed + first), age.ge(followed + first + 3))
}

fn layout(tally: Tally) -> Ledger<Shape> {
    as_ledger(tally).map(|name, field| field.shape().wider((name != "direction").into()))
}

fn as_ledger(tally: Tally) -> Ledger {
    let Tally { direction, length, charge, phases, net, .. } = tally;
    let since_onset = mux(tally.is_recent, tally.since_onset, LONG_AGO);
    Ledger { direction, length, charge, phases, net, since_onset }
}

/// The ledger with one more tick of these pins, and whether a pulse begins in it.
fn enter(ledger: Ledger, pins: Drive) -> (Ledger, Signal) {
    let (direction, flows) = (cat([pins.anodic, pins.cathodic]), pins.anodic | pins.cathodic);
    let is_new = direction.ne(ledger.direction);
    let onset = flows & is_new & ledger.phases.eq(0);
    let next = Ledger {
        direction,
        length: (ledger.length.only_if(!is_new) + 1).only_if(flows),
        charge: ledger.charge.only_if(flows & !is_new) + pins.code,
        phases: (ledger.phases + (flows & is_new)).only_if(pins.connected),
        net: mux(pins.cathodic, ledger.net - pins.code, ledger.net + pins.code),
        since_onset: mux(onset, 1, (ledger.since_onset + 1).min(LONG_AGO)),
    };
    let mut shapes = ledger.fields().into_iter().map(|(_, field)| field.shape());
    (next.map(|_, field| field.wrap(shapes.next().unwrap_or(BIT))), onset)
}

/// Each phase of a pulse adds at most its ceiling, so the net charge cannot wrap.
fn is_within(ledger: Ledger, ceilings: Ceilings) -> Signal {
    let (flows, bits) = (ledger.direction.any(), ceilings.phase_charge.width());
    let earlier = (ledger.phases - flows) << bits;
    flows.implies(ledger.length.le(ceilings.phase_ticks) & ledger.charge.le(ceilings.phase_charge))
        & ledger.phases.le(3)
        & flows.implies(ledger.phases.any())
        & ledger.since_onset.le(LONG_AGO)
        & ledger.net.abs().le(earlier + ledger.charge.only_if(flows) + (1 << 16))
}

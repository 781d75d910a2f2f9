//! The circuit: start-up, and then the same words in every tick.

pub(super) mod bus;
mod impedance;
pub(super) mod samples;
pub(super) mod start_up;
mod stimulation;
pub(super) mod timing;

use stimcore_hdl::prelude::*;

use self::bus::{Bus, Lane};
use self::start_up::StartUp;
use self::timing::Timing;
use super::chip::{Opcode, rhs};
use super::{Params, registers};

/// Where a reset leaves the circuit.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// At the beginning of start-up, as it ships.
    Cold,
    /// Just before a tick, with start-up over. It shortens the searches of proofs.
    Started,
}

/// The circuit's parts, for proofs to state their invariants on.
pub struct Parts {
    pub time: Timing,
    pub bus: Bus,
    pub start_up: StartUp,
    pub armed: Signal,
    pub fault: Signal,
    /// With a chip that stimulates: `stim_en`, and whether this tick's current is cut.
    pub guards: Option<[Signal; 2]>,
    pub frames: Stream,
}

pub fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("controller", |m| {
        m.stream_output("m_axis", describe(m, params, Origin::Cold).frames)
    })
}

pub fn describe(m: &Builder, params: &Params, origin: Origin) -> Parts {
    m.doc("The controller of an Intan RHS2116 or RHD2132, or of two.");
    let (chip, is_started) = (params.chip, origin == Origin::Started);
    let port = m.register_port(&registers::map(params));
    let time = timing::timing(m, params, if is_started { params.words() - 1 } else { 0 });
    let bus = m.scope("bus", || bus::bus(m, params, &time));
    let lanes = &bus.lanes;
    let start_up =
        m.scope("start_up", || start_up::start_up(m, params, &port, &time, lanes, is_started));
    let ready = m.named("is_ready", start_up.ready & !start_up.must_restart);
    let armed = match chip.stimulates() {
        true => m.input("armed", BIT).doc("No current flows while this is low."),
        false => constant(0, BIT),
    };
    let (fault, out_of_compliance) = faults(m, params, &port, &time, lanes, &start_up, armed);

    let converted = samples::converted(m, &time, lanes, start_up.ready);
    let test = m.scope("test", || {
        impedance::test(m, params, &port, &time, &converted, [start_up.ready, armed])
    });
    let sense_off = m.input("sense_off", BIT).doc("Flags every channel as blanked.");
    let channels = params.channels() as u32;
    let (writes, unsensed, guards) = if chip.stimulates() {
        let permit = m.named("permit", armed & start_up.ready & !fault);
        let enabled = m.delay("enabled", permit);
        m.output("stim_en", enabled).doc("To the chips' pin of this name. Pull it down.");
        // Settling would change the gain that the impedance test relies on.
        let may_settle = start_up.ready & !test.is_on;
        let stimulation = m.scope("stimulation", || {
            stimulation::stimulation(m, params, &time, [permit, may_settle], &test.words)
        });
        let sense_off = m.enabled(time.tick_ends, || m.delay("sensing_is_off", sense_off));
        let unsensed = stimulation.settles | sense_off.repeat(channels);
        (stimulation.words, unsensed, Some([enabled, stimulation.is_cut]))
    } else {
        let writes = test.words.iter().map(|words| pick(time.slot, words.iter().copied()));
        (writes.collect(), sense_off.repeat(channels), None)
    };
    let others = conversion_or_check(m, params, &time, out_of_compliance);
    for (lane, write) in lanes.iter().zip(writes) {
        let scheduled = mux(time.slot.lt(params.writes()), write, others);
        lane.next.set(mux(start_up.ready, scheduled, start_up.word));
    }

    let is_echo = time.load & lanes[0].asked.opcode.eq(Opcode::Write);
    let is_sound = m.named("is_sound", is_echo & !start_up.lost.any());
    let frames = m.scope("frames", || {
        let blanked = samples::blanked(m, params, &time, unsensed);
        samples::frames(m, params, &converted, &blanked, [start_up.ready, is_sound])
    });
    m.output("sample", time.frame_ends).doc("High for a cycle as a frame's conversions end.");
    m.output("ready", ready).doc("Start-up is over.");
    m.output("fault", fault).doc("A fault is flagged. It must disarm the stimulator.");

    let names = ["lag0", "lag1"].into_iter();
    let mut status = vec![("ready", ready), ("armed", armed), ("recorded", test.is_recorded)];
    status.extend(names.zip(lanes.iter().map(|lane| lane.lag)));
    port.status("status", &status);
    port.finish();
    Parts { time, bus, start_up, armed, fault, guards, frames }
}

/// Returns whether any is flagged, and whether one of compliance is.
fn faults(
    m: &Builder,
    params: &Params,
    port: &RegisterPort,
    time: &Timing,
    lanes: &[Lane],
    start_up: &StartUp,
    armed: Signal,
) -> (Signal, Signal) {
    let armed_too_soon = m.wire("armed_too_soon", BIT);
    let events =
        [("missing", start_up.missing), ("link", start_up.lost), ("not_ready", armed_too_soon)];
    let flagged = port.sticky("faults", &events).word().any();
    armed_too_soon.set(armed & !start_up.ready & !flagged);
    let mut out_of_compliance = constant(0, BIT);
    if params.chip.stimulates() {
        let electrodes = |lane: &Lane| {
            let asked =
                lane.asked.opcode.eq(Opcode::Read) & lane.asked.register.eq(rhs::COMPLIANCE);
            let is_valid = time.load & start_up.ready & asked & !lane.is_wrong;
            lane.answer.bits(0..16).only_if(is_valid)
        };
        let events = [("electrodes", cat(lanes.iter().rev().map(electrodes)))];
        let any = port.sticky("compliance", &events).word().any();
        out_of_compliance = m.named("out_of_compliance", any);
    }
    (m.delay("has_fault", flagged | out_of_compliance), out_of_compliance)
}

/// The words after a tick's writes. Its last reads the compliance monitor and the sentinel by turns.
fn conversion_or_check(
    m: &Builder,
    params: &Params,
    time: &Timing,
    out_of_compliance: Signal,
) -> Signal {
    let chip = params.chip;
    let mut check = chip.read(chip.sentinel().0);
    if chip.stimulates() {
        let reads_compliance = m.reg("reads_compliance", BIT, 0);
        m.when(time.tick_ends, || reads_compliance.set(!reads_compliance));
        // The chip's flags are cleared only once ours is set, so that none is missed.
        let clears = Signal::from(rhs::CLEAR_COMPLIANCE).only_if(out_of_compliance);
        check = mux(reads_compliance, chip.read(rhs::COMPLIANCE), check | clears);
    }
    mux(time.converts, chip.command(Opcode::Convert, time.channel, 0.into()), check)
}

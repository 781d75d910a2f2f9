//! What the sensing side sees: `sense_off`, the switch matrices, and the phase of a pulse.

use stimcore_hdl::prelude::*;

use super::engine::{Engine, Segment};
use super::gather;
use super::sequencer::{Scan, SlotCycle};
use super::timebase::Timebase;
use crate::stim::params::Params;
use crate::stim::settings::{ELECTRODE_BITS, SECOND_ELECTRODE, SenseMode};

/// The parts of a sample period that `pulse_phase` tells apart.
const PHASES: u32 = 16;

pub struct Sensing {
    pub sense_off: Signal,
    /// Sensing is forced in this tick.
    pub forced: Signal,
    /// With matrices: two engines that are not idle name one electrode.
    pub is_shared: Option<Signal>,
}

pub fn sensing(
    m: &Builder,
    params: &Params,
    port: &RegisterPort,
    time: &Timebase,
    engines: &[Engine],
    scan: &Scan,
    word: Signal,
) -> Sensing {
    let setting = port.setting("sensing");
    let (sources, force) = (setting.get("sources"), setting.get("forced"));
    let pulsing =
        m.named("pulsing", gather(engines, |engine| Segment::is_in_pulse(engine.segment)));
    let at_tick = |name, value| m.enabled(time.tick, || m.delay(name, value));
    let sense_off = at_tick("sense_off", (pulsing & sources).any() & !force);
    m.output("sense_off", sense_off).doc("A chosen engine is blanking, and sensing is not forced.");

    let (forced, chosen) = (at_tick("forced", force), at_tick("chosen", sources));
    let covered = |bit: fn(&Engine) -> Signal| {
        (gather(engines, bit) & chosen).any().implies(sense_off | forced)
    };
    m.assert("no_current_outside_sense_off", covered(|engine| engine.drive.has_current()));
    m.assert("sense_off_follows_blanking", covered(|engine| engine.drive.blanking));

    let is_shared = (params.electrodes > 0).then(|| {
        let pair = [0, SECOND_ELECTRODE].map(|low| word.bits(low..low + ELECTRODE_BITS));
        addresses(m, time, engines, scan, pair);
        let modes: Vec<Signal> =
            port.settings("sense").iter().map(|sense| sense.get("mode")).collect();
        m.scope("matrix", || matrices(m, time, scan, pair, &modes, pulsing.any(), force))
    });
    Sensing { sense_off, forced, is_shared }
}

/// The electrodes of each engine, for the decoders beside the high-voltage switches.
fn addresses(m: &Builder, time: &Timebase, engines: &[Engine], scan: &Scan, pair: [Signal; 2]) {
    for (number, engine) in engines.iter().enumerate() {
        let read = scan.cycle.is(SlotCycle::Electrodes) & scan.engine.eq(number);
        let shown = time.tick & engine.segment.eq(Segment::Lead);
        for (side, electrode) in ["a", "b"].into_iter().zip(pair) {
            let name = format!("electrode{number}_{side}");
            let next = m.enabled(read, || m.stage(&format!("{name}_next"), electrode));
            m.output(&name, m.enabled(shown, || m.delay(&format!("{name}_held"), next)))
                .doc("The electrode to join to this side while the engine's connect is high.");
        }
    }
}

/// One decoder serves every engine in its turn, and the switches follow at the tick.
///
/// Returns whether an electrode is shared, which is known a tick before a lead could begin.
fn matrices(
    m: &Builder,
    time: &Timebase,
    scan: &Scan,
    pair: [Signal; 2],
    modes: &[Signal],
    any_pulse: Signal,
    force: Signal,
) -> Signal {
    let numbers: Vec<usize> = (0..modes.len()).collect();
    let named = m.named("named", gather(&numbers, |&n| pair[0].eq(n) | pair[1].eq(n)));
    let collect = |name, wanted: Signal| {
        let all = m.reg(name, named.shape(), 0);
        m.when(time.scan_begins, || all.set(0))
            .else_when(scan.cycle.is(SlotCycle::Electrodes) & wanted, || all.set(all | named));
        all
    };
    let claimed = collect("claimed", Segment::is_in_pulse(scan.segment));
    let connected = collect("connected", Segment::is_connected(scan.segment));
    let forced = gather(modes, |mode| mode.eq(SenseMode::Forced) | force & mode.ne(SenseMode::Off));
    let quiet = gather(modes, |mode| {
        mode.eq(SenseMode::Concurrent) | mode.eq(SenseMode::Blanked) & !any_pulse
    });
    let at_tick = |name, value| m.enabled(time.tick, || m.delay(name, value));
    let (stimulated, sensed) =
        (at_tick("stimulated", connected), at_tick("sensed", forced | quiet & !claimed));
    m.output("stim_enable", stimulated).doc("For each electrode: an engine is connected to it.");
    m.output("sense_enable", sensed).doc("For each electrode: join it to its amplifier.");

    m.assert("connected_is_claimed", (connected & !claimed).eq(0));
    m.assert("no_electrode_is_on_both", (stimulated & sensed & !at_tick("forced", forced)).eq(0));

    let is_running = scan.segment.ne(Segment::Idle);
    let taken = (collect("reserved", is_running) & named).any();
    m.named("is_shared", scan.cycle.is(SlotCycle::Electrodes) & is_running & taken)
}

/// Divides the sample period into sixteen as evenly as whole cycles allow.
pub fn sample_phase(m: &Builder, params: &Params, sample: Signal) {
    let common = 1 << params.sample_cycles.trailing_zeros().min(PHASES.ilog2());
    let (stride, modulus) = (PHASES / common, params.sample_cycles / common);
    let remainder = m.reg("phase_remainder", indexing(modulus as usize), 0);
    let phase = m.reg("phase", indexing(PHASES as usize), 0);
    let wraps =
        if stride == 1 { remainder.eq(modulus - 1) } else { remainder.ge(modulus - stride) };
    m.when(sample, || {
        remainder.set(stride);
        phase.set(0);
    })
    .else_when(wraps, || {
        remainder.set_wrapped(if stride == 1 { 0.into() } else { remainder - (modulus - stride) });
        m.when(!phase.all(), || phase.set_wrapped(phase + 1));
    })
    .otherwise(|| remainder.set_wrapped(remainder + stride));
    m.output("pulse_phase", phase)
        .doc("With pulse_trigger: sixteenths of a sample period since the last strobe, up to 15.");
}

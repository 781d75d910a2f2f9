//! A board's pins: one bus to every engine's DAC register, and switches that wait for it.
//!
//! Each tick has a round of the engines for each phase. An engine's switches move in the very
//! cycle in which its DAC is latched, at a place in the tick that only its phase decides. So each
//! code flows for whole ticks, and the charge at the pins is exactly that of the bridge.

use stimcore_hdl::prelude::*;

use super::engine::Engine;
use super::gather;
use super::monitor::is_illegal;
use crate::stim::Params;

impl Params {
    /// Cycles from one round to the next: two for each engine, and at least a dead time.
    fn round_cycles(&self) -> u32 {
        self.dead_cycles.max(2 * self.engines as u32)
    }

    /// Cycles by which a board's pins follow this engine's bridge in this phase, from zero.
    pub(crate) fn dac_bus_lag(&self, engine: usize, phase: usize) -> u32 {
        phase as u32 * (self.round_cycles() - self.dead_cycles) + 2 * engine as u32 + 2
    }
}

/// `start` is the tick, a dead time late. Returns whether the switches are in an illegal state.
pub fn dac_bus(
    m: &Builder,
    params: &Params,
    engines: &[Engine],
    start: Signal,
    permit: Signal,
) -> Signal {
    let length = params.round_cycles();
    let round = m.reg("round", unsigned(3), 0).doc("The phase whose turn it is, or zero.");
    let cycle = m.reg("cycle", indexing(length as usize).union(unsigned(2)), 0);
    // The shorts follow a dead time after the last switch of the last round.
    let last = 2 * length + 2 * engines.len() as u32 - 1 + params.dead_cycles;
    let ends = m.named("ends", round.eq(1 + last / length) & cycle.eq(last % length));
    m.when(start | ends, || {
        round.set(start);
        cycle.set(0);
    })
    .else_when(cycle.eq(length - 1), || {
        round.set_wrapped(round + 1);
        cycle.set(0);
    })
    .else_when(round.any(), || cycle.set_wrapped(cycle + 1));

    let is_due = |engine: &Engine| round.eq(engine.drive.phase) & round.any();
    let of_engine = |field: &dyn Fn(&Engine) -> Signal| pick(cycle >> 1, engines.iter().map(field));
    let code = of_engine(&|engine| engine.drive.code).only_if(of_engine(&is_due));
    m.output("dac_code", m.enabled(!cycle.bit(0), || m.delay("code", code)));

    let pins = |(number, engine): (usize, &Engine)| {
        m.scope(&format!("engine{number}"), || {
            let phase = m.reg("phase", unsigned(2), 0).doc("The phase on the pins, or zero.");
            let (anodic, cathodic) = (m.reg("anodic", BIT, 0), m.reg("cathodic", BIT, 0));
            let is_free = mux(phase.any(), round.eq(phase), round.any());
            let moves = m.named("moves", cycle.eq(2 * number + 1) & is_free);
            m.when(moves | !permit, || {
                let drives = is_due(engine) & permit;
                phase.set(engine.drive.phase.only_if(drives));
                anodic.set(engine.drive.anodic & drives);
                cathodic.set(engine.drive.cathodic & drives);
            });
            let short = m.enabled(ends, || m.delay("short", engine.drive.short));
            [anodic, cathodic, short, m.delay("latch", moves)]
        })
    };
    let pins: Vec<[Signal; 4]> = engines.iter().enumerate().map(pins).collect();
    for (index, name) in
        ["pin_anodic", "pin_cathodic", "pin_recovery", "dac_latch"].iter().enumerate()
    {
        m.output(name, gather(&pins, |pins| pins[index]));
    }
    let watched: Vec<_> = pins.iter().zip(engines).collect();
    gather(&watched, |&(&[anodic, cathodic, short, _], engine)| {
        is_illegal([anodic, cathodic, short], engine.drive.blanking)
    })
    .any()
}

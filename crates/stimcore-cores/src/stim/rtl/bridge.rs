//! One engine's output stage. It is safe by itself, whatever the sequencer asks and whenever.
//!
//! Phase `n` both starts and ends `n` dead times after a tick. So each lasts a whole number of
//! ticks, which keeps its charge exact, and the next cannot start until a dead time after it.

use stimcore_hdl::prelude::*;

use super::Build;
use super::engine::{Drive, Segment};
use crate::stim::params::DEAD_TIMES;

pub fn bridge(build: &Build) -> Result<Module, BuildError> {
    Module::build("bridge", |m| {
        m.doc("The switches and the DAC code of one engine.");
        let delayed_ticks = m
            .input("delayed_ticks", unsigned(DEAD_TIMES + 1))
            .doc("Bit n is the tick, n dead times late.");
        let permit = m.input("permit", BIT).doc("The stimulator stays armed after this edge.");
        let segment = m.input("segment", Segment::shape());
        let level = m.input("level", unsigned(build.params.table.code_bits));
        let anodic_first = m.input("anodic_first", BIT);

        let (tick, recovering) = (delayed_ticks.bit(0), segment.eq(Segment::Recovery));
        let blanking = m.enabled(tick, || m.delay("blanking", Segment::is_in_pulse(segment)));
        let connected = m.enabled(tick, || m.delay("connected", Segment::is_connected(segment)));
        let phase = m.reg("phase", unsigned(2), 0).doc("The phase being driven, or zero.");
        let (anodic, cathodic) = (m.reg("anodic", BIT, 0), m.reg("cathodic", BIT, 0));
        let (code, short) = (m.reg("code", level.shape(), 0), m.reg("short", BIT, 0));

        let wanted = m.named("wanted", Segment::phase(segment).only_if(Segment::is_phase(segment)));
        let due = |phase: Signal| phase.any() & pick(phase, (0..4).map(|n| delayed_ticks.bit(n)));
        let (may_close, may_open) =
            (m.named("may_close", due(wanted)), m.named("may_open", due(phase)));
        let updates = m.named("updates", may_close & may_open);
        let closes = m.named("closes", may_close & !phase.any() & blanking & !short);
        let opens = may_open & !may_close | tick & !Segment::is_in_pulse(segment);
        let opens = m.named("opens", opens | !permit);
        m.when(closes, || {
            let is_anodic = anodic_first ^ wanted.eq(2);
            phase.set(wanted);
            anodic.set(is_anodic);
            cathodic.set(!is_anodic);
        });
        m.when(closes | updates, || code.set(level));
        m.when(opens, || [phase, anodic, cathodic, code].iter().for_each(|state| state.set(0)));

        let may_short = m.named("may_short", delayed_ticks.msb() & !phase.any());
        short.set(recovering & may_short | short & (recovering | !tick));

        let onset = m.delay("onset", closes & !opens & wanted.eq(1));
        let drive = Drive { anodic, cathodic, short, code, blanking, connected, onset, phase };
        drive.map(|name, value| m.output(name, value));

        let switches = cat([anodic, cathodic, short]);
        let switches_before = m.delay("switches_before", switches);
        m.assert("no_shoot_through", (anodic + cathodic + short).le(1));
        m.assert(
            "break_before_make",
            switches_before.eq(0) | switches.eq(0) | switches.eq(switches_before),
        );
        m.assert("current_is_blanked", (phase.any() | code.any()).implies(phase.any() & blanking));
        m.assert("switches_follow_phase", phase.any().eq(anodic | cathodic));
    })
}

//! Gives each pulse the amplitude that a loop or a list asks for, in whole codes.
//!
//! A code is scaled by that amplitude over the highest code of the tables. The ratio is exact, so
//! a rectangular phase keeps one code, which a gain in sixteenths could not give it.

use stimcore_hdl::prelude::*;

use super::checker::{CheckState, Checker};
use super::engine::{Engine, Segment};
use super::ramp::Ramp;
use super::ring::ring;
use crate::stim::params::SCALING_CYCLES;
use crate::stim::settings::{GAIN_BITS, step};

/// The most cycles of a scaling that share out the bits of the quotient.
const DIVIDING_CYCLES: u32 = 4;

bundle! {
    /// An engine's next tick, as the sequencer has worked it out.
    pub struct Tick {
        engine, segment,
        /// From its tables.
        code,
        /// The highest code in those tables, and at least one.
        peak,
        /// What that code is to become.
        amplitude,
    }
}

bundle! {
    /// What division has left over in this pulse, in parts of `peak`.
    struct Remainder { parts }
}

pub struct Scaled {
    /// The rest is there in this cycle, [`SCALING_CYCLES`] after the tick was given.
    pub is_done: Signal,
    pub tick: Tick,
    pub level: Signal,
    /// The pulse's highest code, with any soft start or stop.
    pub highest: Signal,
    /// What the tick before left over.
    pub parts: Signal,
}

/// Keeps each engine's `peak` in step with its active settings.
pub fn track_peaks(m: &Builder, checker: &Checker, engines: &[Engine]) {
    let highest = m.data_reg("highest_code", engines[0].level.shape());
    let code = (checker.shadow.data >> step::CODE).wrap(highest.shape());
    checker.state.on(CheckState::Ready, || highest.set(1));
    let plays = checker.state.is(CheckState::Steps) & checker.arrived;
    m.when(plays & code.gt(highest), || highest.set(code));
    for (number, engine) in engines.iter().enumerate() {
        let Some(steering) = engine.steering else { continue };
        let pending = m.reg(&format!("engine{number}_pending_peak"), highest.shape(), 1);
        m.when(checker.accepted & checker.engine.eq(number), || pending.set(highest));
        m.when(engine.swaps, || steering.peak.set(pending));
    }
}

/// Sets each engine's level, and tells of each pulse's amplitude.
pub fn set_levels(m: &Builder, engines: &[Engine], scaled: &Scaled) {
    for (number, engine) in engines.iter().enumerate() {
        let told = m.reg(&format!("engine{number}_highest"), scaled.level.shape(), 0);
        m.when(scaled.is_done & scaled.tick.engine.eq(number), || {
            engine.level.set(scaled.level);
            m.when(scaled.tick.segment.eq(Segment::Phase1), || told.set(scaled.highest));
        });
        m.output(&format!("amplitude{number}"), told)
            .doc("The pulse's highest code, from before its onset until the next pulse.");
    }
}

/// Takes a tick in each cycle of `begins`, for each engine in turn.
///
/// As in a ramp, what is left over is carried through the pulse with the sign of its phase.
pub fn scale(
    m: &Builder,
    engines: usize,
    ramp: Option<&Ramp>,
    begins: Signal,
    tick: Tick,
) -> Scaled {
    let mut cycles = vec![begins];
    for number in 1..=SCALING_CYCLES as usize {
        cycles.push(m.delay(&format!("in_cycle{number}"), cycles[number - 1]));
    }
    let tick = m.enabled(begins, || m.stage_all("tick", tick));
    let (shape, is_reversed) = (tick.code.shape(), Segment::phase(tick.segment).eq(2));
    let remainders = ring(m, "remainder", Remainder { parts: shape }, engines);
    let turned = |parts: Signal| mux(is_reversed, (tick.peak - 1 - parts).wrap(shape), parts);

    let first = |name, value| m.enabled(cycles[1], || m.stage(name, value));
    let soft = ramp.map_or(tick.code, |ramp| ramp.scale(m, cycles[1], tick.segment, tick.code));
    let (soft, share) = (first("soft_code", soft), first("share", tick.amplitude.min(tick.peak)));
    let carried = first("carried", turned(remainders.oldest().parts));
    let highest = ramp.map_or(share, |ramp| {
        let sixteenths = first("sixteenths", ramp.pulse_gain() + 1);
        m.enabled(cycles[2], || m.stage("highest", ((share * sixteenths) >> GAIN_BITS).wrap(shape)))
    });

    let dividend = m.data_reg("dividend", unsigned(2 * shape.width));
    m.when(cycles[2], || dividend.set_wrapped(soft * share + carried));
    let steps = shape.width.div_ceil(DIVIDING_CYCLES);
    let divides = cat(cycles[3..][..(shape.width / steps) as usize].iter().copied()).any();
    let divided = (0..steps).fold(dividend, |so_far, step| divide(m, step, so_far, tick.peak));
    m.when(divides, || dividend.set(divided));

    let is_done = cycles[SCALING_CYCLES as usize];
    let left = turned(dividend >> shape.width);
    let parts = mux(Segment::is_phase(tick.segment), left, remainders.oldest().parts);
    let parts = m.named("parts_left", parts.only_if(tick.segment.msb()));
    m.when(is_done, || remainders.rotate(Remainder { parts }));
    Scaled { is_done, tick, level: dividend.wrap(shape), highest, parts: remainders.oldest().parts }
}

/// One step of restoring division. The remainder is in the top half, and the quotient enters below.
fn divide(m: &Builder, step: u32, so_far: Signal, divisor: Signal) -> Signal {
    let width = divisor.width();
    let trial = so_far >> (width - 1);
    let less = m.named(&format!("less{step}"), trial - divisor);
    let remainder =
        mux(less.is_negative(), trial.wrap(divisor.shape()), less.wrap(divisor.shape()));
    cat([remainder, so_far.bits(0..width - 1), !less.is_negative()])
}

//! The tick, the staggered moments after it at which switches move, and the lock to the samples.

use stimcore_hdl::prelude::*;

use super::engine::{Engine, Segment};
use super::gather;
use crate::stim::params::{DEAD_TIMES, Params};

pub struct Timebase {
    /// The outputs move on to what the last scan worked out.
    pub tick: Signal,
    /// The tick and its echoes, a dead time apart.
    pub moments: Vec<Signal>,
    /// Commands, commits and triggers are taken in, and a scan follows.
    pub begin: Signal,
    /// A sample strobe came during the last tick, while an engine waited for one.
    pub sampled: Signal,
    /// No engine is timing anything in this tick, so a strobe may restart it.
    pub alone: Signal,
    /// Cycles since the tick, less one, or since the strobe that restarted it.
    pub cycle: Signal,
    /// Cycles since the tick while its echoes last, and then zero.
    pub echo: Signal,
}

pub fn timebase(m: &Builder, params: &Params, sample: Signal, engines: &[Engine]) -> Timebase {
    let last = params.tick_cycles - 1;
    let cycle = m.reg("cycle", holding(last.into()), 0);
    let tick = m.named("tick", cycle.eq(last));
    let untimed = gather(engines, |engine| Segment::is_untimed(engine.segment)).all();
    let alone = m.enabled(tick, || m.delay("alone", untimed));
    let (caught, sampled) = m.scope("lock", || lock(m, tick, sample, engines));
    // Restarting the tick at the strobe makes the lock exact to the cycle.
    m.when(tick | caught & alone, || cycle.set(0)).otherwise(|| cycle.set_wrapped(cycle + 1));

    let span = DEAD_TIMES * params.dead_cycles;
    let echo = m.reg("echo", holding(span.into()), 0);
    m.when(tick, || echo.set(1))
        .else_when(echo.eq(span), || echo.set(0))
        .else_when(echo.any(), || echo.set_wrapped(echo + 1));
    let echoes = (1..=DEAD_TIMES).map(|n| echo.eq(n * params.dead_cycles));
    let moments = [tick].into_iter().chain(echoes).collect();
    m.assert(
        "echoes_keep_ahead",
        cycle.le(last) & echo.le(span) & echo.any().implies(echo.gt(cycle)),
    );
    Timebase {
        tick,
        moments,
        begin: m.named("scan_begins", echo.eq(span - 1)),
        sampled,
        alone,
        cycle,
        echo,
    }
}

/// Catches the strobe that an engine waits for. Returns that, and whether the last tick had one.
fn lock(m: &Builder, tick: Signal, sample: Signal, engines: &[Engine]) -> (Signal, Signal) {
    let (wanted, seen) = (m.reg("wanted", BIT, 0), m.reg("seen", BIT, 0));
    let caught = m.named("caught", sample & wanted & !seen);
    seen.set(caught | seen & !tick);
    m.enabled(tick, || {
        wanted.set(gather(engines, |engine| engine.segment.eq(Segment::Sync)).any() & !seen);
        (caught, m.delay("sampled", seen))
    })
}

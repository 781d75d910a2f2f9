//! The tick, its delayed copies at which switches move, and the lock to the samples.

use stimcore_hdl::prelude::*;

use super::engine::Segment;
use super::gather;
use crate::stim::params::{DEAD_TIMES, Params};

pub struct Timebase {
    /// The outputs move on to what the last scan worked out.
    pub tick: Signal,
    /// The tick, delayed by none to four dead times.
    pub delayed_ticks: Vec<Signal>,
    /// Commands, commits and triggers are taken in, and a scan follows.
    pub scan_begins: Signal,
    /// A sample strobe came during the last tick, while an engine waited for one.
    pub sampled: Signal,
    /// No engine is timing anything in this tick, so a strobe may restart it.
    pub all_untimed: Signal,
    /// Cycles since the tick, less one, or since the strobe that restarted it.
    pub cycle: Signal,
    /// Cycles since the tick until the last dead time ends, and then zero.
    pub dead_time_cycle: Signal,
}

pub fn timebase(m: &Builder, params: &Params, sample: Signal, segments: &[Signal]) -> Timebase {
    let last = params.tick_cycles - 1;
    let cycle = m.reg("cycle", holding(last.into()), 0);
    let tick = m.named("tick", cycle.eq(last));
    let untimed = gather(segments, |&segment| Segment::is_untimed(segment)).all();
    let all_untimed = m.enabled(tick, || m.delay("all_untimed", untimed));
    let (caught, sampled) = m.scope("lock", || lock(m, tick, sample, segments));
    // Restarting the tick at the strobe makes the lock exact to the cycle.
    m.when(tick | caught & all_untimed, || cycle.set(0)).otherwise(|| cycle.set_wrapped(cycle + 1));

    let span = DEAD_TIMES * params.dead_cycles;
    let dead_time_cycle = m.reg("dead_time_cycle", holding(span.into()), 0);
    m.when(tick, || dead_time_cycle.set(1))
        .else_when(dead_time_cycle.eq(span), || dead_time_cycle.set(0))
        .else_when(dead_time_cycle.any(), || dead_time_cycle.set_wrapped(dead_time_cycle + 1));
    let later = (1..=DEAD_TIMES).map(|n| dead_time_cycle.eq(n * params.dead_cycles));
    let delayed_ticks = [tick].into_iter().chain(later).collect();
    m.assert(
        "dead_times_end_within_the_tick",
        cycle.le(last)
            & dead_time_cycle.le(span)
            & dead_time_cycle.any().implies(dead_time_cycle.gt(cycle)),
    );
    Timebase {
        tick,
        delayed_ticks,
        scan_begins: m.named("scan_begins", dead_time_cycle.eq(span - 1)),
        sampled,
        all_untimed,
        cycle,
        dead_time_cycle,
    }
}

/// Catches the strobe that an engine waits for. Returns that, and whether the last tick had one.
fn lock(m: &Builder, tick: Signal, sample: Signal, segments: &[Signal]) -> (Signal, Signal) {
    let (wanted, seen) = (m.reg("wanted", BIT, 0), m.reg("seen", BIT, 0));
    let caught = m.named("caught", sample & wanted & !seen);
    seen.set(caught | seen & !tick);
    m.enabled(tick, || {
        wanted.set(gather(segments, |segment| segment.eq(Segment::Sync)).any() & !seen);
        (caught, m.delay("sampled", seen))
    })
}

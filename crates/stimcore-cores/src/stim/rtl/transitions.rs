//! The state machine of every engine.

use stimcore_hdl::prelude::*;

use super::engine::Segment;
use super::sequencer::{Counted, Selected};
use crate::stim::settings::{Start, mode};

bundle! {
    /// What decides an engine's next segment, beside its own flip-flops and its counts.
    pub struct Conditions {
        /// The word of that name.
        mode,
        /// The trigger is at its active level.
        asserted,
        /// A sample strobe came during the last tick.
        sampled,
        /// A stop came in or after a triggered train, and its pause is not over.
        refractory,
        /// The train ends by its ramp, and that has got to the bottom.
        is_soft, faded,
        /// The pulse is given up: before any current, or by way of its recovery.
        skips_pulse, recovers,
    }
}

/// Returns the next segment, and whether the engine is then refractory.
pub fn next_segment(
    m: &Builder,
    selected: &Selected,
    counted: &Counted,
    conditions: &Conditions,
) -> (Signal, Signal) {
    let Conditions { mode, asserted, sampled, refractory, is_soft, faded, .. } = *conditions;
    use Segment::*;
    let next = m.wire_or("next_segment", Segment::shape(), selected.segment);
    let leave = |from: Segment, when: Signal, to: Signal| {
        m.when(selected.segment.eq(from) & when, || next.set(to));
    };
    let start = mode.wrap(Start::shape());
    let fires =
        start.eq(Start::Command) | asserted & (selected.trigger_changed | start.ne(Start::Edge));
    let locked = mode.bit(mode::LOCKED);
    let launch = mux(locked, Sync, Lead);
    let resume = mux(start.eq(Start::Gate) & !asserted & !is_soft, Wait, launch);
    let expired = counted.expired;

    leave(Idle, selected.starting, Wait.into());
    leave(Wait, fires & !refractory, mux(counted.skip, launch, Delay));
    leave(Sync, sampled | !locked, Lead.into());
    [Delay, Rest, Pause].into_iter().for_each(|interval| leave(interval, expired, resume));
    leave(Holdoff, expired, Wait.into());
    leave(Lead, expired, Phase1.into());
    let third = mux(mode.bit(mode::TRIPHASIC), Phase3, Recovery);
    let phases =
        [(Phase1, Gap1, Phase2.into()), (Phase2, Gap2, third), (Phase3, Gap3, Recovery.into())];
    for (phase, gap, following) in phases {
        leave(phase, expired & counted.last_step, mux(counted.skip, following, gap));
        leave(gap, expired, following);
    }
    leave(Recovery, expired, Tail.into());
    let after_train = mux(start.eq(Start::Command), Idle, Holdoff);
    let interval = mux(counted.burst_ends & !counted.is_single, Pause, Rest);
    leave(Tail, expired, mux(counted.train_ends & !is_soft, after_train, interval));

    let outside_pulse =
        !Segment::is_in_pulse(selected.segment) | selected.segment.eq(Tail) & expired;
    let stops = m.named("stops", selected.stopping & outside_pulse & (faded | !is_soft));
    m.when(faded & outside_pulse, || next.set(after_train));
    m.when(stops, || next.set(Idle));
    m.when(conditions.skips_pulse, || next.set(Tail));
    m.when(conditions.recovers, || next.set(Recovery));

    // The count of ticks since the last tail runs on while the engine is idle or waits.
    let has_pulsed = Segment::is_in_train(selected.segment) | selected.segment.eq(Holdoff);
    let stays_refractory = stops & has_pulsed | refractory & !expired;
    (next, stays_refractory & start.ne(Start::Command) & !conditions.recovers)
}

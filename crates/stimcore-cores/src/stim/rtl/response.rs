//! From a detector's decisions to a trigger and an amplitude, within a ceiling on time.

use stimcore_hdl::prelude::*;

use crate::stim::closed_loop::{Action, SILENT_SAMPLES, SLOPE_BITS, SPENT_BITS, TimeLimit};

bundle! {
    /// A detector's pins.
    pub struct DecisionPins {
        /// The others count only in a cycle in which this is high.
        decided,
        /// 0 lowers a ramp, 1 holds it and 2 raises it.
        level,
        active, fire, blind,
    }
}

bundle! {
    /// The registers, as in [`LoopSettings`](crate::stim::closed_loop::LoopSettings).
    pub struct Settings { action, lower, upper, rise, fall, on_ticks, recovery }
}

bundle! {
    /// Each is high if it holds for any engine that follows the detector.
    pub struct Followers { are_running, in_train, in_holdoff }
}

bundle! {
    pub struct Response {
        /// These two are for the engines to take as a scan begins.
        trigger, amplitude,
        /// A decision that was not blind has come since the engines were started.
        is_live,
        /// The two faults, each high only as a scan begins.
        is_over_time, is_blind,
        /// The time spent stimulating, in ticks with a fraction.
        spent,
    }
}

pub fn respond(
    m: &Builder,
    most: TimeLimit,
    settings: Settings,
    decision: DecisionPins,
    followers: Followers,
    [scan_begins, sample, armed]: [Signal; 3],
) -> Response {
    let (is_live, is_lost) = watch_detector(m, decision, followers.are_running, sample);
    let sees = m.named("sees", is_live & !is_lost);
    let latest = |name, value| m.enabled(decision.decided, || m.delay(name, value));
    let (level, active) = (latest("level", decision.level), latest("active", decision.active));
    let fired = m.reg("fired", BIT, 0);
    fired.set(decision.decided & decision.fire | fired & !scan_begins);

    let is = |action: Action| settings.action.eq(action);
    let amplitude = ramp(m, settings, level, sees, scan_begins);
    let trigger = mux(is(Action::Ramp), amplitude.any(), mux(is(Action::Gate), active, fired));

    // Pulses at a phase are trains of their own, so the time between them counts too.
    let is_on = followers.in_train | is(Action::Phase) & followers.in_holdoff;
    let is_on = m.named("is_on", is_on & is(Action::Ramp).implies(amplitude.gt(settings.lower)));
    let (spent, is_used_up) = spend(m, most, settings, is_on, [scan_begins, armed]);
    Response {
        trigger: m.named("trigger", trigger & sees),
        amplitude,
        is_live,
        is_over_time: m.named("is_over_time", scan_begins & is_on & is_used_up),
        is_blind: m.named("is_blind", scan_begins & is_lost),
        spent,
    }
}

/// Returns whether the detector has seen since the start, and whether it has since stopped seeing.
fn watch_detector(
    m: &Builder,
    decision: DecisionPins,
    runs: Signal,
    sample: Signal,
) -> (Signal, Signal) {
    let (is_live, is_lost) = (m.reg("is_live", BIT, 0), m.reg("is_lost", BIT, 0));
    let silence = m.reg("silence", holding(SILENT_SAMPLES.into()), 0).doc("In sample periods.");
    let is_silent = silence.ge(SILENT_SAMPLES);
    m.when(decision.decided, || silence.set(0))
        .else_when(sample & !is_silent, || silence.set_wrapped(silence + 1));
    is_live.set(runs & (is_live | decision.decided & !decision.blind));
    is_lost.set(runs & is_live & (is_lost | decision.decided & decision.blind | is_silent));
    (is_live, is_lost)
}

/// The amplitude in whole codes. It rests at the lower limit until the detector sees.
fn ramp(m: &Builder, settings: Settings, level: Signal, sees: Signal, now: Signal) -> Signal {
    let Settings { lower, upper, rise, fall, .. } = settings;
    let ramp = m.reg("ramp", lower.shape().wider(SLOPE_BITS), 0);
    let slope = mux(level.msb(), rise, fall.only_if(level.eq(0)));
    let moved = m.named("moved", ramp.add_or_subtract(slope, !level.msb()));
    let code = moved >> SLOPE_BITS;
    m.when(now, || {
        m.when(!sees | code.lt(lower), || ramp.set(lower << SLOPE_BITS))
            .else_when(code.ge(upper), || ramp.set(upper << SLOPE_BITS))
            .otherwise(|| ramp.set_wrapped(moved));
    });
    m.named("amplitude", ramp >> SLOPE_BITS)
}

/// A tick of stimulation adds one, and a tick of rest takes off a share of one. Returns that sum,
/// and whether it has reached the program's ceiling or the design's.
fn spend(
    m: &Builder,
    most: TimeLimit,
    settings: Settings,
    is_on: Signal,
    [now, armed]: [Signal; 2],
) -> (Signal, Signal) {
    let spent = m.reg("spent", settings.on_ticks.shape().wider(SPENT_BITS), 0);
    let ticks = spent >> SPENT_BITS;
    // The sum moves once a tick, so these have time to follow it.
    let is_used_up = m.delay("is_used_up", ticks.ge(settings.on_ticks) | ticks.ge(most.on_ticks));
    let recovery = m.delay("recovery", settings.recovery.min(most.recovery));
    let rested = m.named("rested", spent - recovery);
    m.when(!armed, || spent.set(0))
        .else_when(now & !is_on, || spent.set_wrapped(rested.only_if(!rested.is_negative())))
        .else_when(now & !is_used_up, || spent.set_wrapped(spent + (1 << SPENT_BITS)));
    (spent, is_used_up)
}

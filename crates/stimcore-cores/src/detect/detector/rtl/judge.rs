//! The counters of one feature: which samples count, whether it can see, and its level.

use stimcore_hdl::prelude::*;

use crate::detector::decision::{BASELINE_STEPS, GOOD_FRAME_CREDIT, LEAST_BASELINE_STEPS};
use crate::detector::registers::{FRAMES, Measure, ONE};

bundle! {
    pub struct Inputs {
        /// Forgets everything.
        clear,
        /// The filters are done with this frame.
        finish,
        /// Its samples came without flags.
        good,
        /// The filters' two comparisons.
        above_lower, above_upper,
        /// The detector's last decision.
        active,
        measure, below, relative, hold_baseline,
        /// Settings, in frames.
        onset, termination, settling, baseline_interval, catch_up, patience,
    }
}

bundle! {
    /// What this frame may change of the filters, and the verdict on the frames before it.
    pub struct Step {
        /// No good sample has come yet.
        fresh,
        good,
        /// A good sample weighs two to this power.
        weight_shift,
        /// The feature's mean moves.
        measures,
        /// The baseline moves.
        learns,
        /// By this coefficient.
        baseline_gain,
        blind,
        /// The number of thresholds that are passed.
        level,
    }
}

pub fn describe(m: &Builder, inputs: Inputs) -> Step {
    m.doc("Counts a feature's good and flagged frames, and how long it has passed a threshold.");
    let Inputs { good, patience, .. } = inputs;
    let flags = ["started", "was_good", "starved"].map(|name| m.reg(name, BIT, 0));
    let counts = ["owed", "age", "since_baseline", "missing"].map(|name| m.reg(name, FRAMES, 0));
    let ([started, was_good, starved], [owed, age, since_baseline, missing]) = (flags, counts);
    let baseline_steps = m.reg("baseline_steps", indexing(BASELINE_STEPS as usize), 0);

    let usable = m.named("usable", good & (was_good | inputs.measure.ne(Measure::LineLength)));
    let is_young = m.named("is_young", age.lt(inputs.settling));
    let is_early = m.named("is_early", since_baseline.lt(inputs.baseline_interval));
    let is_held = inputs.hold_baseline & inputs.active;
    let baseline_moves =
        m.named("baseline_moves", usable & started & !is_young & !is_early & !is_held);
    let lacks_baseline = inputs.relative & baseline_steps.lt(LEAST_BASELINE_STEPS);
    let cannot_see = m.named("cannot_see", !started | is_young | starved | lacks_baseline);
    let gap_is_short = m.named("gap_is_short", owed.lt(inputs.catch_up));
    let repaid = m.named("repaid", mux(owed.ge(3), 3, owed.any()));

    let count = |counter: Signal, more: Signal| m.when(more, || counter.set_wrapped(counter + 1));
    m.when(inputs.finish, || {
        started.set(started | good);
        was_good.set(good);
        m.when(good, || owed.set_wrapped(owed - repaid));
        count(owed, !good & gap_is_short);
        count(since_baseline, is_early);
        m.when(baseline_moves, || since_baseline.set(0));
        count(baseline_steps, baseline_moves & !baseline_steps.all());
        count(age, usable & is_young);
        let is_patient = missing.lt(patience);
        count(missing, !usable & is_patient);
        m.when(!usable & !is_patient, || starved.set(1));
        m.when(usable, || {
            let still_owes = missing.gt(GOOD_FRAME_CREDIT);
            missing.set_wrapped((missing - GOOD_FRAME_CREDIT).only_if(still_owes));
            starved.set(starved & still_owes);
        });
    });
    m.when(inputs.clear, || {
        flags.into_iter().chain(counts).chain([baseline_steps]).for_each(|state| state.set(0));
    });

    let [lower, upper] = [("lower", inputs.above_lower), ("upper", inputs.above_upper)]
        .map(|(name, above)| m.scope(name, || persistence(m, inputs, above, usable, cannot_see)));
    let halved = |gain, shift: u32| mux(baseline_steps.ge((1 << shift) - 1), ONE >> shift, gain);
    Step {
        fresh: !started,
        good,
        weight_shift: cat([repaid.bit(1), repaid.eq(1)]),
        measures: usable | inputs.measure.eq(Measure::Power) & gap_is_short,
        learns: baseline_moves,
        baseline_gain: (1..=BASELINE_STEPS.ilog2()).fold(ONE.into(), halved),
        blind: cannot_see,
        level: lower + upper,
    }
}

/// Whether a threshold is passed. Flagged frames count as time, but only a good one changes it.
fn persistence(
    m: &Builder,
    inputs: Inputs,
    above: Signal,
    usable: Signal,
    blind: Signal,
) -> Signal {
    let (passed, frames) = (m.reg("passed", BIT, 0), m.reg("frames", FRAMES, 0));
    m.when(inputs.finish, || {
        m.when((above ^ inputs.below).eq(passed), || frames.set(0))
            .else_when(frames.lt(mux(passed, inputs.termination, inputs.onset)), || {
                frames.set_wrapped(frames + 1)
            })
            .else_when(usable, || {
                passed.set(!passed);
                frames.set(0);
            });
    });
    m.when(inputs.clear | inputs.finish & blind, || [passed, frames].iter().for_each(|s| s.set(0)));
    passed
}

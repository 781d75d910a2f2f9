//! The third stage: subtracts the estimate, finds the error to learn from, and holds the output
//! where the result cannot be the neural signal.

use stimcore_hdl::prelude::*;

use super::gate::{mean, next_total};
use super::{Cycles, shown};
use crate::asar::model::Phase;
use crate::asar::params::{Params, SLACK_FRACTION};
use crate::flags::{CLIPPED, HELD, TRAINING, flag_if};

/// The cycle from which the error stands. Its size follows a cycle later.
pub const ERROR: usize = shown::SAMPLE + 3;
const DONE: usize = ERROR + 3;
pub const CYCLES: usize = DONE + 1;

bundle! {
    pub struct Inputs {
        /// The slot's cycle.
        cycle,
        valid,
        channel,
        phase,
        /// The weights may move.
        learns,
        /// The guard may hold this sample.
        watching,
        bypass,
        /// μ is two to minus this power.
        step_size,
        /// The sample that the history shows in this cycle.
        history,
        history_flags,
        /// `w . u`, in codes.
        estimate,
        /// `w . Δu`, in codes.
        slope_estimate,
        /// Some slope tap is not zero.
        has_energy,
    }
}

bundle! {
    pub struct Guarded {
        /// High for the one cycle in which the next three are to be taken.
        done,
        value,
        flags,
        training,
        /// What the learner is to learn from, in codes.
        error,
        /// Its magnitude, a cycle later.
        error_size,
    }
}

bundle! {
    struct State {
        /// The sum of `|Δd|` over training, or the level gate's running mean times its length.
        total,
        /// The last output.
        last,
        /// How far the limit has been widened, in quarters of a code.
        slack,
    }
}

pub fn guard(m: &Builder, params: &Params, inputs: Inputs) -> Guarded {
    m.doc("Subtracts the estimated artifact, and holds the output where that cannot be trusted.");
    let cycles = Cycles(inputs.cycle);
    let sample = cycles.capture(m, "sample", shown::SAMPLE, inputs.history);
    let flags = cycles.capture(m, "flags", shown::SAMPLE, inputs.history_flags);
    let training =
        m.stage("training", inputs.phase.eq(Phase::Starting) | inputs.phase.eq(Phase::Training));
    let passes = m.named("passes", training | inputs.bypass);
    let done = m.named("done", inputs.valid & cycles.at(DONE));
    let finish = if params.is_published() { a_posteriori } else { a_priori };
    let Outcome { value, added, error, error_size } =
        finish(m, params, inputs, Parts { sample, passes, done });
    let flags = flags | flag_if(TRAINING, training) | added.only_if(!passes);
    Guarded { done, value, flags, training, error, error_size }
}

#[derive(Clone, Copy)]
struct Parts {
    sample: Signal,
    /// The sample goes out as it came.
    passes: Signal,
    done: Signal,
}

struct Outcome {
    value: Signal,
    added: Signal,
    error: Signal,
    error_size: Signal,
}

fn error_and_size(
    m: &Builder,
    params: &Params,
    target: Signal,
    estimate: Signal,
) -> (Signal, Signal) {
    let error = m.stage("error", (target - estimate).saturate(params.difference()));
    (error, m.stage("error_size", error.abs()))
}

fn a_priori(
    m: &Builder,
    params: &Params,
    inputs: Inputs,
    Parts { sample, passes, done }: Parts,
) -> Outcome {
    let cycles = Cycles(inputs.cycle);
    let layout = State { total: params.total(), last: params.sample(), slack: params.slack() };
    let states = m.bundle_ram("state", layout, params.channels);
    let state = m.enabled(cycles.at(0), || states.read(inputs.channel));

    let origin = mux(inputs.phase.eq(Phase::Level), mean(params, state.total), inputs.history);
    let target = m.stage("target", sample - cycles.capture(m, "origin", shown::BEFORE, origin));
    let (error, error_size) = error_and_size(m, params, target, inputs.slope_estimate);
    let exact = m.stage("exact", sample - inputs.estimate);
    let cleaned = m.stage("cleaned", exact.saturate(params.sample()));

    let limit = m.named("limit", state.total >> (params.training_log2 - params.guard_log2));
    let allowed = m.stage("allowed", limit + (state.slack >> SLACK_FRACTION));
    let jump_size = m.stage("jump_size", m.stage("jump", cleaned - state.last).abs());
    let held = m.stage("held", inputs.watching & (error_size.gt(limit) | jump_size.gt(allowed)));
    let value = m.named("value", mux(passes, sample, mux(held, state.last, cleaned)));

    m.when(done, || {
        let target_size = m.named("target_size", target.abs());
        let total = next_total(m, params, inputs.phase, state.total, target_size, target);
        let slack = mux(held, (state.slack + limit).saturate(layout.slack), state.slack >> 1);
        let slack = slack.only_if(inputs.phase.ne(Phase::Starting));
        states.write(inputs.channel, State { total, last: value, slack });
    });
    let added = flag_if(HELD, held) | flag_if(CLIPPED, !held & !exact.fits(params.sample()));
    Outcome { value, added, error, error_size }
}

/// An NLMS update takes the share μ off the error, so no second pass over the taps is needed.
fn a_posteriori(
    m: &Builder,
    params: &Params,
    inputs: Inputs,
    Parts { sample, passes, .. }: Parts,
) -> Outcome {
    let (error, error_size) = error_and_size(m, params, sample, inputs.estimate);
    let taken =
        m.stage("taken", (error >> inputs.step_size).only_if(inputs.learns & inputs.has_energy));
    let exact = m.stage("exact", error - taken);
    let value = mux(passes, sample, exact.saturate(params.sample()));
    Outcome { value, added: flag_if(CLIPPED, !exact.fits(params.sample())), error, error_size }
}

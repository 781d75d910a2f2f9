//! The first stage: trains on the reference, and decides what of it enters the filter.

use stimcore_hdl::prelude::*;

use super::{Cycles, shown};
use crate::asar::model::Phase;
use crate::asar::params::{Params, SLOPE_THRESHOLD_LOG2};
use crate::asar::{Command, Gate};

const WRITE: usize = shown::REFERENCE + 6;
pub const CYCLES: usize = WRITE + 1;

bundle! {
    pub struct Inputs {
        /// The slot's cycle.
        cycle,
        valid,
        /// Read `channel`'s state, for the slot or for the host.
        read,
        channel,
        /// The sample that the history shows in this cycle.
        history,
        gate,
        /// The register field: each step doubles the threshold.
        threshold,
        command,
        /// A trigger came before this frame.
        triggered,
        /// `history` is no measurement, and stays out of the filter.
        stand_in,
    }
}

bundle! {
    /// Settled by the last cycle.
    pub struct Detected {
        phase,
        /// The newest tap.
        level,
        /// What it would be if the gate were open.
        departure,
        /// The filter learns from the difference of taps, not from the taps themselves.
        differenced,
        /// The filter may learn.
        settled,
        /// An artifact may be in the taps.
        watching,
        /// The state last read is that of a channel in training.
        training,
    }
}

bundle! {
    /// As `Schedule` in the models, with the phase in two bits.
    pub struct Schedule {
        /// The mode at the last sample. A change of it retrains.
        gate,
        training,
        /// Samples left: of training, of an open gate and its taps, or until the taps are full.
        timer,
    }
}

bundle! {
    struct Statistics {
        /// The sum of `|Δr|` over training, or the level gate's running mean times its length.
        total,
        /// What is taken off the reference to give `u`.
        base,
    }
}

pub fn schedule_layout(params: &Params) -> Schedule<Shape> {
    let longest = ((1 << params.training_log2) - 1).max(params.hangover + params.taps);
    Schedule { gate: Gate::shape(), training: BIT, timer: holding(longest as i64) }
}

/// This sample's phase and the schedule after it, one cycle after `opens`.
pub fn advance(
    m: &Builder,
    params: &Params,
    inputs: Inputs,
    now: Schedule,
    opens: Signal,
) -> (Signal, Schedule) {
    let commanded = inputs.command.eq(Command::Retrain) | inputs.command.eq(Command::Restart);
    let running = pick(now.gate, [Phase::Slope, Phase::Open, Phase::Level]);
    let phase = mux(now.training, Phase::Training, running);
    let phase = m.stage("phase", mux(commanded | now.gate.ne(inputs.gate), Phase::Starting, phase));

    let expired = m.stage("expired", now.timer.eq(0));
    let trains = inputs.gate.eq(Gate::Slope);
    let training = m.data_reg("training", BIT);
    let timer = m.data_reg("timer", now.timer.shape());
    training.set(now.training);
    timer.set_wrapped(now.timer - !expired);
    m.when(phase.eq(Phase::Starting), || {
        training.set(trains);
        timer.set(mux(trains, (1 << params.training_log2) - 1, params.taps + 2));
    })
    .else_when(now.training & (expired | inputs.command.eq(Command::EndTraining)), || {
        training.set(0);
        timer.set(0);
    })
    .else_when(phase.eq(Phase::Slope) & opens, || timer.set(params.hangover + params.taps));
    (phase, Schedule { gate: inputs.gate, training, timer })
}

/// `total` after a sample: it gathers sizes in training, and departures as a running mean.
pub fn next_total(
    m: &Builder,
    params: &Params,
    phase: Signal,
    total: Signal,
    size: Signal,
    departure: Signal,
) -> Signal {
    let gathered = mux(phase.eq(Phase::Level), departure, size.only_if(phase.eq(Phase::Training)));
    let sum = (total + gathered).wrap(params.total());
    m.named("next_total", mux(phase.eq(Phase::Starting), params.total_floor(), sum))
}

/// The running mean that `total` holds in the level phase.
pub fn mean(params: &Params, total: Signal) -> Signal {
    total.as_signed() >> params.training_log2
}

pub fn detect(m: &Builder, params: &Params, inputs: Inputs) -> Detected {
    m.doc("Trains on the reference, and decides what of it enters the filter.");
    let cycles = Cycles(inputs.cycle);
    let schedules = m.bundle_ram("schedule", schedule_layout(params), params.channels);
    let layout = Statistics { total: params.total(), base: params.sample() };
    let statistics = m.bundle_ram("statistics", layout, params.channels);
    let (schedule, state) = m
        .enabled(inputs.read, || (schedules.read(inputs.channel), statistics.read(inputs.channel)));

    let older = cycles.capture(m, "older", shown::REFERENCE_OLDER, inputs.history);
    let previous = cycles.capture(m, "previous", shown::REFERENCE_PREVIOUS, inputs.history);
    let now = inputs.history;
    let slope = m.stage("slope", now - previous);
    let size = m.stage("size", slope.abs().wrap(unsigned(params.bits)));
    let scaled = |scale| state.total >> (params.training_log2 - SLOPE_THRESHOLD_LOG2 - scale);
    let threshold =
        m.stage("threshold", pick(inputs.threshold, (0..4).map(scaled)).saturate(size.shape()));
    let steep = m.stage("steep", size.gt(threshold));
    let opens = if params.triggered { inputs.triggered } else { steep };
    let (phase, next) = advance(m, params, inputs, schedule, opens);

    let was_open = m.stage("was_open", schedule.timer.gt(params.taps));
    let base = m.data_reg("base", params.sample());
    m.when(phase.eq(Phase::Open), || base.set(previous))
        .else_when(phase.eq(Phase::Level), || base.set(mean(params, state.total)))
        .else_when(phase.eq(Phase::Slope) & was_open, || base.set(state.base))
        .otherwise(|| base.set(older));
    let departure =
        if params.heed_flags { (now - base).only_if(!inputs.stand_in) } else { now - base };
    let departure = m.stage("departure", departure);

    m.when(inputs.valid & cycles.at(WRITE), || {
        let total = next_total(m, params, phase, state.total, size, departure);
        statistics.write(inputs.channel, Statistics { total, base });
        schedules.write(inputs.channel, next);
    });

    let [gated, always_open, level] =
        [Phase::Slope, Phase::Open, Phase::Level].map(|one| phase.eq(one));
    let differenced = m.stage("differenced", always_open | (gated & next.timer.gt(params.taps)));
    let waiting = m.stage("waiting", next.timer.any());
    let departure = departure >> params.tap_drop();
    Detected {
        phase,
        level: departure.only_if(differenced | level),
        departure,
        differenced,
        settled: gated | ((always_open | level) & !waiting),
        watching: gated & waiting,
        training: schedule.training,
    }
}

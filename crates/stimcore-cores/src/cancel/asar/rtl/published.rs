//! The published algorithm's first stage: mean and deviation, then the blind template.

use stimcore_hdl::prelude::*;

use super::gate::{Detected, Inputs, advance, schedule_layout};
use super::{Cycles, shown};
use crate::asar::fixed::tables::{ROOT, ROOT_FRACTION, ROOT_INDEX_BITS};
use crate::asar::model::Phase;
use crate::asar::params::{DEVIATION_FRACTION, LEVEL_THRESHOLD_LOG2, Params};

/// The cycles in which the one multiplier takes each pair of operands.
const SQUARE: usize = shown::REFERENCE;
const MEAN_SQUARED: usize = SQUARE + 2;
const MEAN_TIMES_REST: usize = MEAN_SQUARED + 1;
/// Four cycles for the root follow the last product.
const WRITE: usize = MEAN_TIMES_REST + 7;
pub const CYCLES: usize = WRITE + 1;

bundle! {
    /// `spread` is the sum of squares during training, and the deviation after it.
    struct Statistics { total, spread }
}

pub fn detect(m: &Builder, params: &Params, inputs: Inputs) -> Detected {
    m.doc("Learns the reference's mean and deviation, and passes what lies far from the mean.");
    let (cycles, now, length) = (Cycles(inputs.cycle), inputs.history, params.training_log2);
    let layout = Statistics {
        total: signed(params.bits + length),
        spread: unsigned(2 * params.bits - 1 + length),
    };
    let schedules = m.bundle_ram("schedule", schedule_layout(params), params.channels);
    let statistics = m.bundle_ram("statistics", layout, params.channels);
    let (schedule, state) = m
        .enabled(inputs.read, || (schedules.read(inputs.channel), statistics.read(inputs.channel)));
    let (phase, next) = advance(m, params, inputs, schedule, false.into());
    let [starting, training, trained] =
        [Phase::Starting, Phase::Training, Phase::Slope].map(|one| phase.eq(one));

    let total = m.stage(
        "total",
        (state.total + now.only_if(training)).wrap(layout.total).only_if(!starting),
    );
    let mean = m.stage("mean", total.round(length).wrap(params.sample()));
    let (squares, about_mean) =
        sums_of_squares(m, params, cycles, [now, mean, total], state.spread);
    let variance = about_mean.saturate(layout.spread) >> (length - 2 * DEVIATION_FRACTION);
    let deviation = root(m, variance).wrap(unsigned(params.bits + DEVIATION_FRACTION));
    m.when(inputs.valid & cycles.at(WRITE), || {
        schedules.write(inputs.channel, next);
        m.when(!trained, || {
            let spread = mux(next.training, squares, deviation).only_if(training);
            statistics.write(inputs.channel, Statistics { total, spread });
        });
    });

    let distance = m.stage("distance", m.stage("departure", now - mean).abs());
    let threshold =
        state.spread.wrap(deviation.shape()) << LEVEL_THRESHOLD_LOG2 << inputs.threshold;
    let stands_out =
        m.stage("stands_out", (distance << DEVIATION_FRACTION).ge(m.stage("threshold", threshold)));
    Detected {
        phase,
        level: now.only_if(trained & stands_out),
        departure: now,
        differenced: false.into(),
        settled: trained,
        watching: false.into(),
        training: schedule.training,
    }
}

/// The sum of squares with this sample's, and the same about the mean.
fn sums_of_squares(
    m: &Builder,
    params: &Params,
    cycles: Cycles,
    [now, mean, total]: [Signal; 3],
    before: Signal,
) -> (Signal, Signal) {
    let rest = total.wrap(signed(params.training_log2));
    let left = mux(cycles.at(SQUARE), now, mean);
    let product = m.stage("product", left * mux(cycles.at(MEAN_TIMES_REST), rest, left));
    let squares = cycles.capture(m, "squares", SQUARE + 1, (before + product).wrap(before.shape()));
    let about_mean = m.data_reg("about_mean", signed(before.width() + 1));
    let mean_squared = product.wrap(unsigned(2 * params.bits - 1)) << params.training_log2;
    m.when(cycles.at(MEAN_SQUARED + 1), || about_mean.set_wrapped(squares - mean_squared));
    m.when(cycles.at(MEAN_TIMES_REST + 1), || about_mean.set_wrapped(about_mean - (product << 1)));
    (squares, about_mean)
}

/// The square root by table, four cycles later. The argument is scaled by pairs of bits to lie
/// between 256 and 1023.
fn root(m: &Builder, variance: Signal) -> Signal {
    let variance = m.stage("variance", variance);
    let count = variance.width().div_ceil(2);
    let pairs = (1..count)
        .fold(constant(0, BIT), |lower, pair| mux((variance >> (2 * pair)).any(), pair, lower));
    let pairs = m.stage("pairs", pairs);
    let window = |pair: u32| match (2 * pair).checked_sub(ROOT_INDEX_BITS - 2) {
        Some(down) => variance >> down,
        None => variance.wrap(unsigned(ROOT_INDEX_BITS)) << (ROOT_INDEX_BITS - 2 - 2 * pair),
    };
    let index = pick(pairs, (0..count).map(|pair| window(pair).wrap(unsigned(ROOT_INDEX_BITS))));
    let shape = holding(ROOT[ROOT.len() - 1]);
    let root = m.rom("roots", shape, &ROOT, index);
    m.stage("root", (root << pairs) >> (ROOT_FRACTION + ROOT_INDEX_BITS / 2 - 1))
}

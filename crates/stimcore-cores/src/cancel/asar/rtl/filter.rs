//! The second stage: one pass over a channel's taps, one tap a cycle. It applies the last sample's
//! update to each weight, shifts the taps along, and sums their products with the new weights.

use stimcore_hdl::prelude::*;

use super::Cycles;
use super::logarithm::logarithm;
use crate::asar::Algorithm;
use crate::asar::params::{BOUND_SIXTEENTHS, COARSE_SHIFT, LOG_FRACTION, Params};

/// Cycles after a tap's turn begins.
const FETCH: usize = 2;
const STORE: usize = 4;
const SUM: usize = 5;

pub fn cycles(params: &Params) -> usize {
    params.taps + SUM
}

bundle! {
    pub struct Inputs {
        /// The slot's cycle.
        cycle,
        valid,
        channel,
        /// Zero the weights and all that was learned.
        clear,
        /// The newest tap, `u[0]`.
        level,
        /// The filter learns from the difference of taps, not from the taps themselves.
        differenced,
        /// From the learner, in halves of a weight's last bit, two cycles after `old_tap`.
        weight_update,
        /// The host reads a weight.
        peek,
        peek_address,
    }
}

bundle! {
    /// The sums are for the guard, and stand from early in the next slot to its end.
    pub struct Filtered {
        /// `w . u`, in codes.
        estimate,
        /// `w . Δu`, in codes.
        slope_estimate,
        /// The logarithm of `|Δu|²`, in sixteenths of an octave.
        energy_log,
        /// Some slope tap is not zero.
        has_energy,
        /// `Δu[0]`.
        newest_slope,
        /// The tap that is to be updated next.
        old_tap,
        /// Its slope before the shift.
        old_slope,
        /// The weight last read, for the host.
        weight,
        /// For least squares, a bit for each tap whose weight may not rise, or may not fall.
        at_top,
        at_bottom,
    }
}

/// Wide enough for either learner's largest update.
pub fn weight_update_shape(params: &Params) -> Shape {
    let mantissa = LOG_FRACTION + COARSE_SHIFT + 1;
    let nlms = (params.tap().width + mantissa)
        .saturating_add_signed(-params.update_shift(params.coarse_shifts() - 1));
    signed(nlms.max(params.weight().width + 2))
}

/// The address of a tap's word, in a RAM of [`depth`] words.
pub fn address(params: &Params, channel: Signal, tap: Signal) -> Signal {
    cat([channel, tap]).wrap(indexing(depth(params)))
}

pub fn depth(params: &Params) -> usize {
    params.channels * params.taps.next_power_of_two()
}

pub fn filter(m: &Builder, params: &Params, inputs: Inputs) -> Filtered {
    m.doc("Updates the weights, shifts the taps and sums their products, one tap a cycle.");
    let cycles = Cycles(inputs.cycle);
    let busy = m.pipeline("busy", inputs.valid & inputs.cycle.lt(params.taps), SUM);
    let tap = m.pipeline("tap", inputs.cycle.wrap(indexing(params.taps)), STORE);
    let at = |stage: usize| address(params, inputs.channel, tap[stage]);

    let weights = m.ram("weights", params.weight(), depth(params));
    m.when(busy[FETCH] | inputs.peek, || {
        _ = weights.read(mux(inputs.peek, inputs.peek_address, at(FETCH)))
    });
    let moved = weights.data.add_with_carry(inputs.weight_update >> 1, inputs.weight_update.bit(0));
    let weight = m.stage("weight", moved.saturate(params.weight()).only_if(!inputs.clear));

    // The update needs the slopes first, so they are read early and delayed to meet the weights.
    let slopes = m.ram("slopes", params.tap(), depth(params));
    m.when(busy[0], || _ = slopes.read(at(0)));
    let shifted =
        (1..STORE).fold(slopes.data, |slope, cycle| m.stage(&format!("old_slope_{cycle}"), slope));
    let is_first = m.delay("is_first", cycles.at(FETCH));
    let enter =
        |name, newest, older| m.stage(name, mux(is_first, newest, older).only_if(!inputs.clear));
    let (level, slope) = if params.is_published() {
        let tap = enter("slope", inputs.level, shifted);
        (tap, tap)
    } else {
        let levels = m.ram("levels", params.tap(), depth(params));
        let old_level = m.enabled(busy[FETCH], || levels.read(at(FETCH)));
        let newest = (inputs.level - old_level.only_if(inputs.differenced)).saturate(params.tap());
        let level = enter("level", inputs.level, m.stage("old_level", old_level));
        m.when(busy[STORE], || levels.write(at(STORE), level));
        (level, enter("slope", newest, shifted))
    };
    m.when(busy[STORE], || {
        weights.write(at(STORE), weight);
        slopes.write(at(STORE), slope);
    });

    let coefficient = weight >> params.weight_guard();
    let sum = |name: &str, product: Signal, start: i64| {
        let product = m.stage(&format!("{name}_product"), product);
        let sum =
            m.data_reg(&format!("{name}_sum"), product.shape().wider(indexing(params.taps).width));
        m.when(cycles.at(SUM - 1), || sum.set(start))
            .else_when(busy[SUM], || sum.set_wrapped(sum + product));
        sum
    };
    let estimate = |name: &str, tap: Signal| {
        let rounded =
            sum(name, tap * coefficient, 1 << (params.sum_fraction() - 1)) >> params.sum_fraction();
        cycles.capture(m, name, 0, rounded.saturate(params.estimate()))
    };
    let slope_estimate = estimate("slope_estimate", slope);
    let energy_log =
        logarithm(m, "energy_log", sum("energy", slope * slope, 0).wrap(params.energy()));
    let at_bound = |name: &str, sixteenths: i64| {
        if params.algorithm != Algorithm::LeastSquares {
            return constant(0, BIT);
        }
        let so_far = m.data_reg(&format!("{name}_so_far"), unsigned(params.taps as u32));
        let reached = (weight >> (weight.width() - 4)).eq(sixteenths);
        m.when(busy[STORE], || so_far.set(cat([reached, so_far >> 1])));
        cycles.capture(m, name, 0, so_far)
    };
    Filtered {
        estimate: if params.is_published() { slope_estimate } else { estimate("estimate", level) },
        slope_estimate,
        energy_log: cycles.capture(m, "last_energy_log", SUM - 1, energy_log.value),
        has_energy: cycles.capture(m, "has_energy", SUM - 1, energy_log.nonzero),
        newest_slope: cycles.capture(
            m,
            "last_slope",
            0,
            cycles.capture(m, "first_slope", STORE, slope),
        ),
        old_tap: tap[1],
        old_slope: slopes.data,
        weight: weights.data,
        at_top: at_bound("at_top", BOUND_SIXTEENTHS),
        at_bottom: at_bound("at_bottom", !BOUND_SIXTEENTHS),
    }
}

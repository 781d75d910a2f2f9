//! The NLMS learner: one gain for each sample, `μ e / max(energy, peak / 16)`, by logarithms.

use stimcore_hdl::prelude::*;

use super::filter::Change;
use super::logarithm::{self, logarithm};
use super::{Lesson, Steps, guard};
use crate::asar::fixed::tables::POWER;
use crate::asar::params::{COARSE_SHIFT, LOG_FRACTION, PEAK_SHARE_LOG2, Params};

const WRITE: usize = guard::ERROR + 1 + logarithm::LATENCY + 3;
pub const STEPS: usize = WRITE + 1;

bundle! {
    /// `mantissa` times two to the power of eight times `coarse`.
    struct Gain { mantissa, coarse }
}

pub fn learn(m: &Builder, params: &Params, lesson: Lesson) -> Change {
    m.doc("Finds each sample's NLMS gain, and turns the last one into changes of the weights.");
    let steps = Steps(lesson.step);
    let writes = m.named("writes", lesson.valid & steps.at(WRITE));
    let divisor = if params.is_published() {
        lesson.energy_log
    } else {
        above_peak_share(m, params, lesson, writes)
    };
    let gain = gain(m, params, lesson, divisor);
    let gains = m.bundle_ram("gain", gain.map(|_, field| field.shape()), params.channels);
    m.when(writes, || gains.write(lesson.channel, gain));

    let pending = m.enabled(steps.at(0), || gains.read(lesson.filter_channel));
    let product = m.stage("product", lesson.filter_slope * pending.mantissa);
    let shifted = |coarse: u32| {
        let shift = params.update_shift(coarse);
        product << (-shift).max(0) as u32 >> shift.max(0) as u32
    };
    Change {
        halves: m.stage("halves", pick(pending.coarse, (0..params.coarse_shifts()).map(shifted))),
    }
}

/// The logarithm of the energy, or of a share of its slowly falling peak if that is more.
fn above_peak_share(m: &Builder, params: &Params, lesson: Lesson, writes: Signal) -> Signal {
    let energy = lesson.energy_log;
    let peaks = m.ram("peak", energy.shape(), params.channels);
    let before = m.enabled(Steps(lesson.step).at(0), || peaks.read(lesson.channel));
    let fallen = m.stage("fallen", before.only_if(!lesson.clear) - lesson.decays);
    m.when(writes, || peaks.write(lesson.channel, fallen.max(energy).wrap(energy.shape())));
    let share = m.stage("share", fallen - (PEAK_SHARE_LOG2 << LOG_FRACTION));
    m.stage("divisor", share.max(energy).wrap(energy.shape()))
}

fn gain(m: &Builder, params: &Params, lesson: Lesson, divisor: Signal) -> Gain {
    let error = logarithm(m, "error_log", lesson.error_size);
    let octaves =
        Signal::from(params.tap_weight_fraction() + params.gain_floor()) - lesson.step_size;
    let scale = m.stage("scale", (octaves << LOG_FRACTION) - divisor);
    let exponent = m.stage("exponent", error.value + scale);
    let moves = lesson.learns & lesson.has_energy & error.nonzero & !exponent.is_negative();

    let ceiling = ((params.coarse_shifts() * COARSE_SHIFT) << LOG_FRACTION) - 1;
    let bounded = m.stage("bounded", exponent.min(ceiling).wrap(holding(ceiling.into())));
    let whole = bounded >> LOG_FRACTION;
    let signed_power =
        |sign: i64| pick(bounded.bits(0..LOG_FRACTION), POWER.map(|power| sign * power));
    let power = m.stage(
        "power",
        mux(lesson.error.is_negative(), signed_power(-1), signed_power(1)).only_if(moves),
    );
    let fine = COARSE_SHIFT.ilog2();
    Gain { mantissa: power << whole.bits(0..fine), coarse: (whole >> fine).only_if(lesson.learns) }
}

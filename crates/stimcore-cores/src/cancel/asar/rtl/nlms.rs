//! The NLMS learner: one gain for each sample, `μ e / max(energy, peak / 16)`, by logarithms.

use stimcore_hdl::prelude::*;

use super::learner::LearnerOutput;
use super::logarithm::{self, logarithm};
use super::{Cycles, LearnerInputs, guard};
use crate::asar::fixed::tables::POWER;
use crate::asar::params::{COARSE_SHIFT, LOG_FRACTION, Params, REGULARISER_LOG2};

const WRITE: usize = guard::ERROR + 1 + logarithm::LATENCY + 3;
pub const CYCLES: usize = WRITE + 1;

bundle! {
    /// `mantissa` times two to the power of eight times `coarse`.
    struct Gain { mantissa, coarse }
}

pub fn learn(m: &Builder, params: &Params, inputs: LearnerInputs) -> LearnerOutput {
    m.doc("Finds each sample's NLMS gain, and turns the last one into changes of the weights.");
    let cycles = Cycles(inputs.cycle);
    let writes = m.named("writes", inputs.valid & cycles.at(WRITE));
    let divisor = if params.is_published() {
        inputs.energy_log
    } else {
        regularised_energy(m, params, inputs, writes)
    };
    let gain = gain(m, params, inputs, divisor);
    let gains = m.bundle_ram("gain", gain.map(|_, field| field.shape()), params.channels);
    m.when(writes, || gains.write(inputs.channel, gain));

    let pending = m.enabled(cycles.at(0), || gains.read(inputs.filter_channel));
    let product = m.stage("product", inputs.filter_slope * pending.mantissa);
    let shifted = |coarse: u32| {
        let shift = params.update_shift(coarse);
        product << (-shift).max(0) as u32 >> shift.max(0) as u32
    };
    LearnerOutput {
        weight_update: m
            .stage("weight_update", pick(pending.coarse, (0..params.coarse_shifts()).map(shifted))),
    }
}

/// The logarithm of the energy, or of a share of its slowly falling peak if that is more.
fn regularised_energy(
    m: &Builder,
    params: &Params,
    inputs: LearnerInputs,
    writes: Signal,
) -> Signal {
    let energy = inputs.energy_log;
    let peaks = m.ram("peak", energy.shape(), params.channels);
    let before = m.enabled(Cycles(inputs.cycle).at(0), || peaks.read(inputs.channel));
    let decayed_peak = m.stage("decayed_peak", before.only_if(!inputs.clear) - inputs.decays);
    m.when(writes, || peaks.write(inputs.channel, decayed_peak.max(energy).wrap(energy.shape())));
    let regulariser = m.stage("regulariser", decayed_peak - (REGULARISER_LOG2 << LOG_FRACTION));
    m.stage("divisor", regulariser.max(energy).wrap(energy.shape()))
}

fn gain(m: &Builder, params: &Params, inputs: LearnerInputs, divisor: Signal) -> Gain {
    let error_log = logarithm(m, "error_log", inputs.error_size);
    let octaves =
        Signal::from(params.tap_weight_fraction() + params.gain_floor()) - inputs.step_size;
    let scale = m.stage("scale", (octaves << LOG_FRACTION) - divisor);
    let exponent = m.stage("exponent", error_log.value + scale);
    let moves = inputs.learns & inputs.has_energy & error_log.nonzero & !exponent.is_negative();

    let ceiling = ((params.coarse_shifts() * COARSE_SHIFT) << LOG_FRACTION) - 1;
    let bounded = m.stage("bounded", exponent.min(ceiling).wrap(holding(ceiling.into())));
    let whole = bounded >> LOG_FRACTION;
    let signed_power =
        |sign: i64| pick(bounded.bits(0..LOG_FRACTION), POWER.map(|power| sign * power));
    let power = m.stage(
        "power",
        mux(inputs.error.is_negative(), signed_power(-1), signed_power(1)).only_if(moves),
    );
    let fine = COARSE_SHIFT.ilog2();
    Gain { mantissa: power << whole.bits(0..fine), coarse: (whole >> fine).only_if(inputs.learns) }
}

//! The NLMS update. Its division is a subtraction of logarithms.

use stimcore_hdl::round;

use super::Filter;
use super::tables::{POWER, log};
use crate::asar::params::*;

#[derive(Clone, Debug, Default)]
pub struct Nlms {
    /// The logarithm of the recent peak of the taps' energy.
    peak: i64,
    /// The gain still to be applied.
    mantissa: i64,
    coarse: u32,
}

impl Nlms {
    pub(super) fn apply(&self, params: &Params, filter: &mut Filter) {
        if self.mantissa == 0 {
            return;
        }
        let (shift, shape) = (params.update_shift(self.coarse), params.weight());
        for (weight, slope) in filter.weights.iter_mut().zip(&filter.slopes) {
            let weight_update = (slope * self.mantissa) << (-shift).max(0) >> shift.max(0);
            *weight = shape.saturate(*weight + round(weight_update, 1));
        }
    }

    pub(super) fn learn(
        &mut self,
        params: &Params,
        frame: u64,
        step_size_log2: u32,
        energy: i64,
        error: Option<i64>,
    ) {
        let mut divisor = log(energy);
        if !params.is_published() {
            let decays = frame.is_multiple_of(1 << params.peak_period_log2());
            self.peak = divisor.max(self.peak - i64::from(decays));
            divisor = divisor.max(self.peak - i64::from(REGULARISER_LOG2 << LOG_FRACTION));
        }
        let error = error.filter(|_| energy > 0).unwrap_or(0);
        let octaves = i64::from(params.tap_weight_fraction() + params.gain_floor())
            - i64::from(step_size_log2);
        let exponent = log(error.abs()) - divisor + (octaves << LOG_FRACTION);
        let ceiling = i64::from((params.coarse_shifts() * COARSE_SHIFT) << LOG_FRACTION) - 1;
        let sign = if exponent < 0 { 0 } else { error.signum() };
        let exponent = exponent.clamp(0, ceiling) as u32;
        let whole = exponent >> LOG_FRACTION;
        self.mantissa = (sign * POWER[exponent as usize % POWER.len()]) << (whole % COARSE_SHIFT);
        self.coarse = whole / COARSE_SHIFT;
    }
}

//! Least squares by coordinate descent, in steps that are powers of two.

use std::collections::VecDeque;

use stimcore_hdl::round;

use super::Filter;
use super::tables::log;
use crate::asar::params::*;

/// Added to a step's logarithm before its fraction is dropped, so that the step taken is between
/// two thirds and four thirds of the ideal one.
pub const STEP_ROUNDING: i64 = 7;

#[derive(Clone, Debug)]
pub struct Solver {
    /// The taps' autocorrelation at each lag, as of each of the last samples, newest first.
    /// Taps shift, so these rows are the whole correlation matrix.
    rows: VecDeque<Vec<i64>>,
    residual: Vec<i64>,
    /// The taps and steps still to be applied.
    steps: [(usize, i64); DESCENTS],
}

impl Solver {
    pub fn new(params: &Params) -> Self {
        let zeros = vec![0; params.taps];
        Self {
            rows: vec![zeros.clone(); params.taps].into(),
            residual: zeros,
            steps: Default::default(),
        }
    }

    pub(super) fn apply(&mut self, params: &Params, filter: &mut Filter) {
        let steps = std::mem::take(&mut self.steps);
        for (index, weight) in filter.weights.iter_mut().enumerate() {
            let change: i64 =
                steps.iter().filter(|(tap, _)| *tap == index).map(|step| step.1).sum();
            *weight = params.weight().saturate(*weight + change);
        }
    }

    pub(super) fn learn(&mut self, params: &Params, filter: &Filter, error: Option<i64>) {
        let Filter { slopes, weights, .. } = filter;
        if slopes.iter().all(|&slope| slope == 0) {
            return;
        }
        let gather = |sum: i64, product: i64| {
            sum - round(sum, params.memory_log2) + (product << params.correlation_fraction())
        };
        let mut row = self.rows.pop_back().unwrap_or_default();
        for (lag, &slope) in slopes.iter().enumerate() {
            row[lag] = gather(self.rows[0][lag], slopes[0] * slope);
            self.residual[lag] = gather(self.residual[lag], error.unwrap_or(0) * slope);
        }
        self.rows.push_front(row);
        for descent in 0..if error.is_some() { DESCENTS } else { 0 } {
            self.steps[descent] = self.descend(params, weights);
        }
    }

    fn descend(&mut self, params: &Params, weights: &[i64]) -> (usize, i64) {
        let bound = BOUND_SIXTEENTHS << (params.weight().width - 4);
        // Inverting a negative number's bits is near enough to negating it.
        let size = |tap: usize| match self.residual[tap] {
            upwards @ 0.. if weights[tap] < bound => upwards,
            downwards @ ..0 if weights[tap] >= -bound => !downwards,
            _ => 0,
        };
        let tap = (0..params.taps).rev().max_by_key(|&tap| size(tap)).unwrap_or(0);
        let diagonal = self.rows[tap][0];
        let shift =
            (-((log(size(tap)) - log(diagonal) + STEP_ROUNDING) >> LOG_FRACTION)).max(0) as u32;
        if size(tap) == 0 || diagonal == 0 || shift > params.tap_weight_fraction() {
            return (tap, 0);
        }
        let sign = self.residual[tap].signum();
        for (other, residual) in self.residual.iter_mut().enumerate() {
            let correlation = self.rows[tap.min(other)][tap.abs_diff(other)];
            *residual = params.correlation().saturate(*residual - sign * (correlation >> shift));
        }
        (tap, sign << (params.tap_weight_fraction() - shift))
    }
}

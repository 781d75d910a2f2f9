//! Finds the points that are not on the converter's curve: outliers, and those that were clipped.

use super::spline::Spline;
use crate::nlc::params::MAX_ORDER;

/// Among fewer points, an outlier cannot be told from the curve's shape.
const LEAST_POINTS: usize = 16;
/// Gaussian noise goes this many standard deviations out twice in 10^9 points.
const OUTLIER_SIGMAS: f64 = 6.0;
/// A deviation that is shared by more neighbours than this is the curve's own.
const NEIGHBOURS: usize = 4;
const MOST_ROUNDS: usize = 8;
/// The standard deviation of Gaussian noise, over the median of its size.
const SIGMAS_PER_MEDIAN: f64 = 1.4826;
/// The slope next to a plateau is measured over this share of the inputs.
const SHOULDER: f64 = 0.05;

pub(super) fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f64::total_cmp).1 }
}

/// The standard deviation of the finite `errors`, whatever a minority of them does.
pub(super) fn robust_deviation(errors: &[f64]) -> f64 {
    SIGMAS_PER_MEDIAN * median(errors.iter().filter(|e| e.is_finite()).map(|e| e.abs()).collect())
}

/// For each of `points`, in order of input, whether it lies far from both a smooth curve through
/// the others and its neighbours.
pub(super) fn outliers(points: &[(f64, f64)]) -> Vec<bool> {
    let count = points.len();
    let mut out = vec![false; count];
    if count < LEAST_POINTS || points[0].0 == points[count - 1].0 {
        return out;
    }
    let (low, high) = (points[0].0, points[count - 1].0);
    let x = |input: f64| (2.0 * input - low - high) / (high - low);
    let levels = points.chunk_by(|a, b| a.0 == b.0).count();
    let order = (count / 4).min(levels - 1).min(MAX_ORDER);
    for round in 0..MOST_ROUNDS {
        let kept = points.iter().zip(&out).filter(|(_, out)| !**out);
        let kept: Vec<_> = kept.map(|(&(input, code), _)| (x(input), code)).collect();
        let Some(curve) = Spline::new(kept.into_iter(), 1).solve(order) else { break };
        let value = |input| curve[0].iter().rfold(0.0, |sum, a| sum * x(input) + a);
        let errors: Vec<f64> = points.iter().map(|&(input, code)| code - value(input)).collect();
        // Outliers pull the first curve towards them. Later ones must allow for a deviation that
        // is judged from few points. Codes are whole, so none is under half of one.
        let sigmas = OUTLIER_SIGMAS + if round == 0 { -1.0 } else { 100.0 / count as f64 };
        let limit = sigmas * robust_deviation(&errors).max(0.5);
        let around =
            |n: usize| errors[n.saturating_sub(NEIGHBOURS)..count.min(n + NEIGHBOURS + 1)].to_vec();
        let is_out =
            |n: usize| errors[n].abs() > limit && (errors[n] - median(around(n))).abs() > limit;
        let next: Vec<bool> = (0..count).map(is_out).collect();
        if next == std::mem::replace(&mut out, next.clone()) {
            break;
        }
    }
    out
}

/// How many of the first `points` stand still within their `noise`, while the curve beside them
/// would have moved on. They are in order of input, from either end.
pub(super) fn plateau<'a>(
    points: impl Iterator<Item = &'a (f64, f64)> + Clone,
    span: f64,
    noise: f64,
) -> usize {
    let Some(&(end, level)) = points.clone().next() else { return 0 };
    let band = 2.0 * OUTLIER_SIGMAS * noise + 1.0;
    let flat = points.clone().take_while(|point| (point.1 - level).abs() <= band);
    let Some((last, corner)) = flat.enumerate().last() else { return 0 };
    let inner = points.skip(last).find(|point| (point.0 - corner.0).abs() >= SHOULDER * span);
    let slope = inner.map_or(0.0, |inner| (inner.1 - corner.1) / (inner.0 - corner.0));
    if (slope * (corner.0 - end)).abs() > 3.0 * band { last + 1 } else { 0 }
}

//! Least squares for polynomials that join smoothly.
//!
//! The unknowns are Chebyshev coefficients in each section's own variable. That basis is nearly
//! orthogonal over the points, so the equations stay well conditioned at any order.

use nalgebra::{DMatrix, DVector};

use crate::nlc::golden::locate;
use crate::nlc::params::MAX_ORDER;

const TERMS: usize = MAX_ORDER + 1;

/// The normal equations of each section at the highest order. Lower orders are their corners.
pub struct Spline {
    sections: Vec<(DMatrix<f64>, DVector<f64>)>,
    points: usize,
}

impl Spline {
    /// `points` are pairs of `x`, between -1 and 1, and the value wanted there.
    pub fn new(points: impl ExactSizeIterator<Item = (f64, f64)>, sections: usize) -> Self {
        let empty = (DMatrix::zeros(TERMS, TERMS), DVector::zeros(TERMS));
        let mut spline = Self { sections: vec![empty; sections], points: points.len() };
        for (x, value) in points {
            let (section, u) = locate(x, sections);
            let mut basis = [u; TERMS];
            basis[0] = 1.0;
            (2..TERMS).for_each(|k| basis[k] = 2.0 * u * basis[k - 1] - basis[k - 2]);
            let (normal, right) = &mut spline.sections[section];
            accumulate(normal, right, &basis, value);
        }
        spline
    }

    /// The coefficients that are free once the joins are smooth.
    pub fn freedom(&self, order: usize) -> usize {
        self.sections.len() * (order + 1) - (self.sections.len() - 1) * matched(order)
    }

    /// Each section's coefficients of the powers of its variable, from the constant up.
    pub fn solve(&self, order: usize) -> Option<Vec<Vec<f64>>> {
        let (count, terms) = (self.sections.len(), order + 1);
        let size = count * terms + (count - 1) * matched(order);
        let (mut system, mut right) = (DMatrix::zeros(size, size), DVector::zeros(size));
        for (section, (normal, sums)) in self.sections.iter().enumerate() {
            let (first, mean) = (section * terms, 1.0 / self.points as f64);
            let corner = normal.view((0, 0), (terms, terms)) * mean;
            system.view_mut((first, first), (terms, terms)).copy_from(&corner);
            right.rows_mut(first, terms).copy_from(&(sums.rows(0, terms) * mean));
        }
        // Each condition at a join adds a Lagrange multiplier.
        let conditions = (1..count).flat_map(|join| (0..matched(order)).map(move |d| (join, d)));
        for (row, (join, derivative)) in (count * terms..).zip(conditions) {
            for k in 0..terms {
                let at_end = derivative_at_one(k, derivative);
                let at_start = if (k + derivative) % 2 == 0 { at_end } else { -at_end };
                for (column, value) in
                    [((join - 1) * terms + k, at_end), (join * terms + k, -at_start)]
                {
                    (system[(row, column)], system[(column, row)]) = (value, value);
                }
            }
        }
        let solution = system.full_piv_lu().solve(&right)?;
        Some(solution.as_slice().chunks(terms).take(count).map(to_powers).collect())
    }
}

/// Adds one equation, `row . unknowns = value`, to normal equations.
pub fn accumulate(normal: &mut DMatrix<f64>, right: &mut DVector<f64>, row: &[f64], value: f64) {
    let columns = normal.as_mut_slice().chunks_exact_mut(row.len());
    for ((column, right), factor) in columns.zip(right.as_mut_slice()).zip(row) {
        column.iter_mut().zip(row).for_each(|(sum, other)| *sum += factor * other);
        *right += factor * value;
    }
}

/// How many derivatives agree at a join: value and slope, and curvature from order 3.
fn matched(order: usize) -> usize {
    order.clamp(2, 3)
}

/// That derivative of the Chebyshev polynomial `k`, at 1.
fn derivative_at_one(k: usize, derivative: usize) -> f64 {
    (0..derivative).map(|j| ((k * k) as f64 - (j * j) as f64) / (2 * j + 1) as f64).product()
}

fn to_powers(chebyshev: &[f64]) -> Vec<f64> {
    let mut powers = vec![0.0; chebyshev.len()];
    // Polynomial -1 equals polynomial 1, which starts the recurrence.
    let (mut previous, mut current) = ([0.0; TERMS], [0.0; TERMS]);
    (previous[1], current[0]) = (1.0, 1.0);
    for weight in chebyshev {
        powers.iter_mut().zip(current).for_each(|(sum, part)| *sum += weight * part);
        let next = |k: usize| k.checked_sub(1).map_or(0.0, |k| 2.0 * current[k]) - previous[k];
        (previous, current) = (current, std::array::from_fn(next));
    }
    powers
}

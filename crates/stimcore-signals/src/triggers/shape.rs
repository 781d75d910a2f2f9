//! The mean shape of some artifacts, and its fit to each.

use super::{median, quantile};

/// Points of the shape in one sample.
const FINE: usize = 8;
/// How far from its guess a pulse is looked for, in quarters of a sample.
const REACH: i32 = 6;
/// The correlation with the shape from which an event is a pulse.
pub(super) const ALIKE: f64 = 0.8;
/// The correlation with the shape from which an artifact may correct its trigger.
const CLEAR: f64 = 0.95;
/// A misfit of this many times the noise is more than a spike under the pulse would leave.
pub(super) const FOREIGN: f64 = 100.0;

/// Sizes are in units of the noise.
#[derive(Clone, Copy, Default)]
pub(super) struct Fit {
    /// A fractional sample index. For a [`Shape`], it counts from the middle of the window.
    pub centre: f64,
    /// It is negative for a pulse of the other polarity.
    pub amplitude: f64,
    /// The deviation that the misfit gives the amplitude.
    pub uncertainty: f64,
    /// With the shape at that polarity.
    pub correlation: f64,
    /// No channel shows most of the artifact: it lies beyond an end, or they are all blind.
    pub is_cut: bool,
    /// A neighbour is so near that only the size can be told, and that roughly.
    pub is_crowded: bool,
    /// The root of the sum of squares that the shape does not explain.
    pub misfit: f64,
}

impl Fit {
    pub fn is_clear(&self) -> bool {
        self.correlation > CLEAR && self.is_whole()
    }

    pub fn is_whole(&self) -> bool {
        !self.is_cut && !self.is_crowded
    }

    /// Whether something large is there that the shape does not explain.
    pub fn is_foreign(&self) -> bool {
        self.is_whole() && self.correlation < 0.9 && self.misfit > FOREIGN
    }
}

/// First differences, finely spaced, over a window and a margin on each side of it, by channel.
pub(super) struct Shape {
    points: Vec<Vec<f64>>,
    /// The samples of one channel in a window.
    length: usize,
}

/// A window of first differences, one channel after another, and what is known of its pulse.
pub(super) type Example = (Vec<f64>, Fit);

impl Shape {
    const MARGIN: f64 = 3.0;
    /// The farthest that a pulse may lie from the middle of its window.
    pub const FARTHEST: f64 = 2.5;

    /// Where among the points a window's first sample lies.
    fn origin(shift: f64) -> f64 {
        (Self::MARGIN - shift) * FINE as f64
    }

    /// The least-squares shape, in which strong pulses count most.
    fn of(examples: &[Example], length: usize, channels: usize) -> Self {
        let size = length * FINE + Self::origin(-Self::MARGIN) as usize;
        let mut sums = vec![vec![(0.0, 1e-300); size]; channels];
        for (window, fit) in examples.iter().filter(|(_, fit)| fit.correlation >= ALIKE) {
            for (sums, wave) in sums.iter_mut().zip(window.chunks(length)) {
                for (sample, slope) in wave.iter().enumerate().filter(|(_, s)| !s.is_nan()) {
                    let exact = (sample * FINE) as f64 + Self::origin(fit.centre);
                    let first = (exact as usize).saturating_sub(FINE - 1);
                    // Far points get a trace of weight, which fills the phases that no pulse had.
                    for (near, sum) in sums.iter_mut().enumerate().skip(first).take(2 * FINE) {
                        let distance = (near as f64 - exact).abs();
                        let trace = 1e-4 * (1.0 - distance / FINE as f64);
                        let weight = ((1.0 - distance).max(0.0) + trace) * fit.amplitude;
                        *sum = (sum.0 + weight * slope, sum.1 + weight * fit.amplitude);
                    }
                }
            }
        }
        let means =
            |sums: &Vec<(f64, f64)>| sums.iter().map(|(sum, weight)| sum / weight).collect();
        Self { points: sums.iter().map(means).collect(), length }
    }

    /// `examples` have their centres and their sizes without a sign. If they `may_move`, those
    /// centres are only guesses.
    pub fn learn(
        mut examples: Vec<Example>,
        length: usize,
        channels: usize,
        may_move: bool,
    ) -> Self {
        // A glitch must not outweigh the pulses.
        let ceiling = 3.0 * quantile(examples.iter().map(|(_, fit)| fit.amplitude), 0.9);
        examples.retain(|(_, fit)| fit.amplitude <= ceiling);
        // Opposite polarities would cancel in the mean, so one usual pulse sorts them first.
        let usual = median(examples.iter().map(|(_, fit)| fit.amplitude));
        let seed = examples.iter().position(|(_, fit)| fit.amplitude == usual);
        // The energy of an artifact that has few samples varies with its phase, so it is no guide
        // to sizes that are nearly the same.
        let size = |share: f64| quantile(examples.iter().map(|(_, fit)| fit.amplitude), share);
        let alike = size(0.9) < 1.5 * size(0.1);
        let is_usual = |fit: &Fit| alike && (1.0 / 1.5..1.5).contains(&(fit.amplitude / usual));
        examples
            .iter_mut()
            .filter(|(_, fit)| is_usual(fit))
            .for_each(|(_, fit)| fit.amplitude = usual);
        let mut shape = Self::of(seed.map_or(&[], |seed| &examples[seed..=seed]), length, channels);
        for round in 0..5 {
            for (window, fit) in examples.iter_mut() {
                *fit = match round {
                    0 | 1 => {
                        let sign = shape.fit_at(window, fit.centre).amplitude;
                        Fit { amplitude: fit.amplitude.copysign(sign), ..*fit }
                    }
                    _ if may_move => shape.fit(window),
                    _ => shape.fit_at(window, fit.centre),
                };
            }
            if median(examples.iter().map(|(_, fit)| fit.amplitude)) < 0.0 {
                examples.iter_mut().for_each(|(_, fit)| fit.amplitude = -fit.amplitude);
            }
            shape = Self::of(&examples, length, channels);
        }
        shape
    }

    pub fn fit_at(&self, window: &[f64], shift: f64) -> Fit {
        let (first, way) = (Self::origin(shift) as usize, Self::origin(shift).fract());
        let (mut both, mut own, mut other, mut is_cut) = (0.0, 1e-300, 1e-300, true);
        for (points, wave) in self.points.iter().zip(window.chunks(self.length)) {
            let (mut seen, mut missing) = (0.0, 0.0);
            for (slope, pair) in wave.iter().zip(points[first..].chunks(FINE)) {
                let expected = pair[0] + way * (pair[1] - pair[0]);
                if slope.is_nan() {
                    missing += expected * expected;
                } else {
                    (both, other) = (both + slope * expected, other + slope * slope);
                    seen += expected * expected;
                }
            }
            // The whole shape has a size of about 1, so a channel without an artifact shows none.
            is_cut &= missing > seen || seen < 1e-3;
            own += seen;
        }
        let (amplitude, correlation) = (both / own, both.abs() / own.sqrt() / other.sqrt());
        let misfit = (other - amplitude * both).abs();
        Fit {
            centre: shift,
            amplitude,
            uncertainty: (misfit / own / window.len() as f64).sqrt(),
            correlation,
            is_cut,
            is_crowded: false,
            misfit: misfit.sqrt(),
        }
    }

    pub fn fit(&self, window: &[f64]) -> Fit {
        let coarse: [Fit; 2 * REACH as usize + 1] =
            std::array::from_fn(|n| self.fit_at(window, f64::from(n as i32 - REACH) / 4.0));
        let best = |sign: f64| {
            let merit = |fit: &Fit| fit.correlation * (sign * fit.amplitude).signum();
            coarse.into_iter().fold(coarse[0], |a, b| if merit(&b) > merit(&a) { b } else { a })
        };
        let finer = |fit: Fit, halvings: i32| {
            let beside = [-1.0, 1.0].map(|side| fit.centre + side * 0.5_f64.powi(halvings));
            let better = |a: Fit, b: Fit| if b.correlation > a.correlation { b } else { a };
            beside.into_iter().map(|shift| self.fit_at(window, shift)).fold(fit, better)
        };
        let (upright, inverted) = ((3..10).fold(best(1.0), finer), best(-1.0));
        if inverted.correlation <= upright.correlation {
            return upright;
        }
        // Half a cycle later, a ringing shape looks much like its own negative.
        let inverted = (3..10).fold(inverted, finer);
        if 1.0 - inverted.correlation < 0.5 * (1.0 - upright.correlation) {
            inverted
        } else {
            upright
        }
    }
}

//! Fitting the mean shape of the artifacts to each of them.

use anyhow::Result;

use super::{Witness, median, quantile, scan};

/// Points of the shape in one sample.
const FINE: f64 = 8.0;
/// How far from its guess a pulse is looked for, in points.
const REACH: i32 = 12;
/// The most pulses that the shape is built from.
const EXAMPLES: usize = 2000;
/// The correlation with the shape from which an event is a pulse.
pub(super) const ALIKE: f64 = 0.8;

#[derive(Clone, Copy, Default)]
pub(super) struct Fit {
    /// A fractional sample index. For a [`Shape`], it counts from the middle of the window.
    pub centre: f64,
    pub amplitude: f64,
    /// The deviation that the misfit gives the amplitude.
    pub uncertainty: f64,
    pub correlation: f64,
    /// Most of the artifact lies beyond an end of the recording.
    pub is_cut: bool,
}

/// First differences, finely spaced, over a window and a margin on each side of it.
struct Shape(Vec<f64>);

impl Shape {
    const MARGIN: f64 = 3.0;

    /// The point at or before a sample of a window, and the way on to the next.
    fn locate(sample: usize, shift: f64) -> (usize, f64) {
        let point = (sample as f64 + Self::MARGIN - shift) * FINE;
        (point as usize, point.fract())
    }

    /// The least-squares shape, in which strong pulses count most.
    fn of(examples: &[(Vec<f64>, Fit)], length: usize) -> Self {
        let mut sums = vec![(0.0, 1e-300); Self::locate(length, -Self::MARGIN).0];
        for (window, fit) in examples.iter().filter(|(_, fit)| fit.correlation >= ALIKE) {
            for (sample, slope) in window.iter().enumerate().filter(|(_, slope)| !slope.is_nan()) {
                let (point, _) = Self::locate(sample, fit.centre);
                let exact = (sample as f64 + Self::MARGIN - fit.centre) * FINE;
                // Far points get a trace of weight, which fills the phases that no pulse had.
                for near in point.saturating_sub(7)..(point + 9).min(sums.len()) {
                    let distance = (near as f64 - exact).abs();
                    let weight = (1.0 - distance).max(0.0) + 1e-4 * (1.0 - distance / FINE);
                    sums[near].0 += weight * fit.amplitude * slope;
                    sums[near].1 += weight * fit.amplitude * fit.amplitude;
                }
            }
        }
        Self(sums.iter().map(|(sum, weight)| sum / weight).collect())
    }

    fn fit_at(&self, window: &[f64], shift: f64) -> Fit {
        let (mut both, mut own, mut other, mut missing) = (0.0, 1e-300, 1e-300, 0.0);
        for (sample, slope) in window.iter().enumerate() {
            let (point, way) = Self::locate(sample, shift);
            let expected = self.0[point] + way * (self.0[point + 1] - self.0[point]);
            if slope.is_nan() {
                missing += expected * expected;
            } else {
                (both, own, other) =
                    (both + slope * expected, own + expected * expected, other + slope * slope);
            }
        }
        let amplitude = both / own;
        Fit {
            centre: shift,
            amplitude,
            uncertainty: ((other - amplitude * both).abs() / own / window.len() as f64).sqrt(),
            correlation: both / own.sqrt() / other.sqrt(),
            is_cut: missing > own,
        }
    }

    fn fit(&self, window: &[f64]) -> Fit {
        let best = |around: f64, step: f64, reach: i32| {
            let fits = (-reach..=reach).map(|n| self.fit_at(window, around + f64::from(n) * step));
            fits.max_by(|a, b| a.correlation.total_cmp(&b.correlation)).unwrap_or_default()
        };
        let coarse = best(0.0, 1.0 / FINE, REACH);
        [4.0, 16.0, 64.0].iter().fold(coarse, |fit, finer| best(fit.centre, 1.0 / FINE / finer, 3))
    }
}

/// The shape of one channel's artifacts. All times are near their centres, and in order.
pub(super) struct Matcher {
    shape: Shape,
    /// A window reaches this many samples each way.
    half: usize,
}

impl Matcher {
    pub fn learn(witness: &mut Witness, guesses: &[f64]) -> Result<Self> {
        let width = median(witness.bursts.iter().map(|burst| (burst.last - burst.first) as f64));
        let half = (width as usize / 2 + 2).clamp(4, 256);
        let stride = guesses.len().div_ceil(EXAMPLES).max(1);
        let chosen: Vec<f64> = guesses.iter().copied().step_by(stride).collect();
        let mut examples = Vec::new();
        windows(witness, half, &chosen, |time, window| {
            let energy: f64 = window.iter().filter(|slope| !slope.is_nan()).map(|s| s * s).sum();
            let (centre, amplitude) = (time - time.round(), energy.sqrt());
            let fit = Fit { centre, amplitude, correlation: 1.0, ..Fit::default() };
            examples.push((window.to_vec(), fit));
        })?;
        // A glitch must not outweigh the pulses.
        let ceiling = 3.0 * quantile(examples.iter().map(|(_, fit)| fit.amplitude), 0.9);
        examples.retain(|(_, fit)| fit.amplitude <= ceiling);
        let mut shape = Shape::of(&examples, 2 * half + 1);
        for _ in 0..3 {
            examples.iter_mut().for_each(|(window, fit)| *fit = shape.fit(window));
            shape = Shape::of(&examples, 2 * half + 1);
        }
        Ok(Self { shape, half })
    }

    /// The best fit near each guess.
    pub fn search(&self, witness: &mut Witness, guesses: &[f64]) -> Result<Vec<Fit>> {
        let mut fits = Vec::with_capacity(guesses.len());
        windows(witness, self.half, guesses, |time, window| {
            let fit = self.shape.fit(window);
            fits.push(Fit { centre: time.round() + fit.centre, ..fit });
        })?;
        Ok(fits)
    }

    /// The fit at exactly each of these times.
    pub fn at(&self, witness: &mut Witness, times: impl Iterator<Item = f64>) -> Result<Vec<Fit>> {
        let mut fits = Vec::new();
        windows(witness, self.half, &times.collect::<Vec<_>>(), |centre, window| {
            fits.push(Fit { centre, ..self.shape.fit_at(window, centre - centre.round()) });
        })?;
        Ok(fits)
    }
}

/// Visits each of `times` with the first differences around the sample nearest to it.
fn windows(
    witness: &mut Witness,
    half: usize,
    times: &[f64],
    mut visit: impl FnMut(f64, &[f64]),
) -> Result<()> {
    let starts: Vec<i64> = times.iter().map(|time| time.round() as i64 - half as i64).collect();
    scan::slopes(witness.source, witness.channel, &starts, 2 * half + 1, |index, window| {
        visit(times[index], window);
    })
}

//! One channel's known inputs and raw codes, and what can be wrong with them.

use anyhow::{Result, bail, ensure};
use stimcore_signals::numbers::{extent, significant};

use super::sine;

/// A step back of this many standard deviations is not noise, even among millions of points.
const REVERSAL_SIGMAS: f64 = 14.0;
/// That noise's median change, for even steps: `0.6745 * sqrt(10 / 3)` standard deviations.
const MEDIAN_CHANGE_SIGMAS: f64 = 1.23;
/// A code that stays the same over this share of the inputs is stuck.
const STUCK_SHARE: f64 = 0.02;

/// Pairs of a known input and the code that it gave.
#[derive(Clone, Debug, PartialEq)]
pub struct Measurement {
    pub(super) name: String,
    /// In order of input.
    points: Vec<(f64, f64)>,
}

impl Measurement {
    /// From a ramp, or inputs in any other order. Pairs with a missing value are left out.
    pub fn ramp(name: &str, inputs: &[f64], codes: &[f64]) -> Self {
        let pairs = inputs.iter().copied().zip(codes.iter().copied());
        let mut points: Vec<_> = pairs.filter(|(a, b)| a.is_finite() && b.is_finite()).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { name: name.into(), points }
    }

    /// From the codes of a pure sine about zero, of unknown phase and roughly this frequency.
    /// Also returns the frequency found. Codes are taken to rise with the input.
    pub fn sine(
        name: &str,
        codes: &[f64],
        amplitude: f64,
        hz: f64,
        rate: f64,
    ) -> Result<(Self, f64)> {
        let tone = sine::find(codes, hz, rate)?;
        let inputs: Vec<f64> = (0..codes.len()).map(|n| amplitude * tone.phase(n).cos()).collect();
        Ok((Self::ramp(name, &inputs, codes), tone.cycles_per_sample() * rate))
    }

    /// Each input and its code, in order of input.
    pub fn points(&self) -> &[(f64, f64)] {
        &self.points
    }

    /// The lowest input and the highest.
    pub(super) fn inputs(&self) -> (f64, f64) {
        extent(self.points.iter().map(|point| point.0)).unwrap_or_default()
    }

    /// The lowest code and the highest.
    pub(super) fn codes(&self) -> (f64, f64) {
        extent(self.points.iter().map(|point| point.1)).unwrap_or_default()
    }

    /// 1 if the codes rise with the input, otherwise -1.
    pub(super) fn direction(&self) -> f64 {
        let half = self.points.len() / 2;
        let pairs = self.points[..half].iter().zip(self.points.iter().rev());
        pairs.map(|(low, high)| high.1 - low.1).sum::<f64>().signum()
    }

    /// The standard deviation of the codes, from how far each lies off its neighbours' line.
    /// Taking the change in that from point to point keeps curvature out of it.
    pub(super) fn noise(&self) -> f64 {
        let off_line = |three: &[(f64, f64)]| {
            let (before, point, after) = (three[0], three[1], three[2]);
            let width = after.0 - before.0;
            let share = if width > 0.0 { (point.0 - before.0) / width } else { 0.5 };
            let spread = (1.0 + share.powi(2) + (1.0 - share).powi(2)).sqrt();
            (point.1 - before.1 - share * (after.1 - before.1)) / spread
        };
        let change = |four: &[(f64, f64)]| (off_line(&four[1..]) - off_line(four)).abs();
        let mut changes: Vec<f64> = self.points.windows(4).map(change).collect();
        changes.sort_by(f64::total_cmp);
        changes.get(changes.len() / 2).map_or(0.0, |median| median / MEDIAN_CHANGE_SIGMAS)
    }

    /// Refuses codes that turn back by more than their noise, or that stand still.
    pub(super) fn check_monotonic(&self) -> Result<()> {
        let (direction, tolerance) = (self.direction(), REVERSAL_SIGMAS * self.noise() + 2.0);
        let mut furthest = self.points[0];
        for &(input, code) in &self.points {
            let advance = (code - furthest.1) * direction;
            ensure!(
                advance >= -tolerance,
                "the curve is not monotonic: the code turns back from {} at input {} to {code} at \
                 {}; look for a glitch there, or keep the input short of it",
                furthest.1,
                brief(furthest.0),
                brief(input)
            );
            if advance > 0.0 {
                furthest = (input, code);
            }
        }
        let (lowest, highest) = self.inputs();
        for run in self.points.chunk_by(|a, b| a.1 == b.1) {
            let (from, to) = (run[0], run[run.len() - 1]);
            if to.0 - from.0 > STUCK_SHARE * (highest - lowest) {
                bail!(
                    "the curve is not monotonic: the code stays at {} from input {} to {}; keep \
                     the input short of where the converter saturates",
                    from.1,
                    brief(from.0),
                    brief(to.0)
                );
            }
        }
        Ok(())
    }
}

/// To five significant digits, for a message.
pub(super) fn brief(value: f64) -> f64 {
    significant(value, 5)
}

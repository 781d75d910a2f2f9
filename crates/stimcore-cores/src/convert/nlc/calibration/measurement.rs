//! One channel's known inputs and raw codes, and what can be wrong with them.

use anyhow::{Result, bail, ensure};
use stimcore_signals::numbers::{extent, significant};

use super::{screen, sine, slips};

/// A step back of this many standard deviations is not noise, even among millions of points.
const REVERSAL_SIGMAS: f64 = 14.0;
/// That noise's median change, for even steps: `0.6745 * sqrt(10 / 3)` standard deviations.
const MEDIAN_CHANGE_SIGMAS: f64 = 1.23;
/// A code that stays the same over this share of the inputs is stuck.
const STUCK_SHARE: f64 = 0.02;
/// More outliers than this share of the points are no longer exceptions.
const MOST_OUTLIERS: f64 = 0.2;

/// Pairs of a known input and the code that it gave.
#[derive(Clone, Debug, PartialEq)]
pub struct Measurement {
    pub(super) name: String,
    /// In order of input.
    points: Vec<(f64, f64)>,
    /// The row of each, from 1.
    pub(super) rows: Vec<usize>,
    missing: usize,
    /// The rows that were left out.
    clipped: Vec<usize>,
    outliers: Vec<usize>,
    /// Where a sine's phase jumps: the index of the sample after, and by how many samples.
    slips: Vec<(usize, f64)>,
}

impl Measurement {
    /// From a ramp, or inputs in any other order. Pairs with a missing value are left out, and so
    /// are outliers and clipped codes; [`Measurement::note`] counts them.
    pub fn ramp(name: &str, inputs: &[f64], codes: &[f64]) -> Self {
        let count = inputs.len().min(codes.len());
        let mut rows: Vec<_> =
            (1..=count).filter(|row| (inputs[row - 1] + codes[row - 1]).is_finite()).collect();
        rows.sort_by(|a, b| inputs[a - 1].total_cmp(&inputs[b - 1]));
        let points = rows.iter().map(|row| (inputs[row - 1], codes[row - 1])).collect();
        let (name, missing) = (name.into(), count - rows.len());
        let mut measured =
            Self { name, points, rows, missing, clipped: vec![], outliers: vec![], slips: vec![] };
        measured.screen();
        measured
    }

    /// A plateau hides small outliers, and an outlier can hide a plateau.
    fn screen(&mut self) {
        let (all, spikes) = (self.clone(), screen::outliers(&self.points));
        self.outliers = self.remove(|n| spikes[n]);
        let (lowest, highest) = self.inputs();
        let (span, noise) = (highest - lowest, self.noise());
        let bottom = screen::plateau(self.points.iter(), span, noise);
        let top = screen::plateau(self.points.iter().rev(), span, noise);
        let (count, sound) = (self.points.len(), bottom..self.points.len() - top);
        if sound.len() < count && !sound.is_empty() {
            let inputs = self.points[sound.start].0..=self.points[sound.end - 1].0;
            *self = all;
            let beyond: Vec<_> =
                self.points.iter().map(|point| !inputs.contains(&point.0)).collect();
            self.clipped = self.remove(|n| beyond[n]);
            let spikes = screen::outliers(&self.points);
            self.outliers = self.remove(|n| spikes[n]);
        }
    }

    /// Removes points by their index, and gives their rows in order.
    fn remove(&mut self, is_out: impl Fn(usize) -> bool) -> Vec<usize> {
        let (out, kept): (Vec<_>, Vec<_>) = (0..self.points.len()).partition(|&n| is_out(n));
        let mut removed: Vec<_> = out.iter().map(|&n| self.rows[n]).collect();
        removed.sort_unstable();
        (self.points, self.rows) = kept.iter().map(|&n| (self.points[n], self.rows[n])).unzip();
        removed
    }

    /// From the codes of a pure sine about zero, of unknown phase and roughly this frequency.
    /// Also returns the frequency found. Codes are taken to rise with the input. Where samples
    /// were lost, the phase is found afresh.
    pub fn sine(
        name: &str,
        codes: &[f64],
        amplitude: f64,
        hz: f64,
        rate: f64,
    ) -> Result<(Self, f64)> {
        let (mut tone, mut wave) = sine::find(codes, hz, rate)?;
        let measure = |tone: &sine::Tone| {
            let inputs: Vec<_> =
                (0..codes.len()).map(|n| amplitude * tone.phase(n).cos()).collect();
            Self { slips: slips::slips(tone), ..Self::ramp(name, &inputs, codes) }
        };
        let mut measured = measure(&tone);
        if !measured.clipped.is_empty() {
            // A few harmonics cannot follow flat peaks, so the phase is better without them.
            measured.clipped.iter().for_each(|row| wave[row - 1] = f64::NAN);
            sine::polish(&wave, &mut tone)?;
            measured = measure(&tone);
        }
        Ok((measured, tone.cycles_per_sample() * rate))
    }

    /// Counts what was left out or mended, if anything was. Rows are counted from 1.
    pub fn note(&self) -> Option<String> {
        let few = |texts: Vec<String>| {
            let more = if texts.len() > 5 { ", …" } else { "" };
            texts[..texts.len().min(5)].join(", ") + more
        };
        let rows = few(self.outliers.iter().take(6).map(usize::to_string).collect());
        let counts = [
            (self.missing, "missing".into()),
            (self.clipped.len(), "clipped".into()),
            (self.outliers.len(), format!("as outliers (row {rows})")),
        ];
        let left_out: Vec<_> =
            counts.iter().filter(|(n, _)| *n > 0).map(|(n, why)| format!("{n} {why}")).collect();
        let total = self.points.len() + counts.iter().map(|(count, _)| count).sum::<usize>();
        let mut parts = Vec::new();
        if !left_out.is_empty() {
            parts.push(format!("of {total} samples, left out {}", left_out.join(", ")));
        }
        if !self.slips.is_empty() {
            let slip = |&(at, samples): &(usize, f64)| {
                let how = if samples > 0.0 { "dropped" } else { "repeated" };
                format!("{} {how} near row {}", significant(samples.abs(), 2), at + 1)
            };
            let (count, slips) =
                (self.slips.len(), few(self.slips.iter().take(6).map(slip).collect()));
            parts.push(format!(
                "the fit follows the phase across lost samples ({slips}; places in all: {count})"
            ));
        }
        (!parts.is_empty()).then(|| format!("channel {:?}: {}", self.name, parts.join("; ")))
    }

    pub(super) fn check_outliers(&self) -> Result<()> {
        let (count, total) = (self.outliers.len(), self.outliers.len() + self.points.len());
        ensure!(
            count as f64 <= MOST_OUTLIERS * total as f64,
            "the codes do not follow the input: {count} of {total} are outliers, from row {}; \
             check the signal",
            self.outliers[0]
        );
        Ok(())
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
        let (mut furthest, mut furthest_row) = (self.points[0], self.rows[0]);
        for (&(input, code), &row) in self.points.iter().zip(&self.rows) {
            let advance = (code - furthest.1) * direction;
            ensure!(
                advance >= -tolerance,
                "the curve is not monotonic: the code turns back from {} at input {} (row \
                 {furthest_row}) to {code} at {} (row {row}); look for a glitch there, or keep the \
                 input short of it",
                furthest.1,
                brief(furthest.0),
                brief(input)
            );
            if advance > 0.0 {
                (furthest, furthest_row) = ((input, code), row);
            }
        }
        let (lowest, highest) = self.inputs();
        for run in self.points.chunk_by(|a, b| a.1 == b.1) {
            let (from, to) = (run[0], run[run.len() - 1]);
            if to.0 - from.0 > STUCK_SHARE * (highest - lowest) {
                bail!(
                    "the curve is not monotonic: the code stays at {} from input {} to {}; check \
                     that the source and the converter both ran there",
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

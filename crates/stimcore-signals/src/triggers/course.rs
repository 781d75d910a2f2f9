//! Where one averaged artifact starts and ends.
//!
//! An artifact has a sharp part, perhaps a second edge, and a tail that only dies away. Whatever
//! grows after that is the tissue's answer.

use super::profile::{BEND_NOISE, Lag, SLOPE_NOISE};
use super::quantile;

/// A second edge has at least this share of the first one's slope.
const EDGE: f64 = 0.25;
/// A level within this many standard errors of rest, or this share of the noise, is at rest.
const ERRORS: f64 = 3.5;
const NEGLIGIBLE: f64 = 0.3;

/// The lags of one channel, from the first sample after the trigger.
pub(super) struct Course<'a> {
    lags: &'a [Lag],
    /// The pause that ends a sharp part.
    pause: usize,
    /// The variance to assume for a level that too few pulses show.
    wander: f64,
}

/// Lengths in samples from the trigger.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    /// Up to the end of the last edge.
    pub sharp: usize,
    /// Up to where the tail sinks into the noise, and a safe way beyond that.
    pub seen: usize,
    pub safe: usize,
}

fn greatest(lags: &[Lag], part: impl Fn(&Lag) -> f64) -> f64 {
    lags.iter().map(part).fold(0.0, f64::max)
}

/// For each place, the greatest of `values` from there on, and after them minus infinity.
fn later_peaks(values: impl DoubleEndedIterator<Item = f64>) -> Vec<f64> {
    let mut peaks = vec![f64::NEG_INFINITY];
    values.rev().for_each(|value| peaks.push(value.max(peaks[peaks.len() - 1])));
    peaks.reverse();
    peaks
}

/// The samples by which the artifact starts ahead of `lags[before]`.
pub(super) fn lead(lags: &[Lag], before: usize) -> usize {
    let power = |lag: &Lag| lag.slope.power();
    let peak = greatest(&lags[..lags.len().min(3 * before + 4)], power);
    let floor = quantile(lags.iter().map(power), 0.2).max(SLOPE_NOISE);
    let threshold = (3.0 * floor).max(1e-6 * peak).max(2.0 * power(&lags[0]));
    // One spike, or one stray artifact, raises the power of a lag but not its mean.
    let is_raised = |lag: &Lag| power(lag) > threshold && lag.shows_something();
    lags[..before].iter().position(is_raised).map_or(0, |onset| before - onset)
}

impl<'a> Course<'a> {
    /// `spread` is the channel's, in units of its noise.
    pub fn new(lags: &'a [Lag], pause: usize, spread: f64) -> Self {
        let least = (greatest(lags, |lag| lag.slope.count) / 4.0).max(1.0);
        let known =
            lags.iter().rposition(|lag| lag.slope.count >= least).map_or(0, |last| last + 1);
        Self { lags: &lags[..known], pause, wander: 4.0 * spread * spread }
    }

    /// The lags within which an artifact starts.
    fn prompt(&self) -> &[Lag] {
        &self.lags[..self.lags.len().min(2 * self.pause + 4)]
    }

    /// The extent of an artifact that is too weak to stand out of the noise of a single pulse.
    pub fn faint(&self) -> Option<Extent> {
        let last = self.prompt().iter().rposition(|lag| lag.slope.is_locked(SLOPE_NOISE))?;
        Some(self.tail(0, last + 1))
    }

    /// `None` if nothing sharp follows the trigger.
    pub fn extent(&self) -> Option<Extent> {
        let floor = quantile(self.lags.iter().map(Lag::bend_power), 0.2).max(BEND_NOISE);
        let peak = greatest(self.prompt(), Lag::bend_power);
        let threshold = (4.0 * floor).min(0.1 * peak).max(4.0 * BEND_NOISE).max(1e-3 * peak);
        let is_sharp = |lag: &Lag| lag.bend_power() > threshold && lag.shows_something();
        let end_of_run = |start: usize| {
            let extend = |last: usize, n: usize| if n - last <= self.pause { n } else { last };
            (start..self.lags.len()).filter(|&n| is_sharp(&self.lags[n])).fold(start, extend) + 1
        };
        let first = end_of_run(self.prompt().iter().position(is_sharp)?);
        let steepest = greatest(&self.lags[..first], |lag| lag.slope.power());
        let abruptness = greatest(&self.lags[..first], Lag::bend_power) / steepest;
        let is_edge = |&n: &usize| {
            let around =
                &self.lags[n.saturating_sub(self.pause)..self.lags.len().min(n + self.pause)];
            let slope = self.lags[n].slope;
            slope.value().powi(2) > EDGE * EDGE * steepest
                && slope.is_locked(SLOPE_NOISE)
                && greatest(around, Lag::bend_power)
                    > 0.25 * abruptness * greatest(around, |lag| lag.slope.power())
        };
        Some(match (first..self.lags.len()).rfind(is_edge) {
            Some(edge) => self.tail(edge.saturating_sub(self.pause), end_of_run(edge)),
            None => self.tail(0, first),
        })
    }

    /// Follows the tail of the sharp part that lies from `start` to `sharp`.
    fn tail(&self, start: usize, sharp: usize) -> Extent {
        let count = self.lags.len();
        let level: Vec<f64> = self.lags.iter().map(|lag| lag.level.value()).collect();
        let doubt = |lag: &Lag| {
            let least = if lag.level.count < 4.0 { self.wander } else { 0.0 };
            (ERRORS * lag.level.error(least.max(SLOPE_NOISE))).max(NEGLIGIBLE)
        };
        let doubt: Vec<f64> = self.lags.iter().map(doubt).collect();
        // A stretch must be long enough not to be taken for rest where a wave crosses zero.
        let ahead = |n: usize| (n + (n.saturating_sub(start) / 4).max(2)).min(count - 1);
        let pace = |n: usize| (level[ahead(n)] - level[n]).abs() / (ahead(n) - n).max(1) as f64;
        let paces = later_peaks((0..count).map(pace));
        let [highs, lows] =
            [1.0, -1.0].map(|sign| later_peaks((0..count).map(|n| sign * level[n] - doubt[n])));
        let is_over = |&n: &usize| {
            let (later, peak) = (count.min(2 * n - start), highs[n].max(lows[n]));
            let is_at_rest = (n..=ahead(n)).all(|at| level[at].abs() < doubt[at]);
            let is_settled = later < count && highs[n] < level[n] && lows[n] < -level[n];
            let gives_way = pace(n) < 1.25 * paces[later]
                && (n..=ahead(n)).all(|at| level[at].abs() < 0.5 * peak);
            is_at_rest || is_settled || gives_way
        };
        let Some(seen) = (sharp..count.saturating_sub(2)).find(is_over) else {
            return Extent { sharp, seen: count, safe: count + 2 };
        };
        // Slopes show a short tail for longer than levels do, which wander with the signal.
        let slope = |n: usize| self.lags[n].slope;
        let fades = |&n: &usize| {
            let share = slope(n).value() / slope(n - 1).value();
            slope(n).is_locked(SLOPE_NOISE) && (0.0..0.97).contains(&share)
        };
        let seen = (seen..count).take_while(fades).last().unwrap_or(seen);
        // A tail goes on a little after it has sunk into the noise.
        let most = seen + (seen - start) / 4 + 2;
        let rises = |&n: &usize| level[n].abs() > level[seen].abs() + doubt[n];
        let safe = (seen..most.min(count)).find(rises).unwrap_or(most);
        Extent { sharp, seen, safe }
    }
}

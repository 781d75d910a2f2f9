//! What remains where a template or a blanked stretch ends, and under tails that overlap.

use std::ops::Range;

use super::segment::{HELD, MISSING, Scale, Segment};
use crate::metrics::Spread;

/// A mean is believed at this many standard errors.
const SURE: f64 = 5.0;
/// A shift matters from this many deviations of the signal, or of its steps.
const SHIFT: f64 = 0.5;
const STEP: f64 = 3.0;
/// A table that has seen a few windows is off by less than this many deviations of the signal.
/// A response that has only begun is smaller too.
const LARGE: f64 = 2.0;
const FEWEST_WINDOWS: f64 = 5.0;
/// The lags at which a train is probed, after its first pulse and after its last.
const LAGS: usize = 16;

/// The stretches that `window` covers after each of `pulses`, joined where they touch.
pub fn merged(pulses: &[f64], window: Range<isize>) -> Vec<Range<usize>> {
    let mut windows: Vec<Range<usize>> = Vec::new();
    for pulse in pulses {
        let at = |offset: isize| (pulse.floor() + 1.0 + offset as f64) as usize;
        match windows.last_mut() {
            Some(last) if at(window.start) <= last.end => last.end = last.end.max(at(window.end)),
            _ => windows.push(at(window.start)..at(window.end)),
        }
    }
    windows
}

struct Open {
    /// The output just before the window, and then where drift has taken it.
    baseline: f64,
    /// The value of largest size that was removed in it, whose sign is the pulse's polarity.
    peak: f64,
    /// The output over the baseline, at each probe that has been met.
    probed: Vec<(usize, f64)>,
}

/// One measure of every window: as it comes, and with the pulse's polarity, which may alternate.
type Means = [Spread; 2];

#[derive(Default)]
pub struct Ends {
    /// The first window that has not ended.
    next: usize,
    open: Option<Open>,
    /// From the sample before a window to the one after it.
    shifts: Means,
    /// The input's step to that one.
    slopes: Means,
    /// Within the windows of trains.
    probes: [[Means; 2]; LAGS],
}

impl Ends {
    /// `length` is that of a single pulse's window.
    pub fn add_windows(&mut self, segment: &Segment, windows: &[Range<usize>], length: usize) {
        let (start, end) = (segment.start, segment.start + segment.indices().len());
        while let Some(window) = windows.get(self.next).filter(|window| window.start < end) {
            let here = window.start.max(start)..window.end.min(end);
            let drift = drift(segment);
            here.clone().for_each(|now| self.inside(segment, now - start + 1, drift));
            if let Some(open) = self.open.as_mut().filter(|_| window.len() > length) {
                for probe in 0..2 * LAGS {
                    let lag = (length - 1) * (probe / 2 + 1).pow(2) / LAGS.pow(2);
                    let now = lag + [window.start, window.end - length][probe % 2];
                    if here.contains(&now) && segment.flags[now - start + 1] == 0 {
                        let baseline = open.baseline - drift * (here.end - 1 - now) as f64;
                        open.probed.push((probe, segment.after[now - start + 1] - baseline));
                    }
                }
            }
            if window.end >= end {
                return;
            }
            self.leave(segment, window.end - start + 1);
            self.next += 1;
        }
    }

    /// Takes each run of stand-ins for a window.
    pub fn add_flagged(&mut self, segment: &Segment) {
        let drift = drift(segment);
        for n in segment.indices() {
            if segment.flags[n] & HELD != 0 {
                self.inside(segment, n, drift);
            } else if self.open.is_some() {
                self.leave(segment, n);
            }
        }
    }

    #[inline]
    fn inside(&mut self, segment: &Segment, n: usize, drift: f64) {
        let first = || Open { baseline: segment.after[n - 1], peak: 0.0, probed: Vec::new() };
        let open = self.open.get_or_insert_with(first);
        open.baseline += drift;
        if segment.removed(n).abs() > open.peak.abs() {
            open.peak = segment.removed(n);
        }
    }

    fn leave(&mut self, segment: &Segment, n: usize) {
        let present = (segment.flags[n] | segment.flags[n - 1]) & MISSING == 0;
        let Some(open) = self.open.take().filter(|_| present) else { return };
        let push = |means: &mut Means, value: f64| {
            means[0].push(value);
            means[1].push(value * open.peak.signum());
        };
        push(&mut self.shifts, segment.after[n] - open.baseline - drift(segment));
        push(&mut self.slopes, segment.before[n] - segment.before[n - 1]);
        open.probed.iter().for_each(|&(at, value)| push(&mut self.probes[at / 2][at % 2], value));
    }

    /// The mean size of what remains, if it is sure and matters beside a signal of this scale.
    pub fn remainder(&self, scale: Scale) -> Option<f64> {
        let size = |(shift, slope): (&Spread, &Spread)| {
            let shift = sure_mean(shift, SURE, (SHIFT * scale.level).min(STEP * scale.step))?;
            let grows = sure_mean(slope, SURE / 2.0, 0.0).is_some_and(|slope| slope * shift > 0.0);
            Some(shift.abs()).filter(|&size| !grows || size > LARGE * scale.level)
        };
        self.shifts.iter().zip(&self.slopes).filter_map(size).reduce(f64::max)
    }

    /// The same for the worst moment at which a train starts or ends.
    pub fn within_trains(&self, scale: Scale) -> Option<f64> {
        let probes = self.probes.iter().flatten().flatten();
        let means = probes.filter_map(|probe| sure_mean(probe, SURE, LARGE * scale.level));
        means.map(f64::abs).reduce(f64::max)
    }
}

/// The output's mean step.
fn drift(Segment { after, .. }: &Segment) -> f64 {
    (after[after.len() - 1] - after[0]) / after.len() as f64
}

/// The mean, if its size exceeds `least` and this many standard errors.
fn sure_mean(spread: &Spread, errors: f64, least: f64) -> Option<f64> {
    let least = least.max(errors * (spread.variance() / spread.count).sqrt());
    Some(spread.mean()).filter(|mean| spread.count >= FEWEST_WINDOWS && mean.abs() > least)
}

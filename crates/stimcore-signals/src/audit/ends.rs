//! What remains where a template or a blanked stretch ends.

use std::ops::Range;

use super::segment::{HELD, MISSING, Scale, Segment};
use crate::metrics::Spread;

/// A mean is believed at this many standard errors.
const SURE: f64 = 5.0;
/// A shift matters from this many deviations of the signal, and a step from this many of its steps.
const SHIFT: f64 = 0.5;
const STEP: f64 = 3.0;
const FEWEST_WINDOWS: f64 = 5.0;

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

#[derive(Clone, Copy)]
struct Open {
    /// The output just before the window.
    baseline: f64,
    /// The value of largest size that was removed in it, whose sign is the pulse's polarity.
    peak: f64,
}

/// Each pair is taken as it comes, and with the pulse's polarity, which may alternate.
#[derive(Default)]
pub struct Ends {
    /// The first window that has not ended.
    next: usize,
    open: Option<Open>,
    /// From the sample before a window to the one after it.
    shifts: [Spread; 2],
    /// From its last sample to the one after it.
    steps: [Spread; 2],
}

impl Ends {
    pub fn add_windows(&mut self, segment: &Segment, windows: &[Range<usize>]) {
        let (start, end) = (segment.start, segment.start + segment.indices().len());
        while let Some(window) = windows.get(self.next).filter(|window| window.start < end) {
            for now in window.start.max(start)..window.end.min(end) {
                self.inside(segment, now - start + 1);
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
        for n in segment.indices() {
            if segment.flags[n] & HELD != 0 {
                self.inside(segment, n);
            } else if self.open.is_some() {
                self.leave(segment, n);
            }
        }
    }

    #[inline]
    fn inside(&mut self, segment: &Segment, n: usize) {
        let open = self.open.get_or_insert(Open { baseline: segment.after[n - 1], peak: 0.0 });
        if segment.removed(n).abs() > open.peak.abs() {
            open.peak = segment.removed(n);
        }
    }

    fn leave(&mut self, segment: &Segment, n: usize) {
        let present = (segment.flags[n] | segment.flags[n - 1]) & MISSING == 0;
        let Some(open) = self.open.take().filter(|_| present) else { return };
        let bases = [open.baseline, segment.after[n - 1]];
        for (spreads, base) in [&mut self.shifts, &mut self.steps].into_iter().zip(bases) {
            spreads[0].push(segment.after[n] - base);
            spreads[1].push((segment.after[n] - base) * open.peak.signum());
        }
    }

    /// The mean size of what remains, if it is sure and matters beside a signal of this scale.
    pub fn remainder(&self, scale: Scale) -> Option<f64> {
        let size = |spread: &Spread, least: f64| {
            let least = least.max(SURE * (spread.variance() / spread.count).sqrt());
            Some(spread.mean().abs()).filter(|&size| spread.count >= FEWEST_WINDOWS && size > least)
        };
        let shifts = self.shifts.iter().filter_map(|shift| size(shift, SHIFT * scale.level));
        let steps = self.steps.iter().filter_map(|step| size(step, STEP * scale.step));
        shifts.chain(steps).reduce(f64::max)
    }
}

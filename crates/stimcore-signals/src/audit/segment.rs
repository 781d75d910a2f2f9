//! A stretch of one channel, and the size of its ordinary signal.

use crate::numbers::median;

pub const HELD: u8 = 1 | 4;
pub const CLIPPED: u8 = 2;
pub const TRAINING: u8 = 8;
pub const MISSING: u8 = 16;

/// A step of this many deviations is no part of the ordinary signal.
pub const STEEP: f64 = 8.0;
/// The samples from which a median is taken.
const PROBES: usize = 128;
/// A normal distribution's deviation over its median size.
const DEVIATIONS_PER_MEDIAN: f64 = 1.4826;

/// Index 0 repeats the last sample of the segment before, so that every step is seen once.
/// A missing value repeats the one before it.
#[derive(Default)]
pub struct Segment {
    /// The recording's index of the sample at index 1.
    pub start: usize,
    pub before: Vec<f64>,
    pub after: Vec<f64>,
    /// Empty without a reference.
    pub reference: Vec<f64>,
    pub flags: Vec<u8>,
}

/// Deviations of the output that artifacts and spikes hardly move.
#[derive(Clone, Copy, Default)]
pub struct Scale {
    pub level: f64,
    /// Of the steps between samples.
    pub step: f64,
}

/// Something that happened more than once.
#[derive(Clone, Copy, Default)]
pub struct Occurrences {
    pub count: usize,
    pub size: f64,
    /// The recording's index of the first.
    pub first: usize,
}

impl Occurrences {
    /// Keeps the largest size.
    pub fn push(&mut self, at: usize, size: f64) {
        let first = if self.count == 0 { at } else { self.first };
        *self = Self { count: self.count + 1, size: self.size.max(size), first };
    }
}

impl Segment {
    #[inline]
    pub fn push(&mut self, before: f64, after: f64, flags: u8) {
        if !(before.is_finite() && after.is_finite()) {
            let last = |wave: &[f64]| wave.last().copied().unwrap_or(0.0);
            return self.append(last(&self.before), last(&self.after), MISSING);
        }
        self.append(before, after, flags);
    }

    #[inline]
    fn append(&mut self, before: f64, after: f64, flags: u8) {
        for _ in 0..1 + usize::from(self.flags.is_empty()) {
            self.before.push(before);
            self.after.push(after);
            self.flags.push(flags);
        }
    }

    /// Follows each [`push`](Self::push), if there is a reference.
    #[inline]
    pub fn push_reference(&mut self, value: f64) {
        let value =
            if value.is_finite() { value } else { self.reference.last().copied().unwrap_or(0.0) };
        while self.reference.len() < self.flags.len() {
            self.reference.push(value);
        }
    }

    pub fn advance(&mut self) {
        let count = self.flags.len() - 1;
        self.start += count;
        self.flags.drain(..count);
        for wave in [&mut self.before, &mut self.after, &mut self.reference] {
            wave.drain(..count.min(wave.len()));
        }
    }

    /// The indices of its own samples.
    pub fn indices(&self) -> std::ops::Range<usize> {
        1..self.flags.len()
    }

    #[inline]
    pub fn removed(&self, n: usize) -> f64 {
        self.before[n] - self.after[n]
    }

    /// The third difference of one of its waves, about the step to `n`. Zero at the ends.
    #[inline]
    pub fn jerk(&self, wave: &[f64], n: usize) -> f64 {
        let is_inside = (2..self.flags.len() - 1).contains(&n);
        if is_inside { wave[n + 1] - 3.0 * (wave[n] - wave[n - 1]) - wave[n - 2] } else { 0.0 }
    }

    /// Whether the step to `n` is between two measurements.
    #[inline]
    pub fn is_measured(&self, n: usize) -> bool {
        (self.flags[n] | self.flags[n - 1]) & (HELD | MISSING) == 0
    }

    /// Some of the measured samples, at uneven distances so that no pulse train keeps in step.
    pub fn probes(&self) -> impl Iterator<Item = usize> {
        let count = self.flags.len() - 1;
        let golden =
            move |k: usize| 1 + ((k as f64 * 0.618_033_988_75).fract() * count as f64) as usize;
        (0..PROBES.min(count)).map(golden).filter(|&n| self.is_measured(n))
    }

    pub fn scale(&self) -> Scale {
        let levels: Vec<f64> = self.probes().map(|n| self.after[n]).collect();
        let centre = median(levels.iter().copied());
        Scale {
            level: deviation(levels.iter().map(|level| level - centre)),
            step: deviation(self.probes().map(|n| self.after[n] - self.after[n - 1])),
        }
    }
}

/// From the median size or, where coarse codes make that zero, the least size above it.
pub fn deviation(values: impl Iterator<Item = f64>) -> f64 {
    let sizes: Vec<f64> = values.map(f64::abs).collect();
    match median(sizes.iter().copied()) {
        0.0 => sizes.into_iter().filter(|&size| size > 0.0).reduce(f64::min).unwrap_or(0.0),
        size => DEVIATIONS_PER_MEDIAN * size,
    }
}

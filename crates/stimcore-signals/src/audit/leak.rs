//! How much of a reference's own signal is copied under pulses.

use super::segment::{CLIPPED, STEEP, Scale, Segment, deviation};
use crate::metrics::Spread;

/// The copy matters when it has half the power of the channel's own signal.
const LOUD: f64 = std::f64::consts::FRAC_1_SQRT_2;
/// A spike stands out from the samples this long before and after it, by this many deviations.
const SPIKE_SECONDS: f64 = 0.25e-3;
const SPIKE: f64 = 6.0;
const FEWEST_SPIKES: f64 = 10.0;
/// The untouched samples that a segment needs for its signals to be compared.
const FEWEST_PROBES: usize = 16;

pub struct Leak {
    /// [`SPIKE_SECONDS`] in samples.
    span: usize,
    /// Under artifacts, the sums of squared steps of what was removed and of the reference.
    removed: f64,
    reference: f64,
    /// Between artifacts, the logarithm of the reference's steps over the channel's.
    loudness: Spread,
    spikes: Spread,
    segments: f64,
}

impl Leak {
    pub fn new(rate: Option<f64>) -> Self {
        let span = rate.map_or(1, |rate| (SPIKE_SECONDS * rate) as usize).max(1);
        let [loudness, spikes] = [Spread::default(); 2];
        Self { span, removed: 0.0, reference: 0.0, loudness, spikes, segments: 0.0 }
    }

    pub fn add(&mut self, segment: &Segment, scale: Scale) {
        let Segment { before, after, reference, flags, .. } = segment;
        if reference.is_empty() {
            return;
        }
        for n in segment.indices() {
            let step = before[n] - after[n] - (before[n - 1] - after[n - 1]);
            let source = reference[n] - reference[n - 1];
            if step.abs() > STEEP * scale.step && (flags[n] | flags[n - 1]) & CLIPPED == 0 {
                self.removed += step * step;
                self.reference += source * source;
            }
        }
        // Rounding to codes changes even a sample that was left alone.
        let untouched = |n: usize| segment.removed(n).abs() <= scale.step / 2.0;
        let quiet: Vec<_> =
            segment.probes().filter(|&n| untouched(n) && untouched(n - 1)).collect();
        let steps = |wave: &[f64]| deviation(quiet.iter().map(|&n| wave[n] - wave[n - 1]));
        let ratio = steps(reference) / steps(before);
        if quiet.len() >= FEWEST_PROBES && ratio.is_normal() {
            self.loudness.push(ratio.ln());
        }
        self.segments += 1.0;
        self.find_spikes(segment);
    }

    /// The size of the channel's artifact over the reference's, by which the copy is scaled too.
    fn gain(&self) -> f64 {
        if self.reference > 0.0 { (self.removed / self.reference).sqrt() } else { 0.0 }
    }

    /// Counts the spikes that the output and the reference have, and the input has not.
    fn find_spikes(&mut self, segment: &Segment) {
        let Segment { before, after, reference, .. } = segment;
        let (span, gain) = (self.span, self.gain());
        let inner = 2 * span..after.len().saturating_sub(2 * span);
        let height =
            |wave: &[f64], n: usize| (wave[n] - (wave[n - span] + wave[n + span]) / 2.0).abs();
        let probes = segment.probes().filter(|n| inner.contains(n));
        let least = SPIKE * deviation(probes.map(|n| height(after, n)));
        let mut n = inner.start;
        while n < inner.end {
            let size = height(after, n);
            let copied = size > least
                && segment.flags[n] == 0
                && (n - span..=n + span).all(|near| height(before, near) < size / 2.0)
                && (size / 2.0..2.0 * size).contains(&(gain * height(reference, n)));
            if copied {
                self.spikes
                    .push((n..=n + span).map(|near| height(after, near)).fold(0.0, f64::max));
            }
            n += if copied { 4 * span } else { 1 };
        }
    }

    /// Whether there is a reference, and it is subtracted all the time.
    pub fn is_steady(&self) -> bool {
        self.loudness.count < self.segments / 2.0
    }

    /// The size of the copy over that of the channel's own signal, if it matters. Where the two
    /// signals were never seen alone, they are taken to be equally large.
    pub fn share(&self) -> Option<f64> {
        let loudness = if self.is_steady() { 1.0 } else { self.loudness.mean().exp() };
        Some(self.gain() * loudness).filter(|&share| share > LOUD)
    }

    /// The number of spikes that were copied and their mean size, if chance does not explain them.
    pub fn spikes(&self) -> Option<(usize, f64)> {
        (self.spikes.count >= FEWEST_SPIKES)
            .then(|| (self.spikes.count as usize, self.spikes.mean()))
    }
}

//! The stretches of a recording in which to look for periodic stimulation.
//!
//! A spectrum shows clean lines only if stimulation neither stops nor restarts within it, so the
//! stretches are those of a steady level.

use std::ops::Range;

use anyhow::Result;
use stimcore_signals::numbers;
use stimcore_signals::recording::{Health, Source, read_columns};
use stimcore_signals::triggers::{self, Condition, Level};

/// A level is steady while it stays within this factor.
const STEADY: f32 = 3.0;
pub const FEWEST_SAMPLES: usize = 512;
/// The values of all channels that are held at once.
const MOST_VALUES: usize = 1 << 24;

pub struct Overview {
    columns: Vec<usize>,
    /// For each of those.
    pub courses: Vec<Health>,
    pub levels: Vec<(Level, Condition)>,
    pub samples: usize,
    segment: usize,
    longest: usize,
}

fn quantile(values: &[f32], share: f64) -> f32 {
    numbers::quantile(values.iter().map(|&value| value.into()), share) as f32
}

impl Overview {
    pub fn new(source: &mut dyn Source, columns: &[usize], rate: f64) -> Result<Self> {
        let (courses, samples) = (Health::of(source, columns)?, source.info().samples);
        let segment = courses[0].segment();
        let longest = ((8.0 * rate) as usize).clamp(1 << 16, 1 << 18);
        let longest = longest.min(MOST_VALUES / columns.len());
        let levels = triggers::survey(source, columns, rate)?;
        Ok(Self { columns: columns.to_vec(), courses, levels, samples, segment, longest })
    }

    /// These samples of each channel. One that is missing, or a glitch, repeats the one before.
    pub fn load(&self, source: &mut dyn Source, range: &Range<usize>) -> Result<Vec<Vec<f64>>> {
        let mut waves = read_columns(source, &self.columns, range.clone())?;
        for (wave, (level, _)) in waves.iter_mut().zip(&self.levels) {
            wave.iter_mut().fold(level.median, |last, value| {
                *value =
                    if (*value - level.median).abs() < 1.5 * level.reach() { *value } else { last };
                *value
            });
        }
        Ok(waves)
    }

    /// The steady stretches, those with the most energy first, and then the recording's middle.
    pub fn stretches(&self) -> Vec<Range<usize>> {
        if self.samples < FEWEST_SAMPLES.max(self.segment) {
            return Vec::new();
        }
        let extremes = |course: &Health| [0.05, 0.98].map(|at| quantile(course.energies(), at));
        let most_by = |measure: fn([f32; 2]) -> f32| {
            let measured = self.courses.iter().map(|course| (measure(extremes(course)), course));
            measured.max_by(|a, b| a.0.total_cmp(&b.0)).map(|most| most.1)
        };
        let swing = most_by(|[low, high]| high - low);
        let contrast = most_by(|[low, high]| high / (low + 1e-6 * high + f32::MIN_POSITIVE));
        let mut found = Vec::new();
        for course in swing.into_iter().chain(contrast) {
            let total: f32 = course.energies().iter().sum();
            // Slow pulses need long segments, and short trains short ones.
            for span in [4, 1] {
                let levels: Vec<f32> =
                    course.energies().chunks(span).map(|c| c.iter().sum()).collect();
                for share in [1.0, 0.9, 0.5] {
                    let run = longest_run(&levels, quantile(&levels, share));
                    let energy = levels[run.clone()].iter().sum::<f32>() / total;
                    let (step, end) = (span * self.segment, run.end.saturating_sub(1));
                    let start = if run.start == 0 { 0 } else { (run.start + 1) * step };
                    let end = if run.end == levels.len() { self.samples } else { end * step };
                    found.push((energy, start..end.max(start)));
                }
            }
        }
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut stretches: Vec<Range<usize>> = Vec::new();
        for range in found.into_iter().map(|found| found.1).chain(Some(0..self.samples)) {
            let is_like = |known: &Range<usize>| {
                let shared = known.end.min(range.end).saturating_sub(known.start.max(range.start));
                4 * shared >= 3 * known.len().max(range.len())
            };
            if range.len() >= FEWEST_SAMPLES && !stretches.iter().any(is_like) {
                stretches.push(range);
            }
        }
        stretches.into_iter().map(|range| self.middle(range)).collect()
    }

    /// As much of the recording as is worth transforming.
    pub fn whole(&self) -> Range<usize> {
        self.middle(0..self.samples)
    }

    /// As much of `range` as is worth transforming, in a length with small factors.
    fn middle(&self, range: Range<usize>) -> Range<usize> {
        let length = range.len().min(self.longest);
        let length = length >> (length.ilog2() - 3) << (length.ilog2() - 3);
        let start = range.start + (range.len() - length) / 2;
        start..start + length
    }

    /// Whether something much steeper than anything in `range` happens on the channel.
    pub fn is_louder_elsewhere(&self, channel: usize, range: &Range<usize>) -> bool {
        let energies = self.courses[channel].energies();
        let most = |energies: &[f32]| energies.iter().copied().fold(0.0, f32::max);
        let inside = range.start / self.segment..range.end.div_ceil(self.segment);
        quantile(energies, 0.98) > 10.0 * most(&energies[inside])
    }
}

fn longest_run(levels: &[f32], level: f32) -> Range<usize> {
    let (mut best, mut start) = (0..0, 0);
    for (index, other) in levels.iter().enumerate() {
        if !(level / STEADY..=level * STEADY).contains(other) {
            start = index + 1;
        } else if index + 1 - start > best.len() {
            best = start..index + 1;
        }
    }
    best
}

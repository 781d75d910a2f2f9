//! Each channel's range, steps, missing samples and saturation, found in one pass.

use anyhow::Result;

use super::{Details, Info, Source, for_each_block};
use crate::text::quoted;

/// Noise makes an extreme value rare, so one that recurs this often is a limit.
const RAIL_HITS: usize = 10;
/// A channel with fewer levels than this repeats its extremes anyway.
const FEWEST_LEVELS: f64 = 30.0;
const SEGMENTS_A_SECOND: f64 = 16.0;
/// The most segments of one channel, and of all together.
const MOST_SEGMENTS: [usize; 2] = [1 << 15, 1 << 21];

/// The two highest levels of a signal, and how often each occurs.
#[derive(Clone, Copy, Debug)]
struct Top([(f64, usize); 2]);

impl Top {
    #[inline]
    fn push(&mut self, value: f64) {
        let [first, second] = &mut self.0;
        if value < second.0 {
            return;
        }
        if value > first.0 {
            *second = std::mem::replace(first, (value, 1));
        } else if value == first.0 {
            first.1 += 1;
        } else {
            *second = (value, if value == second.0 { second.1 + 1 } else { 1 });
        }
    }
}

/// What one channel is like, and what is wrong with it.
#[derive(Clone, Debug)]
pub struct Health {
    first_value: Option<f64>,
    /// The last value, and the size of the step to it.
    previous: (f64, f64),
    smallest_step: f64,
    /// Of the negated values, and of the values.
    extremes: [Top; 2],
    sum: f64,
    step_sum: f64,
    segment: usize,
    energies: Vec<f32>,
    present: usize,
    stuck: usize,
    missing: usize,
    first_missing: usize,
}

impl Health {
    /// That of each of `channels`. It takes a pass over `source`, unless that knows it.
    pub fn of(source: &mut dyn Source, channels: &[usize]) -> Result<Vec<Self>> {
        match source.health() {
            [] => Self::survey(source, channels, &|_| {}),
            known => Ok(channels.iter().map(|&channel| known[channel].clone()).collect()),
        }
    }

    fn survey(
        source: &mut dyn Source,
        channels: &[usize],
        progress: &dyn Fn(usize),
    ) -> Result<Vec<Self>> {
        let (Info { rate, samples, .. }, width) = (source.info(), source.info().channels.len());
        let most = MOST_SEGMENTS[0].min(MOST_SEGMENTS[1] / width.max(1));
        let segment = rate.map_or(256, |rate| (rate / SEGMENTS_A_SECOND) as usize);
        let unseen = Self {
            first_value: None,
            previous: (f64::NAN, f64::NAN),
            smallest_step: f64::INFINITY,
            extremes: [Top([(f64::NEG_INFINITY, 0); 2]); 2],
            sum: 0.0,
            step_sum: 0.0,
            segment: segment.max(16).max(samples / most),
            energies: Vec::new(),
            present: 0,
            stuck: 0,
            missing: 0,
            first_missing: usize::MAX,
        };
        let mut all = vec![unseen; channels.len()];
        for_each_block(source, |first, frames| {
            for (health, &channel) in all.iter_mut().zip(channels) {
                health.extend(frames[channel..].iter().step_by(width));
            }
            progress(first);
            Ok(())
        })?;
        Ok(all)
    }

    fn extend<'a>(&mut self, mut values: impl ExactSizeIterator<Item = &'a f64>) {
        while values.len() > 0 {
            let seen = self.present + self.missing;
            let room = self.segment - seen % self.segment;
            let energy: f64 = values.by_ref().take(room).map(|&value| self.push(value)).sum();
            self.energies.resize(seen / self.segment + 1, 0.0);
            self.energies[seen / self.segment] += energy as f32;
        }
    }

    /// Gives the square of the step to `value`.
    #[inline]
    fn push(&mut self, value: f64) -> f64 {
        if !value.is_finite() {
            self.first_missing = self.first_missing.min(self.present + self.missing);
            self.missing += 1;
            return 0.0;
        }
        self.first_value.get_or_insert(value);
        let step = (value - self.previous.0).abs().max(0.0);
        if step > 0.0 && step < self.smallest_step {
            self.smallest_step = step;
        }
        self.stuck += usize::from(step + self.previous.1 == 0.0);
        (self.present, self.previous) = (self.present + 1, (value, step));
        (self.sum, self.step_sum) = (self.sum + value, self.step_sum + step);
        self.extremes[0].push(-value);
        self.extremes[1].push(value);
        step * step
    }

    /// The least and the greatest sample, or zeros if there is none.
    pub fn range(&self) -> [f64; 2] {
        let [Top([low, _]), Top([high, _])] = self.extremes;
        if self.present == 0 { [0.0; 2] } else { [-low.0, high.0] }
    }

    /// Those of the two that recur, as a limit does.
    pub fn recurring_extremes(&self) -> Vec<f64> {
        let extremes = self.range().into_iter().zip(self.extremes);
        extremes
            .filter_map(|(value, Top([top, _]))| (top.1 >= RAIL_HITS).then_some(value))
            .collect()
    }

    /// The furthest that it gets from `centre`.
    pub fn reach(&self, centre: f64) -> f64 {
        let [low, high] = self.range();
        (high - centre).max(centre - low)
    }

    /// The mean of the samples.
    pub fn mean(&self) -> f64 {
        self.sum / self.present.max(1) as f64
    }

    /// The mean size of a step from one sample to the next.
    pub fn mean_step(&self) -> f64 {
        self.step_sum / self.present.max(1) as f64
    }

    /// The sum of the squared steps in each segment, which artifacts dominate and drift does not.
    pub fn energies(&self) -> &[f32] {
        &self.energies
    }

    /// The samples in a segment: a sixteenth of a second's, or more in a long recording.
    pub fn segment(&self) -> usize {
        self.segment
    }

    /// The number of samples that are missing or equal the two before them, as at a rail.
    pub fn stuck(&self) -> usize {
        self.stuck + self.missing
    }

    /// Whether any sample is missing.
    pub fn has_gaps(&self) -> bool {
        self.missing > 0
    }

    /// The values at which the recorder saturated, each with the number of samples at it.
    pub fn rails(&self) -> Vec<(f64, usize)> {
        let [Top([low, _]), Top([high, _])] = self.extremes;
        let analogue = high.0 + low.0 > FEWEST_LEVELS * self.smallest_step;
        // Samples pile up at a limit, whereas noise makes the next level in more common.
        let rail = |(Top([(level, hits), next]), sign): (Top, f64)| {
            let piled = (RAIL_HITS.max(4 * next.1)..self.present / 2).contains(&hits);
            (analogue && piled).then_some((sign * level, hits))
        };
        self.extremes.into_iter().zip([-1.0, 1.0]).filter_map(rail).collect()
    }
}

/// A source in which each NaN or infinity is replaced by the sample before it.
pub struct Filled {
    source: Box<dyn Source>,
    health: Vec<Health>,
    last: Vec<f64>,
    missing: Vec<usize>,
}

impl Filled {
    /// Reads all of `source` once, telling `progress` how many frames are done.
    pub fn new(mut source: Box<dyn Source>, progress: &dyn Fn(usize)) -> Result<Self> {
        let all: Vec<usize> = (0..source.info().channels.len()).collect();
        let health = Health::survey(&mut *source, &all, progress)?;
        let mut filled = Self { source, health, last: Vec::new(), missing: Vec::new() };
        filled.rewind()?;
        Ok(filled)
    }

    /// The state of each channel.
    pub fn health(&self) -> &[Health] {
        &self.health
    }

    /// Where the values that were replaced lie in the frames read last.
    pub fn replaced(&self) -> &[usize] {
        &self.missing
    }

    /// Names the missing samples, if there are any.
    pub fn note(&self) -> Option<String> {
        let channels = self.health.iter().zip(&self.info().channels);
        let (first, channel) = channels.min_by_key(|(health, _)| health.first_missing)?;
        let total: usize = self.health.iter().map(|health| health.missing).sum();
        (total > 0).then(|| {
            let (sample, name) = (first.first_missing, quoted(&channel.name));
            format!(
                "sample {sample} of channel {name} is NaN or infinite (missing in all: {total})"
            )
        })
    }
}

impl Source for Filled {
    fn info(&self) -> &Info {
        self.source.info()
    }

    fn details(&self) -> &Details {
        self.source.details()
    }

    fn health(&self) -> &[Health] {
        &self.health
    }

    fn replaced(&self) -> &[usize] {
        &self.missing
    }

    fn rewind(&mut self) -> Result<()> {
        // Zero before the first value would look like an artifact on a channel with an offset.
        self.last = self.health.iter().map(|health| health.first_value.unwrap_or(0.0)).collect();
        self.source.rewind()
    }

    fn read(&mut self, max_frames: usize, frames: &mut Vec<f64>) -> Result<usize> {
        let count = self.source.read(max_frames, frames)?;
        self.missing.clear();
        if self.health.iter().any(|health| health.missing > 0) {
            for (index, value) in frames.iter_mut().enumerate() {
                let last = &mut self.last[index % self.health.len()];
                if value.is_finite() {
                    *last = *value;
                } else {
                    *value = *last;
                    self.missing.push(index);
                }
            }
        }
        Ok(count)
    }
}

//! Missing samples and saturated amplifiers, found in one pass.

use anyhow::Result;

use super::{Details, Info, Source, for_each_block};
use crate::text::quoted;

/// Noise makes an extreme value rare, so one that recurs this often is a limit.
const RAIL_HITS: usize = 10;
/// A channel with fewer levels than this repeats its extremes anyway.
const FEWEST_LEVELS: f64 = 30.0;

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

/// What is wrong with one channel.
#[derive(Clone, Debug)]
pub struct Health {
    first_value: Option<f64>,
    previous: f64,
    smallest_step: f64,
    /// Of the negated values, and of the values.
    extremes: [Top; 2],
    present: usize,
    missing: usize,
    first_missing: usize,
}

impl Health {
    pub(crate) const UNSEEN: Self = Self {
        first_value: None,
        previous: f64::NAN,
        smallest_step: f64::INFINITY,
        extremes: [Top([(f64::NEG_INFINITY, 0); 2]); 2],
        present: 0,
        missing: 0,
        first_missing: usize::MAX,
    };

    #[inline]
    pub(crate) fn push(&mut self, value: f64) {
        if !value.is_finite() {
            self.first_missing = self.first_missing.min(self.present + self.missing);
            self.missing += 1;
            return;
        }
        self.first_value.get_or_insert(value);
        self.present += 1;
        let step = (value - std::mem::replace(&mut self.previous, value)).abs();
        if step > 0.0 && step < self.smallest_step {
            self.smallest_step = step;
        }
        self.extremes[0].push(-value);
        self.extremes[1].push(value);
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
        let mut health = vec![Health::UNSEEN; source.info().channels.len()];
        for_each_block(&mut *source, |first, frames| {
            for frame in frames.chunks_exact(health.len()) {
                health.iter_mut().zip(frame).for_each(|(health, &value)| health.push(value));
            }
            progress(first);
            Ok(())
        })?;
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

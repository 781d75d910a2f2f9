//! What a recording is like: each channel's range and steps.

use anyhow::Result;
use stimcore_signals::recording::{Source, for_each_block};

/// Noise makes an extreme value rare, so one that recurs this often may be a limit.
const RECURS: usize = 10;

#[derive(Clone, Debug)]
pub struct Survey {
    pub low: f64,
    pub high: f64,
    sum: f64,
    count: f64,
    last: Option<f64>,
    slope_sum: f64,
    slope_squares: f64,
    /// The samples at `low` and at `high`.
    hits: [usize; 2],
}

impl Survey {
    /// Every channel of `source`.
    pub fn all(source: &mut dyn Source) -> Result<Vec<Survey>> {
        let columns: Vec<usize> = (0..source.info().channels.len()).collect();
        Self::of(source, &columns)
    }

    /// These channels, in this order.
    pub fn of(source: &mut dyn Source, columns: &[usize]) -> Result<Vec<Survey>> {
        let [sum, count, slope_sum, slope_squares] = [0.0; 4];
        let (low, high, last, hits) = (f64::INFINITY, f64::NEG_INFINITY, None, [0; 2]);
        let blank = Survey { low, high, sum, count, last, slope_sum, slope_squares, hits };
        let (mut surveys, width) = (vec![blank; columns.len()], source.info().channels.len());
        for_each_block(source, |_, frames| {
            for frame in frames.chunks(width) {
                for (survey, &column) in surveys.iter_mut().zip(columns) {
                    survey.push(frame[column]);
                }
            }
            Ok(())
        })?;
        Ok(surveys)
    }

    #[inline]
    fn push(&mut self, value: f64) {
        if !value.is_finite() {
            return;
        }
        let slope = (value - self.last.replace(value).unwrap_or(value)).abs();
        if value <= self.low {
            (self.hits[0], self.low) = (1 + if value < self.low { 0 } else { self.hits[0] }, value);
        }
        if value >= self.high {
            (self.hits[1], self.high) =
                (1 + if value > self.high { 0 } else { self.hits[1] }, value);
        }
        self.sum += value;
        self.count += 1.0;
        self.slope_sum += slope;
        self.slope_squares += slope * slope;
    }

    pub fn mean(&self) -> f64 {
        self.sum / self.count.max(1.0)
    }

    pub fn is_flat(&self) -> bool {
        self.high <= self.low
    }

    /// The furthest that it gets from `centre`.
    pub fn reach(&self, centre: f64) -> f64 {
        (self.high - centre).max(centre - self.low).max(0.0)
    }

    /// The mean step from one sample to the next.
    pub fn mean_step(&self) -> f64 {
        self.slope_sum / self.count.max(1.0)
    }

    /// The RMS slope, which artifacts dominate and offsets and drift do not.
    pub fn artifact_size(&self) -> f64 {
        (self.slope_squares / self.count.max(1.0)).sqrt()
    }

    /// The least and the greatest value, where it recurs.
    pub fn recurring_extremes(&self) -> impl Iterator<Item = f64> {
        let extremes = [self.low, self.high].into_iter().zip(self.hits);
        extremes.filter_map(|(value, hits)| (hits >= RECURS).then_some(value))
    }
}

//! What a recording is like: each channel's range, and where stimulation starts.

use anyhow::Result;
use stimcore_signals::recording::{Source, for_each_block};

/// A slope this many times the mean so far is an artifact's, as it is for ASAR's gate.
pub const STEEP: f64 = 16.0;
/// Smaller ones than the steepest over this are taken for the neural signal's own events.
const MINOR: f64 = 50.0;
/// Slopes before the mean of them is believed.
const SETTLING: f64 = 32.0;

#[derive(Clone, Debug)]
pub struct Survey {
    pub low: f64,
    pub high: f64,
    sum: f64,
    count: f64,
    last: Option<f64>,
    slope_sum: f64,
    slope_squares: f64,
    steepest: f64,
    /// Each sample that was steep for its time and twice as steep as any such before it.
    records: Vec<(usize, f64)>,
}

impl Survey {
    /// Every channel of `source`.
    pub fn all(source: &mut dyn Source) -> Result<Vec<Survey>> {
        let columns: Vec<usize> = (0..source.info().channels.len()).collect();
        Self::of(source, &columns)
    }

    /// These channels, in this order.
    pub fn of(source: &mut dyn Source, columns: &[usize]) -> Result<Vec<Survey>> {
        let [sum, count, slope_sum, slope_squares, steepest] = [0.0; 5];
        let (low, high, last, records) = (f64::INFINITY, f64::NEG_INFINITY, None, Vec::new());
        let blank =
            Survey { low, high, sum, count, last, slope_sum, slope_squares, steepest, records };
        let (mut surveys, width) = (vec![blank; columns.len()], source.info().channels.len());
        for_each_block(source, |first, frames| {
            for (offset, frame) in frames.chunks(width).enumerate() {
                for (survey, &column) in surveys.iter_mut().zip(columns) {
                    survey.push(first + offset, frame[column]);
                }
            }
            Ok(())
        })?;
        Ok(surveys)
    }

    fn push(&mut self, index: usize, value: f64) {
        if !value.is_finite() {
            return;
        }
        let slope = (value - self.last.replace(value).unwrap_or(value)).abs();
        let record = self.records.last().map_or(0.0, |record| record.1);
        if self.count >= SETTLING
            && slope * self.count > STEEP * self.slope_sum
            && slope > 2.0 * record
        {
            self.records.push((index, slope));
        }
        (self.low, self.high) = (self.low.min(value), self.high.max(value));
        self.sum += value;
        self.count += 1.0;
        self.slope_sum += slope;
        self.slope_squares += slope * slope;
        self.steepest = self.steepest.max(slope);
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

    /// The first sample of stimulation, if a quiet stretch comes before it.
    pub fn onset(&self) -> Option<usize> {
        self.records.iter().find(|record| record.1 * MINOR >= self.steepest).map(|record| record.0)
    }
}

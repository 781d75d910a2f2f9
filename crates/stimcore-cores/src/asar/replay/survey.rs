//! What a recording is like: each channel's range, and where stimulation starts.

use anyhow::Result;
use stimcore_signals::recording::{Source, for_each_block};
use stimcore_signals::spectrum::{Spectrum, welch};

/// A slope this many times the mean so far is an artifact's, as it is for the gate.
const STEEP: f64 = 16.0;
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
        let [sum, count, slope_sum, slope_squares, steepest] = [0.0; 5];
        let (low, high, last, records) = (f64::INFINITY, f64::NEG_INFINITY, None, Vec::new());
        let blank =
            Survey { low, high, sum, count, last, slope_sum, slope_squares, steepest, records };
        let mut surveys = vec![blank; source.info().channels.len()];
        for_each_block(source, |first, frames| {
            for (offset, frame) in frames.chunks(surveys.len()).enumerate() {
                surveys
                    .iter_mut()
                    .zip(frame)
                    .for_each(|(survey, &value)| survey.push(first + offset, value));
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

    /// The RMS slope, which artifacts dominate and offsets and drift do not.
    pub fn artifact_size(&self) -> f64 {
        (self.slope_squares / self.count.max(1.0)).sqrt()
    }

    /// The first sample of stimulation, if a quiet stretch comes before it.
    pub fn onset(&self) -> Option<usize> {
        self.records.iter().find(|record| record.1 * MINOR >= self.steepest).map(|record| record.0)
    }
}

/// Whether `wave` holds pulses or spectral lines, which a neural signal with hum does not.
pub fn looks_stimulated(wave: &[f64], rate: f64) -> bool {
    let slopes: Vec<f64> = wave.windows(2).map(|pair| pair[1] - pair[0]).collect();
    if slopes.len() < 64 {
        return false;
    }
    let mut sizes: Vec<f64> = slopes.iter().map(|slope| slope.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    // Of a normal distribution, the 99th percentile of the size is 3.8 times the median.
    let has_pulses = sizes[sizes.len() * 99 / 100] > STEEP * sizes[sizes.len() / 2].max(1.0);
    has_pulses || has_line_beside_mains(&welch(wave, rate, (slopes.len() / 4).min(8192)))
}

fn has_line_beside_mains(spectrum: &Spectrum) -> bool {
    let stands_out = |bins: &[f64]| bins[4] > 100.0 * bins[0].max(bins[8]);
    let windows = spectrum.density.windows(9).zip(spectrum.bins().skip(4));
    let lines: Vec<f64> =
        windows.filter(|(bins, _)| stands_out(bins)).map(|(_, bin)| bin.0).collect();
    let near = |a: f64, b: f64| (a - b).abs() < 2.0 * spectrum.bin_hz + 0.003 * b;
    let is_hum = |mains: f64| {
        lines.iter().any(|&hz| near(hz, mains))
            && lines.iter().all(|&hz| near(hz, (hz / mains).round() * mains))
    };
    !lines.is_empty() && !is_hum(50.0) && !is_hum(60.0)
}

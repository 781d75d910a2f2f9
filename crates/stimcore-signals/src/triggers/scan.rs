//! Passes over a recording, in bounded memory.

use anyhow::Result;

use crate::recording::{Source, for_each_block};

/// Second differences, which are zero until there are three samples.
#[derive(Clone, Copy, Default)]
pub(super) struct Bend {
    last: Option<f64>,
    slope: Option<f64>,
}

impl Bend {
    #[inline]
    pub fn next(&mut self, value: f64) -> f64 {
        let slope = self.last.replace(value).map(|last| value - last);
        let before = std::mem::replace(&mut self.slope, slope);
        slope.zip(before).map_or(0.0, |(slope, before)| slope - before)
    }
}

/// Visits each sample of one channel with its index.
pub(super) fn samples(
    source: &mut dyn Source,
    channel: usize,
    mut visit: impl FnMut(usize, f64) -> Result<()>,
) -> Result<()> {
    let width = source.info().channels.len();
    for_each_block(source, |first, frames| {
        (first..)
            .zip(frames.chunks(width))
            .try_for_each(|(index, frame)| visit(index, frame[channel]))
    })
}

/// Visits the `length` first differences from each of `starts`, which are in order, with its
/// position among them. Differences beyond the recording are NaN.
pub(super) fn slopes(
    source: &mut dyn Source,
    channel: usize,
    starts: &[i64],
    length: usize,
    mut visit: impl FnMut(usize, &[f64]),
) -> Result<()> {
    let (mut ring, mut window) = (vec![f64::NAN; length], vec![0.0; length]);
    let (mut next, mut last, mut end) = (0, f64::NAN, 0);
    let mut serve = |ring: &[f64], end: i64, is_over: bool| {
        while let Some(&start) = starts.get(next).filter(|&&s| is_over || s + length as i64 <= end)
        {
            for (index, slope) in (start..).zip(&mut window) {
                let kept = (0..end).contains(&index) && end - index <= length as i64;
                *slope = if kept { ring[index as usize % length] } else { f64::NAN };
            }
            visit(next, &window);
            next += 1;
        }
    };
    samples(source, channel, |index, value| {
        ring[index % length] = value - std::mem::replace(&mut last, value);
        end = index as i64 + 1;
        serve(&ring, end, false);
        Ok(())
    })?;
    serve(&ring, end, true);
    Ok(())
}

//! Passes over a recording, in bounded memory.

use std::ops::Range;

use anyhow::Result;

use crate::recording::{Source, for_each_block};

/// A window may start this many samples before the one ahead of it.
const DISORDER: i64 = 1024;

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

/// Visits each of `spans` with its position among them, and with its samples on one of `channels`
/// after another. Samples beyond the recording are NaN. The spans start roughly in order.
pub(super) fn windows(
    source: &mut dyn Source,
    channels: &[usize],
    spans: impl IntoIterator<Item = Range<i64>>,
    mut visit: impl FnMut(usize, Range<i64>, &mut [f64]),
) -> Result<()> {
    source.rewind()?;
    let (width, count) = (source.info().channels.len(), channels.len());
    // `kept` holds the chosen channels of the frames up to `end`.
    let (mut kept, mut end, mut is_over) = (Vec::<f64>::new(), 0, false);
    let (mut frames, mut window) = (Vec::new(), Vec::new());
    for (index, span) in spans.into_iter().enumerate() {
        while end < span.end && !is_over {
            let wanted = (end - span.start + DISORDER).max(0) as usize * count;
            kept.drain(..kept.len().saturating_sub(wanted));
            let read = source.read(((1 << 16) / width).max(256), &mut frames)?;
            (end, is_over) = (end + read as i64, read == 0);
            for frame in frames.chunks_exact(width) {
                kept.extend(channels.iter().map(|&channel| frame[channel]));
            }
        }
        let first = end - (kept.len() / count) as i64;
        window.clear();
        for column in 0..count {
            window.extend(span.clone().map(|at| match (first..end).contains(&at) {
                true => kept[(at - first) as usize * count + column],
                false => f64::NAN,
            }));
        }
        visit(index, span, &mut window);
    }
    Ok(())
}

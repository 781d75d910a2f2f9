//! Recordings that are pieced together from arrays of any shape, as in MAT-files and NWB.

use std::ops::Range;
use std::rc::Rc;

use anyhow::Result;

use super::opened::Samples;
use super::stamps::{Stamps, Timing};

/// The values that are read at a time. Compressed data is slow to read in small parts.
const READ_AHEAD_VALUES: usize = 1 << 20;

/// An array in a file. Its first axis runs fastest.
pub(super) trait Grid {
    fn shape(&self) -> &[u64];

    /// The values within a range on each axis.
    fn read(&self, region: &[Range<u64>]) -> Result<Vec<f64>>;

    fn len(&self) -> u64 {
        self.shape().iter().fold(1, |count, &length| count.saturating_mul(length))
    }

    fn whole(&self) -> Vec<Range<u64>> {
        self.shape().iter().map(|&length| 0..length).collect()
    }

    /// The first of its longest axes.
    fn longest_axis(&self) -> usize {
        let lengths = self.shape().iter().enumerate().rev();
        lengths.max_by_key(|(_, length)| **length).map_or(0, |(axis, _)| axis)
    }

    /// Of a vector of time stamps.
    fn timing(&self) -> Result<Timing> {
        let (mut stamps, mut region, axis) = (Stamps::default(), self.whole(), self.longest_axis());
        for first in (0..self.len()).step_by(READ_AHEAD_VALUES) {
            region[axis] = first..self.len().min(first + READ_AHEAD_VALUES as u64);
            (first..).zip(self.read(&region)?).for_each(|(n, time)| stamps.push(n, time));
        }
        Ok(stamps.finish("sample"))
    }
}

/// Part of an array, which holds some channels for a stretch of time.
pub(super) struct Tile {
    pub grid: Rc<dyn Grid>,
    /// One element wide, but on the axes of time and channels.
    pub region: Vec<Range<u64>>,
    pub time_axis: usize,
    pub first_channel: usize,
    /// A value is `stored * gain + offset`: for each of its channels, or empty for none.
    pub scales: Vec<(f64, f64)>,
}

impl Tile {
    /// All of a vector or a matrix.
    pub fn new(grid: Rc<dyn Grid>, time_axis: usize, first_channel: usize) -> Self {
        Self { region: grid.whole(), grid, time_axis, first_channel, scales: Vec::new() }
    }

    pub fn samples(&self) -> usize {
        size(&self.region[self.time_axis])
    }

    pub fn channels(&self) -> usize {
        self.region.iter().map(size).product::<usize>() / self.samples().max(1)
    }

    /// Copies its samples from `first` on into whole frames of `width` channels.
    fn fill(&self, first: usize, frames: &mut [f64], width: usize) -> Result<()> {
        let (count, channels, mut region) =
            (frames.len() / width, self.channels(), self.region.clone());
        let start = region[self.time_axis].start + first as u64;
        region[self.time_axis] = start..start + count as u64;
        let interleaved = region[..self.time_axis].iter().any(|range| size(range) > 1);
        let (sample_step, channel_step) = if interleaved { (channels, 1) } else { (1, count) };
        let values = self.grid.read(&region)?;
        for (n, frame) in frames.chunks_exact_mut(width).enumerate() {
            for (c, value) in frame[self.first_channel..][..channels].iter_mut().enumerate() {
                let stored = values[n * sample_step + c * channel_step];
                *value = self.scales.get(c).map_or(stored, |(gain, offset)| stored * gain + offset);
            }
        }
        Ok(())
    }
}

fn size(range: &Range<u64>) -> usize {
    (range.end - range.start) as usize
}

/// Epochs one after another, each made of equally long tiles.
#[derive(Default)]
pub(super) struct Mosaic {
    /// Each with the samples that it holds.
    epochs: Vec<(Range<usize>, Vec<Tile>)>,
    width: usize,
    frames: Vec<f64>,
    /// The samples that `frames` holds.
    loaded: Range<usize>,
}

impl Mosaic {
    pub fn add_epoch(&mut self, tiles: Vec<Tile>) {
        let (first, length) = (self.samples(), tiles.first().map_or(0, Tile::samples));
        let ends = tiles.iter().map(|tile| tile.first_channel + tile.channels());
        self.width = ends.fold(self.width, usize::max);
        self.epochs.extend((length > 0).then_some((first..first + length, tiles)));
    }

    pub fn samples(&self) -> usize {
        self.epochs.last().map_or(0, |(samples, _)| samples.end)
    }

    pub fn channels(&self) -> usize {
        self.width
    }

    pub fn joins(&self) -> Vec<usize> {
        self.epochs.iter().skip(1).map(|(samples, _)| samples.start).collect()
    }

    fn load(&mut self, first: usize) -> Result<()> {
        let (samples, tiles) = &self.epochs[self.epochs.partition_point(|e| e.0.end <= first)];
        let count = (samples.end - first).min(READ_AHEAD_VALUES.div_ceil(self.width));
        self.loaded = 0..0;
        self.frames.clear();
        self.frames.resize(count * self.width, f64::NAN);
        for tile in tiles {
            tile.fill(first - samples.start, &mut self.frames, self.width)?;
        }
        self.loaded = first..first + count;
        Ok(())
    }
}

impl Samples for Mosaic {
    fn read(&mut self, first: usize, channels: &[usize], frames: &mut [f64]) -> Result<()> {
        for (n, frame) in (first..).zip(frames.chunks_exact_mut(channels.len())) {
            if !self.loaded.contains(&n) {
                self.load(n)?;
            }
            let all = &self.frames[(n - self.loaded.start) * self.width..];
            frame.iter_mut().zip(channels).for_each(|(value, &channel)| *value = all[channel]);
        }
        Ok(())
    }
}

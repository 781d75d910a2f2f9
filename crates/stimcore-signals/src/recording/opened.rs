//! The [`Source`] that every file becomes, once its format has described it.

use std::path::Path;

use anyhow::{Context, Result};

use super::description::some_of;
use super::info::find_channel;
use super::{Channel, ChannelKind, Description, Details, Info, Source, markers};
use crate::text::quoted;

/// The values in a block that is read to look through a file.
const SCAN_VALUES: usize = 1 << 16;

/// Where a format keeps its samples.
pub(super) trait Samples {
    /// Fills `frames` with these channels' samples from `first` on. What it leaves alone is NaN.
    fn read(&mut self, first: usize, channels: &[usize], frames: &mut [f64]) -> Result<()>;

    /// Visits the first `samples` frames of these channels, each with its index.
    fn scan(
        &mut self,
        samples: usize,
        channels: &[usize],
        visit: &mut dyn FnMut(usize, &[f64]),
    ) -> Result<()> {
        let Some(block) = SCAN_VALUES.checked_div(channels.len()) else { return Ok(()) };
        let mut frames = Vec::new();
        for first in (0..samples).step_by(block.max(1)) {
            frames.clear();
            frames.resize(block.clamp(1, samples - first) * channels.len(), f64::NAN);
            self.read(first, channels, &mut frames)?;
            (first..)
                .zip(frames.chunks_exact(channels.len()))
                .for_each(|(n, frame)| visit(n, frame));
        }
        Ok(())
    }
}

/// One list of samples for each channel.
impl Samples for Vec<Vec<f64>> {
    fn read(&mut self, first: usize, channels: &[usize], frames: &mut [f64]) -> Result<()> {
        for (n, frame) in (first..).zip(frames.chunks_exact_mut(channels.len())) {
            frame.iter_mut().zip(channels).for_each(|(value, &channel)| *value = self[channel][n]);
        }
        Ok(())
    }
}

/// What a format's reader gives.
pub(super) struct Found {
    samples: Box<dyn Samples>,
    description: Description,
}

impl Found {
    pub fn new(samples: impl Samples + 'static, description: Description) -> Self {
        Self { samples: Box::new(samples), description }
    }

    pub fn open(self, path: &Path, given_rate: Option<f64>) -> Result<Opened> {
        let Self { mut samples, description } = self;
        let shown = description.channels.len() - description.extras;
        let (mut info, mut details) = description.finish(path, given_rate)?;
        // Samples that cannot be decoded are better refused now than halfway through a command.
        samples.scan(1, &[0], &mut |_, _| {})?;
        markers::find(&mut *samples, &info, &mut details.kinds)?;
        let (channels, kinds) = (info.channels.clone(), details.kinds.clone());
        details.extra_channels = info.channels.split_off(shown);
        details.kinds.truncate(shown);
        if !details.extra_channels.is_empty() {
            let names = some_of(ranges(&details.extra_channels));
            info.notes.push(format!("other signals are read only if they are named: {names}"));
        }
        let chosen = (0..shown).collect();
        Ok(Opened { info, details, samples, channels, kinds, chosen, position: 0 })
    }
}

/// Names channels, with the first and last of those that differ only in their final number.
fn ranges(channels: &[Channel]) -> impl Iterator<Item = String> {
    let stem = |channel: &Channel| channel.name.trim_end_matches(char::is_numeric).to_owned();
    channels.chunk_by(move |a, b| stem(a) == stem(b)).map(|run| match run {
        [first, .., last] => format!("{} to {}", quoted(&first.name), quoted(&last.name)),
        _ => quoted(&run[0].name),
    })
}

pub(super) struct Opened {
    info: Info,
    details: Details,
    samples: Box<dyn Samples>,
    /// All that the file has, with the extra ones.
    channels: Vec<Channel>,
    kinds: Vec<ChannelKind>,
    /// Those of them that make a frame.
    chosen: Vec<usize>,
    position: usize,
}

impl Source for Opened {
    fn info(&self) -> &Info {
        &self.info
    }

    fn details(&self) -> &Details {
        &self.details
    }

    fn choose_channel(&mut self, wanted: &str) -> Result<usize> {
        let channel = find_channel(&self.channels, wanted)?;
        Ok(self.chosen.iter().position(|&chosen| chosen == channel).unwrap_or_else(|| {
            self.info.channels.push(self.channels[channel].clone());
            self.details.kinds.push(self.kinds[channel]);
            self.chosen.push(channel);
            self.chosen.len() - 1
        }))
    }

    fn rewind(&mut self) -> Result<()> {
        self.position = 0;
        Ok(())
    }

    fn read(&mut self, max_frames: usize, frames: &mut Vec<f64>) -> Result<usize> {
        let count = max_frames.min(self.info.samples - self.position);
        frames.clear();
        frames.resize(count * self.chosen.len(), f64::NAN);
        if count > 0 {
            let name = || self.info.files[0].display().to_string();
            self.samples.read(self.position, &self.chosen, frames).with_context(name)?;
        }
        self.position += count;
        Ok(count)
    }
}

//! A recording held in memory.

use anyhow::Result;

use super::{Channel, Details, Event, Info, Source, for_each_block};

/// A [`Source`] held in memory. Its channels are named by their index until renamed.
#[derive(Clone, Debug)]
pub struct Recording {
    info: Info,
    details: Details,
    frames: Vec<f64>,
    position: usize,
}

impl Recording {
    /// From frames laid end to end.
    ///
    /// # Panics
    /// If there are no channels, or the last frame is not whole.
    pub fn from_frames(rate: Option<f64>, channels: usize, frames: Vec<f64>) -> Self {
        assert!(channels > 0 && frames.len().is_multiple_of(channels), "frames must be whole");
        let (samples, channels) = (frames.len() / channels, Channel::numbered(channels));
        let info = Info { rate, samples, channels, format: "memory", ..Info::default() };
        Self { info, details: Details::default(), frames, position: 0 }
    }

    /// From one list of samples for each channel.
    ///
    /// # Panics
    /// If there are no columns, or their lengths differ.
    pub fn from_columns(rate: Option<f64>, columns: &[Vec<f64>]) -> Self {
        let samples = columns.first().map_or(0, Vec::len);
        assert!(columns.iter().all(|c| c.len() == samples), "columns must be equally long");
        let frames = (0..samples).flat_map(|n| columns.iter().map(move |column| column[n]));
        Self::from_frames(rate, columns.len(), frames.collect())
    }

    /// Reads all of `source` into memory.
    pub fn load(source: &mut dyn Source) -> Result<Self> {
        let mut frames = Vec::new();
        for_each_block(source, |_, block| {
            frames.extend_from_slice(block);
            Ok(())
        })?;
        let details = Details { extra_channels: Vec::new(), ..source.details().clone() };
        Ok(Self { info: source.info().clone(), details, frames, position: 0 })
    }

    /// Gives every channel this unit.
    pub fn with_unit(mut self, unit: &str) -> Self {
        self.channels_mut().iter_mut().for_each(|c| *c = Channel::new(&c.name, unit));
        self
    }

    /// The channels, to name them.
    pub fn channels_mut(&mut self) -> &mut [Channel] {
        &mut self.info.channels
    }

    /// The details, to change them.
    pub fn details_mut(&mut self) -> &mut Details {
        &mut self.details
    }

    /// Replaces the events, with ones that have no duration.
    pub fn set_events(&mut self, mut events: Vec<Event>) {
        events.sort_by(|a, b| a.at.total_cmp(&b.at));
        self.info.events = events;
        self.details.durations.clear();
    }

    /// All frames, end to end.
    pub fn frames(&self) -> &[f64] {
        &self.frames
    }

    /// All frames, to change them.
    pub fn frames_mut(&mut self) -> &mut [f64] {
        &mut self.frames
    }

    /// One channel's samples.
    ///
    /// # Panics
    /// If there is no such channel.
    pub fn column(&self, channel: usize) -> Vec<f64> {
        self.frames.chunks(self.info.channels.len()).map(|frame| frame[channel]).collect()
    }
}

impl Source for Recording {
    fn info(&self) -> &Info {
        &self.info
    }

    fn details(&self) -> &Details {
        &self.details
    }

    fn rewind(&mut self) -> Result<()> {
        self.position = 0;
        Ok(())
    }

    fn read(&mut self, max_frames: usize, frames: &mut Vec<f64>) -> Result<usize> {
        let width = self.info.channels.len();
        let count = max_frames.min(self.info.samples - self.position);
        frames.clear();
        frames.extend_from_slice(&self.frames[self.position * width..][..count * width]);
        self.position += count;
        Ok(count)
    }
}

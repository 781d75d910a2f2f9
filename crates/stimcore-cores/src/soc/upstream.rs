//! A recording as it is after the first stages of a chain.

use std::collections::VecDeque;

use anyhow::Result;
use stimcore_signals::recording::{Info, Source};

use crate::replay::{Cleaned, Replay};

/// Makes those stages, just out of reset.
type Start<'a> = &'a dyn Fn(&mut dyn Source) -> Result<Box<dyn Replay>>;

pub struct Upstream<'a> {
    source: &'a mut dyn Source,
    info: Info,
    start: Start<'a>,
    /// Until the recording has ended.
    stages: Option<Box<dyn Replay>>,
    /// A channel of the recording that goes round the stages, and comes last.
    marker: Option<usize>,
    marks: VecDeque<f64>,
    ready: Cleaned,
}

impl<'a> Upstream<'a> {
    /// `info` describes the stages' outputs, and then the marker.
    pub fn new(
        source: &'a mut dyn Source,
        info: Info,
        marker: Option<usize>,
        start: Start<'a>,
    ) -> Result<Self> {
        let (marks, ready) = Default::default();
        let mut upstream = Self { source, info, start, stages: None, marker, marks, ready };
        upstream.rewind()?;
        Ok(upstream)
    }
}

impl Source for Upstream<'_> {
    fn info(&self) -> &Info {
        &self.info
    }

    fn rewind(&mut self) -> Result<()> {
        (self.marks, self.ready) = Default::default();
        self.stages = Some((self.start)(self.source)?);
        self.source.rewind()
    }

    fn read(&mut self, max_frames: usize, frames: &mut Vec<f64>) -> Result<usize> {
        let lanes = self.info.channels.len() - usize::from(self.marker.is_some());
        let width = self.source.info().channels.len();
        while self.ready.values.len() / lanes < max_frames
            && let Some(stages) = &mut self.stages
        {
            if self.source.read(max_frames, frames)? == 0 {
                stages.finish(&mut self.ready)?;
                self.stages = None;
            } else {
                stages.process(frames, &mut self.ready)?;
                let marks = |marker: usize| frames[marker..].iter().step_by(width);
                self.marks.extend(self.marker.into_iter().flat_map(marks));
            }
        }
        frames.clear();
        let count = max_frames.min(self.ready.values.len() / lanes);
        for frame in self.ready.values.chunks_exact(lanes).take(count) {
            frames.extend(frame);
            frames.extend(self.marks.pop_front());
        }
        self.ready.values.drain(..count * lanes);
        self.ready.flags.clear();
        Ok(count)
    }
}

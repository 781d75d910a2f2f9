//! A recording as it is after the first stages of a chain.

use std::collections::VecDeque;

use anyhow::Result;
use stimcore_signals::recording::{Details, Health, Info, Source};

use crate::replay::{Cleaned, Replay};

/// Makes those stages, just out of reset.
type Start<'a> = &'a dyn Fn(&mut dyn Source) -> Result<Box<dyn Replay>>;

pub struct Upstream<'a> {
    source: &'a mut dyn Source,
    info: Info,
    details: Details,
    start: Start<'a>,
    /// Until the recording has ended.
    stages: Option<Box<dyn Replay>>,
    /// A channel of the recording that goes round the stages, and comes last.
    marker: Option<usize>,
    marks: VecDeque<f64>,
    ready: Cleaned,
    columns: Vec<usize>,
    /// For each value that has gone in and not yet been read, whether it was missing.
    gaps: VecDeque<bool>,
    replaced: Vec<usize>,
    /// Empty during the survey, in which missing values are read as NaN.
    health: Vec<Health>,
}

impl<'a> Upstream<'a> {
    /// The stages put out these `columns` of the recording.
    pub fn new(
        source: &'a mut dyn Source,
        columns: &[usize],
        marker: Option<usize>,
        start: Start<'a>,
    ) -> Result<Self> {
        let (mut info, mut details) = (source.info().clone(), source.details().clone());
        info.channels = columns.iter().chain(&marker).map(|&c| info.channels[c].clone()).collect();
        details.kinds = columns.iter().chain(&marker).map(|&c| details.kind(c)).collect();
        let (stages, marks, ready, gaps, replaced, health) = Default::default();
        let (all, columns) = (Vec::from_iter(0..info.channels.len()), columns.to_vec());
        let mut upstream = Self {
            source,
            info,
            details,
            start,
            stages,
            marker,
            marks,
            ready,
            columns,
            gaps,
            replaced,
            health,
        };
        upstream.health = Health::of(&mut upstream, &all)?;
        upstream.rewind()?;
        Ok(upstream)
    }
}

impl Source for Upstream<'_> {
    fn info(&self) -> &Info {
        &self.info
    }

    fn details(&self) -> &Details {
        &self.details
    }

    fn health(&self) -> &[Health] {
        &self.health
    }

    fn replaced(&self) -> &[usize] {
        &self.replaced
    }

    fn rewind(&mut self) -> Result<()> {
        (self.marks, self.ready, self.gaps) = Default::default();
        self.stages = Some((self.start)(self.source)?);
        self.source.rewind()
    }

    fn read(&mut self, max_frames: usize, frames: &mut Vec<f64>) -> Result<usize> {
        let lanes = self.columns.len();
        let width = self.source.info().channels.len();
        while self.ready.values.len() / lanes < max_frames
            && let Some(stages) = &mut self.stages
        {
            if self.source.read(max_frames, frames)? == 0 {
                stages.finish(&mut self.ready)?;
                self.stages = None;
            } else {
                stages.process(frames, &mut self.ready)?;
                let is_gap = |value: usize| self.source.replaced().binary_search(&value).is_ok();
                for first in (0..frames.len()).step_by(width) {
                    self.gaps.extend(self.columns.iter().map(|column| is_gap(first + column)));
                }
                let marks = |marker: usize| frames[marker..].iter().step_by(width);
                self.marks.extend(self.marker.into_iter().flat_map(marks));
            }
        }
        frames.clear();
        self.replaced.clear();
        let count = max_frames.min(self.ready.values.len() / lanes);
        for frame in self.ready.values.chunks_exact(lanes).take(count) {
            for (&value, is_gap) in frame.iter().zip(self.gaps.drain(..lanes)) {
                self.replaced.extend(is_gap.then_some(frames.len()));
                frames.push(if is_gap && self.health.is_empty() { f64::NAN } else { value });
            }
            frames.extend(self.marks.pop_front());
        }
        self.ready.values.drain(..count * lanes);
        self.ready.flags.clear();
        Ok(count)
    }
}

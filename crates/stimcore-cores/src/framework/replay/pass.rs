//! Keeps what comes out of a core in step with what went in.

use anyhow::{Result, ensure};
use stimcore_signals::recording::Source;

use super::{Cleaned, Replay};

/// One pass of a recording through a core, block by block.
#[derive(Default)]
pub struct Pass {
    frames: Vec<f64>,
    /// The input whose output has not been given before, and how much of it was given last.
    waiting: Vec<f64>,
    given: usize,
    out: Cleaned,
    taken: usize,
    is_over: bool,
}

impl Pass {
    /// The frames that have gone in.
    pub fn taken(&self) -> usize {
        self.taken
    }

    /// Passes up to `most` more frames of `source` through `replay`, which has `outputs` channels.
    /// Gives what came out, after its input, in which missing samples are NaN.
    pub fn next(
        &mut self,
        replay: &mut dyn Replay,
        source: &mut dyn Source,
        outputs: usize,
        most: usize,
    ) -> Result<Option<(&[f64], &mut Cleaned)>> {
        if self.is_over {
            return Ok(None);
        }
        self.waiting.drain(..self.given);
        self.out.values.clear();
        self.out.flags.clear();
        self.is_over = !pass_block(replay, source, most, &mut self.frames, &mut self.out)?;
        source.replaced().iter().for_each(|&index| self.frames[index] = f64::NAN);
        self.waiting.extend_from_slice(&self.frames);
        let width = source.info().channels.len();
        self.taken += self.frames.len() / width;
        self.given = self.out.values.len() / outputs * width;
        ensure!(
            self.given == self.waiting.len() || (self.given < self.waiting.len() && !self.is_over),
            "the core's output is not as long as its input; this is a bug in stimcore"
        );
        Ok(Some((&self.waiting[..self.given], &mut self.out)))
    }
}

/// Finishes at the end of `source`. Says whether there is more.
pub(super) fn pass_block(
    replay: &mut dyn Replay,
    source: &mut dyn Source,
    most: usize,
    frames: &mut Vec<f64>,
    out: &mut Cleaned,
) -> Result<bool> {
    if source.read(most, frames)? == 0 {
        return replay.finish(out).map(|()| false);
    }
    replay.expect_missing(source.replaced());
    replay.process(frames, out).map(|()| true)
}

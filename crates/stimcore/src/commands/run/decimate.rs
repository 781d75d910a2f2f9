//! Keeping one frame in so many, for an output at a system's own rate.

use stimcore_signals::recording::{Event, Info};

pub struct Decimation {
    ratio: usize,
    channels: usize,
    /// Frames seen so far.
    seen: usize,
}

impl Decimation {
    pub fn new(ratio: usize, info: &Info) -> Self {
        Self { ratio, channels: info.channels.len(), seen: 0 }
    }

    /// What is kept of a recording that `info` describes.
    pub fn describe(&self, info: Info) -> Info {
        let ratio = self.ratio as f64;
        let events = info.events.into_iter().map(|event| Event { at: event.at / ratio, ..event });
        Info {
            rate: info.rate.map(|rate| rate / ratio),
            samples: info.samples.div_ceil(self.ratio),
            events: events.collect(),
            ..info
        }
    }

    /// What is kept of the next whole frames.
    pub fn keep<T: Copy + Into<f64>>(&mut self, frames: &[T]) -> Vec<f64> {
        let skipped = self.seen.next_multiple_of(self.ratio) - self.seen;
        self.seen += frames.len() / self.channels;
        let kept = frames.chunks_exact(self.channels).skip(skipped).step_by(self.ratio);
        kept.flatten().map(|&value| value.into()).collect()
    }
}

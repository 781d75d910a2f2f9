//! Recordings, streamed from files or held in memory.

mod binary;
mod delimited;
mod info;
mod memory;
mod npy;
mod stamps;
pub(crate) mod units;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

pub use self::info::{Channel, Event, Info};
pub use self::memory::Recording;

/// The most channels that a file may have.
pub const MAX_CHANNELS: usize = 4096;

/// A recording that can be read from its start any number of times.
pub trait Source {
    /// What the recording holds.
    fn info(&self) -> &Info;

    /// Goes back to the first frame.
    fn rewind(&mut self) -> Result<()>;

    /// Clears `frames` and fills it with the next `max_frames` frames, or as many as are left,
    /// and returns their number. A frame is one sample of every channel, each in its own unit.
    /// A missing sample is NaN.
    fn read(&mut self, max_frames: usize, frames: &mut Vec<f64>) -> Result<usize>;
}

/// Rewinds `source` and visits all of it, giving `visit` the index of a block's first frame and
/// the block's whole frames.
pub fn for_each_block(
    source: &mut dyn Source,
    mut visit: impl FnMut(usize, &[f64]) -> Result<()>,
) -> Result<()> {
    source.rewind()?;
    let block = ((1 << 16) / source.info().channels.len().max(1)).max(1);
    let (mut first, mut frames) = (0, Vec::new());
    loop {
        let count = source.read(block, &mut frames)?;
        if count == 0 {
            return Ok(());
        }
        visit(first, &frames)?;
        first += count;
    }
}

/// What a file cannot say about itself.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    /// Samples a second. It replaces the file's own rate.
    pub rate: Option<f64>,
}

/// Opens a recording, in the format that its extension names. Errors name the file.
pub fn open(path: &Path, options: &OpenOptions) -> Result<Box<dyn Source>> {
    if let Some(rate) = options.rate {
        ensure!(rate > 0.0 && rate.is_finite(), "the rate must be above 0 Hz, not {rate}");
    }
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let opened = || -> Result<Box<dyn Source>> {
        Ok(match extension.as_str() {
            "npy" => Box::new(npy::open(path)?.finish(path, options)?),
            "csv" | "tsv" | "txt" => Box::new(delimited::open(path, options)?),
            _ => bail!("unknown format; the name must end in .npy, .csv, .tsv or .txt"),
        })
    };
    opened().with_context(|| path.display().to_string())
}

//! Recordings, streamed from files or held in memory.

mod binary;
mod brainvision;
mod delimited;
mod edf;
mod info;
mod intan;
mod mat;
mod memory;
mod npy;
mod raw;
mod stamps;
mod survey;
pub(crate) mod units;
mod write;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

pub use self::info::{Channel, Event, Info};
pub use self::memory::Recording;
pub use self::raw::{Raw, SampleType};
pub use self::survey::{Filled, Health};
pub use self::write::{Contents, Writer};

/// The most channels that a file may have.
pub const MAX_CHANNELS: usize = 4096;
/// The most events that are kept from a file.
pub const MAX_EVENTS: usize = 1_000_000;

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
    /// The array to read from a MAT-file, in place of its largest.
    pub variable: Option<String>,
    /// Reads the file as bare samples, whatever its name.
    pub raw: Option<Raw>,
    /// A first column without a heading is a channel, even if it rises like time.
    pub starts_with_ramp: bool,
}

/// Opens a recording, in the format that its extension names. Errors name the file.
pub fn open(path: &Path, options: &OpenOptions) -> Result<Box<dyn Source>> {
    if let Some(rate) = options.rate {
        ensure!(rate > 0.0 && rate.is_finite(), "the rate must be above 0 Hz, not {rate}");
    }
    open_by_format(path, options).with_context(|| path.display().to_string())
}

fn open_by_format(path: &Path, options: &OpenOptions) -> Result<Box<dyn Source>> {
    let (extension, header) = (extension(path), path.with_extension("vhdr"));
    ensure!(
        options.variable.is_none() || extension == "mat",
        "only a .mat file has variables to choose from"
    );
    let binary = match (&options.raw, extension.as_str()) {
        (Some(raw), _) => raw::open(path, raw)?,
        (_, "npy") => npy::open(path)?,
        (_, "mat") => mat::open(path, options.variable.as_deref())?,
        (_, "edf" | "bdf") => edf::open(path)?,
        (_, "rhd" | "rhs") => intan::open(path)?,
        (_, "vhdr") => return brainvision::open(path, options),
        (_, "eeg" | "vmrk") if header.is_file() => return brainvision::open(&header, options),
        (_, "csv" | "tsv" | "txt") => return Ok(Box::new(delimited::open(path, options)?)),
        _ => {
            binary::open_file(path)?;
            bail!(
                "unknown format; the name must end in .csv, .tsv, .txt, .npy, .mat, .edf, .bdf, \
                 .vhdr, .rhd or .rhs. For bare samples, give --raw and --raw-channels"
            )
        }
    };
    binary.finish(path, options)
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

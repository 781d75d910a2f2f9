//! Recordings, streamed from files or held in memory.

mod binary;
mod brainvision;
mod choice;
mod clock;
mod delimited;
mod description;
mod details;
mod edf;
mod foreign;
mod grid;
mod hdf5;
mod info;
mod intan;
mod markers;
mod mat;
mod memory;
mod npy;
mod nwb;
mod open_ephys;
mod opened;
mod percept;
mod raw;
mod selection;
mod stamps;
mod survey;
pub(crate) mod units;
mod write;

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use self::description::{Description, some_of};
pub use self::details::{ChannelKind, Details, Pulse, StartTime};
pub use self::info::{Channel, Event, Info};
pub use self::memory::Recording;
pub use self::raw::{Raw, SampleType};
pub use self::selection::{Selection, SelectionWriter};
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

    /// What else its file says. A source that wraps another should pass this on.
    fn details(&self) -> &Details {
        &details::NO_DETAILS
    }

    /// That of every channel, if it has been surveyed, and else nothing.
    fn health(&self) -> &[Health] {
        &[]
    }

    /// Where the frames read last hold stand-ins for missing samples, in ascending order.
    fn replaced(&self) -> &[usize] {
        &[]
    }

    /// Like [`Info::find_channel`], but also finds [`Details::extra_channels`], whose indices
    /// follow the others'. One that is found joins the end of each frame, and of the info.
    fn choose_channel(&mut self, wanted: &str) -> Result<usize> {
        self.info().find_channel(wanted)
    }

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
    visit: impl FnMut(usize, &[f64]) -> Result<()>,
) -> Result<()> {
    for_each_block_in(source, 0..usize::MAX, visit)
}

/// The same for those of the `wanted` frames that the recording has.
pub fn for_each_block_in(
    source: &mut dyn Source,
    wanted: Range<usize>,
    mut visit: impl FnMut(usize, &[f64]) -> Result<()>,
) -> Result<()> {
    source.rewind()?;
    let block = ((1 << 16) / source.info().channels.len().max(1)).max(1);
    let (mut first, mut frames) = (0, Vec::new());
    while first < wanted.end {
        let end = if first < wanted.start { wanted.start } else { wanted.end };
        match source.read(block.min(end - first), &mut frames)? {
            0 => break,
            count if first < wanted.start => first += count,
            count => visit(first, &frames).map(|()| first += count)?,
        }
    }
    Ok(())
}

/// The `wanted` samples of each of `channels`.
pub fn read_columns(
    source: &mut dyn Source,
    channels: &[usize],
    wanted: Range<usize>,
) -> Result<Vec<Vec<f64>>> {
    let (width, mut columns) = (source.info().channels.len(), vec![Vec::new(); channels.len()]);
    for_each_block_in(source, wanted, |_, frames| {
        for (column, &channel) in columns.iter_mut().zip(channels) {
            column.extend(frames[channel..].iter().step_by(width));
        }
        Ok(())
    })?;
    Ok(columns)
}

/// What a file cannot say about itself.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    /// Samples a second. It replaces the file's own rate.
    pub rate: Option<f64>,
    /// The array, series or stream to read from a file that has several, in place of its largest.
    pub variable: Option<String>,
    /// Reads the file as bare samples, whatever its name.
    pub raw: Option<Raw>,
    /// A first column without a heading is a channel, even if it rises like time.
    pub starts_with_ramp: bool,
}

/// Opens a recording, in the format that its extension names, or the folder of an Open Ephys or
/// Intan recording. Errors name the file.
pub fn open(path: &Path, options: &OpenOptions) -> Result<Box<dyn Source>> {
    if let Some(rate) = options.rate {
        ensure!(rate > 0.0 && rate.is_finite(), "the rate must be above 0 Hz, not {rate}");
    }
    open_by_format(path, options).with_context(|| path.display().to_string())
}

fn open_by_format(path: &Path, options: &OpenOptions) -> Result<Box<dyn Source>> {
    if options.raw.is_none()
        && let Some(header) = header_of(path)?
    {
        return open_by_format(&header, options);
    }
    let (extension, variable) = (extension(path), options.variable.as_deref());
    ensure!(
        variable.is_none() || ["mat", "nwb", "oebin", "json"].contains(&extension.as_str()),
        "only MAT, NWB, Open Ephys and Percept files have variables to choose from"
    );
    let found = match (&options.raw, extension.as_str()) {
        (Some(raw), _) => raw::open(path, raw)?,
        (_, "npy") => npy::open(path)?,
        (_, "mat") => mat::open(path, variable)?,
        (_, "nwb") => nwb::open(path, variable)?,
        (_, "oebin") => open_ephys::open(path, variable)?,
        (_, "json") => percept::open(path, variable)?,
        (_, "edf" | "bdf") => edf::open(path)?,
        (_, "rhd" | "rhs") => intan::open(path)?,
        (_, "vhdr") => brainvision::open(path)?,
        (_, "csv" | "tsv" | "txt") => delimited::open(path, options)?,
        _ => {
            std::fs::metadata(path).context("cannot read the file")?;
            bail!(foreign::refusal(&extension))
        }
    };
    Ok(Box::new(found.open(path, options.rate)?))
}

/// The file that describes a folder, or one of a BrainVision recording's other files.
fn header_of(path: &Path) -> Result<Option<PathBuf>> {
    if !path.is_dir() {
        let companion = ["eeg", "vmrk"].contains(&extension(path).as_str());
        return Ok(Some(path.with_extension("vhdr")).filter(|header| companion && header.is_file()));
    }
    let mut headers = ["info.rhd", "info.rhs"].map(|name| path.join(name)).to_vec();
    headers.retain(|header| header.is_file());
    headers.extend(open_ephys::recordings_in(path));
    let names = some_of(headers.iter().map(|header| header.display().to_string()));
    ensure!(headers.len() < 2, "the folder holds several recordings; give one of {names}");
    ensure!(
        !headers.is_empty() || foreign::is_known(&extension(path)),
        "this is a folder, with no {}, info.rhd or info.rhs in it; give the recording's file",
        open_ephys::STRUCTURE
    );
    Ok(headers.pop())
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

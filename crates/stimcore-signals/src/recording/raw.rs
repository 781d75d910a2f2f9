//! Interleaved samples with no header that we understand.

use std::path::Path;
use std::str::FromStr;

use anyhow::{Error, Result, bail, ensure};

use super::binary::{Binary, Kind, Layout, Scalar, open_file};
use super::info::check_channel_count;
use super::opened::Found;
use super::{Channel, Description};

/// How to read a file of bare, interleaved samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Raw {
    /// How each sample is stored.
    pub sample: SampleType,
    /// The samples in a frame.
    pub channels: usize,
    /// The bytes to pass over at the start.
    pub header_bytes: u64,
    /// The stored value that means zero, such as 32768 for offset binary.
    pub zero: f64,
    /// The size of one step, if known.
    pub microvolts: Option<f64>,
}

/// A type of sample, parsed from a name like `int16`, `uint8`, `int24be` or `float32`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SampleType(Scalar);

impl FromStr for SampleType {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let big_endian = name.ends_with("be");
        let name = name.strip_suffix("be").or(name.strip_suffix("le")).unwrap_or(name);
        let digits = name.find(|c: char| c.is_ascii_digit()).unwrap_or(0);
        let (kind, bits) = match name.split_at(digits) {
            ("int", bits @ ("8" | "16" | "24" | "32")) => (Kind::Signed, bits),
            ("uint", bits @ ("8" | "16" | "24" | "32")) => (Kind::Unsigned, bits),
            ("float", bits @ ("32" | "64")) => (Kind::Float, bits),
            _ => bail!(
                "use int or uint with 8, 16, 24 or 32, or float32 or float64; \
                 add be for big-endian, as in int24be"
            ),
        };
        Ok(Self(Scalar { kind, bytes: bits.parse::<usize>()? / 8, big_endian }))
    }
}

pub(super) fn open(path: &Path, raw: &Raw) -> Result<Found> {
    let (_, length) = open_file(path)?;
    let (count, gain) = (check_channel_count(raw.channels as u64)?, raw.microvolts.unwrap_or(1.0));
    ensure!(
        gain.is_normal() && raw.zero.is_finite(),
        "the step and the zero must be finite, and the step not 0"
    );
    let mut layout = Layout::interleaved(raw.header_bytes, count, raw.sample.0);
    layout.lanes.iter_mut().for_each(|lane| (lane.zero, lane.gain) = (raw.zero, gain));

    let bytes = length.saturating_sub(raw.header_bytes);
    let (samples, channels) = ((bytes / layout.block_bytes) as usize, Channel::numbered(count));
    let mut info = Description { samples, channels, ..Description::new("raw") };
    info.channels.iter_mut().for_each(|channel| channel.unit = raw.microvolts.map(|_| "µV".into()));
    if !bytes.is_multiple_of(layout.block_bytes) {
        info.notes.push(format!(
            "the file ends within frame {samples}: it is cut short, or does not have {count} \
             channels of this type"
        ));
    }
    Ok(Found::new(Binary::new(path, layout, samples), info))
}

//! The one reader behind every binary format. A format only says where its samples lie.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::opened::Samples;

/// Blocks up to this size are read whole, and larger ones a channel at a time.
const WHOLE_BLOCK_BYTES: u64 = 1 << 20;
/// What the files of one recording read ahead, together.
const READ_AHEAD_BYTES: u64 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Signed,
    Unsigned,
    Float,
}

/// How one sample is stored: 1 to 8 bytes, or 2, 4 or 8 for a float.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Scalar {
    pub kind: Kind,
    pub bytes: usize,
    pub big_endian: bool,
}

impl Scalar {
    pub const fn little(kind: Kind, bytes: usize) -> Self {
        Self { kind, bytes, big_endian: false }
    }

    #[inline]
    fn word(self, bytes: &[u8]) -> u64 {
        let append = |word, &byte| word << 8 | u64::from(byte);
        match (&bytes[..self.bytes], self.big_endian) {
            (&[low, high], false) => u16::from_le_bytes([low, high]).into(),
            (bytes, false) => bytes.iter().rfold(0, append),
            (bytes, true) => bytes.iter().fold(0, append),
        }
    }

    #[inline]
    pub fn decode(self, bytes: &[u8]) -> f64 {
        let word = self.word(bytes);
        let spare = 64 - 8 * self.bytes;
        match (self.kind, self.bytes) {
            (Kind::Unsigned, _) => word as f64,
            (Kind::Signed, _) => ((word << spare) as i64 >> spare) as f64,
            (Kind::Float, 2) => half(word),
            (Kind::Float, 4) => f32::from_bits(word as u32).into(),
            (Kind::Float, _) => f64::from_bits(word),
        }
    }
}

fn half(bits: u64) -> f64 {
    let (exponent, fraction) = ((bits >> 10 & 31) as i32, (bits & 1023) as f64 / 1024.0);
    let size = match exponent {
        0 => fraction * 2_f64.powi(-14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1.0 + fraction) * 2_f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}

/// The part of a stored word that is the sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Field {
    Whole,
    Bit(u8),
    /// A size in the low byte, and a sign above it.
    SignedByte,
}

/// One channel's consecutive samples within each block. A value is `(stored - zero) * gain`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lane {
    pub offset: u64,
    /// Fewer than the block's frames for a slower channel, whose samples are repeated.
    pub samples: usize,
    pub scalar: Scalar,
    pub field: Field,
    pub zero: f64,
    pub gain: f64,
}

impl Lane {
    pub fn new(offset: u64, samples: usize, scalar: Scalar) -> Self {
        Self { offset, samples, scalar, field: Field::Whole, zero: 0.0, gain: 1.0 }
    }

    pub fn bytes(&self) -> u64 {
        self.samples as u64 * self.scalar.bytes as u64
    }

    /// Where in a block of `frames` frames the sample for `frame` starts.
    #[inline]
    fn place(&self, frame: usize, frames: usize) -> u64 {
        let (frame, samples, frames) = (frame as u64, self.samples as u64, frames as u64);
        let sample = if samples == frames { frame } else { frame * samples / frames };
        self.offset + sample * self.scalar.bytes as u64
    }

    #[inline]
    fn value(&self, bytes: &[u8]) -> f64 {
        let stored = match self.field {
            Field::Whole => self.scalar.decode(bytes),
            Field::Bit(bit) => f64::from(self.scalar.word(bytes) as u32 >> bit & 1),
            Field::SignedByte => match self.scalar.word(bytes) as i32 {
                word if word & 0x100 == 0 => f64::from(word & 0xff),
                word => f64::from(-(word & 0xff)),
            },
        };
        (stored - self.zero) * self.gain
    }
}

/// Equal blocks, one after another from `start`.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub start: u64,
    pub block_bytes: u64,
    pub block_frames: usize,
    pub lanes: Vec<Lane>,
}

impl Layout {
    /// Frame after frame.
    pub fn interleaved(start: u64, channels: usize, scalar: Scalar) -> Self {
        Self::planar(start, channels, 1, scalar)
    }

    /// All `samples` of one channel, then all of the next.
    pub fn planar(start: u64, channels: usize, samples: usize, scalar: Scalar) -> Self {
        let lane_bytes = samples as u64 * scalar.bytes as u64;
        let lanes = (0..channels as u64).map(|c| Lane::new(c * lane_bytes, samples, scalar));
        let block_bytes = channels as u64 * lane_bytes;
        Self { start, block_bytes, block_frames: samples, lanes: lanes.collect() }
    }
}

/// Opens a regular file and gives its length.
pub(super) fn open_file(path: &Path) -> Result<(File, u64)> {
    let found = std::fs::metadata(path).context("cannot read the file")?;
    ensure!(found.is_file(), "this is not a regular file, which a recording must be");
    ensure!(found.len() > 0, "the file is empty");
    Ok((File::open(path).context("cannot read the file")?, found.len()))
}

/// Replaces `bytes` with a range of the file.
pub(super) fn read_range(mut file: &File, range: Range<u64>, bytes: &mut Vec<u8>) -> Result<()> {
    bytes.resize((range.end - range.start) as usize, 0);
    file.seek(SeekFrom::Start(range.start))?;
    file.read_exact(bytes).with_context(|| format!("the file ends before byte {}", range.end))
}

/// The channels of one file or of several.
#[derive(Default)]
pub(super) struct Binary {
    parts: Vec<Part>,
    /// For each channel, its part and its lane there.
    channels: Vec<(usize, usize)>,
}

/// One file. It is opened for each read, since a recording may have thousands.
struct Part {
    path: PathBuf,
    layout: Layout,
    /// Any later samples are missing.
    samples: usize,
    bytes: Vec<u8>,
    /// The blocks that `bytes` holds.
    loaded: Range<usize>,
}

impl Binary {
    pub fn new(path: &Path, layout: Layout, samples: usize) -> Self {
        let mut binary = Self::default();
        binary.add(path, layout, samples);
        binary
    }

    /// Adds a file's lanes as the next channels.
    pub fn add(&mut self, path: &Path, layout: Layout, samples: usize) {
        self.channels.extend((0..layout.lanes.len()).map(|lane| (self.parts.len(), lane)));
        self.parts.push(Part { path: path.into(), layout, samples, bytes: vec![], loaded: 0..0 });
    }
}

impl Samples for Binary {
    fn read(&mut self, first: usize, channels: &[usize], frames: &mut [f64]) -> Result<()> {
        let width = channels.len();
        let read_ahead = WHOLE_BLOCK_BYTES.min(READ_AHEAD_BYTES / self.parts.len() as u64);
        let place = |(column, &channel): (usize, &usize)| (column, self.channels[channel]);
        let places: Vec<_> = channels.iter().enumerate().map(place).collect();
        for places in places.chunk_by(|a, b| a.1.0 == b.1.0) {
            let part = &mut self.parts[places[0].1.0];
            let lane =
                |&(column, (_, lane)): &(usize, (_, usize))| (column, part.layout.lanes[lane]);
            let lanes: Vec<_> = places.iter().map(lane).collect();
            let (end, block) =
                (part.samples.min(first + frames.len() / width), part.layout.block_frames);
            let mut at = first;
            while at < end {
                let count = (end - at).min(block - at % block);
                let frames = &mut frames[(at - first) * width..][..count * width];
                match part.layout.block_bytes > WHOLE_BLOCK_BYTES {
                    true => part.fill_by_lane(at, &lanes, frames, width)?,
                    false => part.fill_from_block(at, &lanes, frames, width, read_ahead)?,
                }
                at += count;
            }
        }
        Ok(())
    }
}

/// Both ways fill `frames`, which start at sample `at` and lie in one block. Each lane comes with
/// its column.
impl Part {
    fn fill_by_lane(
        &mut self,
        at: usize,
        lanes: &[(usize, Lane)],
        frames: &mut [f64],
        width: usize,
    ) -> Result<()> {
        let Layout { start, block_bytes, block_frames, .. } = self.layout;
        let (start, first) = (start + (at / block_frames) as u64 * block_bytes, at % block_frames);
        let (last, (file, _)) = (first + frames.len() / width - 1, open_file(&self.path)?);
        for (column, lane) in lanes {
            let place = |frame| start + lane.place(frame, block_frames);
            let range = place(first)..place(last) + lane.scalar.bytes as u64;
            read_range(&file, range.clone(), &mut self.bytes)?;
            for (n, frame) in frames.chunks_exact_mut(width).enumerate() {
                frame[*column] =
                    lane.value(&self.bytes[(place(first + n) - range.start) as usize..]);
            }
        }
        Ok(())
    }

    fn fill_from_block(
        &mut self,
        at: usize,
        lanes: &[(usize, Lane)],
        frames: &mut [f64],
        width: usize,
        read_ahead: u64,
    ) -> Result<()> {
        let Layout { start, block_bytes, block_frames, .. } = self.layout;
        let (block, first) = (at / block_frames, at % block_frames);
        if !self.loaded.contains(&block) {
            let ahead = (read_ahead / block_bytes).max(1) as usize;
            let end = self.samples.div_ceil(block_frames).min(block + ahead);
            let [from, to] = [block, end].map(|block| start + block as u64 * block_bytes);
            self.loaded = 0..0;
            read_range(&open_file(&self.path)?.0, from..to, &mut self.bytes)?;
            self.loaded = block..end;
        }
        let bytes = &self.bytes[(block - self.loaded.start) * block_bytes as usize..];
        for (n, frame) in frames.chunks_exact_mut(width).enumerate() {
            for (column, lane) in lanes {
                frame[*column] = lane.value(&bytes[lane.place(first + n, block_frames) as usize..]);
            }
        }
        Ok(())
    }
}

//! The one reader behind every binary format. A format only says where its samples lie.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::{Info, OpenOptions, Source};

/// Blocks up to this size are read whole, and larger ones a channel at a time.
const WHOLE_BLOCK_BYTES: u64 = 1 << 20;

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
    pub fn decode(self, bytes: &[u8]) -> f64 {
        let (bytes, append) = (&bytes[..self.bytes], |word, &byte| word << 8 | u64::from(byte));
        let word = match self.big_endian {
            true => bytes.iter().fold(0, append),
            false => bytes.iter().rfold(0, append),
        };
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

/// One channel's consecutive samples within each block. A value is `(stored - zero) * gain`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lane {
    pub offset: u64,
    /// Fewer than the block's frames for a slower channel, whose samples are repeated.
    pub samples: usize,
    pub scalar: Scalar,
    pub zero: f64,
    pub gain: f64,
}

impl Lane {
    pub fn new(offset: u64, samples: usize, scalar: Scalar) -> Self {
        Self { offset, samples, scalar, zero: 0.0, gain: 1.0 }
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
        (self.scalar.decode(bytes) - self.zero) * self.gain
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
pub(super) fn read_range(file: &mut File, range: Range<u64>, bytes: &mut Vec<u8>) -> Result<()> {
    bytes.resize((range.end - range.start) as usize, 0);
    file.seek(SeekFrom::Start(range.start))?;
    file.read_exact(bytes).with_context(|| format!("the file ends before byte {}", range.end))
}

pub(super) struct Binary {
    info: Info,
    file: File,
    layout: Layout,
    position: usize,
    bytes: Vec<u8>,
    /// The blocks that `bytes` holds.
    loaded: Range<usize>,
}

impl Binary {
    pub fn new(file: File, layout: Layout, info: Info) -> Self {
        Self { info, file, layout, position: 0, bytes: Vec::new(), loaded: 0..0 }
    }

    pub fn finish(mut self, path: &Path, options: &OpenOptions) -> Result<Box<dyn Source>> {
        self.info.finish(path, options)?;
        Ok(Box::new(self))
    }

    /// Fills `frames`, which all lie in one block.
    fn fill(&mut self, frames: &mut [f64]) -> Result<()> {
        let Layout { start, block_bytes, block_frames, ref lanes } = self.layout;
        let (block, first) = (self.position / block_frames, self.position % block_frames);
        let block_start = |block: usize| start + block as u64 * block_bytes;
        if block_bytes > WHOLE_BLOCK_BYTES {
            let last = first + frames.len() / lanes.len() - 1;
            for (channel, lane) in lanes.iter().enumerate() {
                let place = |frame| block_start(block) + lane.place(frame, block_frames);
                let range = place(first)..place(last) + lane.scalar.bytes as u64;
                read_range(&mut self.file, range.clone(), &mut self.bytes)?;
                for (n, frame) in frames.chunks_exact_mut(lanes.len()).enumerate() {
                    let at = (place(first + n) - range.start) as usize;
                    frame[channel] = lane.value(&self.bytes[at..]);
                }
            }
            return Ok(());
        }
        if !self.loaded.contains(&block) {
            let blocks = self.info.samples.div_ceil(block_frames);
            let end = blocks.min(block + (WHOLE_BLOCK_BYTES / block_bytes) as usize);
            self.loaded = 0..0;
            read_range(&mut self.file, block_start(block)..block_start(end), &mut self.bytes)?;
            self.loaded = block..end;
        }
        let bytes = &self.bytes[(block - self.loaded.start) * block_bytes as usize..];
        for (n, frame) in frames.chunks_exact_mut(lanes.len()).enumerate() {
            for (value, lane) in frame.iter_mut().zip(lanes) {
                *value = lane.value(&bytes[lane.place(first + n, block_frames) as usize..]);
            }
        }
        Ok(())
    }
}

impl Source for Binary {
    fn info(&self) -> &Info {
        &self.info
    }

    fn rewind(&mut self) -> Result<()> {
        self.position = 0;
        Ok(())
    }

    fn read(&mut self, max_frames: usize, frames: &mut Vec<f64>) -> Result<usize> {
        let (width, block_frames) = (self.layout.lanes.len(), self.layout.block_frames);
        let total = max_frames.min(self.info.samples - self.position);
        frames.clear();
        frames.resize(total * width, 0.0);
        let mut done = 0;
        while done < total {
            let count = (total - done).min(block_frames - self.position % block_frames);
            self.fill(&mut frames[done * width..][..count * width])
                .with_context(|| self.info.files[0].display().to_string())?;
            self.position += count;
            done += count;
        }
        Ok(total)
    }
}

//! NumPy's .npy files.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use npyz::{DType, NpyHeader, Order};

use super::binary::{Binary, Kind, Layout, Scalar, open_file};
use super::info::check_channel_count;
use super::opened::Found;
use super::{Channel, Description};

/// NumPy's own limit.
const MAX_HEADER_BYTES: u64 = 10_000;
const PLAIN: &str = "save a plain array of real numbers, with one or two dimensions";

pub(super) fn open(path: &Path) -> Result<Found> {
    let (mut file, length) = open_file(path)?;
    let (header, start) = read_header(&mut file)?;
    let scalar = scalar(&header.dtype())?;
    let shape = header.shape();
    let bytes = shape.iter().try_fold(scalar.bytes as u64, |bytes, &n| bytes.checked_mul(n));
    ensure!(
        bytes.is_some_and(|bytes| bytes <= length - start),
        "the header claims an array of shape {shape:?}, but only {} bytes follow it; \
         the file is cut short or damaged",
        length - start
    );
    ensure!(bytes != Some(0), "the array of shape {shape:?} holds no samples");
    let (rows, columns) = match shape.iter().filter(|&&n| n > 1).collect::<Vec<_>>()[..] {
        [] => (1, 1),
        [&rows] => (rows, 1),
        [&rows, &columns] => (rows, columns),
        _ => bail!("the array has shape {shape:?}; {PLAIN}"),
    };
    // Time is the longer axis.
    let (channels, samples) = (check_channel_count(rows.min(columns))?, rows.max(columns) as usize);
    let layout = match (rows >= columns) == (header.order() == Order::C) {
        true => Layout::interleaved(start, channels, scalar),
        false => Layout::planar(start, channels, samples, scalar),
    };
    let channels = Channel::numbered(channels);
    let mut info = Description { samples, channels, ..Description::new("NumPy") };
    if rows < columns {
        info.notes.push(format!("the array of shape {shape:?} was read as (channels, samples)"));
    }
    Ok(Found::new(Binary::new(path, layout, samples), info))
}

/// A list of numbers in another format's folder, and its length. A recorder that was stopped
/// short leaves the header out of date, so the length is that of the file.
pub(super) fn vector(path: &Path) -> Result<(Binary, usize)> {
    let read = || {
        let (file, length) = open_file(path)?;
        let (header, start) = read_header(file)?;
        let layout = Layout::interleaved(start, 1, scalar(&header.dtype())?);
        let count = ((length - start) / layout.block_bytes) as usize;
        anyhow::Ok((Binary::new(path, layout, count), count))
    };
    read().with_context(|| path.display().to_string())
}

/// The header, and where the data starts.
fn read_header(file: impl Read) -> Result<(NpyHeader, u64)> {
    let mut head = Vec::new();
    file.take(MAX_HEADER_BYTES).read_to_end(&mut head)?;
    let end = match *head.as_slice() {
        [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _, a, b, ..] => {
            10 + u64::from(u16::from_le_bytes([a, b]))
        }
        [0x93, b'N', b'U', b'M', b'P', b'Y', _, _, a, b, c, d, ..] => {
            12 + u64::from(u32::from_le_bytes([a, b, c, d]))
        }
        _ => bail!("this is not a .npy file; write it with numpy.save"),
    };
    let head = head.get(..end as usize).context("the header is cut short or too long")?;
    // The library's parser takes exponential time on nested brackets.
    let brackets = head[10..].iter().filter(|byte| b"([{".contains(byte)).count();
    ensure!(brackets <= 3, "the array has named fields; {PLAIN}");
    let header = NpyHeader::from_reader(head).ok();
    Ok((header.with_context(|| format!("the header cannot be read; {PLAIN}"))?, end))
}

fn scalar(dtype: &DType) -> Result<Scalar> {
    let DType::Plain(code) = dtype else { bail!("the array has named fields; {PLAIN}") };
    let code = code.to_string();
    let (kind, bytes) = match code.as_bytes()[1..] {
        [b'i', size @ (b'1' | b'2' | b'4' | b'8')] => (Kind::Signed, size),
        [b'u' | b'b', size @ (b'1' | b'2' | b'4' | b'8')] => (Kind::Unsigned, size),
        [b'f', size @ (b'2' | b'4' | b'8')] => (Kind::Float, size),
        _ => bail!("the array's type is {code}; {PLAIN}"),
    };
    Ok(Scalar {
        big_endian: code.starts_with('>'),
        ..Scalar::little(kind, usize::from(bytes - b'0'))
    })
}

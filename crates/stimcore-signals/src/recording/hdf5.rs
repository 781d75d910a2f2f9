//! HDF5, the container of NWB and of version 7.3 MAT-files. Links to other files are not followed.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use hdf5_reader::group::Group;
use hdf5_reader::{
    Attribute, ByteOrder, Dataset, Datatype, H5Type, Hdf5File, SliceInfo, SliceInfoElem,
};

use super::binary::{Kind, Scalar, open_file};
use super::grid::Grid;

/// The most that is unpacked at once, and the most that is kept of unpacked chunks.
const MAX_CHUNK_BYTES: usize = 128 << 20;
/// No stream that deflate packs is smaller by more than this.
const MAX_PACKING: u64 = 1032;
/// For tables and labels, which are read whole.
const MAX_SMALL_VALUES: u64 = 1 << 20;
const REPACK: &str = "if it is not damaged, it may have a plug-in's compression or the layout of \
                      HDF5 1.6, and `h5repack -f GZIP=4 IN OUT` rewrites either";

pub(super) struct Hdf5 {
    pub root: Group,
    pub address_bytes: u8,
    length: u64,
}

impl Hdf5 {
    pub fn open(path: &Path) -> Result<Self> {
        let (_, length) = open_file(path)?;
        let options = hdf5_reader::OpenOptions::default()
            .with_chunk_cache_bytes(MAX_CHUNK_BYTES)
            .with_chunk_cache_slots(1 << 14)
            .with_max_chunk_bytes(MAX_CHUNK_BYTES)
            .with_max_read_bytes(MAX_CHUNK_BYTES);
        let file =
            Hdf5File::open_with_options(path, options).context("this is not a sound HDF5 file")?;
        let end = file.superblock().eof_address;
        ensure!(end <= length, "the file is cut short: it has {length} of its {end} bytes");
        Ok(Self { root: file.root_group()?, address_bytes: file.superblock().offset_size, length })
    }

    /// Refuses a dataset that claims more than the file could hold.
    pub fn numbers(&self, dataset: Dataset) -> Result<Numbers> {
        let name = dataset.name().to_owned();
        let scalar =
            scalar(dataset.dtype()).with_context(|| format!("{name} holds no real numbers"))?;
        let mut shape: Vec<u64> = dataset.shape().iter().rev().copied().collect();
        shape.resize(shape.len().max(1), 1);
        let numbers = Numbers { dataset, shape };
        ensure!(
            numbers.len().saturating_mul(scalar.bytes as u64) / MAX_PACKING <= self.length,
            "{name} claims the shape {:?}, more than the file can hold; it is damaged or unfinished",
            numbers.dataset.shape()
        );
        Ok(numbers)
    }

    /// All of a small dataset.
    pub fn values(&self, dataset: Dataset) -> Result<Vec<f64>> {
        check_small(&dataset)?;
        let numbers = self.numbers(dataset)?;
        numbers.read(&numbers.whole())
    }
}

pub(super) fn check_small(dataset: &Dataset) -> Result<()> {
    let (name, count) = (dataset.name(), dataset.num_elements()?);
    ensure!(count <= MAX_SMALL_VALUES, "{name} has over {MAX_SMALL_VALUES} values");
    Ok(())
}

pub(super) fn strings(dataset: &Dataset) -> Result<Vec<String>> {
    check_small(dataset)?;
    Ok(dataset.read_strings()?)
}

/// An attribute's text, if it is there and is text.
pub(super) fn text<E>(attribute: Result<Attribute, E>) -> Option<String> {
    attribute.ok()?.read_string().ok()
}

pub(super) fn scalar(datatype: &Datatype) -> Option<Scalar> {
    let (kind, size, order) = match *datatype {
        Datatype::FixedPoint { size: size @ 1..=8, signed, byte_order } => {
            (if signed { Kind::Signed } else { Kind::Unsigned }, size, byte_order)
        }
        Datatype::FloatingPoint { size: size @ (2 | 4 | 8), byte_order } => {
            (Kind::Float, size, byte_order)
        }
        _ => return None,
    };
    Some(Scalar { kind, bytes: size.into(), big_endian: order == ByteOrder::BigEndian })
}

/// A dataset of real numbers. Its axes are in the reverse of HDF5's order.
pub(super) struct Numbers {
    dataset: Dataset,
    shape: Vec<u64>,
}

impl Grid for Numbers {
    fn shape(&self) -> &[u64] {
        &self.shape
    }

    fn read(&self, region: &[Range<u64>]) -> Result<Vec<f64>> {
        let slice = |range: &Range<u64>| SliceInfoElem::Slice {
            start: range.start,
            end: range.end,
            step: 1,
        };
        let read = match self.dataset.ndim() {
            0 => self.dataset.read_array::<Number>(),
            _ => self
                .dataset
                .read_slice(&SliceInfo { selections: region.iter().rev().map(slice).collect() }),
        };
        let name = self.dataset.name();
        let values = match read {
            Ok(values) => values,
            Err(error) => bail!("cannot read {name}: {error}; {REPACK}"),
        };
        let wanted: u64 = region.iter().map(|range| range.end - range.start).product();
        ensure!(values.len() as u64 == wanted, "{name} is damaged");
        Ok(values.iter().map(|number| number.0).collect())
    }
}

/// A value of any real type. The library's own types each read only their own.
#[derive(Clone)]
struct Number(f64);

impl H5Type for Number {
    fn hdf5_type() -> Datatype {
        f64::hdf5_type()
    }

    fn from_bytes(bytes: &[u8], datatype: &Datatype) -> hdf5_reader::error::Result<Self> {
        let scalar = scalar(datatype).filter(|scalar| scalar.bytes <= bytes.len());
        let damaged = || hdf5_reader::error::Error::InvalidData("a value is cut short".into());
        scalar.map(|scalar| Self(scalar.decode(bytes))).ok_or_else(damaged)
    }

    fn element_size(datatype: &Datatype) -> usize {
        scalar(datatype).map_or(1, |scalar| scalar.bytes)
    }

    fn decode_vec(
        bytes: &[u8],
        datatype: &Datatype,
        count: usize,
    ) -> Option<hdf5_reader::error::Result<Vec<Self>>> {
        let scalar = scalar(datatype)?;
        let values = bytes.get(..count.checked_mul(scalar.bytes)?)?.chunks_exact(scalar.bytes);
        Some(Ok(values.map(|bytes| Self(scalar.decode(bytes))).collect()))
    }
}

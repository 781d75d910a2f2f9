//! The tagged elements of a version 5 MAT-file, and the arrays in them.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom};
use std::ops::Range;
use std::rc::Rc;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::ZlibDecoder;

use super::array::{Class, Listing, MAX_ARRAYS, MAX_DEPTH, MAX_SMALL, identifier};
use crate::recording::binary::{Kind, Scalar, read_range};
use crate::recording::grid::Grid;

pub(super) const HEADER_BYTES: u64 = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const UTF8: u32 = 16;

struct Element {
    kind: u32,
    data: Range<u64>,
    /// Where the next element starts.
    end: u64,
}

/// A MAT-file with nothing compressed in it.
struct Mat {
    file: Rc<File>,
    big_endian: bool,
    visited: usize,
    listing: Listing,
}

pub(super) fn list(file: File, length: u64, big_endian: bool) -> Result<Listing> {
    let mut mat = Mat { file: Rc::new(file), big_endian, visited: 0, listing: Listing::default() };
    let mut variables = mat.elements(HEADER_BYTES..length)?;
    if variables.iter().any(|variable| variable.kind == COMPRESSED) {
        let folder = std::env::temp_dir();
        let length = mat
            .inflate(&variables)
            .with_context(|| format!("cannot unpack the file into {}", folder.display()))?;
        variables = mat.elements(0..length)?;
    }
    variables.iter().try_for_each(|variable| mat.visit(variable, None, 0))?;
    Ok(mat.listing)
}

impl Mat {
    /// Swaps the file for a temporary copy of its variables, unpacked, and gives its length.
    fn inflate(&mut self, variables: &[Element]) -> Result<u64> {
        let mut copy = BufWriter::new(tempfile::tempfile()?);
        for Element { kind, data, .. } in variables {
            let mut written = 0;
            if *kind == COMPRESSED {
                (&*self.file).seek(SeekFrom::Start(data.start))?;
                let mut stream = ZlibDecoder::new((&*self.file).take(data.end - data.start));
                let mut tag = [0; 8];
                stream.read_exact(&mut tag)?;
                let size = self.word(&tag[4..]).into();
                written = io::copy(&mut tag.chain(stream.by_ref().take(size)), &mut copy)?;
                // Reading on to the end is what checks the stream's checksum.
                let rest = io::copy(&mut stream.take(8), &mut io::sink())?;
                ensure!(written == size + 8 && rest < 8, "a variable is not of its stated size");
            } else if *kind == MATRIX {
                (&*self.file).seek(SeekFrom::Start(data.start - 8))?;
                written = io::copy(&mut (&*self.file).take(data.end - data.start + 8), &mut copy)?;
            }
            io::copy(&mut io::repeat(0).take(written.next_multiple_of(8) - written), &mut copy)?;
        }
        self.file = Rc::new(copy.into_inner()?);
        Ok((&*self.file).stream_position()?)
    }

    fn word(&self, bytes: &[u8]) -> u32 {
        Scalar { kind: Kind::Unsigned, bytes: 4, big_endian: self.big_endian }.decode(bytes) as u32
    }

    /// The elements that fill a range of the file.
    fn elements(&mut self, range: Range<u64>) -> Result<Vec<Element>> {
        let (mut elements, mut at, mut tag) = (Vec::new(), range.start, Vec::new());
        while at + 8 <= range.end {
            self.visited += 1;
            ensure!(self.visited <= 5 * MAX_ARRAYS, "the file has over {MAX_ARRAYS} arrays");
            read_range(&self.file, at..at + 8, &mut tag)?;
            let (kind, size) = (self.word(&tag), u64::from(self.word(&tag[4..])));
            let element = match u64::from(kind >> 16) {
                0 => {
                    let padded = if kind == COMPRESSED { size } else { size.next_multiple_of(8) };
                    Element { kind, data: at + 8..at + 8 + size, end: at + 8 + padded }
                }
                // Up to four bytes are packed into the tag.
                size => Element { kind: kind & 0xffff, data: at + 4..at + 4 + size, end: at + 8 },
            };
            ensure!(
                element.data.end <= range.end.min(element.end),
                "the element at byte {at} claims {} bytes, more than there are; \
                 the file is cut short or damaged",
                element.data.end - element.data.start
            );
            at = element.end;
            elements.push(element);
        }
        Ok(elements)
    }

    fn small(&mut self, range: &Range<u64>) -> Result<Vec<u8>> {
        ensure!(range.end - range.start <= MAX_SMALL, "a name or a shape is over 64 KiB");
        let mut bytes = Vec::new();
        read_range(&self.file, range.clone(), &mut bytes)?;
        Ok(bytes)
    }

    fn words(&mut self, element: &Element) -> Result<Vec<u32>> {
        Ok(self.small(&element.data)?.chunks_exact(4).map(|bytes| self.word(bytes)).collect())
    }

    /// Adds the arrays in `matrix`. Only a top-level variable holds its own name.
    fn visit(&mut self, matrix: &Element, name: Option<String>, depth: usize) -> Result<()> {
        let parts =
            if matrix.kind == MATRIX { self.elements(matrix.data.clone())? } else { vec![] };
        let [flags, shape, own_name, contents @ ..] = &parts[..] else { return Ok(()) };
        let flags = self.words(flags)?.first().copied().unwrap_or(0);
        let (class, complex) = (flags & 0xff, flags & 0x800 != 0);
        // An object has its name where others have their shape.
        let (shape, own_name) =
            if class == 17 { (vec![], shape) } else { (self.words(shape)?, own_name) };
        let name = name.unwrap_or(identifier(&self.small(&own_name.data)?));
        let shape: Vec<u64> = shape.into_iter().map(u64::from).collect();
        match (class, contents) {
            // MATLAB keeps its objects' data in a variable with no name.
            _ if name.is_empty() => {}
            _ if depth > MAX_DEPTH => self.listing.skip_deep(&name),
            (3 | 16.., _) => self.listing.skip(name, "is an object", 0),
            (5, _) => self.listing.skip(name, "is sparse", 0),
            _ if complex => self.listing.skip(name, "is complex", count(&shape)),
            (1, cells) => {
                for (n, cell) in cells.iter().enumerate() {
                    self.visit(cell, Some(format!("{name}{{{}}}", n + 1)), depth + 1)?;
                }
            }
            (2, [width, names, fields @ ..]) => {
                let width = self.words(width)?.first().map_or(1, |&width| width.max(1) as usize);
                let names: Vec<_> =
                    self.small(&names.data)?.chunks(width).map(identifier).collect();
                for (n, (field, key)) in fields.iter().zip(names.iter().cycle()).enumerate() {
                    let path = match fields.len() > names.len() {
                        true => format!("{name}({}).{key}", n / names.len() + 1),
                        false => format!("{name}.{key}"),
                    };
                    self.visit(field, Some(path), depth + 1)?;
                }
            }
            (4.., [values, ..]) => self.add(name, shape, class, values)?,
            _ => {}
        }
        Ok(())
    }

    fn add(
        &mut self,
        name: String,
        mut shape: Vec<u64>,
        class: u32,
        values: &Element,
    ) -> Result<()> {
        let (kind, bytes) = match values.kind {
            1 | 3 | 5 => (Kind::Signed, 1 << (values.kind / 2)),
            2 | 4 | 6 => (Kind::Unsigned, 1 << (values.kind / 2 - 1)),
            UTF8..=18 => (Kind::Unsigned, 1 << (values.kind - UTF8)),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            other => bail!("the variable {name} is damaged: its values have type {other}"),
        };
        let present = (values.data.end - values.data.start) / bytes as u64;
        // Some versions of MATLAB give empty text the shape of one character.
        if class == 4 && present == 0 {
            return Ok(());
        }
        let claimed: Vec<_> = shape.iter().map(u64::to_string).collect();
        ensure!(
            present >= count(&shape),
            "the variable {name} claims {} values but holds {present}",
            claimed.join(" by ")
        );
        let class = match class {
            4 => Class::Text { bytes: bytes == 1 },
            6 | 7 => Class::Float,
            _ => Class::Integer,
        };
        shape.resize(shape.len().max(2), 1);
        // UTF-8 may have more bytes than the shape has characters.
        let stored = if values.kind == UTF8 && present > count(&shape) {
            vec![present, 1]
        } else {
            shape.clone()
        };
        let scalar = Scalar { kind, bytes, big_endian: self.big_endian };
        let grid =
            Stored { file: self.file.clone(), start: values.data.start, scalar, shape: stored };
        self.listing.add(name, class, &shape, Rc::new(grid));
        Ok(())
    }
}

fn count(shape: &[u64]) -> u64 {
    shape.iter().fold(1, |count, &length| count.saturating_mul(length))
}

/// An array's values in the file.
struct Stored {
    file: Rc<File>,
    start: u64,
    scalar: Scalar,
    shape: Vec<u64>,
}

impl Grid for Stored {
    fn shape(&self) -> &[u64] {
        &self.shape
    }

    fn read(&self, region: &[Range<u64>]) -> Result<Vec<f64>> {
        // The leading axes that are read whole, and the next, make runs of neighbours.
        let whole = region.iter().zip(&self.shape).take_while(|(range, all)| **range == (0..**all));
        let inner = (whole.count() + 1).min(region.len());
        let lengths: Vec<u64> = region.iter().map(|range| range.end - range.start).collect();
        let size = self.scalar.bytes as u64;
        let mut run = vec![0; (count(&lengths[..inner]) * size) as usize];
        let (mut reader, mut values) = (BufReader::new(&*self.file), Vec::new());
        let mut position = reader.seek(SeekFrom::Start(self.start))?;
        for mut rest in 0..count(&lengths[inner..]) {
            let (mut place, mut stride) = (self.start, size);
            for (axis, range) in region.iter().enumerate() {
                let length = if axis < inner { 1 } else { lengths[axis] };
                place += (range.start + rest % length) * stride;
                (rest, stride) = (rest / length, stride * self.shape[axis]);
            }
            reader.seek_relative((place - position) as i64)?;
            reader.read_exact(&mut run).context("the file is cut short")?;
            position = place + run.len() as u64;
            values
                .extend(run.chunks_exact(self.scalar.bytes).map(|bytes| self.scalar.decode(bytes)));
        }
        Ok(values)
    }
}

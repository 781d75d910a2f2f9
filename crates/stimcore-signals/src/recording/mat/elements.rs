//! The tagged elements of a version 5 MAT-file, and the arrays in them.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom};
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::ZlibDecoder;

use crate::recording::binary::{Kind, Scalar, read_range};
use crate::text::lenient;

const HEADER_BYTES: u64 = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const UTF8: u32 = 16;
const MAX_DEPTH: usize = 16;
const MAX_ARRAYS: usize = 200_000;
/// For names, shapes and text.
const MAX_SMALL_BYTES: u64 = 1 << 16;

/// A real or character array, perhaps within a structure or a cell array.
pub(super) struct Array {
    /// As MATLAB would reach it: `data.trial{1}`.
    pub name: String,
    pub rows: u64,
    pub columns: u64,
    pub is_text: bool,
    pub scalar: Scalar,
    pub bytes: Range<u64>,
}

impl Array {
    pub fn len(&self) -> u64 {
        self.rows * self.columns
    }
}

struct Element {
    kind: u32,
    data: Range<u64>,
    /// Where the next element starts.
    end: u64,
}

/// A MAT-file with nothing compressed in it.
pub(super) struct Mat {
    pub file: File,
    big_endian: bool,
    visited: usize,
}

impl Mat {
    /// Opens the file and lists its arrays.
    pub fn read(mut file: File, length: u64) -> Result<(Self, Vec<Array>)> {
        let mut header = Vec::new();
        let advice = "save it in MATLAB with save(name, '-v7')";
        read_range(&mut file, 0..HEADER_BYTES.min(length), &mut header)?;
        let big_endian = match header.get(124..) {
            Some(b"\x00\x01IM") => false,
            Some(b"\x01\x00MI") => true,
            Some(b"\x00\x02IM") => bail!("this is a version 7.3 (HDF5) MAT-file; {advice}"),
            _ => bail!("this is not a version 5 to 7 MAT-file; {advice}"),
        };
        let mut mat = Self { file, big_endian, visited: 0 };
        let mut variables = mat.elements(HEADER_BYTES..length)?;
        if variables.iter().any(|variable| variable.kind == COMPRESSED) {
            let length = mat.inflate(&variables).context("cannot unpack the file")?;
            variables = mat.elements(0..length)?;
        }
        let mut arrays = Vec::new();
        variables.iter().try_for_each(|variable| mat.visit(variable, None, 0, &mut arrays))?;
        Ok((mat, arrays))
    }

    /// Swaps the file for a temporary copy of its variables, unpacked, and gives its length.
    fn inflate(&mut self, variables: &[Element]) -> Result<u64> {
        let mut copy = BufWriter::new(tempfile::tempfile()?);
        for Element { kind, data, .. } in variables {
            let mut written = 0;
            if *kind == COMPRESSED {
                self.file.seek(SeekFrom::Start(data.start))?;
                let mut stream = ZlibDecoder::new((&self.file).take(data.end - data.start));
                let mut tag = [0; 8];
                stream.read_exact(&mut tag)?;
                let size = self.word(&tag[4..]).into();
                written = io::copy(&mut tag.chain(stream.by_ref().take(size)), &mut copy)?;
                // Reading on to the end is what checks the stream's checksum.
                let rest = io::copy(&mut stream.take(8), &mut io::sink())?;
                ensure!(written == size + 8 && rest < 8, "a variable is not of its stated size");
            } else if *kind == MATRIX {
                self.file.seek(SeekFrom::Start(data.start - 8))?;
                written = io::copy(&mut (&self.file).take(data.end - data.start + 8), &mut copy)?;
            }
            io::copy(&mut io::repeat(0).take(written.next_multiple_of(8) - written), &mut copy)?;
        }
        self.file = copy.into_inner()?;
        Ok(self.file.stream_position()?)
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
            read_range(&mut self.file, at..at + 8, &mut tag)?;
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
        ensure!(range.end - range.start <= MAX_SMALL_BYTES, "a name or a shape is over 64 KiB");
        let mut bytes = Vec::new();
        read_range(&mut self.file, range.clone(), &mut bytes)?;
        Ok(bytes)
    }

    fn words(&mut self, element: &Element) -> Result<Vec<u32>> {
        Ok(self.small(&element.data)?.chunks_exact(4).map(|bytes| self.word(bytes)).collect())
    }

    /// Adds the arrays in `matrix`. Only a top-level variable holds its own name.
    fn visit(
        &mut self,
        matrix: &Element,
        name: Option<String>,
        depth: usize,
        arrays: &mut Vec<Array>,
    ) -> Result<()> {
        ensure!(depth <= MAX_DEPTH, "structures are nested over {MAX_DEPTH} deep");
        let parts =
            if matrix.kind == MATRIX { self.elements(matrix.data.clone())? } else { vec![] };
        let [flags, shape, own_name, contents @ ..] = &parts[..] else { return Ok(()) };
        let flags = self.words(flags)?.first().copied().unwrap_or(0);
        let (class, complex) = (flags & 0xff, flags & 0x800 != 0);
        if complex || !matches!(class, 1 | 2 | 4 | 6..=15) {
            return Ok(());
        }
        let name = name.unwrap_or(identifier(&self.small(&own_name.data)?));
        let shape = self.words(shape)?;
        match (class, contents) {
            // MATLAB keeps its objects' data in a variable with no name.
            _ if name.is_empty() => {}
            (1, cells) => {
                for (n, cell) in cells.iter().enumerate() {
                    self.visit(cell, Some(format!("{name}{{{}}}", n + 1)), depth + 1, arrays)?;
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
                    self.visit(field, Some(path), depth + 1, arrays)?;
                }
            }
            (4.., [values, ..]) => arrays.extend(self.array(name, &shape, class == 4, values)?),
            _ => {}
        }
        Ok(())
    }

    /// Gives nothing for an empty array, or one that has three dimensions or more.
    fn array(
        &self,
        name: String,
        shape: &[u32],
        is_text: bool,
        values: &Element,
    ) -> Result<Option<Array>> {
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
        let (rows, columns) = match shape.iter().filter(|&&n| n != 1).collect::<Vec<_>>()[..] {
            [] => (1, 1),
            [&n] if n > 0 => (1, u64::from(n)),
            [&rows, &columns] if rows.min(columns) > 0 => (rows.into(), columns.into()),
            _ => return Ok(None),
        };
        let present = (values.data.end - values.data.start) / bytes as u64;
        ensure!(
            present >= rows * columns,
            "the variable {name} claims {rows} by {columns} values but holds {present}"
        );
        let scalar = Scalar { kind, bytes, big_endian: self.big_endian };
        Ok(Some(Array { name, rows, columns, is_text, scalar, bytes: values.data.clone() }))
    }

    /// Visits an array's values in their stored order.
    pub fn for_each(&mut self, array: &Array, visit: &mut dyn FnMut(f64)) -> Result<()> {
        self.file.seek(SeekFrom::Start(array.bytes.start))?;
        let (mut reader, mut bytes) = (BufReader::new(&self.file), vec![0; array.scalar.bytes]);
        for _ in 0..array.len() {
            reader.read_exact(&mut bytes)?;
            visit(array.scalar.decode(&bytes));
        }
        Ok(())
    }

    /// The rows of a character array.
    pub fn text(&mut self, array: &Array) -> Result<Vec<String>> {
        let bytes = self.small(&array.bytes)?;
        let letter = |unit| char::from_u32(array.scalar.decode(unit) as u32).unwrap_or('?');
        let letters: Vec<char> = match array.scalar.bytes {
            1 => lenient(&bytes).chars().collect(),
            size => bytes.chunks_exact(size).map(letter).collect(),
        };
        let rows = array.rows as usize;
        Ok((0..rows).map(|row| letters.iter().skip(row).step_by(rows).collect()).collect())
    }
}

/// MATLAB's names are at most 63 letters, digits and underscores.
fn identifier(bytes: &[u8]) -> String {
    bytes
        .iter()
        .take(63)
        .take_while(|byte| byte.is_ascii_graphic())
        .map(|&b| char::from(b))
        .collect()
}

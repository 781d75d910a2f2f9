//! Text files as people save them, and tables of numbers in them.

mod decode;
mod dialect;
mod number;
pub(crate) mod rows;

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

pub(crate) use self::decode::{lenient, stream};
use self::rows::Rows;

/// The most bytes that [`read`] and [`read_table`] accept.
pub const MAX_BYTES: u64 = 64 << 20;
const SMALL_BYTES: u64 = 1 << 20;

/// Reads a text file: UTF-8 or UTF-16, with or without a byte-order mark, with any line ending.
/// Lines end in `\n` in the result, and errors name the file.
pub fn read(path: &Path) -> Result<String> {
    read_bytes(path).and_then(|bytes| decode(&bytes)).with_context(|| path.display().to_string())
}

/// Like [`read`], for `what` a user writes by hand, such as "a design", of at most 1 MiB.
pub fn read_small(path: &Path, what: &str) -> Result<String> {
    let (name, size) = (path.display(), std::fs::metadata(path).map_or(0, |file| file.len()));
    ensure!(size <= SMALL_BYTES, "{name}: {what} is at most {SMALL_BYTES} bytes, not {size}");
    read(path)
}

/// Like [`read`], for bytes from elsewhere.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let bytes = decode::normalised(bytes)?;
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        for &byte in chunk.invalid() {
            // The micro and degree signs are the same in nearly every Windows code page.
            ensure!(
                matches!(byte, 0xb5 | 0xb0),
                "line {}: byte {byte:#04x} is from an unknown code page; save the file as UTF-8",
                text.matches('\n').count() + 1
            );
            text.push(byte.into());
        }
    }
    Ok(text)
}

/// For vendors' headers, whose code page matters only to names.
pub(crate) fn read_leniently(path: &Path) -> Result<String> {
    Ok(lenient(&decode::normalised(&read_bytes(path)?)?).into_owned())
}

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .context("cannot read the file")?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "the file is over the limit of 64 MiB for text");
    Ok(bytes)
}

/// The numeric columns of a CSV, TSV or space-separated file.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    /// Each column's heading, or an empty string where it has none.
    pub names: Vec<String>,
    /// Finite numbers, as many in each row as there are names.
    pub rows: Vec<Vec<f64>>,
    /// The line of the file that each row stands on, from 1.
    pub lines: Vec<u64>,
    /// The headings of the columns that hold no numbers.
    pub text_names: Vec<String>,
    /// What was assumed or left out, for the user.
    pub notes: Vec<String>,
}

/// Reads a small table. It finds the delimiter, the decimal mark and the header, and skips a
/// title, blank rows, `#` comments and columns of text. Errors name the file and the line.
pub fn read_table(path: &Path) -> Result<Table> {
    read_bytes(path).and_then(parse_table).with_context(|| path.display().to_string())
}

/// Like [`read_table`], for bytes from elsewhere.
pub fn parse_table(bytes: Vec<u8>) -> Result<Table> {
    let mut reader = Rows::new(Box::new(std::io::Cursor::new(bytes)))?;
    let (numeric, headings) = (reader.numeric().to_vec(), reader.headings().to_vec());
    let texts: Vec<_> = (0..headings.len()).filter(|column| !numeric.contains(column)).collect();
    let (mut rows, mut lines, mut notes) = (Vec::new(), Vec::new(), reader.notes().to_vec());
    while let Some(line) = reader.advance()? {
        let row: Vec<_> =
            numeric.iter().map(|&column| reader.number(column)).collect::<Result<_>>()?;
        reader.check_width()?;
        if let Some(n) = row.iter().position(|value| !value.is_finite()) {
            bail!(
                "line {line}, {}: the value is missing or not finite",
                reader.describe(numeric[n])
            );
        }
        if rows.is_empty() {
            let words = texts.iter().filter(|&&column| Some(column) != reader.clock());
            notes.extend(words.map(|&column| reader.left_out(column, &reader.cell(column))));
        }
        rows.push(row);
        lines.push(line);
    }
    let named = |columns: &[usize]| columns.iter().map(|&n| headings[n].clone()).collect();
    Ok(Table { names: named(&numeric), rows, lines, text_names: named(&texts), notes })
}

/// The start of a user's text, quoted and escaped for a message.
pub(crate) fn quoted(text: &str) -> String {
    let mut start: String = text.chars().take(40).collect();
    if start.len() < text.len() {
        start.push('…');
    }
    format!("{start:?}")
}

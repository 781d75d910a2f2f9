//! Streams the numeric rows of a delimited text file.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, bail, ensure};

use super::dialect::{self, Dialect};
use super::number::time_of_day;
use super::{decode, lenient, quoted};

/// The dialect is found from this many lines, or this many bytes.
const HEAD_LINES: usize = 400;
const HEAD_BYTES: u64 = 1 << 20;

/// Splits text into trimmed cells, passing over rows with nothing in them.
pub(super) struct Records<R> {
    reader: csv::Reader<io::Chain<R, &'static [u8]>>,
    record: csv::ByteRecord,
    spaces: bool,
}

impl<R: Read> Records<R> {
    pub fn new(text: R, delimiter: u8) -> Self {
        let reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.chain(&b"\n"[..]));
        Self { reader, record: csv::ByteRecord::new(), spaces: delimiter == b' ' }
    }

    /// Moves to the next row and gives its line.
    pub fn advance(&mut self) -> Result<Option<u64>> {
        while self.reader.read_byte_record(&mut self.record)? {
            if self.cells().any(|cell| !cell.is_empty()) {
                return Ok(Some(self.reader.position().line() - 1));
            }
        }
        Ok(None)
    }

    pub fn cells(&self) -> impl Iterator<Item = Cow<'_, str>> {
        let cells = self.record.iter().map(|bytes| match lenient(bytes) {
            Cow::Borrowed(cell) => Cow::Borrowed(trim(cell)),
            Cow::Owned(cell) => Cow::Owned(trim(&cell).to_owned()),
        });
        cells.filter(|cell| !(self.spaces && cell.is_empty()))
    }
}

/// Also drops quotes that a space hid from the splitter, and invisible marks.
fn trim(cell: &str) -> &str {
    let padding = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}');
    let cell = cell.trim_matches(padding);
    cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell)
}

/// A spreadsheet's `#N/A` and `#DIV/0!` are cells, not comments.
pub(super) fn is_comment(first_cell: &str) -> bool {
    let failed_formula = first_cell == "#N/A"
        || first_cell.ends_with(['!', '?']) && !first_cell.contains(char::is_lowercase);
    first_cell.starts_with(['#', '%']) && !failed_formula
}

pub(crate) struct Rows {
    records: Records<Box<dyn Read>>,
    dialect: Dialect,
}

impl Rows {
    pub fn new(input: Box<dyn Read>) -> Result<Self> {
        let mut text = BufReader::new(decode::stream(input)?);
        let mut head = Vec::new();
        for line in 1..=HEAD_LINES {
            let length = text.by_ref().take(HEAD_BYTES).read_until(b'\n', &mut head)?;
            ensure!(
                (length as u64) < HEAD_BYTES,
                "line {line} is over 1 MiB long; write one row for each sample"
            );
            if length == 0 || head.len() as u64 > HEAD_BYTES {
                break;
            }
        }
        let mut dialect = Dialect::of(&head)?;
        if str::from_utf8(&head).is_err() {
            dialect.notes.push("the file is not UTF-8, so names were read as Windows-1252".into());
        }
        let text: Box<dyn Read> = Box::new(Cursor::new(head).chain(text));
        Ok(Self { records: Records::new(text, dialect.delimiter), dialect })
    }

    /// The numeric columns' headings; empty where there is none.
    pub fn names(&self) -> Vec<String> {
        self.dialect.numeric.iter().map(|&column| self.dialect.names[column].clone()).collect()
    }

    /// The other columns' headings.
    pub fn text_names(&self) -> Vec<String> {
        let Dialect { names, numeric, .. } = &self.dialect;
        (0..names.len()).filter(|c| !numeric.contains(c)).map(|c| names[c].clone()).collect()
    }

    /// The seconds since midnight on the current row, if a column of text gives them.
    pub fn time_of_day(&self) -> Option<f64> {
        time_of_day(&self.records.cells().nth(self.dialect.clock?)?)
    }

    pub fn notes(&self) -> &[String] {
        &self.dialect.notes
    }

    /// Names a numeric column for a message.
    pub fn describe(&self, column: usize) -> String {
        dialect::describe(&self.dialect.names, self.dialect.numeric[column])
    }

    /// Fills `row` with the next row's numbers, NaN where one is missing, and gives its line.
    pub fn next(&mut self, row: &mut Vec<f64>) -> Result<Option<u64>> {
        while let Some(line) = self.records.advance()? {
            let comment = self.records.cells().next().is_some_and(|cell| is_comment(&cell));
            if line >= self.dialect.first_line && !comment {
                self.parse(line, row)?;
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    fn parse(&self, line: u64, row: &mut Vec<f64>) -> Result<()> {
        let Dialect { names, numeric, notation, .. } = &self.dialect;
        row.clear();
        for (column, cell) in self.records.cells().enumerate() {
            if numeric.get(row.len()) == Some(&column) {
                let Some(value) = notation.parse(&cell) else {
                    bail!(
                        "line {line}, {}: {} is not a number, or not written like the others; \
                         correct it or remove the line",
                        self.describe(row.len()),
                        quoted(&cell)
                    );
                };
                row.push(value);
            }
            ensure!(
                column < names.len() || cell.is_empty(),
                "line {line} has more than the {} columns of the other lines; \
                 correct it or remove it",
                names.len()
            );
        }
        ensure!(
            row.len() == numeric.len(),
            "line {line} ends before {}; if the file was cut short, remove that line",
            self.describe(row.len())
        );
        Ok(())
    }
}

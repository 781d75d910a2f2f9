//! Streams the numeric rows of a delimited text file.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::dialect::{self, Dialect};
use super::number::time_of_day;
use super::{decode, lenient, quoted};

/// The dialect is found from this many lines, or this many bytes.
const HEAD_LINES: usize = 400;
const HEAD_BYTES: u64 = 1 << 20;

/// Splits text into trimmed cells.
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

    /// Moves to the next row with anything in it, and gives its line.
    pub fn advance(&mut self) -> Result<Option<u64>> {
        self.advance_past(&mut |_| {})
    }

    /// Also tells `empty_row` the line of each row of empty cells on the way.
    fn advance_past(&mut self, empty_row: &mut dyn FnMut(u64)) -> Result<Option<u64>> {
        while self.reader.read_byte_record(&mut self.record)? {
            let line = self.reader.position().line() - 1;
            // A lone cell can be empty only in quotes. One of spaces is a blank line.
            let has_cells = self.record.len() > 1 || self.record.as_slice().is_empty();
            if self.spaces {
                self.record = self.record.iter().filter(|bytes| !cell(bytes).is_empty()).collect();
            }
            if self.cells().any(|cell| !cell.is_empty()) {
                return Ok(Some(line));
            } else if has_cells && !self.spaces {
                empty_row(line);
            }
        }
        Ok(None)
    }

    pub fn cells(&self) -> impl Iterator<Item = Cow<'_, str>> {
        self.record.iter().map(cell)
    }
}

fn cell(bytes: &[u8]) -> Cow<'_, str> {
    match lenient(bytes) {
        Cow::Borrowed(cell) => Cow::Borrowed(trim(cell)),
        Cow::Owned(cell) => Cow::Owned(trim(&cell).to_owned()),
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

/// A table's rows, one at a time. Columns are counted from 0, with those of text.
pub(crate) struct Rows {
    records: Records<Box<dyn Read>>,
    dialect: Dialect,
    line: u64,
    /// The rows of empty cells just before this one: the line of the first, and their number.
    empty_rows: Option<(u64, usize)>,
}

impl Rows {
    pub fn open(path: &Path) -> Result<Self> {
        Self::new(Box::new(File::open(path).context("cannot read the file")?))
    }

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
        Ok(Self {
            records: Records::new(text, dialect.delimiter),
            dialect,
            line: 0,
            empty_rows: None,
        })
    }

    /// Every column's heading; empty where there is none.
    pub fn headings(&self) -> &[String] {
        &self.dialect.names
    }

    /// The columns that hold numbers in the first rows.
    pub fn numeric(&self) -> &[usize] {
        &self.dialect.numeric
    }

    /// The column of text that gives times of day.
    pub fn clock(&self) -> Option<usize> {
        self.dialect.clock
    }

    /// The seconds since midnight on the current row, if a column of text gives them.
    pub fn time_of_day(&self) -> Option<f64> {
        time_of_day(&self.cell(self.dialect.clock?))
    }

    /// What was assumed about the file.
    pub fn notes(&self) -> &[String] {
        &self.dialect.notes
    }

    /// Names a column for a message.
    pub fn describe(&self, column: usize) -> String {
        dialect::describe(&self.dialect.names, column)
    }

    /// The note for a column of text, with the first thing in it.
    pub fn left_out(&self, column: usize, example: &str) -> String {
        let (name, example) = (self.describe(column), quoted(example));
        format!("{name} holds no numbers and was left out; it starts with {example}")
    }

    /// Moves to the next row with anything in it, and gives its line.
    pub fn advance(&mut self) -> Result<Option<u64>> {
        let (below_header, empty_rows) = (self.dialect.header_line, &mut self.empty_rows);
        *empty_rows = None;
        let mut count = |line| {
            if line > below_header {
                empty_rows.get_or_insert((line, 0)).1 += 1;
            }
        };
        while let Some(line) = self.records.advance_past(&mut count)? {
            let comment = self.records.cells().next().is_some_and(|cell| is_comment(&cell));
            if line >= self.dialect.first_line && !comment {
                self.line = line;
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    /// The rows of empty cells that the last move passed: the line of the first, and their number.
    pub fn empty_rows(&self) -> Option<(u64, usize)> {
        self.empty_rows
    }

    /// A cell of the current row; empty if the row ends before it.
    pub fn cell(&self, column: usize) -> Cow<'_, str> {
        self.records.record.get(column).map_or(Cow::Borrowed(""), cell)
    }

    /// A cell's value, NaN if it is missing, or nothing if it holds other text.
    pub fn try_number(&self, column: usize) -> Option<f64> {
        self.dialect.notation.parse(&self.cell(column))
    }

    /// A cell's value, or NaN if it is missing. Errors name the line and the column.
    pub fn number(&self, column: usize) -> Result<f64> {
        let line = self.line;
        ensure!(
            column < self.records.record.len(),
            "line {line} ends before {}; if the file was cut short, remove that line",
            self.describe(column)
        );
        self.try_number(column).with_context(|| {
            format!(
                "line {line}, {}: {} is not a number, or not written like the others; \
                 correct it or remove the line",
                self.describe(column),
                quoted(&self.cell(column))
            )
        })
    }

    /// Refuses a row that has more cells than there are columns.
    pub fn check_width(&self) -> Result<()> {
        let (line, columns) = (self.line, self.dialect.names.len());
        ensure!(
            (columns..self.records.record.len()).all(|column| self.cell(column).is_empty()),
            "line {line} has more than the {columns} columns of the other lines; \
             correct it or remove it"
        );
        Ok(())
    }
}

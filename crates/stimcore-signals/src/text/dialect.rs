//! Works out a table's delimiter, header and number format from its first lines.

use anyhow::{Result, bail, ensure};

use super::number::{Notation, is_number, time_of_day};
use super::quoted;
use super::rows::Records;
use crate::recording::{MAX_CHANNELS, units};

/// Stands for "no delimiter": the unit separator, which text does not contain.
const ONE_COLUMN: u8 = 0x1f;

pub(super) struct Dialect {
    pub delimiter: u8,
    pub notation: Notation,
    /// The line of the first row of numbers.
    pub first_line: u64,
    /// The last line of the headings. Without them, the line before the first row.
    pub header_line: u64,
    /// A heading, perhaps empty, for every cell of a row.
    pub names: Vec<String>,
    /// The cells that hold numbers.
    pub numeric: Vec<usize>,
    /// The first cell that holds a time of day.
    pub clock: Option<usize>,
    pub notes: Vec<String>,
}

struct Row {
    line: u64,
    cells: Vec<String>,
}

impl Row {
    fn is_comment(&self) -> bool {
        self.cells.first().is_some_and(|cell| super::rows::is_comment(cell))
    }

    fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// Whether its cells count up from 0 or 1, perhaps after an empty one.
    fn counts(&self) -> bool {
        let cells = &self.cells[usize::from(self.cell(0).is_empty())..];
        let from = |first: usize| (first..).zip(cells).all(|(n, cell)| *cell == n.to_string());
        from(0) || from(1) && !self.cell(0).is_empty()
    }

    /// The number of cells, less empty ones at the end.
    fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

/// The first lines, as one delimiter splits them.
struct Split {
    delimiter: u8,
    rows: Vec<Row>,
    width: usize,
    numeric: Vec<usize>,
}

impl Split {
    fn new(head: &[u8], delimiter: u8) -> Result<Self> {
        let mut records = Records::new(head, delimiter);
        let mut rows = Vec::new();
        while let Some(line) = records.advance()? {
            let cells: Vec<_> = records.cells().take(MAX_CHANNELS + 2).map(Into::into).collect();
            rows.push(Row { line, cells });
        }
        // The later rows are past any title.
        let numbers = |row: &&Row| !row.is_comment() && row.cells.iter().any(|c| is_number(c));
        let mut body: Vec<&Row> = rows.iter().filter(numbers).collect();
        body.drain(..body.len().saturating_sub(2) / 2);
        let mut widths: Vec<_> = body.iter().map(|row| row.width()).collect();
        widths.sort_unstable();
        let width = widths.get(widths.len() * 2 / 3).copied().unwrap_or(0);
        let holds_numbers = |&column: &usize| {
            let filled = body.iter().map(|row| row.cell(column)).filter(|cell| !cell.is_empty());
            let (numbers, words): (Vec<_>, Vec<_>) = filled.partition(|cell| is_number(cell));
            !numbers.is_empty() && 4 * numbers.len() >= words.len()
        };
        let numeric = (0..width).filter(holds_numbers).collect();
        Ok(Self { delimiter, rows, width, numeric })
    }

    fn is_data(&self, row: &Row) -> bool {
        let cells = || self.numeric.iter().map(|&column| row.cell(column));
        !row.is_comment()
            && cells().any(is_number)
            && cells().all(|cell| cell.is_empty() || is_number(cell))
    }

    /// The index of the first row of data, sound or damaged.
    fn start(&self) -> usize {
        let first = self.rows.iter().position(|row| self.is_data(row)).unwrap_or(0);
        if self.is_numbered_header(first) {
            return first + 1;
        }
        first - (0..first).rev().take_while(|&index| self.is_damaged_data(index)).count()
    }

    /// Whether a row above the first sound one is data too. Taking it for the header would
    /// silently drop a sample.
    fn is_damaged_data(&self, index: usize) -> bool {
        let full = |row: &Row| !row.is_comment() && row.width() == self.width;
        let measured = |cell: &str| is_number(cell) && cell.contains(['.', ',']);
        let spoiled = |cell: &str| {
            cell.starts_with('#')
                || cell.rsplit(' ').next().is_some_and(measured)
                || cell.contains(char::is_numeric) && !cell.contains(char::is_alphabetic)
        };
        let (row, below_header) = (&self.rows[index], self.rows[..index].last().is_some_and(full));
        full(row) && row.cells.iter().any(|cell| measured(cell) || below_header && spoiled(cell))
    }

    /// Whether the top row counts 0, 1, 2 or 1, 2, 3 as headings do, above rows that are unlike
    /// it. pandas puts an empty cell first if it writes its index.
    fn is_numbered_header(&self, index: usize) -> bool {
        let [row, _, ..] = &self.rows[index..] else { return false };
        index == 0 && row.counts() && (row.cell(0).is_empty() || self.only_top_row_is_whole())
    }

    fn only_top_row_is_whole(&self) -> bool {
        let whole = |cell: &String| cell.bytes().all(|byte| byte.is_ascii_digit());
        let [top, rest @ ..] = &self.rows[..] else { return false };
        let fractions = |row: &&Row| row.cells.iter().all(|cell| cell.contains(['.', ',']));
        let unlike = rest.iter().filter(fractions).count();
        top.width() > 1 && top.cells.iter().all(whole) && 2 * unlike > rest.len()
    }

    /// Numbers as headings look like a first sample.
    fn doubt_about_headings(&self) -> Option<String> {
        let top = self.rows.first().filter(|top| self.is_data(top) && !top.cell(0).is_empty())?;
        let (line, cells) = (top.line, quoted(&top.cells.join(" ")));
        let varied = top.cells.iter().any(|cell| *cell != top.cells[0]);
        if self.is_numbered_header(0) {
            let counting =
                if top.cell(0) == "0" { "" } else { ", and --channel still counts from 0" };
            Some(format!(
                "line {line}, {cells}, was taken for headings{counting}; if it is a sample, add a \
                 line of headings above it"
            ))
        } else if top.width() > 1 && top.counts() || varied && self.only_top_row_is_whole() {
            Some(format!(
                "line {line}, {cells}, was taken for a sample; if it is the headings, start each \
                 with a letter"
            ))
        } else {
            None
        }
    }

    /// The headings, and how many rows they take.
    fn header(&self) -> Option<(Vec<String>, usize)> {
        let names = |row: &Row| {
            let mut cells = row.cells[..row.width()].to_vec();
            cells[0] = cells[0].trim_start_matches(['#', '%']).trim().to_owned();
            if self.delimiter == b' ' && cells[0].is_empty() {
                cells.remove(0);
            }
            Some(cells).filter(|cells| cells.len() >= self.width)
        };
        let mut above = self.rows[..self.start()].iter().rev();
        let last = above.next()?;
        let bare = |cell: &str| cell.trim_matches(['(', ')', '[', ']']).to_owned();
        let is_unit = |cell: &str| units::is_unit(&bare(cell));
        let no_unit = |cell: &str| ["", "-", "a.u.", "au"].contains(&bare(cell).as_str());
        let all_units = last.cells.iter().all(|cell| is_unit(cell) || no_unit(cell));
        if all_units && let Some(mut names) = above.next().and_then(names) {
            for (name, unit) in names.iter_mut().zip(&last.cells).filter(|(_, unit)| is_unit(unit))
            {
                *name = format!("{name} ({})", bare(unit));
            }
            return Some((names, 2));
        }
        // Spaces split a title into words, which are not headings.
        names(last).filter(|n| self.delimiter != b' ' || n.len() == self.width).map(|n| (n, 1))
    }

    fn body(&self) -> impl Iterator<Item = &Row> {
        self.rows[self.start()..].iter().filter(|row| !row.is_comment())
    }
}

/// Lines like `12,5` are one column with a decimal comma, or two of whole numbers.
fn commas_are_decimal(commas: &Split) -> Result<bool> {
    let digits = |cell: &str| cell.bytes().all(|byte| byte.is_ascii_digit());
    let fraction = |cell: &str| {
        cell.split(['e', 'E']).next().is_some_and(digits) && (cell.is_empty() || is_number(cell))
    };
    let could_be = |row: &Row| {
        row.cells.len() <= 2 && !row.cell(0).contains(['.', 'e', 'E']) && fraction(row.cell(1))
    };
    let pair = commas.body().find(|row| row.width() == 2 && commas.is_data(row));
    let Some(pair) = pair.filter(|_| commas.body().all(could_be) && commas.numeric[0] == 0) else {
        return Ok(false);
    };
    let above = commas.rows[..commas.start()].last().map(Row::width);
    let padded =
        |row: &Row| row.cell(0) == "-0" || row.cell(1).len() > 1 && row.cell(1).starts_with('0');
    if commas.body().any(padded) || above == Some(1) {
        return Ok(true);
    }
    ensure!(
        above.is_some(),
        "line {}: {} could be one number with a decimal comma, or two columns; \
         add a first line that names the column, or both columns",
        pair.line,
        quoted(&pair.cells.join(","))
    );
    Ok(false)
}

fn best_split(head: &[u8]) -> Result<Split> {
    // A tab, semicolon or bar between numbers is never part of one, as a comma or space may be.
    for delimiter in [b'\t', b';', b'|', b',', b' '] {
        if !head.contains(&delimiter) {
            continue;
        }
        let split = Split::new(head, delimiter)?;
        let splits = |row: &Row| row.cells.len() > 1;
        if split.numeric.is_empty()
            || 2 * split.body().filter(|row| splits(row)).count() < split.body().count()
        {
            continue;
        }
        if delimiter == b',' {
            // In `1,5 2,5` the commas leave a space inside a cell.
            let torn = |row: &Row| {
                row.cell(1).contains(' ') && row.cell(1).split_whitespace().all(is_number)
            };
            if split.rows.last().is_some_and(|row| torn(row) && !is_number(row.cell(1))) {
                continue;
            }
            if commas_are_decimal(&split)? {
                break;
            }
        }
        if delimiter != b' ' || split.width > 1 {
            return Ok(split);
        }
    }
    Split::new(head, ONE_COLUMN)
}

impl Dialect {
    /// `head` is whole lines from the start of the file.
    pub fn of(head: &[u8]) -> Result<Self> {
        let split = best_split(head)?;
        let Some(top) = split.rows.first() else { bail!("the file is empty") };
        ensure!(
            !split.numeric.is_empty(),
            "found no rows of numbers; the file starts with {}",
            quoted(&top.cells.join(" "))
        );
        ensure!(
            split.width <= MAX_CHANNELS + 1,
            "the table has over {MAX_CHANNELS} columns; write one column for each channel \
             and one row for each sample"
        );
        let cells: Vec<_> = split
            .body()
            .flat_map(|row| split.numeric.iter().map(move |&column| (row.line, row.cell(column))))
            .filter(|(_, cell)| is_number(cell))
            .collect();
        let notation = Notation::of(&cells, split.delimiter)?;
        let (names, header_rows) = split.header().unwrap_or((vec![String::new(); split.width], 0));

        let mut notes = Vec::new();
        let (start, first_line) = (split.start(), split.rows[split.start()].line);
        if start > header_rows {
            notes.push(format!("the numbers start on line {first_line}, below a title"));
        }
        notes.extend(split.doubt_about_headings());
        let header_line = if header_rows > 0 { split.rows[start - 1].line } else { first_line - 1 };
        let mut texts = (0..names.len()).filter(|column| !split.numeric.contains(column));
        let clock = texts.find(|&column| time_of_day(split.rows[start].cell(column)).is_some());
        let Split { delimiter, numeric, .. } = split;
        Ok(Self { delimiter, notation, first_line, header_line, names, numeric, clock, notes })
    }
}

/// A column's number from 1, and its heading if it has one.
pub(super) fn describe(names: &[String], column: usize) -> String {
    match names[column].as_str() {
        "" => format!("column {}", column + 1),
        name => format!("column {} ({})", column + 1, quoted(name)),
    }
}

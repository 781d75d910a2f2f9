//! One pass over a table, to count and check its rows and see what each column holds.

use std::path::Path;

use anyhow::Result;

use super::Lines;
use crate::recording::clock::Role;
use crate::recording::markers::Levels;
use crate::recording::stamps::{Stamps, Timing};

const DAY_SECONDS: f64 = 86_400.0;
/// Any later columns that are named like time are channels.
const MAX_CLOCKS: usize = 16;

#[derive(Default)]
pub(super) struct Column {
    /// It holds numbers in the first rows, and so must in all.
    pub strict: bool,
    pub numbers: usize,
    pub levels: Levels,
    pub first_number: Option<f64>,
    pub words: usize,
    pub first_word: Option<String>,
    /// The first line on which it has no finite number.
    pub first_missing: Option<u64>,
    /// If it may be time or row numbers.
    pub timing: Option<Timing>,
}

pub(super) struct Scan {
    pub samples: usize,
    pub columns: Vec<Column>,
    /// Of a column of times of day.
    pub wall_clock: Timing,
    /// The first line that has only empty cells and was read as a sample, and their number.
    pub empty_rows: Option<(u64, usize)>,
    /// The same for such rows at the end, which are no samples.
    pub trailing_rows: Option<(u64, usize)>,
    /// The first line between rows that is no row.
    pub first_blank: Option<u64>,
}

pub(super) fn scan(path: &Path, keep_empty_rows: bool) -> Result<Scan> {
    let mut lines = Lines::open(path, keep_empty_rows)?;
    let (headings, numeric) = (lines.rows.headings(), lines.rows.numeric());
    let mut columns: Vec<_> = headings.iter().map(|_| Column::default()).collect();
    numeric.iter().for_each(|&column| columns[column].strict = true);
    let may_be_clock = |&&n: &&usize| match headings[n].as_str() {
        "" => n == numeric[0],
        heading => Role::of(heading) != Role::Signal,
    };
    let candidates = numeric.iter().filter(may_be_clock).take(MAX_CLOCKS);
    let mut clocks: Vec<_> = candidates.map(|&column| (column, Stamps::default())).collect();

    let (mut wall_clock, mut latest) = (Stamps::default(), None);
    let (mut samples, mut empty_rows, mut previous, mut first_blank) = (0, None, None, None);
    let mut row = vec![f64::NAN; columns.len()];
    while let Some(line) = lines.advance()? {
        samples += 1;
        let rows = lines.row();
        for (n, (column, value)) in columns.iter_mut().zip(&mut row).enumerate() {
            let parsed = match rows {
                Some(rows) if column.strict => Some(rows.number(n)?),
                Some(rows) => rows.try_number(n),
                None => Some(f64::NAN),
            };
            *value = parsed.unwrap_or(f64::NAN);
            column.push(line, *value);
            if let (None, Some(rows)) = (parsed, rows) {
                column.words += 1;
                column.first_word.get_or_insert_with(|| rows.cell(n).into());
            }
        }
        match rows {
            Some(rows) => rows.check_width()?,
            None => empty_rows.get_or_insert((line, 0)).1 += 1,
        }
        clocks.iter_mut().for_each(|(column, stamps)| stamps.push(line, row[*column]));
        // Dates come in too many forms, so midnight is where the time falls by a day.
        let time = rows.and_then(|rows| rows.time_of_day()).map(|time| {
            let days = latest.map_or(0.0, |latest: f64| ((latest - time) / DAY_SECONDS).round());
            *latest.insert(time + days * DAY_SECONDS)
        });
        wall_clock.push(line, time.unwrap_or(f64::NAN));
        let expected = previous.replace(line).map(|previous| previous + 1);
        first_blank = first_blank.or(expected.filter(|&next| next < line));
    }
    for (column, stamps) in clocks {
        columns[column].timing = Some(stamps.finish("line"));
    }
    let (wall_clock, trailing_rows) = (wall_clock.finish("line"), lines.rows.empty_rows());
    Ok(Scan { samples, columns, wall_clock, empty_rows, trailing_rows, first_blank })
}

impl Column {
    #[inline]
    fn push(&mut self, line: u64, value: f64) {
        if value.is_finite() {
            self.numbers += 1;
            self.levels.push(value);
            self.first_number.get_or_insert(value);
        } else {
            self.first_missing.get_or_insert(line);
        }
    }
}

impl Scan {
    /// Whether the time stamps run on across the rows of empty cells, which are then only spacing.
    pub fn empty_rows_take_no_time(&self) -> bool {
        let timings = self.columns.iter().filter_map(|column| column.timing.as_ref());
        let mut clocks = timings.chain([&self.wall_clock]).filter(|t| t.rises && t.step.is_some());
        self.empty_rows.is_some() && clocks.next().is_some_and(|clock| clock.blanks_take_no_time)
    }
}

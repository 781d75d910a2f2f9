//! CSV, TSV and space-separated recordings: a column for each channel.

mod scan;
mod stacked;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use self::scan::{Column, Scan, scan};
use super::binary::open_file;
use super::clock::{Clock, Role, read_clocks};
use super::description::some_of;
use super::opened::{Found, Samples};
use super::stamps::Timing;
use super::{Channel, ChannelKind, Description, OpenOptions, markers, units};
use crate::text::rows::Rows;

/// An unnamed column must rise evenly for this many rows to be taken for time.
const ROWS_TO_TRUST: usize = 16;
/// A column whose name does not show it is a marker only if it is filled in one row of this many.
const ROWS_TO_A_MARK: usize = 20;

/// The lines that are samples: rows, and perhaps rows of empty cells before them.
struct Lines {
    rows: Rows,
    keep_empty_rows: bool,
    /// The line of `rows`' current row, if it is still to come.
    waiting: Option<u64>,
    /// The next of the empty rows before it, and how many are left.
    empty: (u64, usize),
}

impl Lines {
    fn open(path: &Path, keep_empty_rows: bool) -> Result<Self> {
        Ok(Self { rows: Rows::open(path)?, keep_empty_rows, waiting: None, empty: (0, 0) })
    }

    fn advance(&mut self) -> Result<Option<u64>> {
        if self.waiting.is_none() {
            self.waiting = self.rows.advance()?;
            let kept = self.keep_empty_rows && self.waiting.is_some();
            self.empty = self.rows.empty_rows().filter(|_| kept).unwrap_or_default();
        }
        let (line, left @ 1..) = self.empty else { return Ok(self.waiting.take()) };
        self.empty = (line + 1, left - 1);
        Ok(Some(line))
    }

    /// Nothing on a row of empty cells.
    fn row(&self) -> Option<&Rows> {
        self.waiting.is_none().then_some(&self.rows)
    }
}

struct Delimited {
    path: PathBuf,
    lines: Lines,
    position: usize,
    /// Each channel's column, and what an empty cell there stands for.
    channels: Vec<(usize, f64)>,
}

/// Reads the file once, to count and check its rows.
pub(super) fn open(path: &Path, options: &OpenOptions) -> Result<Found> {
    open_file(path)?;
    let mut lines = Lines::open(path, true)?;
    let mut info = Description { notes: lines.rows.notes().to_vec(), ..Description::new("text") };
    let mut found = scan(path, true)?;
    if let Some((line, count)) = found.empty_rows.filter(|_| found.empty_rows_take_no_time()) {
        info.notes.push(format!(
            "line {line} has only empty cells, and was skipped since no time passes there (such \
             rows in all: {count})"
        ));
        lines.keep_empty_rows = false;
        found = scan(path, false)?;
    }
    info.samples = found.samples;
    let clocks = take_clocks(&lines.rows, &mut found, options, &mut info);
    if let Some(&(time, _)) = clocks.first() {
        stacked::refuse(path, time)?;
    }
    read_clocks(&clocks.iter().map(|(_, clock)| clock).collect::<Vec<_>>(), &mut info);

    let (mut channels, mut marker_columns) = (Vec::new(), Vec::new());
    for (n, column) in found.columns.iter().enumerate() {
        let (rows, heading) = (&lines.rows, &lines.rows.headings()[n]);
        if clocks.iter().any(|&(clock, _)| clock == n) {
            continue;
        }
        let marks = is_marker(heading, column, found.samples);
        marker_columns.extend(marks.then_some(n));
        if column.strict || column.numbers > 0 && column.words == 0 {
            let kind = if marks { ChannelKind::Digital } else { ChannelKind::Electrode };
            info.add_channel(channel(heading), kind);
            channels.push((n, if marks { 0.0 } else { f64::NAN }));
        } else if !marks {
            info.details.text_columns.extend(column.first_word.as_ref().map(|_| heading.clone()));
            info.notes.push(match &column.first_word {
                Some(word) => rows.left_out(n, word),
                None => format!("{} is empty and was left out", rows.describe(n)),
            });
        }
    }
    ensure!(!channels.is_empty(), "the file has a time column but no channel");
    note_missing(&lines.rows, &found, &channels, &mut info);
    if !marker_columns.is_empty() {
        read_markers(Lines::open(path, lines.keep_empty_rows)?, &marker_columns, &mut info)?;
    }
    Ok(Found::new(Delimited { path: path.into(), lines, position: 0, channels }, info))
}

fn channel(heading: &str) -> Channel {
    match units::split(heading) {
        (name, Some(unit)) if units::voltage(unit).is_some() => Channel::new(name, unit),
        _ => Channel::new(heading, ""),
    }
}

/// The columns that are time, and then those that are row numbers.
fn take_clocks(
    rows: &Rows,
    found: &mut Scan,
    options: &OpenOptions,
    info: &mut Description,
) -> Vec<(usize, Clock)> {
    let (mut clocks, numeric) = (Vec::new(), rows.numeric());
    for (n, column) in found.columns.iter_mut().enumerate() {
        let Some(timing) = column.timing.take() else { continue };
        let role = match (rows.headings()[n].as_str(), numeric.get(1)) {
            ("", Some(&next)) => {
                let headed = !rows.headings()[next].is_empty();
                let origin = column.first_number.filter(|_| headed || !options.starts_with_ramp);
                origin.map_or(Role::Signal, |origin| guess_role(&timing, origin, headed, info))
            }
            (heading, None) if Role::of(heading) == Role::Counter => Role::Signal,
            (heading, _) if timing.rises => Role::of(heading),
            ("", _) => Role::Signal,
            _ => {
                let name = rows.describe(n);
                info.notes.push(format!("{name} does not rise like time, so it is a channel"));
                Role::Signal
            }
        };
        if role != Role::Signal {
            clocks.push((n, Clock { name: rows.describe(n), role, timing }));
        }
    }
    if let Some(n) = rows.clock().filter(|_| found.wall_clock.step.is_some()) {
        let (role, timing) = (Role::Time(Some(1.0)), std::mem::take(&mut found.wall_clock));
        clocks.push((n, Clock { name: rows.describe(n), role, timing }));
    }
    clocks.sort_by_key(|(_, clock)| clock.role == Role::Counter);
    // The first column of times is no loss, since it gives the rate.
    let spare =
        clocks.iter().enumerate().filter(|(n, (_, clock))| *n > 0 || clock.role == Role::Counter);
    let spare = some_of(spare.map(|(_, (_, clock))| clock.name.clone()));
    info.notes.extend(
        (!spare.is_empty()).then(|| format!("left out, as row numbers or further times: {spare}")),
    );
    clocks
}

/// A first column without a heading may be time, or the row numbers that pandas and R write.
fn guess_role(timing: &Timing, origin: f64, others_headed: bool, info: &mut Description) -> Role {
    let counts = [0.0, 1.0].contains(&origin) && timing.rises;
    let rises = timing.even || timing.tolerance < 0.01 && timing.joins().is_empty();
    match timing.step {
        step if others_headed && counts && step.is_none_or(|step| step >= 1.0) => Role::Counter,
        Some(step) if rises && step < 1.0 && origin >= 0.0 && info.samples >= ROWS_TO_TRUST => {
            info.notes.push(
                "column 1 has no heading and rises evenly, so it was taken for time in seconds; \
                 if it is a channel, add a line of headings"
                    .into(),
            );
            Role::Time(Some(1.0))
        }
        _ => Role::Signal,
    }
}

/// Whether a column is empty but for marks, unlike a channel that has lost some samples.
fn is_marker(heading: &str, column: &Column, samples: usize) -> bool {
    let filled = column.numbers + column.words;
    let rare = column.levels.are_few() && filled * ROWS_TO_A_MARK < samples;
    filled > 0 && 2 * filled < samples && (markers::may_be_one(heading) || rare || column.words > 0)
}

/// Each mark is an event, unless the row before has it too.
fn read_markers(mut lines: Lines, columns: &[usize], info: &mut Description) -> Result<()> {
    let (mut previous, mut sample) = (vec![String::new(); columns.len()], 0.0);
    while lines.advance()?.is_some() {
        for (&column, previous) in columns.iter().zip(&mut previous) {
            let rows =
                lines.row().filter(|rows| rows.try_number(column).is_none_or(f64::is_finite));
            let mark = rows.map(|rows| rows.cell(column)).unwrap_or_default();
            if let Some(rows) = rows.filter(|_| mark != *previous) {
                let heading = rows.try_number(column).map_or("", |_| &rows.headings()[column]);
                info.add_event(&format!("{heading} {mark}"), sample);
            }
            *previous = mark.into();
        }
        sample += 1.0;
    }
    let names = some_of(columns.iter().map(|&column| lines.rows.describe(column)));
    info.notes.push(format!(
        "{names}: mostly empty, so read as markers. Each mark is an event, and among numbers an \
         empty cell is 0"
    ));
    Ok(())
}

fn note_missing(rows: &Rows, found: &Scan, channels: &[(usize, f64)], info: &mut Description) {
    let signals = || {
        channels.iter().filter(|(_, empty)| empty.is_nan()).map(|&(n, _)| (n, &found.columns[n]))
    };
    if let Some((line, n)) = signals().filter_map(|(n, c)| Some((c.first_missing?, n))).min() {
        let missing: usize = signals().map(|(_, column)| found.samples - column.numbers).sum();
        let column = rows.describe(n);
        info.notes.push(format!("line {line}, {column} has no value (missing in all: {missing})"));
    }
    if let Some((line, count)) = found.trailing_rows {
        info.notes.push(format!(
            "the rows from line {line} on have only empty cells and were left out ({count} in all); \
             write NaN for a missing sample at the end"
        ));
    }
    if let Some(line) = found.first_blank.filter(|_| rows.numeric().len() == 1) {
        info.notes
            .push(format!("line {line} is blank and was skipped; write NaN for a missing sample"));
    }
    if channels.len() > info.samples.max(ROWS_TO_TRUST) {
        info.notes.push(
            "there are more columns than rows, and each column was read as a channel; \
             if the rows are the channels, transpose the table"
                .into(),
        );
    }
}

impl Samples for Delimited {
    fn read(&mut self, first: usize, channels: &[usize], frames: &mut [f64]) -> Result<()> {
        if first != self.position {
            (self.lines, self.position) = (Lines::open(&self.path, self.lines.keep_empty_rows)?, 0);
        }
        for _ in self.position..first {
            self.lines.advance()?;
        }
        self.position = first + frames.len() / channels.len();
        for frame in frames.chunks_exact_mut(channels.len()) {
            ensure!(self.lines.advance()?.is_some(), "the file changed while it was being read");
            for (value, &channel) in frame.iter_mut().zip(channels) {
                let (column, empty) = self.channels[channel];
                let number = self.lines.row().and_then(|rows| rows.try_number(column));
                *value = number.filter(|number| !number.is_nan()).unwrap_or(empty);
            }
        }
        Ok(())
    }
}

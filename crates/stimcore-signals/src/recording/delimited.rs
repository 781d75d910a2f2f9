//! CSV, TSV and space-separated recordings: a column for each channel.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::binary::open_file;
use super::stamps::{Stamps, Timing, roundest};
use super::{Channel, Info, OpenOptions, Source, units};
use crate::text::rows::Rows;

/// An unnamed column must rise evenly for this many rows to be taken for time.
const ROWS_TO_TRUST: usize = 16;
const DAY_SECONDS: f64 = 86_400.0;

pub(super) struct Delimited {
    info: Info,
    rows: Rows,
    /// The numeric columns that are channels.
    signals: Vec<usize>,
    position: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Signal,
    Counter,
    /// With the size of its unit in seconds, if the heading gives one.
    Time(Option<f64>),
}

impl Role {
    pub fn of(heading: &str) -> Self {
        let (name, unit) = units::split(heading);
        let name = name.to_lowercase();
        let word = name.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
        let unit = unit.and_then(units::seconds);
        let counts = ["index", "sample", "samples", "sample index", "sample number", "unnamed: 0"];
        if counts.contains(&name.replace('_', " ").as_str()) {
            Self::Counter
        } else if ["time", "times", "timestamp", "timestamps", "zeit", "temps"].contains(&word)
            || name == "t"
            || unit.is_some() && word == "t"
        {
            Self::Time(unit)
        } else {
            units::seconds(&name).map_or(Self::Signal, |size| Self::Time(Some(size)))
        }
    }
}

fn rows(path: &Path) -> Result<Rows> {
    Rows::new(Box::new(open_file(path)?.0))
}

/// Reads the file once, to count and check its rows.
pub(super) fn open(path: &Path, options: &OpenOptions) -> Result<Delimited> {
    let mut reader = rows(path)?;
    let names = reader.names();
    let mut roles: Vec<_> = names.iter().map(|name| Role::of(name)).collect();
    if !roles.contains(&Role::Signal) {
        ensure!(roles == [Role::Counter], "the file has a time column but no channel");
        roles[0] = Role::Signal;
    }
    let clock = roles.iter().position(|role| matches!(role, Role::Time(_)));
    let clock = clock.or_else(|| roles.iter().position(|role| *role == Role::Counter)).unwrap_or(0);

    let mut info = Info { format: "text", notes: reader.notes().to_vec(), ..Info::default() };
    let Scan { timing, origin, wall_clock } = scan(&mut reader, clock, &mut info)?;
    if names[0].is_empty() && names.len() > 1 {
        let headed = !names[1].is_empty();
        if headed || !options.starts_with_ramp {
            roles[0] = guess_role(&timing, origin, headed, &mut info);
        }
    }
    match roles[clock] {
        Role::Signal | Role::Counter if wall_clock.step.is_some() => {
            read_clock(Role::Time(Some(1.0)), wall_clock, &mut info);
        }
        Role::Signal => {}
        role => read_clock(role, timing, &mut info),
    }
    let signals: Vec<_> = (0..roles.len()).filter(|&c| roles[c] == Role::Signal).collect();
    let channel = |&column: &usize| match units::split(&names[column]) {
        (name, Some(unit)) if units::voltage(unit).is_some() => Channel::new(name, unit),
        _ => Channel::new(&names[column], ""),
    };
    info.channels = signals.iter().map(channel).collect();
    if signals.len() > info.samples.max(ROWS_TO_TRUST) {
        info.notes.push(
            "there are more columns than rows, and each column was read as a channel; \
             if the rows are the channels, transpose the table"
                .into(),
        );
    }
    info.finish(path, options)?;
    Ok(Delimited { info, rows: rows(path)?, signals, position: 0 })
}

struct Scan {
    /// Of the numeric column that may be time.
    timing: Timing,
    /// That column's first value.
    origin: f64,
    /// Of a column of times of day.
    wall_clock: Timing,
}

/// Counts the rows and notes what is missing. `clock` is the column that may be time.
fn scan(reader: &mut Rows, clock: usize, info: &mut Info) -> Result<Scan> {
    let (mut wall_clock, mut latest) = (Stamps::default(), None);
    let (mut stamps, mut row, mut origin) = (Stamps::default(), Vec::new(), None);
    let (mut missing, mut first_missing) = (0, None);
    let (mut previous, mut first_blank) = (None, None);
    while let Some(line) = reader.next(&mut row)? {
        info.samples += 1;
        origin.get_or_insert(row[clock]);
        stamps.push(line, row[clock]);
        if let Some(time) = reader.time_of_day() {
            // Dates come in too many forms, so midnight is where the time falls by a day.
            let days = latest.map_or(0.0, |latest: f64| ((latest - time) / DAY_SECONDS).round());
            wall_clock.push(line, *latest.insert(time + days * DAY_SECONDS));
        }
        for column in (0..row.len()).filter(|&column| !row[column].is_finite()) {
            missing += 1;
            first_missing.get_or_insert((line, column));
        }
        let expected = previous.replace(line).map(|previous| previous + 1);
        first_blank = first_blank.or(expected.filter(|&next| next < line && row.len() == 1));
    }
    if let Some((line, column)) = first_missing {
        let column = reader.describe(column);
        info.notes.push(format!("line {line}, {column} has no value (missing in all: {missing})"));
    }
    if let Some(line) = first_blank {
        info.notes
            .push(format!("line {line} is blank and was skipped; write NaN for a missing sample"));
    }
    let (timing, wall_clock) = (stamps.finish("line"), wall_clock.finish("line"));
    Ok(Scan { timing, origin: origin.unwrap_or(f64::NAN), wall_clock })
}

/// A first column without a heading may be time, or the row numbers that pandas and R write.
fn guess_role(timing: &Timing, origin: f64, others_headed: bool, info: &mut Info) -> Role {
    let whole = origin.fract() == 0.0;
    let rises = timing.even || timing.tolerance < 0.01 && timing.note.is_none();
    match timing.step {
        _ if others_headed
            && whole
            && (0.0..=1.0).contains(&origin)
            && timing.step.is_none_or(|s| s >= 1.0) =>
        {
            Role::Counter
        }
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

/// Takes the rate and any gaps from a column of time stamps or sample numbers.
pub(super) fn read_clock(role: Role, timing: Timing, info: &mut Info) {
    info.notes.extend(timing.note);
    let Role::Time(unit) = role else { return };
    match (timing.step, unit) {
        (None, _) => info.notes.push("the time column does not rise, so it gives no rate".into()),
        (Some(step), None) if step > 0.02 => info.notes.push(format!(
            "time rises by {} a sample, in an unknown unit; \
             name it `time_s` or `time_ms` to give the rate",
            roundest(step, timing.tolerance)
        )),
        (Some(step), unit) => {
            info.rate = Some(roundest(1.0 / (step * unit.unwrap_or(1.0)), timing.tolerance));
        }
    }
}

impl Delimited {
    fn name(&self) -> String {
        self.info.files[0].display().to_string()
    }
}

impl Source for Delimited {
    fn info(&self) -> &Info {
        &self.info
    }

    fn rewind(&mut self) -> Result<()> {
        if self.position > 0 {
            self.rows = rows(&self.info.files[0]).with_context(|| self.name())?;
            self.position = 0;
        }
        Ok(())
    }

    fn read(&mut self, max_frames: usize, frames: &mut Vec<f64>) -> Result<usize> {
        let count = max_frames.min(self.info.samples - self.position);
        let mut row = Vec::new();
        frames.clear();
        for _ in 0..count {
            let line = self.rows.next(&mut row).with_context(|| self.name())?;
            let whole = line.is_some() && self.signals.last().is_some_and(|&last| last < row.len());
            ensure!(whole, "{} changed while it was being read", self.name());
            frames.extend(self.signals.iter().map(|&column| row[column]));
            self.position += 1;
        }
        Ok(count)
    }
}

//! A list of triggers in a text file.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::events::marks_a_pulse;
use super::{Pulses, Unit, counted, detect, unit};
use crate::text::{self, quoted, rows::Rows};

/// Stimulators are counted from 0 up to this.
const LAST_STIMULATOR: usize = 255;
/// The most lines of titles and headings.
const HEAD_LINES: usize = 400;
const TIME_WORDS: &[&str] =
    &["time", "times", "timestamp", "timestamps", "onset", "t", "seconds", "sample", "samples"];

/// The columns that are read. No other is looked at.
struct Columns {
    time: usize,
    amplitude: Option<usize>,
    stimulator: Option<usize>,
    /// The stimulators have names, not numbers.
    is_named: bool,
    /// In a BIDS events file, what each row is.
    kind: Option<usize>,
}

pub(super) fn has_word(name: &str, words: &[&str]) -> bool {
    name.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| words.contains(&word))
}

impl Columns {
    fn of(rows: &Rows) -> Self {
        let (headings, numeric) = (rows.headings(), rows.numeric());
        let numbers = |words| numeric.iter().copied().find(|&n| has_word(&headings[n], words));
        let any = |words| headings.iter().position(|heading| has_word(heading, words));
        let amplitude = numbers(&["amplitude", "current"]);
        let numbered = numbers(&["stimulator", "template", "pattern"]);
        let stimulator = numbered.or_else(|| any(&["stimulator", "site", "shape"]));
        // pandas and R put the number of each row first, under no heading.
        let has_index = headings.iter().skip(1).any(|heading| !heading.is_empty())
            && (headings[0].is_empty() || has_word(&headings[0], &["unnamed", "index"]));
        let is_spare =
            |&n: &usize| ![amplitude, stimulator, has_index.then_some(0)].contains(&Some(n));
        let clock = rows.clock().filter(|&n| has_word(&headings[n], TIME_WORDS));
        let spare = numeric.iter().copied().find(is_spare);
        // Text that is headed as time is refused, rather than the index read in its place.
        let time =
            numbers(TIME_WORDS).or(clock).or(spare).or_else(|| any(TIME_WORDS)).or(rows.clock());
        let kind = headings.iter().position(|heading| heading == "trial_type");
        let time = time.unwrap_or(numeric[0]);
        Self { time, amplitude, stimulator, is_named: numbered.is_none(), kind }
    }
}

/// The times may lie partly outside the recording, since an offset could bring them into it.
pub(super) fn read(path: &Path, unit: Option<Unit>, samples: usize, rate: f64) -> Result<Pulses> {
    interpret(path, unit, samples, rate).with_context(|| path.display().to_string())
}

fn interpret(path: &Path, unit: Option<Unit>, samples: usize, rate: f64) -> Result<Pulses> {
    let mut rows = Rows::open(path)?;
    let columns = Columns::of(&rows);
    if let Some(times) = rising_edges(Rows::open(path)?, columns.time, samples)? {
        let note = "The triggers have a value for each sample, so its rising edges are the pulses.";
        return Ok(Pulses { notes: vec![note.into()], ..Pulses::at(times) });
    }
    check_length(path)?;
    let mut pulses = listed(&mut rows, &columns, kinds_mark_pulses(path, &columns)?)?;
    pulses.sort();
    let headings = rows.headings();
    let is_bids = headings[columns.time] == "onset" && headings.iter().any(|h| h == "duration");
    let is_clock = rows.clock() == Some(columns.time);
    let heading = if is_bids || is_clock { "seconds" } else { &headings[columns.time] };
    let factor = unit::samples_per_unit(&mut pulses, unit, heading, samples as f64, rate)?;
    pulses.times.iter_mut().for_each(|time| *time *= factor);
    drop_repeats(&mut pulses);
    Ok(pulses)
}

/// Refuses a list that is too long, by counting its lines, before any of it is kept.
fn check_length(path: &Path) -> Result<()> {
    let mut text = BufReader::with_capacity(1 << 16, text::stream(File::open(path)?)?);
    let (mut lines, mut last) = (0, b'\n');
    while let block @ [_, ..] = text.fill_buf()? {
        for &byte in block {
            lines += usize::from(last == b'\n' && !matches!(byte, b'\n' | b'#'));
            last = byte;
        }
        detect::check_count(lines.saturating_sub(HEAD_LINES))?;
        let length = block.len();
        text.consume(length);
    }
    Ok(())
}

/// Whether some rows say that they are stimulation, so that the others are not.
fn kinds_mark_pulses(path: &Path, columns: &Columns) -> Result<bool> {
    let Some(kind) = columns.kind else { return Ok(false) };
    let mut rows = Rows::open(path)?;
    while rows.advance()?.is_some() {
        if marks_a_pulse(&rows.cell(kind)) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn listed(rows: &mut Rows, columns: &Columns, by_kind: bool) -> Result<Pulses> {
    let (mut times, mut amplitudes, mut stimulators) = (Vec::new(), Vec::new(), Vec::new());
    let (mut names, mut across, mut others) = (Vec::new(), Vec::new(), 0);
    let is_bare = rows.headings().iter().all(String::is_empty);
    while let Some(line) = rows.advance()? {
        if by_kind && columns.kind.is_some_and(|kind| !marks_a_pulse(&rows.cell(kind))) {
            others += 1;
            continue;
        }
        let time = match rows.time_of_day().filter(|_| rows.clock() == Some(columns.time)) {
            Some(seconds) => seconds,
            None => rows.number(columns.time)?,
        };
        let place = || format!("line {line}, {}", rows.describe(columns.time));
        ensure!(time.is_finite(), "{}: the value is missing or not finite", place());
        // In a lone column, a cell too many is a number that was split at its decimal comma.
        if rows.headings().len() == 1 {
            rows.check_width()?;
        }
        if is_bare && times.is_empty() {
            across.extend(rows.numeric().iter().filter_map(|&column| rows.try_number(column)));
        }
        times.push(time);
        detect::check_count(times.len())?;
        amplitudes.extend(columns.amplitude.map(|column| rows.number(column)).transpose()?);
        stimulators
            .push(stimulator(rows, columns, &mut names).with_context(|| format!("line {line}"))?);
    }
    ensure!(!times.is_empty(), "the file lists no triggers");
    let mut notes: Vec<String> =
        rows.notes().iter().map(|n| format!("In the triggers, {n}.")).collect();
    // Several numbers on a lone line without headings are a list written across.
    if is_bare && times.len() == 1 {
        across.retain(|time| time.is_finite());
        return Ok(Pulses { notes, ..Pulses::at(across) });
    }
    if others > 0 {
        let others = counted(others, "row");
        notes.push(format!(
            "Left out of the triggers for a trial_type that is no stimulation: {others}."
        ));
    }
    if rows.numeric().len() > 1 + columns.amplitude.iter().chain(&columns.stimulator).count() {
        notes.push(format!(
            "The times are {} of the triggers; of the others, only those named amplitude and \
             stimulator are read.",
            rows.describe(columns.time)
        ));
    }
    if names.len() > 1 {
        let names: Vec<String> = names.iter().map(|name| quoted(name)).collect();
        notes.push(format!("The stimulators, counted from 0, are {}.", names.join(", ")));
    }
    let missing = amplitudes.iter().filter(|amplitude| !amplitude.is_finite()).count();
    if (1..amplitudes.len()).contains(&missing) {
        notes.push(format!("The amplitudes were not used, since {missing} are missing."));
    }
    let amplitudes = columns.amplitude.filter(|_| missing == 0).map(|_| amplitudes);
    ensure!(
        amplitudes.as_ref().is_none_or(|sizes| sizes.iter().any(|&size| size != 0.0)),
        "every amplitude is 0; give the currents, or leave the column out"
    );
    Ok(Pulses { amplitudes, stimulators, notes, ..Pulses::at(times) })
}

/// The current row's stimulator. A name that is new joins `names`.
fn stimulator(rows: &Rows, columns: &Columns, names: &mut Vec<String>) -> Result<usize> {
    let Some(column) = columns.stimulator else { return Ok(0) };
    let cell = rows.cell(column);
    if columns.is_named {
        let known = names.iter().position(|name| *name == cell).unwrap_or(names.len());
        ensure!(known <= LAST_STIMULATOR, "there are over {} stimulators", LAST_STIMULATOR + 1);
        names.extend((known == names.len()).then(|| cell.into_owned()));
        return Ok(known);
    }
    let is_legal = |n: &f64| n.fract() == 0.0 && (0.0..=LAST_STIMULATOR as f64).contains(n);
    let number = rows.try_number(column).filter(is_legal).with_context(|| {
        format!(
            "a stimulator must be a whole number from 0 to {LAST_STIMULATOR}, not {}",
            quoted(&cell)
        )
    })?;
    Ok(number as usize)
}

/// The last sample before each rise, if the column is a logic level for every sample.
fn rising_edges(mut rows: Rows, column: usize, samples: usize) -> Result<Option<Vec<f64>>> {
    let (mut times, mut count, mut high, mut last) = (Vec::new(), 0, None, 0.0);
    while rows.advance()?.is_some() {
        let value = rows.try_number(column).unwrap_or(f64::NAN);
        if count == samples || !(value == 0.0 || value > 0.0 && *high.get_or_insert(value) == value)
        {
            return Ok(None);
        }
        times.extend((value > last).then_some(count as f64 - 1.0));
        detect::check_count(times.len())?;
        (count, last) = (count + 1, value);
    }
    Ok((high.is_some() && count > 2 && count == samples).then_some(times))
}

fn drop_repeats(pulses: &mut Pulses) {
    let gaps = pulses.gaps();
    let kept: Vec<usize> = (0..gaps.len()).filter(|&n| gaps[n] >= 1.0).collect();
    if kept.len() < gaps.len() {
        let repeats = counted(gaps.len() - kept.len(), "trigger");
        pulses.notes.push(format!("Left out for being within a sample of the next: {repeats}."));
    }
    pulses.select(&kept);
}

//! A list of triggers in a text file.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::{Pulses, Unit, counted, median};
use crate::text::{self, Table};

/// Stimulators are counted from 0 up to this.
const LAST_STIMULATOR: f64 = 255.0;
const OTHER_UNITS: &str =
    "or name another unit in a heading, time_ms or time_us, and leave out --trigger-unit";

/// The times may lie partly outside the recording, since an offset could bring them into it.
pub(super) fn read(path: &Path, unit: Option<Unit>, samples: usize, rate: f64) -> Result<Pulses> {
    let table = text::read_table(path)?;
    interpret(&table, unit, samples as f64, rate).with_context(|| path.display().to_string())
}

/// The first column with one of these words in its heading.
fn column(table: &Table, words: &[&str]) -> Option<usize> {
    table.names.iter().position(|name| has_word(name, words))
}

fn has_word(name: &str, words: &[&str]) -> bool {
    name.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| words.contains(&word))
}

fn interpret(table: &Table, unit: Option<Unit>, samples: f64, rate: f64) -> Result<Pulses> {
    ensure!(!table.rows.is_empty(), "the file lists no triggers");
    let values = |column: usize| table.rows.iter().map(move |row| row[column]);
    let timed = column(table, &["time", "times", "onset", "t", "seconds", "sample", "samples"]);
    // Several numbers on a lone line without headings are a list written across.
    let across = table.rows.len() == 1 && table.names.iter().all(String::is_empty);
    let mut pulses = Pulses::at(if across {
        table.rows[0].clone()
    } else {
        values(timed.unwrap_or(0)).collect()
    });
    if let Some(times) = rising_edges(&pulses.times, samples) {
        let note = "The triggers have a value for each sample, so its rising edges are the pulses.";
        return Ok(Pulses { notes: vec![note.into()], ..Pulses::at(times) });
    }
    pulses.notes = table.notes.iter().map(|note| format!("In the triggers, {note}.")).collect();
    let sized = column(table, &["amplitude", "current"]);
    pulses.amplitudes = sized.map(|column| values(column).map(f64::abs).collect());
    ensure!(
        pulses.amplitudes.as_ref().is_none_or(|sizes| sizes.iter().any(|&size| size > 0.0)),
        "every amplitude is 0; give the currents, or leave the column out"
    );
    let named = column(table, &["stimulator", "template", "pattern"]);
    for (row, value) in named.into_iter().flat_map(values).enumerate() {
        ensure!(
            value.fract() == 0.0 && (0.0..=LAST_STIMULATOR).contains(&value),
            "line {}: a stimulator must be a whole number from 0 to {LAST_STIMULATOR}, not {value}",
            table.lines[row]
        );
        pulses.stimulators[row] = value as usize;
    }
    if !across && table.names.len() > 1 + sized.iter().chain(&named).count() {
        pulses.notes.push(format!(
            "The times are column {} of the triggers; of the others, only those named amplitude \
             and stimulator are read.",
            timed.unwrap_or(0) + 1
        ));
    }
    pulses.sort();
    let factor =
        samples_per_unit(&mut pulses, unit, &table.names[timed.unwrap_or(0)], samples, rate)?;
    pulses.times.iter_mut().for_each(|time| *time *= factor);
    drop_repeats(&mut pulses);
    Ok(pulses)
}

/// The last sample before each rise, if `values` are a logic level for every sample.
fn rising_edges(values: &[f64], samples: f64) -> Option<Vec<f64>> {
    let high = values.iter().copied().fold(0.0, f64::max);
    let is_logic = high > 0.0 && values.iter().all(|&value| value == 0.0 || value == high);
    let rises = |&n: &usize| values[n] == high && (n == 0 || values[n - 1] == 0.0);
    let times = (0..values.len()).filter(rises).map(|n| n as f64 - 1.0);
    (is_logic && values.len() > 2 && values.len() as f64 == samples).then(|| times.collect())
}

fn is_inside(time: f64, samples: f64) -> bool {
    (-1.0..=samples + 1e-6).contains(&time)
}

/// What the list would be in one unit.
struct Reading {
    inside: f64,
    too_dense: bool,
}

impl Reading {
    fn new(pulses: &Pulses, factor: f64, samples: f64) -> Self {
        let inside = pulses.times.iter().filter(|&time| is_inside(time * factor, samples)).count();
        let gap = median(pulses.gaps().into_iter().filter(|&gap| gap > 0.0));
        Self { inside: inside as f64 / pulses.times.len() as f64, too_dense: gap * factor < 2.0 }
    }

    fn is_possible(&self) -> bool {
        self.inside > 0.0 && !self.too_dense
    }

    fn rules_out(&self) -> bool {
        self.inside < 0.1 || self.too_dense
    }

    fn fits(&self) -> bool {
        self.inside > 0.9 && !self.too_dense
    }
}

fn samples_per_unit(
    pulses: &mut Pulses,
    given: Option<Unit>,
    heading: &str,
    samples: f64,
    rate: f64,
) -> Result<f64> {
    let units = [
        ("seconds", rate),
        ("samples", 1.0),
        ("milliseconds", rate / 1e3),
        ("microseconds", rate / 1e6),
    ];
    let spellings: [&[&str]; 4] = [
        &["s", "sec", "seconds"],
        &["sample", "samples"],
        &["ms", "milliseconds"],
        &["us", "µs", "μs", "microseconds"],
    ];
    let headed = spellings.iter().position(|words| has_word(heading, words));
    let readings = units.map(|(_, factor)| Reading::new(pulses, factor, samples));
    let (first, last) = (pulses.times[0], pulses.times[pulses.times.len() - 1]);
    let facts = format!(
        "the triggers run from {first} to {last}, and the recording has {samples} samples ({:.3} s)",
        samples / rate
    );
    let stated = given.map(|unit| usize::from(unit == Unit::Samples)).or(headed);
    let Some(stated) = stated else {
        let certain = (0..2).find(|&unit| readings[unit].fits() && readings[1 - unit].rules_out());
        let Some(unit) = certain else {
            if readings[..2].iter().any(Reading::is_possible) {
                bail!(
                    "{facts}, so their unit is not certain; give --trigger-unit seconds or samples"
                );
            }
            bail!(
                "{facts}, so they fit it neither as seconds nor as samples; count them from its \
                 start, {OTHER_UNITS}"
            );
        };
        let name = units[unit].0;
        pulses.notes.push(format!("The triggers were read as {name}, the only unit that fits."));
        return Ok(units[unit].1);
    };
    let (reading, name) = (&readings[stated], units[stated].0);
    let other = (0..2).find(|&unit| unit != stated && readings[unit].fits());
    if !reading.is_possible() || (reading.inside < 0.5 && other.is_some()) {
        let fault = match reading.too_dense {
            true => "they are less than two samples apart",
            false => "they lie outside the recording",
        };
        let fix = other.map_or("count them from its start, and check their unit".into(), |unit| {
            format!("the unit looks wrong, so try --trigger-unit {}", units[unit].0)
        });
        bail!("{facts}; as {name} {fault}; {fix}, {OTHER_UNITS}");
    }
    Ok(units[stated].1)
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

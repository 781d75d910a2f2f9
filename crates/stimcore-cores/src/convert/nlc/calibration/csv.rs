//! Coefficients as a table, with a row for each section of each channel.

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::Shape;
use stimcore_signals::text::Table;

use super::{Calibration, Curve, Range, VERSION, check_version};
use crate::design::suggest;

/// The columns before the coefficients `a0`, `a1` and so on.
const COLUMNS: [&str; 9] = [
    "version",
    "input_bits",
    "input_signed",
    "mid_scale",
    "full_scale",
    "channel",
    "section",
    "centre",
    "scale",
];

pub fn text(calibration: &Calibration) -> Result<String> {
    let Calibration { input, range, unit, curves, .. } = calibration;
    let terms = 1 + curves.iter().map(Curve::order).max().unwrap_or(0);
    let heading = |name| match (name, unit) {
        ("mid_scale" | "full_scale", Some(unit)) => format!("{name} ({unit})"),
        _ => name.to_owned(),
    };
    let mut table = csv::Writer::from_writer(Vec::new());
    let powers = (0..terms).map(|power| format!("a{power}"));
    table.write_record(COLUMNS.into_iter().map(heading).chain(powers))?;
    let (bits, signed) = (input.width.into(), u8::from(input.signed).into());
    let shared = [VERSION.into(), bits, signed, range.mid_scale, range.full_scale];
    for (channel, curve) in (0..).zip(curves) {
        for (section, coefficients) in (0..).zip(curve.sections()) {
            let place = [f64::from(channel), f64::from(section), curve.centre()];
            let plain = shared.iter().chain(&place).map(f64::to_string);
            let padded = coefficients.iter().copied().chain(std::iter::repeat(0.0)).take(terms);
            let small = [curve.scale()].into_iter().chain(padded).map(|value| format!("{value:e}"));
            table.write_record(plain.chain(small))?;
        }
    }
    Ok(String::from_utf8(table.into_inner()?)?)
}

/// A table's headings, in lower case and without their units.
struct Columns<'a> {
    table: &'a Table,
    names: Vec<String>,
}

impl Columns<'_> {
    fn find(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|other| other == name)
    }

    fn require(&self, name: &str) -> Result<usize> {
        self.find(name).with_context(|| {
            format!("there is no column {name}; coefficients need centre, scale, a0, a1 and so on")
        })
    }

    /// A value that every row repeats.
    fn shared(&self, name: &str, default: f64) -> Result<f64> {
        let Some(column) = self.find(name) else { return Ok(default) };
        let first = self.table.rows.first().map_or(default, |row| row[column]);
        for (row, line) in self.table.rows.iter().zip(&self.table.lines) {
            ensure!(row[column] == first, "line {line}: {name} must be {first}, as on every line");
        }
        Ok(first)
    }

    /// The coefficients' columns, from `a0` up. Refuses any column that would go unread.
    fn powers(&self) -> Result<Vec<usize>> {
        let powers: Vec<_> = (0..).map_while(|power| self.find(&format!("a{power}"))).collect();
        for (column, name) in self.names.iter().enumerate() {
            ensure!(self.find(name) == Some(column), "the column {name:?} comes twice");
            if !powers.contains(&column) && !COLUMNS.contains(&name.as_str()) {
                let next = format!("a{}", powers.len());
                let known = COLUMNS.into_iter().chain([next.as_str()]);
                bail!("unknown column {name:?}; {}", suggest(name, known));
            }
        }
        Ok(powers)
    }
}

pub fn parse(table: &Table) -> Result<Calibration> {
    let bare = |heading: &String| {
        heading.split('(').next().unwrap_or("").trim().to_lowercase().replace(' ', "_")
    };
    let columns = Columns { table, names: table.names.iter().map(bare).collect() };
    for name in table.text_names.iter().map(bare) {
        let is_power = name.strip_prefix('a').is_some_and(|power| power.parse::<u8>().is_ok());
        ensure!(
            !is_power && !COLUMNS.contains(&name.as_str()),
            "the column {name} holds no numbers; fill it in or remove it"
        );
    }
    check_version(columns.shared("version", VERSION.into())?)?;
    let (bits, signed) =
        (columns.shared("input_bits", 21.0)?, columns.shared("input_signed", 0.0)?);
    ensure!(bits.fract() == 0.0, "input_bits must be a whole number, not {bits}");
    ensure!(signed == 0.0 || signed == 1.0, "input_signed must be 0 or 1, not {signed}");
    let heading = columns.find("full_scale").map(|column| &table.names[column]);
    let unit = heading.and_then(|heading| heading.split_once('(')?.1.strip_suffix(')'));
    Ok(Calibration {
        input: Shape { width: bits as u32, signed: signed == 1.0 },
        range: Range {
            mid_scale: columns.shared("mid_scale", 0.0)?,
            full_scale: columns.shared("full_scale", 1.0)?,
        },
        unit: unit.map(String::from),
        curves: curves(&columns)?,
        names: Vec::new(),
    })
}

fn curves(columns: &Columns) -> Result<Vec<Curve>> {
    let (centre, scale) = (columns.require("centre")?, columns.require("scale")?);
    let (powers, table) = (columns.powers()?, columns.table);
    let (channel, section) = (columns.find("channel"), columns.find("section"));
    let rows: Vec<_> = table.rows.iter().zip(&table.lines).collect();
    let mut curves = Vec::new();
    for group in rows.chunk_by(|_, (next, _)| section.is_some_and(|column| next[column] != 0.0)) {
        let (n, (first, first_line)) = (curves.len(), group[0]);
        for (index, (row, line)) in group.iter().enumerate() {
            let is = |column: Option<usize>, value| column.is_none_or(|c| row[c] == value as f64);
            ensure!(
                is(channel, n) && is(section, index),
                "line {line}: expected channel {n}, section {index}; list them in order from 0"
            );
            ensure!(
                row[centre] == first[centre] && row[scale] == first[scale],
                "line {line}: the sections of channel {n} must share one centre and one scale"
            );
        }
        let sections = group.iter().map(|(row, _)| powers.iter().map(|&c| row[c]).collect());
        let curve = Curve::new(first[centre], first[scale], sections.collect());
        curves.push(curve.with_context(|| format!("line {first_line}, channel {n}"))?);
    }
    Ok(curves)
}

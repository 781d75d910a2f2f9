//! Tables in the long form, where the channels take turns in one column.

use std::path::Path;

use anyhow::{Result, bail};

use crate::recording::MAX_CHANNELS;
use crate::recording::description::some_of;
use crate::text::quoted;
use crate::text::rows::Rows;

/// A column of numbers says which channel a row is only under such a heading.
const KEYS: [&str; 6] = ["channel", "chan", "ch", "electrode", "contact", "variable"];
const MAX_KEYS: usize = 16;

/// Refuses a table whose first two times each have several rows, with the same names in turn.
/// Times alone do not show it, since rounded ones repeat too.
pub(super) fn refuse(path: &Path, time: usize) -> Result<()> {
    let mut rows = Rows::open(path)?;
    let may_be_key = |&column: &usize| {
        let heading = rows.headings()[column].to_lowercase();
        let is_named = heading.split([' ', '_']).any(|word| KEYS.contains(&word));
        !rows.numeric().contains(&column) || is_named && !heading.contains(char::is_numeric)
    };
    let keys: Vec<_> = (0..rows.headings().len()).filter(may_be_key).take(MAX_KEYS).collect();
    // For each time, each key's cells.
    let mut moments: Vec<(String, Vec<Vec<String>>)> = Vec::new();
    for _ in 0..2 * MAX_CHANNELS {
        if moments.len() > 2 || rows.advance()?.is_none() {
            break;
        }
        if moments.last().is_none_or(|(last, _)| *last != rows.cell(time)) {
            moments.push((rows.cell(time).into(), vec![Vec::new(); keys.len()]));
        }
        let latest = moments.len() - 1;
        for (cells, &key) in moments[latest].1.iter_mut().zip(&keys) {
            cells.push(quoted(&rows.cell(key)));
        }
    }
    let [(_, first), (_, second), ..] = &moments[..] else { return Ok(()) };
    for ((names, again), &key) in first.iter().zip(second).zip(&keys) {
        if names == again && names.len() > 1 && !names[1..].contains(&names[0]) {
            bail!(
                "each time has a row for each of {} in {}; pivot the table, so that it has a \
                 column for each channel and one row for each time",
                some_of(names.iter().cloned()),
                rows.describe(key)
            );
        }
    }
    Ok(())
}

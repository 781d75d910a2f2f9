//! Numbers as spreadsheets and scripts spell them.

use anyhow::{Result, bail};

use super::quoted;

/// How a file writes its numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Notation {
    decimal: char,
    /// Whether the other mark has been seen between thousands.
    grouped: bool,
}

impl Notation {
    const POINT: Self = Self { decimal: '.', grouped: false };

    /// The value of a cell; NaN for an empty one or a spelling of "missing".
    pub fn parse(self, cell: &str) -> Option<f64> {
        if (self.decimal == '.' || !cell.contains('.'))
            && let Ok(value) = cell.parse()
        {
            return Some(value);
        }
        if is_missing(cell) {
            return Some(f64::NAN);
        }
        // Ledgers and some instruments write a negative number as `50-` or `(50)`.
        let bracketed = cell.strip_prefix('(').and_then(|cell| cell.strip_suffix(')'));
        if let Some(size) = bracketed.or(cell.strip_suffix(['-', '−'])).map(str::trim) {
            let digit = |c: char| c.is_ascii_digit();
            let plain = size.starts_with(digit) && size.ends_with(digit);
            return plain.then(|| self.parse(size).map(|size| -size)).flatten();
        }
        let cell = cell.replace('−', "-");
        let other = if self.decimal == '.' { ',' } else { '.' };
        let (whole, fraction) = match cell.split_once(self.decimal) {
            Some((whole, fraction)) => (whole, Some(fraction)),
            None => (cell.as_str(), None),
        };
        let separates = |mark: &char| {
            (*mark != other || self.grouped || fraction.is_some()) && is_grouped(whole, *mark)
        };
        let whole = match [other, ' ', '\u{a0}', '\u{202f}', '\'', '’'].into_iter().find(separates)
        {
            Some(mark) => whole.replace(mark, ""),
            None if whole.contains(other) => return None,
            None => whole.to_owned(),
        };
        fraction.map_or_else(|| whole.parse(), |digits| format!("{whole}.{digits}").parse()).ok()
    }

    /// Finds the notation of numeric cells, each given with its line.
    pub fn of(cells: &[(u64, &str)], delimiter: u8) -> Result<Self> {
        let only = |decimal| {
            let fits = |decimal, cell| Self { decimal, grouped: true }.parse(cell).is_some();
            let other = if decimal == '.' { ',' } else { '.' };
            cells.iter().position(|(_, cell)| fits(decimal, cell) && !fits(other, cell))
        };
        let certain = ['.', ','].into_iter().filter_map(|mark| Some((only(mark)?, mark))).min();
        if let Some((_, decimal)) = certain {
            let plain = Self { decimal, grouped: false };
            let both = |cell: &str| cell.contains('.') && cell.contains(',');
            let groups = |cell: &str| both(cell) || cell.matches(['.', ',']).count() > 1;
            return Ok(Self { grouped: cells.iter().any(|(_, cell)| groups(cell)), ..plain });
        }
        // What is left looks like 1,234 or 1.234, or has no mark.
        let Some(&(line, cell)) = cells.iter().find(|(_, cell)| cell.contains(['.', ','])) else {
            return Ok(if delimiter == b';' {
                Self { decimal: ',', ..Self::POINT }
            } else {
                Self::POINT
            });
        };
        let decimal = if cell.contains(',') { ',' } else { '.' };
        let everywhere = cells.iter().all(|(_, cell)| cell.contains(decimal) || is_missing(cell));
        let usual = (decimal == ',') == (delimiter == b';');
        if !(usual || everywhere && delimiter != b',') {
            bail!(
                "line {line}: the mark in {} could be a decimal mark or separate thousands; \
                 save the numbers with a decimal point and without separators",
                quoted(cell)
            );
        }
        Ok(Self { decimal, grouped: false })
    }
}

/// Whether a cell holds a number in any notation.
pub(super) fn is_number(cell: &str) -> bool {
    let fits = |decimal| Notation { decimal, grouped: true }.parse(cell).is_some();
    !cell.is_empty() && (fits('.') || fits(','))
}

fn is_missing(cell: &str) -> bool {
    ["", "na", "n/a", "#n/a", "nan", "null", "none"].iter().any(|m| cell.eq_ignore_ascii_case(m))
}

/// Whether `whole` is like 1,234 or -12,345,678.
fn is_grouped(whole: &str, mark: char) -> bool {
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    whole.trim_start_matches(['-', '+']).split_once(mark).is_some_and(|(first, rest)| {
        matches!(first.len(), 1..=3)
            && digits(first)
            && !first.starts_with('0')
            && rest.split(mark).all(|group| group.len() == 3 && digits(group))
    })
}

/// The seconds since midnight in a cell like `10:04:59.996` or `2024-03-01T10:04:59,996Z`, or in
/// one of pandas's durations, like `2 days 10:04:59.996`.
pub(super) fn time_of_day(cell: &str) -> Option<f64> {
    let (start, rest) = cell.split_once(':')?;
    let (minutes, rest) = rest.split_once(':')?;
    let hours = start.rsplit([' ', 'T']).next()?;
    let seconds = rest.split([' ', 'Z', '+', '-']).next()?.replace(',', ".");
    let whole_minutes = 60 * hours.parse::<u8>().map(u32::from).ok()?
        + minutes.parse::<u8>().map(u32::from).ok()?;
    let days = start.split_once(" day").map_or(Some(0), |(days, _)| days.parse::<i32>().ok())?;
    Some(
        86_400.0 * f64::from(days)
            + 60.0 * f64::from(whole_minutes)
            + seconds.parse::<f64>().ok()?,
    )
}

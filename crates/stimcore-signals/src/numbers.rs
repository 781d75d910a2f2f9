//! Numbers summed up, and rounded for people to read.

/// The lowest and the highest finite value, if there is one.
pub fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    let points = values.into_iter().filter(|value| value.is_finite()).map(|value| (value, value));
    points.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// Zero if there are no values.
pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

/// The mean square about the mean. Zero if there are no values.
pub fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / values.len().max(1) as f64
}

/// The value that `share` of `values` lie below. Zero if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((last as f64 * share) as usize, f64::total_cmp).1
}

/// The middle value, or the lower of two. Zero if there are none.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

/// `value` rounded to this many significant digits, and to one at least.
pub fn significant(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits.saturating_sub(1)).parse().unwrap_or(value)
}

/// `value` as text, to the place of the fourth significant digit of `size`.
///
/// ```
/// use stimcore_signals::numbers::figure;
///
/// assert_eq!(figure(12.3456, 12.3456), "12.35");
/// assert_eq!(figure(-0.01, 450.0), "0.0");
/// assert_eq!(figure(1.5e-9, 1.5e-9), "1.500e-9");
/// assert_eq!(figure(0.0, 0.0), "0");
/// ```
pub fn figure(value: f64, size: f64) -> String {
    let decimals = 3.0 - size.log10().floor();
    if !(-6.0..10.0).contains(&decimals) {
        return if value == 0.0 { "0".into() } else { format!("{value:.3e}") };
    }
    // What rounds to zero has no sign.
    let shown = if value.abs() * 10_f64.powf(decimals.max(0.0)) < 0.5 { 0.0 } else { value };
    format!("{shown:.*}", decimals as usize)
}

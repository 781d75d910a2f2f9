//! Units of voltage and time, in their usual spellings.

/// The standard spelling of a unit of voltage, and its size in microvolts.
pub(crate) fn voltage(unit: &str) -> Option<(&'static str, f64)> {
    match unit.to_lowercase().trim_end_matches('s') {
        "v" | "volt" => Some(("V", 1e6)),
        "mv" | "millivolt" => Some(("mV", 1e3)),
        "uv" | "µv" | "μv" | "microvolt" => Some(("µV", 1.0)),
        "nv" | "nanovolt" => Some(("nV", 1e-3)),
        _ => None,
    }
}

/// The size of a unit of time in seconds.
pub(crate) fn seconds(unit: &str) -> Option<f64> {
    match unit.to_lowercase().as_str() {
        "s" | "sec" | "secs" | "second" | "seconds" => Some(1.0),
        "ms" | "msec" | "milliseconds" => Some(1e-3),
        "us" | "µs" | "μs" | "usec" | "microseconds" => Some(1e-6),
        "ns" | "nsec" | "nanoseconds" => Some(1e-9),
        "min" | "mins" | "minute" | "minutes" => Some(60.0),
        "h" | "hr" | "hrs" | "hour" | "hours" => Some(3600.0),
        "day" | "days" => Some(86_400.0),
        _ => None,
    }
}

pub(crate) fn is_unit(text: &str) -> bool {
    voltage(text).is_some() || seconds(text).is_some()
}

/// Splits a heading like `C3 (uV)`, `time [ms]` or `time_s` into its name and its unit.
pub(crate) fn split(heading: &str) -> (&str, Option<&str>) {
    let open = heading.strip_suffix([')', ']', '）']);
    let bracketed = open.and_then(|open| open.rsplit_once(['(', '[', '（']));
    match bracketed.map(|(name, unit)| (name.trim(), unit.trim())) {
        Some((name, unit)) if is_unit(unit) && !name.is_empty() => (name, Some(unit)),
        // A lone V after an underscore is as likely to be "ventral".
        _ => match heading.rsplit_once(['_', ' ', '/']) {
            Some((_, unit)) if is_unit(unit) && !unit.eq_ignore_ascii_case("v") => {
                (heading, Some(unit))
            }
            _ => (heading, None),
        },
    }
}

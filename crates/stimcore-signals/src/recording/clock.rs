//! Columns and variables that may be time: their names suggest it, and their values decide.

use super::stamps::{Timing, roundest};
use super::{Description, units};

/// The rates from rounded time stamps agree to this share.
pub(super) const RATE_TOLERANCE: f64 = 0.01;
/// A longer step than this is no likelier to be in seconds than in another unit.
const LONGEST_STEP_IN_SECONDS: f64 = 0.02;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Signal,
    Counter,
    /// With the size of its unit in seconds, if the heading gives one.
    Time(Option<f64>),
    /// The heading gives a unit that is not known, so seconds cannot be assumed.
    TimeInOtherUnit,
}

impl Role {
    /// What the name alone suggests.
    pub fn of(heading: &str) -> Self {
        let (name, unit) = units::split(heading);
        let name = name.to_lowercase();
        let word = name.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
        let counts = ["index", "sample", "samples", "sample index", "sample number", "unnamed: 0"];
        let times =
            ["time", "times", "timestamp", "timestamps", "timevec", "tvec", "zeit", "temps"];
        if unit.and_then(units::voltage).is_some() {
            return Self::Signal;
        }
        let remark = name.split_once(['(', '[', '（']).map(|(_, remark)| remark);
        // `(s since start)` is in seconds, but `(10 ms)` is not in milliseconds.
        let plain = remark.filter(|remark| !remark.contains(char::is_numeric));
        let unit = unit.or_else(|| plain?.split([' ', ',', ')', ']']).next());
        let unit = unit.and_then(units::seconds);
        if counts.contains(&name.replace('_', " ").as_str()) {
            Self::Counter
        } else if times.contains(&word) || name == "t" || unit.is_some() && word == "t" {
            if unit.is_none() && remark.is_some() {
                Self::TimeInOtherUnit
            } else {
                Self::Time(unit)
            }
        } else {
            // A lone `min` or `day` is seldom the samples' time.
            let size = units::seconds(&name).filter(|&size| size <= 1.0);
            size.map_or(Self::Signal, |size| Self::Time(Some(size)))
        }
    }
}

/// Time stamps or sample numbers that behave as such.
pub(super) struct Clock {
    /// For notes.
    pub name: String,
    pub role: Role,
    pub timing: Timing,
}

impl Clock {
    /// The rate, if the unit is known or can only be seconds.
    pub fn rate(&self) -> Option<f64> {
        let (Role::Time(unit), Some(step)) = (self.role, self.timing.step) else { return None };
        self.timing.rate(unit.or((step <= LONGEST_STEP_IN_SECONDS).then_some(1.0))?)
    }

    /// Why it gives no rate, if it is time.
    pub fn explain(&self) -> Option<String> {
        let is_unknown = matches!(self.role, Role::Time(None) | Role::TimeInOtherUnit);
        let step = self.timing.step.filter(|_| is_unknown)?;
        Some(format!(
            "{} rises by {} a sample, in an unknown unit; name it `time_s` or `time_ms`, or give \
             --rate",
            self.name,
            roundest(step, self.timing.tolerance)
        ))
    }
}

/// Takes the rate that `clocks` agree on, and the gaps from the first.
pub(super) fn read_clocks(clocks: &[&Clock], info: &mut Description) {
    let Some(first) = clocks.first() else { return };
    info.add_jumps(&first.timing);
    let rates: Vec<_> = clocks.iter().filter_map(|c| Some((c.name.clone(), c.rate()?))).collect();
    info.agree_on_rate(&rates, RATE_TOLERANCE);
    info.notes.extend(first.explain().filter(|_| rates.is_empty()));
}

//! How a channel's values become EDF's codes.

use crate::recording::details::EdfRanges;

/// The width of the header's numbers.
pub(super) const DIGITS: usize = 8;

/// Of a channel's values.
#[derive(Clone, Copy)]
pub(super) struct Range {
    low: f64,
    high: f64,
    whole: bool,
}

impl Range {
    pub const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY, whole: true };

    #[inline]
    pub fn push(&mut self, value: f64) {
        let whole = self.whole && value == value as i64 as f64;
        *self = Self { low: self.low.min(value), high: self.high.max(value), whole };
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fidelity {
    Exact,
    Rounded,
    /// The bits that do not fit are dropped.
    LowBits,
}

pub(super) struct Scale {
    /// The header's text for the physical range and then the digital one.
    pub limits: [String; 4],
    pub ranges: EdfRanges,
    pub fidelity: Fidelity,
}

impl Scale {
    /// For `half` negative codes. `stored` is the scale that the values were read with.
    pub fn new(
        range: Range,
        stored: Option<EdfRanges>,
        is_status: bool,
        half: f64,
    ) -> Option<Self> {
        let (Range { low, high, whole }, digital) = (range, [-half, half - 1.0]);
        let unsigned = EdfRanges { physical: [0.0, 2.0 * half - 1.0], digital };
        let holds = |ranges: &EdfRanges| {
            let [from, to] = [low, high].map(|value| ranges.code(value));
            let [lowest, highest] = ranges.digital;
            let fits = -half <= lowest && highest < half;
            fits && lowest <= from.min(to) && from.max(to) <= highest
        };
        let exact = [
            stored,
            whole.then_some(EdfRanges { physical: digital, digital }),
            whole.then_some(unsigned),
        ];
        let mut exact = exact.into_iter().flatten().filter(|ranges| low > high || holds(ranges));
        if let Some(scale) = exact.find_map(|ranges| Self::stated(ranges, Fidelity::Exact)) {
            return Some(scale);
        } else if is_status && whole {
            return Self::stated(unsigned, Fidelity::LowBits);
        }
        let [low, high] = [fit(low, f64::floor)?, fit(high, |x| x.floor() + 1.0)?];
        let ranges = EdfRanges { physical: [low.parse().ok()?, high.parse().ok()?], digital };
        let limits = [low, high, digital[0].to_string(), digital[1].to_string()];
        Some(Self { limits, ranges, fidelity: Fidelity::Rounded })
    }

    /// Nothing if the header cannot state the ranges exactly.
    fn stated(ranges: EdfRanges, fidelity: Fidelity) -> Option<Self> {
        let EdfRanges { physical: [a, b], digital: [c, d] } = ranges;
        let limits = [a, b, c, d].map(|limit| limit.to_string());
        limits.iter().all(|text| text.len() <= DIGITS).then_some(Self { limits, ranges, fidelity })
    }

    #[inline]
    pub fn encode(&self, value: f64) -> i32 {
        let EdfRanges { physical, digital } = self.ranges;
        let value = match self.fidelity {
            _ if !value.is_finite() => 0.0,
            Fidelity::LowBits => value.rem_euclid(physical[1] + 1.0),
            _ => value,
        };
        self.ranges.code(value).max(digital[0]).min(digital[1]) as i32
    }
}

/// As many digits of `value` as fit the header, with the last one rounded by `round`.
pub(super) fn fit(value: f64, round: fn(f64) -> f64) -> Option<String> {
    // Plain decimals would leave volts with hardly a digit.
    if (1e-90..1e-5).contains(&value.abs()) {
        let scale = 10_f64.powi(1 - value.abs().log10().floor() as i32);
        return Some(format!("{:.1e}", round(value * scale) / scale));
    }
    (0..=DIGITS - 2).rev().find_map(|decimals| {
        let scale = 10_f64.powi(decimals as i32);
        Some(format!("{:.decimals$}", round(value * scale) / scale)).filter(|t| t.len() <= DIGITS)
    })
}

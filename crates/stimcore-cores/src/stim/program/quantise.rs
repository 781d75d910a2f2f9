//! Physical values into ticks and codes, with a record of what rounding did.

use std::ops::RangeInclusive;

use anyhow::{Result, ensure};
use serde::Serialize;
use stimcore_signals::numbers::significant;

use crate::stim::Params;

/// Absorbs the error of floating point, far below any unit of the hardware.
pub const SLACK: f64 = 1e-9;

/// One quantity, as the program asked for it and as the hardware will deliver it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Figure {
    /// Its key in the program, or a name in the same style. It ends with its unit.
    pub key: String,
    /// What was asked, unless it was left to a default or follows from other keys.
    pub asked: Option<f64>,
    /// What will be delivered.
    pub delivered: f64,
}

/// Rounds values, and refuses those that would move too far.
pub struct Quantiser<'a> {
    pub params: &'a Params,
    pub tolerance_percent: f64,
    pub figures: Vec<Figure>,
}

impl Quantiser<'_> {
    pub fn note(&mut self, key: &str, asked: Option<f64>, delivered: f64) {
        self.figures.push(Figure { key: key.into(), asked, delivered: tidy(delivered) });
    }

    pub fn is_close(&self, asked: f64, delivered: f64) -> bool {
        (delivered - asked).abs() <= asked * (self.tolerance_percent / 100.0 + SLACK)
    }

    /// The nearest count of `unit`.
    pub fn count(
        &self,
        key: &str,
        asked: f64,
        unit: f64,
        range: RangeInclusive<u32>,
    ) -> Result<u32> {
        let (least, most) = (f64::from(*range.start()), f64::from(*range.end()));
        let (exact, nearest) = (asked / unit, (asked / unit).round());
        ensure!(
            nearest >= least && exact <= most + SLACK,
            "{key} must be {} to {} on this design, not {asked}",
            tidy(least * unit),
            tidy(most * unit)
        );
        let mut choices =
            [exact.floor().max(least), exact.ceil()].map(|n| tidy(n * unit).to_string()).to_vec();
        choices.dedup();
        ensure!(
            self.is_close(asked, nearest * unit),
            "{key} is {asked}, but this design works in steps of {}; use {}, or raise \
             tolerance_percent",
            tidy(unit),
            choices.join(" or ")
        );
        Ok(nearest as u32)
    }

    /// As [`count`](Self::count), and notes the result.
    pub fn round(
        &mut self,
        key: &str,
        asked: f64,
        unit: f64,
        range: RangeInclusive<u32>,
    ) -> Result<u32> {
        let count = self.count(key, asked, unit, range)?;
        self.note(key, Some(asked), f64::from(count) * unit);
        Ok(count)
    }

    /// A time of at least one tick. A default is rounded up, since nobody asked for it exactly.
    pub fn ticks(&mut self, key: &str, asked_us: Option<f64>, default_us: f64) -> Result<u32> {
        let tick = self.params.tick_us();
        if let Some(asked) = asked_us {
            return self.round(key, asked, tick, 1..=self.params.timer_max());
        }
        let ticks = (default_us / tick - SLACK).ceil().max(1.0);
        self.note(key, None, ticks * tick);
        Ok(ticks as u32)
    }

    /// A time that is zero unless it is asked for.
    pub fn optional_ticks(&mut self, key: &str, asked_us: Option<f64>) -> Result<u32> {
        let (tick, most) = (self.params.tick_us(), self.params.timer_max());
        asked_us.map_or(Ok(0), |asked| self.round(key, asked, tick, 0..=most))
    }
}

/// To seven significant digits, so that 0.1 + 0.2 prints as 0.3. Whole numbers stay as they are.
pub fn tidy(value: f64) -> f64 {
    if value.fract() == 0.0 {
        return value + 0.0;
    }
    significant(value, 7)
}

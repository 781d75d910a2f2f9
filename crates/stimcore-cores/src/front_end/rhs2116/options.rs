//! The keys that set the chip up, in physical units, and its codes for them.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use super::Params;
use super::chip::{self, Chip, RECOVERY_LIMITS, STEPS, UPPER_CORNERS};
use crate::design::Keys;
use crate::stim::Aftermath;

const RECOVERY_CODE_MV: f64 = 9.57;
/// The code of a recovery target at ground.
const RECOVERY_GROUND: u16 = 128;
/// Intan's advice: keep the higher corner this long after a pulse, or clamp for this many periods
/// of the upper corner.
const SETTLING_US: f64 = 1000.0;
const CLAMP_PERIODS: f64 = 2.5;

enumeration! {
    /// How an amplifier is kept from saturating in a pulse.
    pub(super) enum Settle { LowerCorner, Clamp }
}

enumeration! {
    /// How an electrode is discharged after one.
    pub(super) enum Recovery { Short, Limited }
}

/// The keys that the controller has both on its own and in a system.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Options {
    /// What the keys start with.
    prefix: &'static str,
    upper_hz: f64,
    lower_hz: f64,
    pub(super) settle: Settle,
    pub(super) settle_hz: f64,
    pub(super) recovery: Recovery,
    recovery_na: f64,
    recovery_mv: f64,
    pub(super) cable_m: f64,
    pub(super) half_cycles: u32,
    pub(super) impedance_hz: f64,
}

impl Options {
    pub fn ask(keys: &mut Keys, prefix: &'static str, clock_hz: f64, rate_hz: f64) -> Result<Self> {
        let corners = UPPER_CORNERS.0.iter().map(|row| row.0);
        let upper_hz = corners.filter(|&hz| hz <= 0.4 * rate_hz).fold(100.0, f64::max);
        let half_cycles = ((clock_hz / 50e6).ceil() as u32).clamp(1, 8).next_power_of_two();
        keys.prefixed(prefix, |keys| {
            let doc = "The amplifiers' upper corner after reset.";
            let upper_hz = keys.number("upper_hz", 100.0..=20e3, upper_hz, doc)?;
            let lower_hz = keys.number("lower_hz", 0.1..=1e3, 1.0, "Their lower corner.")?;
            let doc = "While an electrode is not sensed, its amplifier has a higher lower corner, \
                       or is clamped to its baseline.";
            let settle = keys.choice("settle", Settle::LowerCorner, doc)?;
            let settle_hz = keys.number("settle_hz", 0.1..=1e3, 1e3, "That higher corner.")?;
            let doc =
                "Charge recovery shorts to ground, or pulls to a target at a limited current.";
            let recovery = keys.choice("recovery", Recovery::Short, doc)?;
            let recovery_na = keys.number("recovery_na", 1.0..=1e3, 1e3, "That current.")?;
            let doc = "That target. It is rounded to steps of 9.57 mV.";
            let recovery_mv = keys.number("recovery_mv", -1215.0..=1215.0, 0.0, doc)?;
            let doc = "The longest cable whose delay start-up must find.";
            let cable_m = keys.number("cable_m", 0.0..=10.0, 3.0, doc)?;
            let doc = "Clock cycles in half a period of `rhs_sclk`: 1, 2, 4 or 8.";
            let half_cycles = keys.integer("half_cycles", 1..=8, half_cycles, doc)?;
            let doc = "The impedance test's frequency. Its period is rounded to whole frames.";
            let impedance_hz = keys.number("impedance_hz", 10.0..=5e3, 1e3, doc)?;
            Ok(Self {
                prefix,
                upper_hz,
                lower_hz,
                settle,
                settle_hz,
                recovery,
                recovery_na,
                recovery_mv,
                cable_m,
                half_cycles,
                impedance_hz,
            })
        })
    }

    pub(super) fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }
}

impl Params {
    pub(crate) fn aftermath(&self) -> Aftermath {
        let Options { settle, recovery, upper_hz, recovery_na, .. } = self.options;
        let settling_us = match settle {
            Settle::LowerCorner => SETTLING_US,
            Settle::Clamp => CLAMP_PERIODS * 1e6 / upper_hz,
        };
        let drives = recovery == Recovery::Limited && self.codes.recovery_target != RECOVERY_GROUND;
        match self.chip.stimulates() {
            true => Aftermath { settling_us, recovery_na: if drives { recovery_na } else { 0.0 } },
            false => Aftermath::NONE,
        }
    }
}

/// The chip's codes for the keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Codes {
    pub upper: [u16; 2],
    pub lower: u16,
    pub settle: u16,
    pub step: [u16; 2],
    pub recovery_limit: u16,
    pub recovery_target: u16,
}

pub(super) fn codes(chip: Chip, options: &Options, code_ua: f64) -> Result<Codes> {
    let Options { upper_hz, lower_hz, .. } = *options;
    let (upper, lower) = corner_codes(chip, options.prefix, upper_hz, lower_hz)?;
    let settle_corners = chip::lower_corners(Chip::Rhs2116);
    Ok(Codes {
        upper,
        lower,
        settle: settle_corners.codes(&options.key("settle_hz"), options.settle_hz)?,
        step: if chip.stimulates() { STEPS.codes("code_ua", code_ua)? } else { [0; 2] },
        recovery_limit: RECOVERY_LIMITS.codes(&options.key("recovery_na"), options.recovery_na)?,
        recovery_target: (f64::from(RECOVERY_GROUND) + options.recovery_mv / RECOVERY_CODE_MV)
            .round() as u16,
    })
}

/// The resistors for a pass band. Errors put `prefix` before the corners' names.
pub(super) fn corner_codes(
    chip: Chip,
    prefix: &str,
    upper_hz: f64,
    lower_hz: f64,
) -> Result<([u16; 2], u16)> {
    let [upper, lower] = ["upper_hz", "lower_hz"].map(|key| format!("{prefix}{key}"));
    let codes = (
        UPPER_CORNERS.codes(&upper, upper_hz)?,
        chip::lower_corners(chip).codes(&lower, lower_hz)?,
    );
    ensure!(lower_hz < upper_hz, "{lower} must be below {upper}, {upper_hz}, not {lower_hz}");
    Ok(codes)
}

//! The model's soft start and stop, and its scaling of a pulse.

use crate::stim::settings::{GAIN_BITS, RAMP_TICKS};

const FULL: i64 = 1 << GAIN_BITS;

/// Scales the codes of one pulse by a ratio.
#[derive(Clone, Default)]
pub struct Scaler {
    numerator: i64,
    denominator: i64,
    /// The charge of the pulse so far, before scaling.
    charge: i64,
}

impl Scaler {
    pub fn new(numerator: i64, denominator: i64) -> Self {
        Self { numerator, denominator, charge: 0 }
    }

    /// One code on its own, rounded down.
    pub fn of(&self, code: u8) -> u8 {
        (i64::from(code) * self.numerator / self.denominator) as u8
    }

    /// The code that brings the charge delivered to the scaled charge, rounded down.
    pub fn scale(&mut self, code: u8, phase: u32) -> u8 {
        let before = self.charge;
        self.charge += i64::from(code) * if phase == 2 { -1 } else { 1 };
        let scaled = |charge: i64| (charge * self.numerator).div_euclid(self.denominator);
        (scaled(self.charge) - scaled(before)).unsigned_abs() as u8
    }
}

#[derive(Clone, Default)]
pub struct Ramp {
    /// In sixteenths.
    gain: i64,
    /// With the gain of the pulse under way.
    pub scaler: Scaler,
    falling: bool,
    pub faded: bool,
    /// Ticks at this gain.
    ticks: u32,
}

impl Ramp {
    pub fn begin_pulse(&mut self) {
        self.scaler = Scaler::new(self.gain, FULL);
    }

    /// One tick. `is_soft` is false outside a train, without a ramp, and in a halt.
    pub fn advance(&mut self, ramp: u16, in_train: bool, is_soft: bool, must_end: bool) {
        self.ticks = if is_soft && (self.falling || self.gain < FULL) { self.ticks + 1 } else { 0 };
        if self.ticks > 0 && self.ticks >= (u32::from(ramp) * RAMP_TICKS) >> GAIN_BITS {
            self.ticks = 0;
            self.faded |= self.falling && self.gain == 1;
            self.gain = (self.gain + if self.falling { -1 } else { 1 }).max(1);
        }
        self.falling = is_soft && (self.falling || must_end);
        self.faded &= is_soft;
        if ramp == 0 || !in_train {
            self.gain = if ramp == 0 { FULL } else { 1 };
        }
    }
}

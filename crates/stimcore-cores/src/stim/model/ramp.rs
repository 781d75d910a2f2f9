//! The model's soft start and stop.

use crate::stim::settings::{GAIN_BITS, RAMP_TICKS};

const FULL: i64 = 1 << GAIN_BITS;

#[derive(Clone, Default)]
pub struct Ramp {
    /// In sixteenths: now, and in the pulse under way.
    gain: i64,
    pulse_gain: i64,
    falling: bool,
    pub faded: bool,
    /// Ticks at this gain.
    ticks: u32,
    /// The charge of the pulse so far, before scaling.
    charge: i64,
}

impl Ramp {
    pub fn begin_pulse(&mut self) {
        (self.pulse_gain, self.charge) = (self.gain, 0);
    }

    /// The code that brings the charge delivered to the scaled charge, rounded down.
    pub fn scale(&mut self, code: u8, phase: u32) -> u8 {
        let before = (self.charge * self.pulse_gain).div_euclid(FULL);
        self.charge += i64::from(code) * if phase == 2 { -1 } else { 1 };
        ((self.charge * self.pulse_gain).div_euclid(FULL) - before).unsigned_abs() as u8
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

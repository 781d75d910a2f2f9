//! The algorithm without limits, and with the hardware's.

use stimcore_hdl::Shape;

use crate::triggered::Cue;
use crate::triggered::feedback::model::{Addressing, Conversion, Frame, Rule};

/// The stimulus of the last frames, the newest in bit 0.
pub(super) struct DelayLine {
    taps: usize,
    stimulus: u64,
}

impl DelayLine {
    pub fn new(taps: usize) -> Self {
        Self { taps, stimulus: 0 }
    }
}

impl Addressing for DelayLine {
    fn next(&mut self, cue: Cue, _: bool) -> Frame {
        self.stimulus = self.stimulus << 1 | u64::from(cue.triggers & 1);
        let taps = (0..self.taps).filter(|tap| self.stimulus >> tap & 1 != 0);
        Frame { lanes: taps.map(|tap| (0, tap)).collect(), training: false }
    }
}

/// b += s · sign(e), with nothing to stop b.
pub(super) struct Golden;

impl Rule for Golden {
    type Entry = f64;

    fn entry(&self, loaded: Option<i64>) -> f64 {
        loaded.unwrap_or(0) as f64
    }

    fn value(&self, coefficient: f64) -> i64 {
        coefficient as i64
    }

    fn update(&self, coefficient: f64, conversion: Conversion) -> f64 {
        coefficient + (conversion.code as f64).signum()
    }
}

/// The same, with coefficients of this shape.
pub(super) struct Fixed(pub Shape);

impl Rule for Fixed {
    type Entry = i64;

    fn entry(&self, loaded: Option<i64>) -> i64 {
        loaded.unwrap_or(0)
    }

    fn value(&self, coefficient: i64) -> i64 {
        coefficient
    }

    fn update(&self, coefficient: i64, conversion: Conversion) -> i64 {
        self.0.saturate(coefficient + if conversion.code < 0 { -1 } else { 1 })
    }
}

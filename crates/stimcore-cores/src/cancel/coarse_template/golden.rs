//! The update in floating point.

use crate::triggered::Layout;
use crate::triggered::feedback::model::{Conversion, Rule};

/// template += residue, in DAC steps.
pub(super) struct Golden(pub Layout);

impl Rule for Golden {
    type Entry = f64;

    fn entry(&self, loaded: Option<i64>) -> f64 {
        loaded.unwrap_or(0) as f64
    }

    fn value(&self, level: f64) -> i64 {
        level.round() as i64
    }

    fn update(&self, level: f64, Conversion { code, training, .. }: Conversion) -> f64 {
        let residue = code as f64 / f64::from(self.0.adc_bits - self.0.dac_bits).exp2();
        if training { level.round() + residue } else { level }
    }
}

//! The update in integers.

use stimcore_hdl::round;

use crate::triggered::Layout;
use crate::triggered::feedback::model::{Conversion, Rule};

/// template += residue, rounded to DAC steps and saturated.
pub(super) struct Fixed(pub Layout);

impl Rule for Fixed {
    type Entry = i64;

    fn entry(&self, loaded: Option<i64>) -> i64 {
        loaded.unwrap_or(0)
    }

    fn value(&self, level: i64) -> i64 {
        level
    }

    fn update(&self, level: i64, Conversion { code, training, .. }: Conversion) -> i64 {
        let residue = round(code, self.0.adc_bits - self.0.dac_bits);
        if training { self.0.dac().saturate(level + residue) } else { level }
    }
}

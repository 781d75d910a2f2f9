//! The update without limits.

use crate::triggered::feedback::model::{Conversion, Rule};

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

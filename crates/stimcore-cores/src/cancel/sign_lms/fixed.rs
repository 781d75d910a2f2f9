//! The update with the hardware's limits.

use stimcore_hdl::Shape;

use crate::triggered::feedback::model::{Conversion, Rule};

/// The coefficients have this shape.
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

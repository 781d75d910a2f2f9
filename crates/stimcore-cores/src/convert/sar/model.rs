//! What a conversion ought to give, worked out from the code and not by a search.

use super::{Conversion, Params};

#[derive(Clone)]
pub struct Model {
    params: Params,
    range: u32,
    conversions: u32,
}

impl Model {
    pub fn new(params: &Params) -> Self {
        Self { params: params.clone(), range: params.least_range, conversions: 0 }
    }

    pub fn narrow(&mut self) {
        self.range = (self.range - 1).max(self.params.least_range);
    }

    /// Code `c` stands for the inputs from `c` up to `c + 1`.
    pub fn convert(&mut self, input: f64) -> Conversion {
        let code = self.params.code().saturate(input.floor() as i64);
        let (range, needed) = (self.range, i64::BITS - code.max(!code).leading_zeros());
        self.range = range.max(needed);
        // The widest range needs no check, and a check that fails has found the top bit.
        let checks = self.range - range + u32::from(self.range < self.params.widest_range());
        let searched = self.range - u32::from(needed > range);
        self.conversions = self.conversions.wrapping_add(1);
        if self.params.narrowing_period > 0 && self.conversions == self.params.narrowing_period {
            self.conversions = 0;
            self.narrow();
        }
        Conversion { code, range, comparisons: 1 + checks + searched }
    }
}

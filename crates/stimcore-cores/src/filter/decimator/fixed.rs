//! The filter as integrators and combs. Their sums wrap, and the result is still exact.

use std::mem::replace;

use stimcore_hdl::round;

use super::blocks::Lane;
use super::params::{COMPENSATOR_LOG2, LATE_INTEGRATORS, ORDER, gain_log2};

#[derive(Default)]
pub struct Cic {
    log2: u32,
    integrators: [i64; ORDER],
    integral: i64,
    /// The CIC's, and two more for the compensator's second difference.
    combs: [i64; ORDER + 2],
}

impl Lane for Cic {
    type Value = i64;

    fn new(log2: u32) -> Self {
        Self { log2, ..Self::default() }
    }

    fn push(&mut self, &value: &i64) {
        self.integral = self.integrators.iter_mut().enumerate().fold(value, |input, (n, sum)| {
            let before = replace(sum, sum.wrapping_add(input));
            if LATE_INTEGRATORS.contains(&n) { before } else { *sum }
        });
    }

    fn close(&mut self) -> i64 {
        let middle = self.combs[ORDER];
        let comb = |input: i64, before: &mut i64| input.wrapping_sub(replace(before, input));
        let curvature = self.combs.iter_mut().fold(self.integral, comb);
        round((middle << COMPENSATOR_LOG2) - curvature, gain_log2(self.log2))
    }
}

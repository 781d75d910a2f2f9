//! Division that rounds down, one bit a cycle.

use stimcore_hdl::prelude::*;

pub struct Divider {
    /// The dividend leaves at the top as the quotient's low bits enter at the bottom.
    pub quotient: Signal,
    /// High from `width` cycles after the one that follows a start.
    pub is_done: Signal,
    divisor: Signal,
    remainder: Signal,
    steps_left: Signal,
}

impl Divider {
    /// For dividends of `width` bits and a sign. `divisor` must stand still from start to end.
    pub fn new(m: &Builder, width: u32, divisor: Signal) -> Self {
        m.scope("divider", || {
            let quotient = m.data_reg("quotient", unsigned(width));
            let remainder = m.data_reg("remainder", divisor.shape());
            let steps_left = m.reg("steps_left", holding(width.into()), 0);
            let brought_down = cat([remainder, quotient.msb()]);
            let trial = m.named("trial", brought_down - divisor);
            m.when(steps_left.any(), || {
                remainder.set_wrapped(mux(trial.is_negative(), brought_down, trial));
                quotient.set_wrapped(cat([quotient, !trial.is_negative()]));
                steps_left.set_wrapped(steps_left - 1);
            });
            Self { quotient, is_done: steps_left.eq(0), divisor, remainder, steps_left }
        })
    }

    pub fn start(&self, dividend: Signal) {
        self.quotient.set_wrapped(dividend);
        // The sign bit is worth -1, which leaves this remainder.
        self.remainder.set_wrapped((self.divisor - 1).only_if(dividend.is_negative()));
        self.steps_left.set(self.quotient.width());
    }
}

//! The timetable of one sample, with the multiplier and the dividers that it books.

use stimcore_hdl::prelude::*;

/// A value that stands from step `from` until the sample is done.
#[derive(Clone, Copy)]
pub struct Timed {
    pub value: Signal,
    pub from: usize,
}

impl Timed {
    pub fn new(value: Signal, from: usize) -> Self {
        Self { value, from }
    }
}

/// A token that moves down a shift register, and one pipelined multiplier.
pub struct Steps<'m> {
    pub m: &'m Builder,
    token: Vec<Signal>,
    wide: Signal,
    narrow: Signal,
    product: Signal,
    booked: Vec<usize>,
}

impl<'m> Steps<'m> {
    /// Step 0 is the cycle in which `start` is high.
    pub fn new(m: &'m Builder, start: Signal, wide: Shape, narrow: Shape) -> Self {
        let (wide, narrow) = (m.data_reg("wide_factor", wide), m.data_reg("narrow_factor", narrow));
        let product = m.stage("product", wide * narrow);
        Self { m, token: vec![m.named("step_0", start)], wide, narrow, product, booked: Vec::new() }
    }

    /// High in this step. Do not call it inside a `when`.
    pub fn at(&mut self, step: usize) -> Signal {
        for next in self.token.len()..=step {
            self.token.push(self.m.delay(&format!("step_{next}"), self.token[next - 1]));
        }
        self.token[step]
    }

    /// Asserts that while `busy` there is one token, perhaps still `waiting`, and otherwise none.
    pub fn assert_one_token(&self, waiting: Signal, busy: Signal) {
        let count =
            |(any, several): (Signal, Signal), &at: &Signal| (any | at, several | (any & at));
        let (any, several) = self.token[1..].iter().fold((waiting, false.into()), count);
        self.m.assert("one_step_at_a_time", any.eq(busy) & !several);
    }

    /// Keeps what `value` is in this step.
    pub fn keep(&mut self, name: &str, step: usize, value: Signal) -> Timed {
        Timed::new(self.m.enabled(self.at(step), || self.m.stage(name, value)), step + 1)
    }

    /// Multiplies in the first free step, and keeps what `finish` makes of the product.
    pub fn multiply(
        &mut self,
        name: &str,
        wide: Timed,
        narrow: Timed,
        finish: impl FnOnce(Signal) -> Signal,
    ) -> Timed {
        let mut step = wide.from.max(narrow.from);
        while self.booked.contains(&step) {
            step += 1;
        }
        self.booked.push(step);
        self.m.when(self.at(step), || {
            self.wide.set(wide.value);
            self.narrow.set(narrow.value);
        });
        self.keep(name, step + 2, finish(self.product))
    }
}

/// A restoring divider that finds one bit a cycle.
pub struct Fraction {
    pub quotient: Signal,
    pub busy: Signal,
}

impl Fraction {
    /// `bits` bits of `numerator / denominator`; all ones if they are equal. The numerator, which
    /// must not be the larger, is read with `start`, and the denominator in the `bits` cycles after.
    pub fn new(
        m: &Builder,
        name: &str,
        start: Signal,
        [numerator, denominator]: [Signal; 2],
        bits: u32,
    ) -> Self {
        m.scope(name, || {
            let remainder = m.data_reg("remainder", denominator.shape());
            let quotient = m.data_reg("quotient", unsigned(bits));
            let left = m.reg("bits_left", holding(bits.into()), 0);
            let trial = m.named("trial", (remainder << 1) - denominator);
            m.when(start, || {
                remainder.set(numerator);
                left.set(bits);
            })
            .else_when(left.any(), || {
                remainder.set_wrapped(mux(trial.is_negative(), remainder << 1, trial));
                quotient.set_wrapped(cat([quotient, !trial.is_negative()]));
                left.set_wrapped(left - 1);
            });
            Self { quotient, busy: left.any() }
        })
    }
}

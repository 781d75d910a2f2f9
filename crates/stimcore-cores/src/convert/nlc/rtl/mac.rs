//! The multiplier and the adder, in either arithmetic.

use stimcore_hdl::prelude::*;

use super::float::{self, FloatUnit, float_unit};
use crate::nlc::params::{FLOAT, SCALE_FRACTION};
use crate::nlc::{Arithmetic, Params};

/// One product, read in two ways.
pub struct Product {
    /// As a term of Horner's form.
    pub term: Signal,
    /// As a code times its scale, in fixed point.
    pub scaled_code: Signal,
}

/// In fixed point it holds the sum of all the coefficients, and so cannot overflow.
pub fn accumulator(p: &Params) -> Shape {
    match p.arithmetic {
        Arithmetic::Fixed => p.coefficient().wider(holding(p.order as i64).width),
        Arithmetic::Float => FLOAT,
    }
}

/// A code less its centre, or the polynomial's variable.
fn fixed_operand(p: &Params) -> Shape {
    signed(p.input.width.max(p.fraction()) + 1)
}

/// The shape of a slot's `x`, which holds an operand or a [`result`].
pub fn lane(p: &Params) -> Shape {
    match p.arithmetic {
        Arithmetic::Fixed => {
            fixed_operand(p).union(signed(accumulator(p).width - p.fraction() + p.output.width))
        }
        Arithmetic::Float => FLOAT,
    }
}

/// What is kept of the last sum: in fixed point, one bit below the output's last.
pub fn result(p: &Params, sum: Signal) -> Signal {
    match p.arithmetic {
        Arithmetic::Fixed => sum >> (p.fraction() - p.output.width),
        Arithmetic::Float => sum,
    }
}

pub fn multiply_cycles(p: &Params) -> usize {
    match p.arithmetic {
        Arithmetic::Fixed => 1,
        Arithmetic::Float => FloatUnit::Multiplier.cycles() + 1,
    }
}

pub fn add_cycles(p: &Params) -> usize {
    match p.arithmetic {
        Arithmetic::Fixed => 0,
        Arithmetic::Float => FloatUnit::Adder.cycles(),
    }
}

pub fn multiply(m: &Builder, p: &Params, enable: Signal, sum: Signal, x: Signal) -> Product {
    match p.arithmetic {
        Arithmetic::Fixed => {
            let product = m.enabled(enable, || m.stage("product", sum * x.wrap(fixed_operand(p))));
            Product {
                term: (product >> p.fraction()).wrap(accumulator(p)),
                scaled_code: product >> (SCALE_FRACTION - p.fraction()),
            }
        }
        Arithmetic::Float => {
            let product = place(m, FloatUnit::Multiplier, enable, sum, x);
            let scaled_code = m.scope("product", || float::to_fixed(m, product));
            m.enabled(enable, || Product {
                term: m.stage("product", product),
                scaled_code: m.stage("scaled_code", scaled_code),
            })
        }
    }
}

pub fn add(m: &Builder, p: &Params, enable: Signal, term: Signal, word: Signal) -> Signal {
    match p.arithmetic {
        Arithmetic::Fixed => m.named("sum", (term + word).wrap(accumulator(p))),
        Arithmetic::Float => place(m, FloatUnit::Adder, enable, term, word),
    }
}

fn place(m: &Builder, unit: FloatUnit, enable: Signal, a: Signal, b: Signal) -> Signal {
    let instance = m.instance(&unit.keyword(), float_unit(unit));
    instance.set("enable", enable).set("a", a).set("b", b).port("result")
}

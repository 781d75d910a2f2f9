//! Seeded random expressions, to check simulators and the Verilog writer against each other.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::sim::{SimError, Simulator};
use crate::{BuildError, Direction, MAX_WIDTH, Module, Shape, Signal};
use crate::{cat, constant, mux, pick, unsigned};

const WIDTHS: [u32; 16] = [1, 1, 2, 3, 5, 7, 8, 9, 13, 16, 17, 31, 32, 33, 63, 64];

/// Gives `None` where its result would be too wide.
type Operator = fn(&mut ChaCha8Rng, [Signal; 3]) -> Option<Signal>;

const OPERATORS: &[(&str, Operator)] = &[
    ("add", |_, [a, b, _]| spare(a, b, 1).then(|| a + b)),
    ("subtract", |_, [a, b, _]| spare(a, b, 1).then(|| a - b)),
    ("multiply", |_, [a, b, _]| (a.width() + b.width() <= MAX_WIDTH).then(|| a * b)),
    ("negate", |_, [a, ..]| spare(a, a, 1).then(|| -a)),
    ("and", |_, [a, b, _]| spare(a, b, 0).then(|| a & b)),
    ("or", |_, [a, b, _]| spare(a, b, 0).then(|| a | b)),
    ("xor", |_, [a, b, _]| spare(a, b, 0).then(|| a ^ b)),
    ("not", |_, [a, ..]| Some(!a)),
    ("eq", |_, [a, b, _]| spare(a, b, 0).then(|| a.eq(b))),
    ("ne", |_, [a, b, _]| spare(a, b, 0).then(|| a.ne(b))),
    ("lt", |_, [a, b, _]| spare(a, b, 0).then(|| a.lt(b))),
    ("le", |_, [a, b, _]| spare(a, b, 0).then(|| a.le(b))),
    ("gt", |_, [a, b, _]| spare(a, b, 0).then(|| a.gt(b))),
    ("ge", |_, [a, b, _]| spare(a, b, 0).then(|| a.ge(b))),
    ("min", |_, [a, b, _]| spare(a, b, 0).then(|| a.min(b))),
    ("max", |_, [a, b, _]| spare(a, b, 0).then(|| a.max(b))),
    ("mux", |_, [a, b, c]| spare(a, b, 0).then(|| mux(c.bit(0), a, b))),
    ("pick", |_, [a, b, c]| spare(a, b, 0).then(|| pick(c.wrap(unsigned(2)), [a, b, !a]))),
    ("cat", |_, [a, b, _]| (a.width() + b.width() <= MAX_WIDTH).then(|| cat([a, b]))),
    ("repeat", |_, [a, ..]| (3 * a.width() <= MAX_WIDTH).then(|| a.repeat(3))),
    ("shift_left", |rng, [a, ..]| Some(a << rng.gen_range(0..=MAX_WIDTH - a.width()))),
    ("shift_right", |rng, [a, ..]| Some(a >> rng.gen_range(0..a.width() + 3))),
    ("shift_left_by", |rng, [a, b, _]| {
        let amount = b.wrap(unsigned(rng.gen_range(1..=5)));
        spare(a, a, amount.shape().max() as u32).then(|| a << amount)
    }),
    ("shift_right_by", |rng, [a, b, _]| Some(a >> b.wrap(unsigned(rng.gen_range(1..=8))))),
    ("bits", |rng, [a, ..]| {
        let low = rng.gen_range(0..a.width());
        Some(a.bits(low..rng.gen_range(low + 1..=a.width())))
    }),
    ("wrap", |rng, [a, ..]| Some(a.wrap(shape(rng)))),
    ("saturate", |rng, [a, ..]| Some(a.saturate(shape(rng)))),
    ("fits", |rng, [a, ..]| Some(a.fits(shape(rng)))),
    ("round", |rng, [a, ..]| spare(a, a, 2).then(|| a.round(rng.gen_range(0..a.width() + 2)))),
    ("as_signed", |_, [a, ..]| Some(a.as_signed())),
    ("as_unsigned", |_, [a, ..]| Some(a.as_unsigned())),
    ("abs", |_, [a, ..]| spare(a, a, 1).then(|| a.abs())),
    ("any", |_, [a, ..]| Some(a.any())),
    ("all", |_, [a, ..]| Some(a.all())),
    ("parity", |_, [a, ..]| Some(a.parity())),
    ("leading_zeros", |_, [a, ..]| Some(a.leading_zeros())),
    ("add_with_carry", |_, [a, b, c]| spare(a, b, 2).then(|| a.add_with_carry(b, c.bit(0)))),
    ("add_or_subtract", |_, [a, b, c]| spare(a, b, 3).then(|| a.add_or_subtract(b, c.bit(0)))),
];

fn spare(a: Signal, b: Signal, bits: u32) -> bool {
    a.shape().union(b.shape()).width + bits <= MAX_WIDTH
}

fn shape(rng: &mut ChaCha8Rng) -> Shape {
    Shape { width: WIDTHS[rng.gen_range(0..WIDTHS.len())], signed: rng.r#gen() }
}

/// A value of `shape`: as often at or beside an extreme as anywhere else.
pub fn value(rng: &mut impl Rng, shape: Shape) -> i64 {
    let edges = [0, shape.min(), shape.max()];
    let near_edge = edges[rng.gen_range(0..3)].wrapping_add(rng.gen_range(-1..=1));
    shape.wrap(if rng.r#gen() { near_edge } else { rng.r#gen() })
}

/// A module whose outputs apply every operator to every mix of signed and unsigned operands.
///
/// Operands are inputs, constants and earlier expressions. Each output is named for its operator.
pub fn expressions(seed: u64) -> Result<Module, BuildError> {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    Module::build("expressions", |m| {
        let inputs: Vec<Signal> = (0..2 * WIDTHS.len())
            .map(|index| {
                let shape = Shape { width: WIDTHS[index / 2], signed: index % 2 == 1 };
                m.input(&format!("in{index}"), shape)
            })
            .collect();
        let mut cases: Vec<_> = OPERATORS
            .iter()
            .flat_map(|operator| (0..4).map(move |signs| (operator, signs)))
            .collect();
        cases.shuffle(rng);
        for (&(name, operator), signs) in cases {
            let result = loop {
                let operands = [signs & 1, signs >> 1, 0].map(|sign| {
                    let operand = expression(rng, &inputs, 2);
                    operand.wrap(Shape { signed: sign == 1, ..operand.shape() })
                });
                if let Some(result) = operator(rng, operands) {
                    break result;
                }
            };
            m.output(&format!("{name}_{signs}"), result);
        }
    })
}

fn expression(rng: &mut ChaCha8Rng, inputs: &[Signal], depth: u32) -> Signal {
    if depth > 0 && rng.r#gen() {
        let operands = [0; 3].map(|_| expression(rng, inputs, depth - 1));
        let (_, operator) = OPERATORS[rng.gen_range(0..OPERATORS.len())];
        return operator(rng, operands).unwrap_or(operands[0]);
    }
    if rng.gen_ratio(1, 10) {
        let shape = shape(rng);
        return constant(value(rng, shape), shape);
    }
    inputs[rng.gen_range(0..inputs.len())]
}

/// Runs `cycles` cycles with a new [`value`] on every input in each.
pub fn stimulate(sim: &mut Simulator, seed: u64, cycles: usize) -> Result<(), SimError> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let ports = sim.ports().to_vec();
    (0..cycles).try_for_each(|_| {
        for port in ports.iter().filter(|port| port.direction == Direction::Input) {
            sim.set(&port.name, value(&mut rng, port.shape));
        }
        sim.tick()
    })
}

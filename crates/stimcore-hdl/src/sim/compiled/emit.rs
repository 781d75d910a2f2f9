//! A schedule as Cranelift's instructions.

use std::collections::{HashMap, HashSet};

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Inst, InstBuilder, MemFlagsData, Value};
use cranelift_frontend::FunctionBuilder;

use super::schedule::{Guarded, RegionId, Schedule, Step};
use crate::ir::{Binary, Node, NodeId, Op};
use crate::{Shape, unsigned};

/// `state` points at the words of state.
pub fn body(builder: &mut FunctionBuilder, state: Value, schedule: &Schedule) {
    let (values, replaced, read_rams) = Default::default();
    let mut emitter = Emitter { schedule, builder, state, values, replaced, read_rams };
    let mut stores: Vec<_> = schedule.stores.iter().collect();
    for step in &schedule.updates {
        emitter.step(step, None);
        // A RAM is written as soon as it has been read.
        let ready = stores.extract_if(.., |(base, _)| emitter.read_rams.contains(base));
        ready.collect::<Vec<_>>().into_iter().for_each(|(_, store)| emitter.step(store, None));
    }
    stores.into_iter().for_each(|(_, store)| emitter.step(store, None));
}

struct Emitter<'a, 'f> {
    schedule: &'a Schedule,
    builder: &'a mut FunctionBuilder<'f>,
    state: Value,
    values: HashMap<NodeId, Value>,
    /// For each word that has its new value: an instruction that always runs, and before which the
    /// word still has its old one.
    replaced: HashMap<usize, Inst>,
    /// Their bases.
    read_rams: HashSet<usize>,
}

fn offset(word: usize) -> i32 {
    (word * 8) as i32
}

/// The nodes that a step uses.
fn roots(step: &Step) -> Vec<NodeId> {
    match step {
        Step::Update(update) => vec![update.next],
        Step::Store(store) => vec![store.address, store.data],
        Step::Guarded(guarded) => {
            guarded.steps.iter().flat_map(roots).chain([guarded.condition]).collect()
        }
    }
}

impl Emitter<'_, '_> {
    /// `outermost` is the branch of the outermost guard that the step is under.
    fn step(&mut self, step: &Step, outermost: Option<Inst>) {
        let flags = MemFlagsData::trusted();
        match step {
            Step::Update(update) => {
                let next = self.value(update.next);
                let store = self.builder.ins().store(flags, next, self.state, offset(update.word));
                self.replaced.insert(update.word, outermost.unwrap_or(store));
            }
            Step::Store(store) => {
                let (data, address) = (self.value(store.data), self.address(store.address));
                self.builder.ins().store(flags, data, address, offset(store.base));
            }
            Step::Guarded(Guarded { condition, level, steps, region }) => {
                self.prepare(roots(step), *region);
                let condition = self.value(*condition);
                let (inside, after) = (self.builder.create_block(), self.builder.create_block());
                let (high, low) = if *level { (inside, after) } else { (after, inside) };
                let branch = self.builder.ins().brif(condition, high, &[], low, &[]);
                self.builder.switch_to_block(inside);
                steps.iter().for_each(|step| self.step(step, outermost.or(Some(branch))));
                self.builder.ins().jump(after, &[]);
                self.builder.switch_to_block(after);
            }
        }
    }

    /// Before `region` is entered, computes what the `wanted` nodes share with the code outside it.
    fn prepare(&mut self, mut wanted: Vec<NodeId>, region: RegionId) {
        let (schedule, mut seen) = (self.schedule, HashSet::new());
        while let Some(id) = wanted.pop() {
            if schedule.is_leaf(id) || !seen.insert(id) {
                continue;
            }
            if schedule.is_within(id, region) {
                wanted.extend(schedule.nodes[id].op.operands());
            } else {
                self.value(id);
            }
        }
    }

    /// Computes only the arm that is chosen.
    fn branch(&mut self, condition: NodeId, arms: [(NodeId, RegionId); 2]) -> Value {
        arms.iter().for_each(|&(arm, region)| self.prepare(vec![arm], region));
        let condition = self.value(condition);
        let [high, low, after] = [(); 3].map(|_| self.builder.create_block());
        self.builder.ins().brif(condition, high, &[], low, &[]);
        for (block, (arm, _)) in [high, low].into_iter().zip(arms) {
            self.builder.switch_to_block(block);
            let value = self.value(arm);
            self.builder.ins().jump(after, &[value.into()]);
        }
        self.builder.switch_to_block(after);
        self.builder.append_block_param(after, I64)
    }

    /// A word as it was before this clock edge.
    fn word(&mut self, id: NodeId, word: usize) -> Value {
        let (flags, state) = (MemFlagsData::trusted(), self.state);
        let Some(&before) = self.replaced.get(&word) else {
            return self.builder.ins().load(I64, flags, state, offset(word));
        };
        let mut cursor = FuncCursor::new(self.builder.func).at_inst(before);
        let old = cursor.ins().load(I64, flags, state, offset(word));
        self.values.insert(id, old);
        old
    }

    fn address(&mut self, index: NodeId) -> Value {
        let value = self.value(index);
        let value = self.wrap(value, unsigned(self.shape(index).width));
        let bytes = self.shift_left(value, 3);
        self.builder.ins().iadd(self.state, bytes)
    }

    fn value(&mut self, id: NodeId) -> Value {
        if let Some(&value) = self.values.get(&id) {
            return value;
        }
        if let Some((condition, arms)) = self.schedule.branch(id) {
            let value = self.branch(condition, arms);
            self.values.insert(id, value);
            return value;
        }
        let Node { op, shape } = self.schedule.nodes[id];
        let value = match op {
            Op::Const(value) => return self.constant(value),
            Op::Net(word) => return self.word(id, word),
            Op::Load(base, index) => {
                self.read_rams.insert(base);
                let address = self.address(index);
                self.builder.ins().load(I64, MemFlagsData::trusted(), address, offset(base))
            }
            Op::Not(a) => {
                let (a, ones) = (self.value(a), self.constant(shape.wrap(-1)));
                self.builder.ins().bxor(a, ones)
            }
            Op::Parity(a) => {
                let bits = self.bits(a);
                let count = self.builder.ins().popcnt(bits);
                self.wrap(count, shape)
            }
            Op::Slice(a, low) => {
                let (whole, low) = (self.shape(a), low.min(63));
                let (value, amount) = (self.value(a), self.constant(low.into()));
                let shifted = self.shift_right(value, amount, whole);
                let rest = Shape { width: whole.width.saturating_sub(low).max(1), ..whole };
                if shape.covers(rest) { shifted } else { self.wrap(shifted, shape) }
            }
            Op::Mux(select, a, b) => {
                let [select, a, b] = [select, a, b].map(|id| self.value(id));
                self.builder.ins().select(select, a, b)
            }
            Op::Binary(kind, a, b) => self.binary(kind, a, b, shape),
        };
        self.values.insert(id, value);
        value
    }

    /// Results grow to fit, so only a concatenation needs wrapping.
    fn binary(&mut self, kind: Binary, left: NodeId, right: NodeId, shape: Shape) -> Value {
        let (a, b) = (self.value(left), self.value(right));
        let (left_shape, right_shape) = (self.shape(left), self.shape(right));
        match kind {
            Binary::Add => self.builder.ins().iadd(a, b),
            Binary::Sub => self.builder.ins().isub(a, b),
            Binary::Mul => self.builder.ins().imul(a, b),
            Binary::And => self.builder.ins().band(a, b),
            Binary::Or => self.builder.ins().bor(a, b),
            Binary::Xor => self.builder.ins().bxor(a, b),
            Binary::Shl => self.builder.ins().ishl(a, b),
            Binary::Eq | Binary::Lt => {
                let condition = match kind {
                    Binary::Eq => IntCC::Equal,
                    _ if left_shape.signed || right_shape.signed => IntCC::SignedLessThan,
                    _ => IntCC::UnsignedLessThan,
                };
                let flag = self.builder.ins().icmp(condition, a, b);
                self.builder.ins().uextend(I64, flag)
            }
            Binary::Shr if right_shape.width <= 6 => self.shift_right(a, b, left_shape),
            Binary::Shr => {
                // The processor takes the amount modulo 64.
                let [one, most] = [1, 63].map(|value| self.constant(value));
                let near = self.builder.ins().icmp(IntCC::UnsignedLessThanOrEqual, b, most);
                let top = self.shift_right(a, most, left_shape);
                let far = self.shift_right(top, one, left_shape);
                let shifted = self.shift_right(a, b, left_shape);
                self.builder.ins().select(near, shifted, far)
            }
            Binary::Concat => {
                let (high, low) = (self.shift_left(a, right_shape.width), self.bits(right));
                let joined = self.builder.ins().bor(high, low);
                if left_shape.signed == shape.signed { joined } else { self.wrap(joined, shape) }
            }
        }
    }

    /// A node's bits, without their sign extension.
    fn bits(&mut self, id: NodeId) -> Value {
        let (value, shape) = (self.value(id), self.shape(id));
        if shape.signed { self.wrap(value, unsigned(shape.width)) } else { value }
    }

    fn wrap(&mut self, value: Value, shape: Shape) -> Value {
        if shape.signed {
            let spare = 64 - shape.width;
            let (raised, amount) = (self.shift_left(value, spare), self.constant(spare.into()));
            return self.builder.ins().sshr(raised, amount);
        }
        let mask = self.constant(shape.max());
        self.builder.ins().band(value, mask)
    }

    fn shift_left(&mut self, value: Value, bits: u32) -> Value {
        let amount = self.constant(bits.into());
        self.builder.ins().ishl(value, amount)
    }

    fn shift_right(&mut self, value: Value, amount: Value, shape: Shape) -> Value {
        if shape.signed {
            self.builder.ins().sshr(value, amount)
        } else {
            self.builder.ins().ushr(value, amount)
        }
    }

    fn constant(&mut self, value: i64) -> Value {
        self.builder.ins().iconst(I64, value)
    }

    fn shape(&self, id: NodeId) -> Shape {
        self.schedule.nodes[id].shape
    }
}

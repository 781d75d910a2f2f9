//! The fast engine: the netlist as two functions of machine code, made by Cranelift.

#![allow(unsafe_code, reason = "calling generated code cannot be checked by the compiler")]

use std::collections::HashMap;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, InstBuilder, MemFlagsData, Value};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, default_libcall_names};

use crate::ir::{Binary, Node, NodeId, Op};
use crate::netlist::Netlist;
use crate::{Shape, unsigned};

type Function = unsafe extern "C" fn(*mut i64);

pub struct Engine {
    code: Option<JITModule>,
    words: usize,
    settle: Function,
    tick: Function,
}

impl Engine {
    /// `None` where Cranelift has no back end for this processor, or may not map code.
    pub fn compile(netlist: &Netlist) -> Option<Engine> {
        if !cfg!(any(target_arch = "x86_64", target_arch = "aarch64")) {
            return None;
        }
        // Word offsets are 32-bit immediates.
        i32::try_from(netlist.state.len() * 8).ok()?;
        let flags = [("opt_level", "speed"), ("enable_verifier", "false")];
        let mut code =
            JITModule::new(JITBuilder::with_flags(&flags, default_libcall_names()).ok()?);
        let settle = define(&mut code, netlist, |emitter| emitter.settle())?;
        let tick = define(&mut code, netlist, |emitter| emitter.tick())?;
        code.finalize_definitions().ok()?;
        // SAFETY: `define` gave both functions this signature.
        let [settle, tick] = [settle, tick].map(|id| unsafe {
            std::mem::transmute::<*const u8, Function>(code.get_finalized_function(id))
        });
        Some(Engine { code: Some(code), words: netlist.state.len(), settle, tick })
    }

    #[inline]
    pub fn settle(&self, state: &mut [i64]) {
        self.call(self.settle, state);
    }

    #[inline]
    pub fn tick(&self, state: &mut [i64]) {
        self.call(self.tick, state);
    }

    #[inline]
    fn call(&self, function: Function, state: &mut [i64]) {
        assert_eq!(state.len(), self.words);
        // SAFETY: the code touches only the netlist's words. Memory addresses are masked, and the
        // netlist has a word for every address.
        unsafe { function(state.as_mut_ptr()) }
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if let Some(code) = self.code.take() {
            // SAFETY: the only pointers to the code are dropped with it.
            unsafe { code.free_memory() }
        }
    }
}

fn define<'n>(
    code: &mut JITModule,
    netlist: &'n Netlist,
    body: impl FnOnce(&mut Emitter<'n, '_>),
) -> Option<FuncId> {
    let mut context = code.make_context();
    context.func.signature.params.push(AbiParam::new(I64));
    let id = code.declare_anonymous_function(&context.func.signature).ok()?;
    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut context.func, &mut scratch);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let state = builder.block_params(entry)[0];
    let mut emitter = Emitter { netlist, builder, state, values: HashMap::new() };
    body(&mut emitter);
    emitter.builder.ins().return_(&[]);
    emitter.builder.seal_all_blocks();
    emitter.builder.finalize(code.target_config());
    code.define_function(id, &mut context).ok()?;
    Some(id)
}

struct Emitter<'n, 'f> {
    netlist: &'n Netlist,
    builder: FunctionBuilder<'f>,
    state: Value,
    values: HashMap<NodeId, Value>,
}

fn offset(word: usize) -> i32 {
    (word * 8) as i32
}

impl Emitter<'_, '_> {
    fn settle(&mut self) {
        for output in &self.netlist.outputs {
            let value = self.value(output.next);
            self.builder.ins().store(
                MemFlagsData::trusted(),
                value,
                self.state,
                offset(output.word),
            );
        }
    }

    fn tick(&mut self) {
        let netlist = self.netlist;
        let readers: HashMap<usize, NodeId> = (netlist.nodes.iter().enumerate())
            .filter_map(
                |(id, node)| if let Op::Net(word) = node.op { Some((word, id)) } else { None },
            )
            .collect();
        // Later stages first: then a register's old value is seldom needed after it is replaced.
        for update in netlist.updates.iter().rev() {
            let next = self.value(update.next);
            if let Some(&current) = readers.get(&update.word) {
                self.value(current);
            }
            self.builder.ins().store(
                MemFlagsData::trusted(),
                next,
                self.state,
                offset(update.word),
            );
        }
        for store in &netlist.stores {
            let [enable, _, data] =
                [store.enable, store.address, store.data].map(|id| self.value(id));
            let address = self.address(store.address);
            let (write, done) = (self.builder.create_block(), self.builder.create_block());
            self.builder.ins().brif(enable, write, &[], done, &[]);
            self.builder.switch_to_block(write);
            self.builder.ins().store(MemFlagsData::trusted(), data, address, offset(store.base));
            self.builder.ins().jump(done, &[]);
            self.builder.switch_to_block(done);
        }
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
        let Node { op, shape } = self.netlist.nodes[id];
        let value = match op {
            Op::Const(value) => self.constant(value),
            Op::Net(word) if self.netlist.domains.iter().any(|domain| domain.reset == word) => {
                self.constant(0)
            }
            Op::Net(word) => {
                self.builder.ins().load(I64, MemFlagsData::trusted(), self.state, offset(word))
            }
            Op::Load(base, index) => {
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
        self.netlist.nodes[id].shape
    }
}

//! The fast engine: the netlist as two functions of machine code, made by Cranelift.

#![allow(unsafe_code, reason = "calling generated code cannot be checked by the compiler")]

mod emit;
mod schedule;

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, InstBuilder};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, default_libcall_names};

use self::schedule::Schedule;
use crate::netlist::Netlist;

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
        // A word is quicker to load again than to keep, which alias analysis would do.
        let flags = [
            ("opt_level", "speed"),
            ("enable_alias_analysis", "false"),
            ("enable_verifier", "false"),
        ];
        let mut code =
            JITModule::new(JITBuilder::with_flags(&flags, default_libcall_names()).ok()?);
        let [settle, tick] = Schedule::of(netlist).map(|schedule| define(&mut code, &schedule));
        let (settle, tick) = (settle?, tick?);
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

fn define(code: &mut JITModule, schedule: &Schedule) -> Option<FuncId> {
    let mut context = code.make_context();
    context.func.signature.params.push(AbiParam::new(I64));
    let id = code.declare_anonymous_function(&context.func.signature).ok()?;
    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut context.func, &mut scratch);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let state = builder.block_params(entry)[0];
    emit::body(&mut builder, state, schedule);
    builder.ins().return_(&[]);
    builder.seal_all_blocks();
    builder.finalize(code.target_config());
    code.define_function(id, &mut context).ok()?;
    Some(id)
}

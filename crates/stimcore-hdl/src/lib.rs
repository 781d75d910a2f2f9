//! A circuit builder with run-time widths, from which both a simulation and Verilog follow.
//!
//! ```
//! use stimcore_hdl::prelude::*;
//!
//! let accumulator = Module::build("accumulator", |m| {
//!     let (enable, step) = (m.input("enable", BIT), m.input("step", signed(8)));
//!     let total = m.reg("total", signed(10), 0);
//!     m.when(enable, || total.set((total + step).saturate(signed(10))));
//!     m.output("total", total);
//! })?;
//!
//! let mut sim = Simulator::new(&accumulator)?;
//! sim.set("enable", 1);
//! sim.set("step", -100);
//! sim.run(6)?;
//! assert_eq!(sim.get("total"), -512);
//!
//! let verilog = accumulator.verilog(&VerilogOptions::new("accumulator"))?;
//! assert!(verilog.contains("total_q <= total_d;"));
//! # Ok::<(), anyhow::Error>(())
//! ```

pub mod bridge;
mod build;
pub mod faults;
mod ir;
mod module;
mod names;
mod netlist;
pub mod random;
pub mod registers;
mod shape;
pub mod sim;
pub mod stream;
mod verilog;

pub use self::build::{
    BuildError, Builder, Bundle, BundleRam, Enumeration, Fsm, Instance, Ram, Signal, When, cat,
    constant, mux, pack, packed_shape, pick, unpack,
};
pub use self::module::{Direction, MemoryInfo, Module, Port, PropertyKind};
pub use self::names::check_identifier;
pub use self::shape::{BIT, MAX_WIDTH, Shape, holding, indexing, round, signed, unsigned};
pub use self::verilog::{ResetStyle, VerilogOptions};

/// What a file of RTL or a test of one usually needs.
pub mod prelude {
    pub use crate::registers::{
        Access, Field, Fields, Register, RegisterMap, RegisterPort, Window,
    };
    pub use crate::sim::{Simulator, Stalls, StreamBench};
    pub use crate::stream::{Sample, Stream};
    pub use crate::{
        BIT, BuildError, Builder, Bundle, Enumeration, Fsm, Instance, Module, Ram, Shape, Signal,
        VerilogOptions, bundle, cat, constant, enumeration, holding, indexing, mux, pack,
        packed_shape, pick, signed, unpack, unsigned,
    };
}

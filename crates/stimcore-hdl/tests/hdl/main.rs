//! The builder, the simulator and the writer, through their public interface.

mod bridge;
mod errors;
mod faults;
mod operators;
mod registers;
mod simulation;
mod streams;
mod verilog;

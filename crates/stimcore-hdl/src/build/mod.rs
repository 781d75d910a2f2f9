//! The language that circuits are written in.

mod builder;
mod bundle;
mod draft;
mod fsm;
mod instance;
mod memory;
mod operators;
mod signal;

pub use builder::{Builder, When};
pub use bundle::{Bundle, pack, packed_shape, unpack};
pub use draft::BuildError;
pub use fsm::{Enumeration, Fsm};
pub use instance::Instance;
pub use memory::{BundleRam, Ram};
pub use operators::{cat, constant, mux, pick};
pub use signal::Signal;

//! The language that circuits are written in.

mod builder;
mod bundle;
mod draft;
mod fsm;
mod instance;
mod memory;
mod operators;
mod signal;

pub use self::builder::{Builder, When};
pub use self::bundle::{Bundle, pack, packed_shape, unpack};
pub use self::draft::BuildError;
pub use self::fsm::{Enumeration, Fsm};
pub use self::instance::Instance;
pub use self::memory::{BundleRam, Ram};
pub use self::operators::{cat, constant, mux, pick};
pub use self::signal::Signal;

//! One description of a core's registers, from which its RTL, its documents and its driver follow.
//!
//! The port is a held request. The host raises `reg_valid` with `reg_write`, `reg_address` (in
//! 32-bit words) and `reg_wdata`, and keeps them until a cycle in which `reg_ready` is high. In
//! that cycle `reg_rdata` answers a read; in every other it is zero. An address that is not in the
//! map reads as zero and ignores writes.

mod export;
mod host;
mod map;
mod port;

pub use self::host::{Bus, Request, RequestDriver, Writes};
pub use self::map::{Access, Field, Register, RegisterMap};
pub use self::port::{Fields, RegisterPins, RegisterPort, Window};

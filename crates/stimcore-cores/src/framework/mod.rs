//! What every core is built on: designs, the stream's flags, replay and verification.

pub mod design;
pub mod flags;
pub mod replay;
pub mod verify;

//! What every core is built on: designs, streams and their models, replay and verification.

pub(crate) mod bench;
pub mod design;
pub mod flags;
pub(crate) mod model;
pub mod replay;
pub mod verify;

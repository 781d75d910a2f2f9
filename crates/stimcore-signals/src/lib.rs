//! Recordings in and out, tissue and converter models, and metrics.

pub mod front_end;
pub mod triggers;
pub mod vco;

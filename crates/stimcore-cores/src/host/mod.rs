//! A host's ways to the registers, and the crossings between clocks.

pub mod adapters;
pub mod link;
pub mod spi;
pub mod synchroniser;

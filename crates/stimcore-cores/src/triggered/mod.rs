//! What the cancellers that use the stimulator's trigger share.

pub(crate) mod control;
pub(crate) mod host;
pub(crate) mod pins;
pub(crate) mod sizing;

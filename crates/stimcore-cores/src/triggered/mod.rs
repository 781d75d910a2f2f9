//! What the cancellers that use the stimulator's trigger share.

pub(crate) mod control;
pub(crate) mod feedback;
pub(crate) mod host;
pub(crate) mod pins;
pub(crate) mod sizing;

pub use feedback::closed::{ClosedLoop, Observation};
pub use feedback::table::Table;
pub use feedback::{Cue, Layout};

//! What the cancellers that use the stimulator's trigger share.

pub(crate) mod control;
pub(crate) mod feedback;
pub(crate) mod host;

pub use self::feedback::closed::{ClosedLoop, Observation};
pub use self::feedback::table::Table;
pub use self::feedback::{Cue, Layout};

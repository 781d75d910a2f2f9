//! The `triggered` core.

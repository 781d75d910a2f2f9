//! The `stim` core.

//! The `template` core.

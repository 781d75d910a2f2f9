//! The `asar` core.

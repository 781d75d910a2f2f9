//! The `coarse_template` core.

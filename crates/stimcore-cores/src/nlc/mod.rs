//! The `nlc` core.

//! The `synchroniser` core.

/// The kinds of core in this folder.
pub const KINDS: &[crate::design::Kind] = &[];

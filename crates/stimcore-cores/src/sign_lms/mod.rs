//! The `sign_lms` core.

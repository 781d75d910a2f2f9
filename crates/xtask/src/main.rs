//! Regeneration, and the checks that need outside tools.

fn main() {}

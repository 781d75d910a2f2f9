//! The `stimcore` command.

fn main() {}

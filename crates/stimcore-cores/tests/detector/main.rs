//! The detector, alone and in a loop. With `--nocapture` it prints the figures of the manual.

mod circuit;
#[path = "../common/mod.rs"]
mod common;
mod features;
mod rig;

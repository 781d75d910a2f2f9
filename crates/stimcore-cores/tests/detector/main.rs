//! The detector, alone and in a loop. With `--nocapture` it prints the figures of the manual.

mod circuit;
mod closed_loop;
#[path = "../common/mod.rs"]
mod common;
mod features;
mod rig;

//! The self-locking canceller. The figures of its datasheet are printed with `--nocapture`.

mod circuit;
#[path = "../common/mod.rs"]
mod common;
mod finding;
mod quality;
mod rig;
mod robustness;

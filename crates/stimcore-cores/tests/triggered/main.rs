//! The triggered cancellers. The figures of the datasheets are printed with `--nocapture`.

mod circuits;
mod coarse_template;
#[path = "../common/mod.rs"]
mod common;
mod field;
mod lab;
mod lut_canceller;
mod rig;
mod sign_lms;
mod template;
mod triggers;

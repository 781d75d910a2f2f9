//! The small cores and adapters. With `--nocapture` it prints the figures of their datasheets.

mod adapters;
mod band_split;
mod bench;
mod blanking;
#[path = "../common/mod.rs"]
mod common;
mod common_average;
mod decimator;
mod headstage;
mod high_pass;
mod rhs2116;
mod sar;
mod stages;
mod synchroniser;

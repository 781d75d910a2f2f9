//! Small filters on a stream of samples, and the base that they share.

pub mod band_split;
pub mod common_average;
pub mod decimator;
pub mod high_pass;
pub mod stage;

//! Recordings in and out, tissue and converter models, and metrics.

pub mod audit;
mod biquad;
pub mod front_end;
pub mod metrics;
pub mod numbers;
pub mod output;
pub mod recording;
pub mod spectrum;
pub mod text;
pub mod tissue;
pub mod triggers;
pub mod vco;
pub mod waves;

//! Cores that control or correct a converter.

pub mod nlc;
pub mod sar;

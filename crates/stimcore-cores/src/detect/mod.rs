//! Cores that decide when to stimulate.

pub mod detector;

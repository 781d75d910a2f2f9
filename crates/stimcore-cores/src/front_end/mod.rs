//! Front-end chips that one can buy.

pub mod model;
pub mod rhs2116;

//! Front-end chips that one can buy.

pub mod model;

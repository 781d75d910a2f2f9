//! The commands `info`, `run` and `demo`, as a user calls them.

mod demo;
mod detect;
mod field_blind;
mod info;
#[path = "../lab/mod.rs"]
mod lab;
mod run;

use lab::{Lab, assert_says};

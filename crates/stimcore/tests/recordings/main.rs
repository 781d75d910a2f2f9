//! The commands `info`, `run` and `demo`, as a user calls them.

mod case;
mod demo;
mod detect;
mod field_blind;
mod info;
#[path = "../lab/mod.rs"]
mod lab;
mod run;
mod warnings;

use lab::{Lab, assert_says};

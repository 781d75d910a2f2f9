//! Runs open simulation, proof and synthesis tools on any circuit of `stimcore-hdl`.
//!
//! Each job works in a temporary folder, which is kept and named in the error if a tool fails.

pub mod asic;
pub mod formal;
pub mod fpga;
mod netlist;
pub mod package;
mod scratch;
pub mod simulate;
pub mod testbench;
pub mod tools;

use anyhow::Result;
use stimcore_hdl::{Module, VerilogOptions};

pub use self::scratch::Failure;

/// A module as the tools see it: named, with a style of reset and a clock.
#[derive(Clone, Debug)]
pub struct Circuit {
    module: Module,
    options: VerilogOptions,
    clock_hz: f64,
    workload: Option<Workload>,
}

/// The samples that a circuit works on. Reports repeat it beside the circuit's cost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Workload {
    /// Interleaved channels.
    pub channels: usize,
    /// Clock cycles for one sample of one channel.
    pub cycles_per_sample: f64,
}

/// A file to hand to the user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct File {
    /// Its name, without a folder.
    pub name: String,
    /// What it holds.
    pub contents: Vec<u8>,
}

impl File {
    fn new(name: impl Into<String>, contents: impl Into<Vec<u8>>) -> Self {
        Self { name: name.into(), contents: contents.into() }
    }

    fn json(name: impl Into<String>, value: &impl serde::Serialize) -> Result<Self> {
        Ok(Self::new(name, serde_json::to_string_pretty(value)? + "\n"))
    }
}

impl Circuit {
    /// `module`, written with `options`, to run at `clock_hz`.
    pub fn new(module: Module, options: VerilogOptions, clock_hz: f64) -> Self {
        Self { module, options, clock_hz, workload: None }
    }

    /// With the samples that it works on, if it works on any.
    pub fn with_workload(self, workload: Option<Workload>) -> Self {
        Self { workload, ..self }
    }

    /// The name of the top module.
    pub fn name(&self) -> &str {
        &self.options.name
    }

    fn verilog(&self) -> Result<String> {
        self.module
            .verilog(&self.options)
            .map_err(|error| anyhow::anyhow!("name {}", error.message))
    }

    fn file_name(&self) -> String {
        format!("{}.v", self.name())
    }

    /// The clock and reset ports of each domain, the main one first.
    fn clocks_and_resets(&self) -> Vec<(String, String)> {
        let leads = self.module.domains().into_iter().map(|domain| format!("{domain}_"));
        let ports = |lead| (format!("{lead}clk"), format!("{lead}{}", self.options.reset.port()));
        [String::new()].into_iter().chain(leads).map(ports).collect()
    }

    /// What goes before a Verilog or C++ flag that is high during reset, to drive a reset port.
    fn reset_polarity(&self) -> &'static str {
        match self.options.reset {
            stimcore_hdl::ResetStyle::Synchronous => "",
            stimcore_hdl::ResetStyle::Asynchronous => "!",
        }
    }
}

/// Replaces each `@KEY@` of a template.
fn fill(template: &str, values: &[(&str, &str)]) -> String {
    let replace =
        |text: String, (key, value): &(&str, &str)| text.replace(&format!("@{key}@"), value);
    values.iter().fold(template.to_owned(), replace)
}

/// `[7:0] ` for eight bits, and nothing for one.
fn range(width: u32) -> String {
    if width == 1 { String::new() } else { format!("[{}:0] ", width - 1) }
}

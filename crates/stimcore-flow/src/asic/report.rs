//! `report.json` of a standard-cell estimate.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What a circuit takes in standard cells, before layout.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The format of this report: 1.
    pub version: u32,
    /// The circuit's name.
    pub design: String,
    /// `asic`.
    pub target: String,
    /// The name that the Liberty file gives itself.
    pub library: String,
    /// Standard cells.
    pub cells: u32,
    /// Their area, taking the library's unit to be the usual square micrometre.
    pub area_um2: f64,
    /// That area, in the library's smallest two-input NAND gates.
    pub gate_equivalents: f64,
    /// Flip-flops.
    pub ff: u32,
    /// Those that load only when enabled, and whose clock could therefore be gated.
    pub ff_with_enable: u32,
    /// Bits in all the RAM macros, which the area leaves out.
    pub memory_bits: u64,
    /// Each RAM macro.
    pub macros: Vec<Macro>,
    /// The fastest clock, with no time spent outside the ports.
    pub fmax_mhz: f64,
    /// The least slack at `clock_hz` under the SDC.
    pub slack_ns: f64,
    /// Power at `clock_hz`.
    pub power_mw: Power,
    /// Clock cycles for one sample of one channel, if it works on samples.
    pub cycles_per_sample: Option<f64>,
    /// Its channels, if it works on samples.
    pub channels: Option<usize>,
    /// The clock that the design asks for.
    pub clock_hz: f64,
    /// What the figures take for granted.
    pub assumptions: Vec<String>,
}

/// A RAM with one read port and one write port.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Macro {
    /// The instance names that lead to it, joined by dots.
    pub instance: String,
    /// Words.
    pub words: usize,
    /// Bits in a word.
    pub width: u32,
}

/// An estimate, in milliwatts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Power {
    /// Inside the cells, their clock pins among it.
    pub internal: f64,
    /// Charging the pins that the cells drive.
    pub switching: f64,
    /// At rest.
    pub leakage: f64,
    /// All three.
    pub total: f64,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { design, library, cells, gate_equivalents, ff, memory_bits, fmax_mhz, .. } = self;
        let (area, macros, mhz) = (self.area_um2 / 1e6, self.macros.len(), self.clock_hz / 1e6);
        writeln!(f, "{design} in {library}")?;
        writeln!(f, "area    {area:.4} mm2, {gate_equivalents} gate equivalents")?;
        writeln!(
            f,
            "cells   {cells}, with {ff} flip-flops ({} have an enable)",
            self.ff_with_enable
        )?;
        writeln!(f, "memory  {memory_bits} bits in {macros} macros")?;
        writeln!(f, "timing  up to {fmax_mhz} MHz; {} ns of slack at {mhz} MHz", self.slack_ns)?;
        write!(f, "power   {:.3} mW at {mhz} MHz\nAssuming:", self.power_mw.total)?;
        self.assumptions.iter().try_for_each(|assumption| write!(f, "\n- {assumption}"))
    }
}

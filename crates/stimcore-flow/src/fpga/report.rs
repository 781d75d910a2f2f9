//! `report.json` of a board.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

/// A circuit's own cells, without its harness, clock or reset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cells {
    /// Four-input look-up tables. On the ECP5, those inside carry cells and small RAMs too.
    pub lut4: u32,
    /// Flip-flops, apart from those inside multiplier and RAM blocks.
    pub ff: u32,
    /// Multiplier blocks.
    pub dsp: u32,
    /// Block RAMs.
    pub bram: u32,
}

impl Cells {
    pub(super) fn of(counts: &BTreeMap<String, u32>) -> Self {
        let mut cells = Self::default();
        for (kind, count) in counts {
            match kind.as_str() {
                "SB_LUT4" | "LUT4" => cells.lut4 += count,
                "CCU2C" => cells.lut4 += 2 * count,
                // Four hold the bits and two more are the write port.
                "TRELLIS_DPR16X4" => cells.lut4 += 6 * count,
                "SB_MAC16" | "MULT18X18D" => cells.dsp += count,
                "DP16KD" | "PDPW16KD" => cells.bram += count,
                _ if kind.starts_with("SB_RAM40_4K") => cells.bram += count,
                _ if kind.starts_with("SB_DFF") || kind == "TRELLIS_FF" => cells.ff += count,
                _ => {}
            }
        }
        cells
    }
}

impl fmt::Display for Cells {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { lut4, ff, dsp, bram } = self;
        write!(f, "{lut4} LUT4, {ff} flip-flops, {dsp} DSP, {bram} block RAM")
    }
}

/// What a circuit takes on a board, and how fast it runs there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The format of this report: 1.
    pub version: u32,
    /// The circuit's name.
    pub design: String,
    /// The board's name.
    pub target: String,
    /// The FPGA.
    pub part: String,
    /// The circuit's own cells.
    #[serde(flatten)]
    pub cells: Cells,
    /// The fastest clock after routing.
    pub fmax_mhz: f64,
    /// Clock cycles for one sample of one channel, if it works on samples.
    pub cycles_per_sample: Option<f64>,
    /// Its channels, if it works on samples.
    pub channels: Option<usize>,
    /// The clock that the design asks for.
    pub clock_hz: f64,
    /// The clock in the bitstream.
    pub board_clock_hz: f64,
    /// How that follows from the board's oscillator.
    pub clock_source: String,
    /// Whether the bitstream has the circuit in a harness, and not on the board's pins.
    pub harness: bool,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { design, part, cells, fmax_mhz, clock_source, .. } = self;
        writeln!(f, "{design} on the {part}: {cells}, up to {fmax_mhz} MHz")?;
        let (wanted, made) = (self.clock_hz / 1e6, self.board_clock_hz / 1e6);
        write!(f, "clock_hz is {wanted} MHz; the bitstream runs at {made} MHz, {clock_source}")?;
        if self.harness {
            write!(
                f,
                "\nIts ports are not the board's pins, so the bitstream holds a test harness."
            )?;
        }
        Ok(())
    }
}

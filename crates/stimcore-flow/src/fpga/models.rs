//! Simulation models of a family's cells, from the yosys that mapped to them.

use anyhow::Result;

use super::board::Family;
use crate::fill;
use crate::scratch::Scratch;

/// Verilog for every cell that a netlist of `family` may hold.
pub fn verilog(scratch: &Scratch, family: Family) -> Result<String> {
    Ok(match family {
        Family::Ice40 => {
            let cells = shipped(scratch, "ice40/cells_sim.v")?;
            format!("`define NO_ICE40_DEFAULT_ASSIGNMENTS\n{cells}")
        }
        Family::Ecp5 => {
            let cells = shipped(scratch, "ecp5/cells_sim.v")?;
            let cells = cells.replace("module DP16KD", "module DP16KD_without_a_model");
            format!("`define NO_INCLUDES\n{cells}\n{}", ecp5_blocks())
        }
    })
}

/// A file of yosys's own data. YoWASP's are out of reach of anything but yosys.
fn shipped(scratch: &Scratch, path: &str) -> Result<String> {
    scratch.yosys("models", &format!("write_file cell-models.v +/{path}\n"))?;
    scratch.text("cell-models.v")
}

/// The cells have a port for each bit, so the template leaves the lists to be filled in.
fn ecp5_blocks() -> String {
    let list = |count: u32, name: &dyn Fn(u32) -> String| {
        (0..count).rev().map(name).collect::<Vec<_>>().join(", ")
    };
    let mut text = fill(
        include_str!("../templates/ecp5_blocks.v"),
        &[
            ("INITVALS", &list(64, &|row| format!("INITVAL_{row:02X}"))),
            ("INITVAL_DEFAULTS", &list(64, &|row| format!("INITVAL_{row:02X} = 0"))),
        ],
    );
    let words = ["A", "B", "C", "DIA", "DIB", "DOA", "DOB"].map(|bus| (bus, 18));
    for (bus, width) in words.into_iter().chain([("P", 36), ("ADA", 14), ("ADB", 14)]) {
        text =
            fill(&text, &[(&format!("{bus}_PORTS"), &list(width, &|bit| format!("{bus}{bit}")))]);
    }
    text
}

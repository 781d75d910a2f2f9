//! Reads what yosys made.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::Deserialize;

/// The output of `write_json`.
#[derive(Deserialize)]
struct Design {
    modules: BTreeMap<String, Module>,
}

#[derive(Deserialize)]
struct Module {
    cells: BTreeMap<String, Cell>,
}

#[derive(Deserialize)]
struct Cell {
    r#type: String,
}

/// How many cells of each type the module `top` holds.
pub fn count_cells(json: &[u8], top: &str) -> Result<BTreeMap<String, u32>> {
    let mut design: Design = serde_json::from_slice(json).context("cannot read yosys's netlist")?;
    let module = design.modules.remove(top).with_context(|| format!("yosys lost {top}"))?;
    let mut counts = BTreeMap::new();
    module.cells.into_values().for_each(|cell| *counts.entry(cell.r#type).or_default() += 1);
    Ok(counts)
}

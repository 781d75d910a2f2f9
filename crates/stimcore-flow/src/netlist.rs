//! Reads what yosys's `write_json` wrote.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::scratch::Scratch;

#[derive(Deserialize)]
pub struct Netlist {
    pub modules: BTreeMap<String, Module>,
}

#[derive(Deserialize)]
pub struct Module {
    pub ports: BTreeMap<String, Port>,
    cells: BTreeMap<String, Cell>,
    attributes: BTreeMap<String, IgnoredAny>,
}

impl Module {
    pub fn is_black_box(&self) -> bool {
        self.attributes.contains_key("blackbox")
    }
}

#[derive(Deserialize)]
pub struct Port {
    /// `input` or `output`.
    pub direction: String,
    pub bits: Vec<IgnoredAny>,
}

#[derive(Deserialize)]
struct Cell {
    r#type: String,
}

impl Netlist {
    pub fn read(scratch: &Scratch, file: &str) -> Result<Self> {
        serde_json::from_slice(&scratch.read(file)?).context("cannot read yosys's netlist")
    }

    /// How many cells of each type the module `top` holds.
    pub fn count_cells(&self, top: &str) -> BTreeMap<String, u32> {
        let mut counts = BTreeMap::new();
        for cell in self.modules.get(top).into_iter().flat_map(|module| module.cells.values()) {
            *counts.entry(cell.r#type.clone()).or_default() += 1;
        }
        counts
    }
}

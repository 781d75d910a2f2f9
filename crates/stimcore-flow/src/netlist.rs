//! Reads what yosys's `write_json` or nextpnr's `--write` wrote.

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
    pub cells: BTreeMap<String, Cell>,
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
pub struct Cell {
    pub r#type: String,
    parameters: BTreeMap<String, serde_json::Value>,
}

impl Cell {
    /// A parameter, which is written in binary. Zero if it is not set.
    pub fn number(&self, name: &str) -> u64 {
        let bits = self.parameters.get(name).and_then(|value| value.as_str());
        bits.and_then(|bits| u64::from_str_radix(bits, 2).ok()).unwrap_or(0)
    }
}

impl Netlist {
    pub fn read(scratch: &Scratch, file: &str) -> Result<Self> {
        serde_json::from_slice(&scratch.read(file)?).with_context(|| format!("cannot read {file}"))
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

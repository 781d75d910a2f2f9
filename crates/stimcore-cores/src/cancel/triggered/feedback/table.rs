//! Saving a canceller's table and loading it again.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use stimcore_hdl::registers::Bus;

use super::Layout;

const VERSION: u32 = 1;

/// A copy of a table. Freeze the core while it is saved or loaded.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Table {
    version: u32,
    guard_bits: u32,
    /// By bank, then DAC, then tap; in DAC steps with the design's guard bits.
    pub values: Vec<Vec<Vec<i64>>>,
}

impl Table {
    /// Reads every entry through the register port.
    pub fn save(layout: &Layout, bus: &mut dyn Bus) -> Result<Self> {
        let map = layout.registers([]);
        let mut values = vec![vec![vec![0; layout.taps]; layout.dacs()]; layout.banks];
        for [bank, dac, tap] in places(layout) {
            map.write(bus, "pointer", 0, &pointer([bank, dac, tap]))?;
            values[bank][dac][tap] = map.read(bus, "table", 0, "value")?;
        }
        Ok(Self { version: VERSION, guard_bits: layout.guard_bits, values })
    }

    /// Writes every entry. A table that does not fit the design is refused before any is written.
    pub fn load(&self, layout: &Layout, bus: &mut dyn Bus) -> Result<()> {
        let Layout { banks, taps, guard_bits, .. } = *layout;
        let fits = |bank: &Vec<Vec<i64>>| {
            bank.len() == layout.dacs() && bank.iter().all(|row| row.len() == taps)
        };
        ensure!(
            self.guard_bits == guard_bits
                && self.values.len() == banks
                && self.values.iter().all(fits),
            "the table is from another design; this one needs {banks} banks of {} DACs of {taps} \
             taps, with {guard_bits} guard bits",
            layout.dacs()
        );
        let (shape, map) = (layout.value(), layout.registers([]));
        for [bank, dac, tap] in places(layout) {
            let (value, least, most) = (self.values[bank][dac][tap], shape.min(), shape.max());
            ensure!(
                shape.holds(value),
                "bank {bank}, DAC {dac}, tap {tap} must be {least} to {most}, not {value}"
            );
        }
        places(layout).try_for_each(|[bank, dac, tap]| {
            map.write(bus, "pointer", 0, &pointer([bank, dac, tap]))?;
            map.write(bus, "table", 0, &[("value", self.values[bank][dac][tap])])
        })
    }

    /// As a file.
    pub fn to_json(&self) -> String {
        format!("{}\n", serde_json::json!(self))
    }

    /// Undoes [`to_json`](Self::to_json).
    pub fn from_json(text: &str) -> Result<Self> {
        let table: Self = serde_json::from_str(text).context("this is not a saved table")?;
        ensure!(table.version == VERSION, "version must be {VERSION}, not {}", table.version);
        Ok(table)
    }
}

fn places(layout: &Layout) -> impl Iterator<Item = [usize; 3]> {
    let (dacs, taps) = (layout.dacs(), layout.taps);
    (0..layout.banks * dacs * taps).map(move |n| [n / taps / dacs, n / taps % dacs, n % taps])
}

fn pointer([bank, dac, tap]: [usize; 3]) -> [(&'static str, i64); 3] {
    [("bank", bank as i64), ("dac", dac as i64), ("tap", tap as i64)]
}

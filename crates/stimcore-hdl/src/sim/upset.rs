//! Flipping stored bits in a running simulation, as radiation or a glitch would.

use super::Simulator;
use crate::Shape;
use crate::ir::Op;
use crate::module::join_path;

/// A register, or one word of a RAM.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Cell {
    /// Its path in Verilog, such as `u_divider.quotient_q` or `u_table.words[3]`.
    pub path: String,
    /// Its width and signedness.
    pub shape: Shape,
    word: usize,
}

/// Everything that a simulation held in one cycle.
#[derive(Clone, Debug)]
pub struct Snapshot {
    state: Vec<i64>,
    cycle: u64,
}

impl Simulator {
    /// Every register, with those that only properties read, and every word of every RAM.
    pub fn cells(&self) -> Vec<Cell> {
        let (nodes, mut cells) = (&self.netlist.nodes, Vec::new());
        for scope in &self.netlist.scopes {
            let node = |name: &str| scope.nets.iter().find(|net| net.0 == name).map(|net| net.1);
            let pins = (node("write_address"), node("write_data"));
            let ram = self.netlist.stores.iter().find(|s| (Some(s.address), Some(s.data)) == pins);
            let mut add = |name: &str, shape, word| {
                cells.push(Cell { path: join_path(&scope.path, name), shape, word });
            };
            for (name, node) in &scope.nets {
                let is_stored = name.ends_with("_q") || ram.is_some() && name == "read_data";
                if let (Op::Net(word), true) = (nodes[*node].op, is_stored) {
                    add(name, nodes[*node].shape, word);
                }
            }
            if let Some(ram) = ram {
                for index in 0..1 << nodes[ram.address].shape.width {
                    add(&format!("words[{index}]"), nodes[ram.data].shape, ram.base + index);
                }
            }
        }
        cells
    }

    /// Inverts one bit of a cell of this simulation. Assertions may then fail: each `tick` still
    /// takes place, and returns the error.
    pub fn flip(&mut self, cell: &Cell, bit: u32) {
        self.state[cell.word] = cell.shape.wrap(self.state[cell.word] ^ 1 << bit);
        self.outputs_are_stale = true;
    }

    /// What it holds now, inputs included.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot { state: self.state.clone(), cycle: self.cycle }
    }

    /// Goes back to a snapshot. Panics if that is of a circuit of another size.
    pub fn restore(&mut self, snapshot: &Snapshot) {
        self.state.copy_from_slice(&snapshot.state);
        (self.cycle, self.outputs_are_stale) = (snapshot.cycle, true);
    }
}

//! From a circuit to a bitstream: yosys, nextpnr and a packer.
//!
//! ```no_run
//! # fn build(circuit: &stimcore_flow::Circuit) -> anyhow::Result<()> {
//! use stimcore_flow::fpga::{self, Board};
//!
//! let routed = fpga::synthesize(circuit, Board::named("icebreaker")?)?.route()?;
//! println!("{} LUT4 at {} MHz", routed.report.cells.lut4, routed.report.fmax_mhz);
//! # Ok(()) }
//! ```
//!
//! A circuit whose ports are all [pins of the board](Board::has_pins_for) goes straight on them.
//! Any other goes in a harness, which shows that it fits and how fast it runs.

mod board;
mod clock;
mod models;
mod report;
mod retime;
mod route;
mod top;

use anyhow::Result;
use stimcore_hdl::sim::Trace;

use self::board::Family;
pub use self::board::{BOARDS, Board};
pub use self::report::{Cells, Report};
pub use self::route::{Fit, Routed};
use crate::netlist::Netlist;
use crate::scratch::Scratch;
use crate::simulate::{self, Replayed};
use crate::{Circuit, File};

/// A circuit mapped to a board's cells.
pub struct Mapped {
    circuit: Circuit,
    board: Board,
    cells: Cells,
    scratch: Scratch,
}

/// On the ECP5, yosys joins LUT4s into wider functions, which takes more of them and packs them
/// tightly. Beyond this many, nextpnr's router stalls in the congestion.
const MOST_WITH_WIDE_LUTS: u32 = 10_000;

impl Family {
    /// The synthesis options for every circuit.
    fn synthesis(self) -> &'static str {
        match self {
            Family::Ice40 => "synth_ice40 -dsp",
            Family::Ecp5 => "synth_ecp5",
        }
    }
}

/// Maps the circuit on its own, so that nothing around it adds or removes a cell.
pub fn synthesize(circuit: &Circuit, board: Board) -> Result<Mapped> {
    let mapped = map(circuit, board, "")?;
    let is_crowded = board.family == Family::Ecp5 && mapped.cells.lut4 > MOST_WITH_WIDE_LUTS;
    if is_crowded { map(circuit, board, " -nowidelut") } else { Ok(mapped) }
}

fn map(circuit: &Circuit, board: Board, options: &str) -> Result<Mapped> {
    let (scratch, name) = (Scratch::new()?, circuit.name());
    scratch.write(&circuit.file_name(), circuit.verilog()?)?;
    // The netlist to simulate has zeros for what is undefined, as the bitstream will.
    let script = format!(
        "read_verilog {name}.v\n{}{options} -top {name}\nwrite_json core.json\n\
         select {name}\nwrite_rtlil -selected core.il\n\
         setundef -zero -params\nsplitnets\nopt_clean -purge\nwrite_verilog -noattr mapped-core.v\n",
        board.family.synthesis()
    );
    scratch.yosys("synthesis", &script)?;
    let counts = Netlist::read(&scratch, "core.json")?.count_cells(name);
    Ok(Mapped { circuit: circuit.clone(), board, cells: Cells::of(&counts), scratch })
}

/// `NAME_board.v`: the module `NAME_board`, which joins the circuit to the board's
/// [constraints](Board::constraints).
pub fn board_top(circuit: &Circuit, board: &Board) -> Result<File> {
    Ok(File::new(format!("{}_board.v", circuit.name()), top::verilog(circuit, board)?.0))
}

impl Mapped {
    /// What the circuit takes.
    pub fn cells(&self) -> Cells {
        self.cells
    }

    /// Replays `trace` on the netlist, in Verilator.
    pub fn replay(&self, trace: &Trace) -> Result<Replayed> {
        let models = models::verilog(&self.scratch, self.board.family)?;
        let netlist = models + &self.scratch.text("mapped-core.v")?;
        simulate::replay_cells(&self.circuit, &netlist, trace)
    }
}

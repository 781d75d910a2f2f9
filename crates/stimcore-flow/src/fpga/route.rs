//! Places, routes and packs a mapped circuit.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::Deserialize;

use super::board::Family;
use super::{Mapped, Report, board_top, retime, top};
use crate::netlist::Netlist;
use crate::scratch::tail;
use crate::{File, tools};

/// A circuit that fits its board and meets its clock.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Routed {
    /// Its figures.
    pub report: Report,
    /// The bitstream, `report.json`, the sources, the constraints and the tools' logs.
    pub files: Vec<File>,
}

/// What came of placing and routing a circuit.
#[derive(Clone, Debug)]
pub enum Fit {
    /// It fits, though it may be too slow for its clock.
    Routed(Report),
    /// The part has too few cells. What it would need, in words.
    TooLarge(String),
    /// The board cannot make the circuit's clock.
    NoClock,
}

/// The part of nextpnr's `--report` that we read.
#[derive(Deserialize)]
struct Timing {
    fmax: BTreeMap<String, Domain>,
}

#[derive(Deserialize)]
struct Domain {
    achieved: f64,
}

impl Mapped {
    /// Places and routes the circuit, to learn whether it fits and how fast it runs.
    pub fn fit(&self) -> Result<Fit> {
        let Ok(top) = board_top(&self.circuit, &self.board) else { return Ok(Fit::NoClock) };
        let constraints = self.board.constraints();
        for file in [&top, &constraints] {
            self.scratch.write(&file.name, &file.contents)?;
        }
        self.link(&top.name)?;
        self.place_and_route(&constraints.name)
    }

    /// Makes the bitstream. Fails if the circuit does not fit, or is too slow for its clock.
    pub fn route(&self) -> Result<Routed> {
        let (circuit, board, scratch) = (&self.circuit, &self.board, &self.scratch);
        let (top, constraints) = (board_top(circuit, board)?, board.constraints());
        let report = match self.fit()? {
            Fit::Routed(report) => report,
            Fit::NoClock => unreachable!("the board's top was made above"),
            Fit::TooLarge(needs) => {
                return Err(scratch.failure(format!(
                    "{} does not fit the {}: it needs {needs}; make the design smaller, or choose \
                     a larger part",
                    circuit.name(),
                    board.part.name
                )));
            }
        };
        if report.fmax_mhz * 1e6 < circuit.clock_hz {
            return Err(scratch.failure(format!(
                "{} misses its clock on the {}: it runs at up to {} MHz and clock_hz is {} MHz; \
                 lower clock_hz, or the work that needs it. It takes {}, and nextpnr.log has its \
                 slowest path.",
                report.design,
                report.part,
                report.fmax_mhz,
                circuit.clock_hz / 1e6,
                report.cells
            )));
        }
        let mut files = vec![self.pack()?, File::json("report.json", &report)?, top, constraints];
        for name in [&circuit.file_name(), "synthesis.log", "nextpnr.log"] {
            files.push(File::new(name, scratch.read(name)?));
        }
        Ok(Routed { report, files })
    }

    /// Maps the board's top around an empty box, then puts the mapped circuit in the box.
    fn link(&self, top: &str) -> Result<()> {
        let (name, synthesis) = (self.circuit.name(), self.board.family.synthesis());
        let script = format!(
            "read_verilog -lib {name}.v\nread_verilog {top}\n{synthesis} -top {name}_board\n\
             read_rtlil -overwrite core.il\nhierarchy -top {name}_board\nflatten\n\
             delete t:$scopeinfo\nopt_clean\nwrite_json board.json\n"
        );
        self.scratch.yosys("link", &script)
    }

    fn place_and_route(&self, constraints: &str) -> Result<Fit> {
        let (nextpnr, flags) = match self.board.family {
            Family::Ice40 => (
                tools::NEXTPNR_ICE40,
                format!(
                    "--pcf {constraints} --asc routed.txt --sdf routed.sdf --write routed.json"
                ),
            ),
            Family::Ecp5 => {
                (tools::NEXTPNR_ECP5, format!("--lpf {constraints} --textcfg routed.txt"))
            }
        };
        let (part, mhz) = (self.board.part, self.circuit.clock_hz / 1e6);
        let flags = format!(
            "{} {flags} --json board.json --report timing.json --freq {mhz} --timing-allow-fail",
            part.nextpnr_flags
        );
        let ran = self.scratch.attempt("nextpnr", nextpnr.command()?.args(flags.split(' ')))?;
        if ran.succeeded {
            return self.report().map(Fit::Routed);
        }
        let (name, shortages) = (self.circuit.name(), shortages(&ran.log));
        if shortages.is_empty() {
            let message = format!("{name} cannot be routed on the {}:", part.name);
            return Err(self.scratch.failure(format!("{message}\n{}", tail(&ran.log))));
        }
        Ok(Fit::TooLarge(shortages.join(" and ")))
    }

    fn fmax_mhz(&self) -> Result<f64> {
        let scratch = &self.scratch;
        let timing: Timing = serde_json::from_slice(&scratch.read("timing.json")?)
            .context("cannot read nextpnr's report")?;
        let untimed = || scratch.failure("nextpnr timed no clock");
        let clocks = timing.fmax.values().map(|domain| domain.achieved);
        let mhz = clocks.reduce(f64::min).ok_or_else(untimed)?;
        if self.board.family != Family::Ice40 || self.cells.dsp == 0 {
            return Ok(mhz);
        }
        let routed = Netlist::read(scratch, "routed.json")?;
        let path =
            retime::slowest_path(&scratch.text("routed.sdf")?, &routed).ok_or_else(untimed)?;
        let heading = "stimcore: the slowest path, with the multipliers' delays that nextpnr omits";
        let log = format!("{}\n{heading}\n{}", scratch.text("nextpnr.log")?, path.listing);
        scratch.write("nextpnr.log", log)?;
        Ok(mhz.min(1e6 / f64::from(path.picoseconds)))
    }

    fn report(&self) -> Result<Report> {
        let (circuit, board) = (&self.circuit, &self.board);
        let fmax_mhz = self.fmax_mhz()?;
        let (_, clock) = top::verilog(circuit, board)?;
        Ok(Report {
            version: 1,
            design: circuit.name().to_owned(),
            target: board.name.to_owned(),
            part: board.part.name.to_owned(),
            cells: self.cells,
            fmax_mhz: (fmax_mhz * 100.0).floor() / 100.0,
            cycles_per_sample: circuit.workload.map(|work| work.cycles_per_sample),
            channels: circuit.workload.map(|work| work.channels),
            clock_hz: circuit.clock_hz,
            board_clock_hz: clock.hz.round(),
            clock_source: clock.describe(board),
            harness: !board.has_pins_for(&circuit.module),
        })
    }

    fn pack(&self) -> Result<File> {
        let (packer, flags, extension): (_, &[&str], _) = match self.board.family {
            Family::Ice40 => (tools::ICEPACK, &[], "bin"),
            Family::Ecp5 => (tools::ECPPACK, &["--compress"], "bit"),
        };
        let name = format!("{}.{extension}", self.circuit.name());
        self.scratch.run(packer, [flags, &["routed.txt", &name]].concat())?;
        Ok(File::new(&name, self.scratch.read(&name)?))
    }
}

/// What the part has too few of, from lines such as `Info:   ICESTORM_DSP:   12/    8   150%`.
fn shortages(log: &str) -> Vec<String> {
    let shortage = |line: &str| {
        let (kind, counts) = line.strip_prefix("Info:")?.split_once(':')?;
        let (used, rest) = counts.split_once('/')?;
        let used: u32 = used.trim().parse().ok()?;
        let available: u32 = rest.split_whitespace().next()?.parse().ok()?;
        let kind = match kind.trim() {
            "ICESTORM_LC" => "logic cells",
            "TRELLIS_COMB" => "LUT4",
            "TRELLIS_FF" => "flip-flops",
            "ICESTORM_DSP" | "MULT18X18D" => "DSP blocks",
            "ICESTORM_RAM" | "DP16KD" => "block RAMs",
            other => other,
        };
        (used > available).then(|| format!("{used} of its {available} {kind}"))
    };
    log.lines().filter_map(shortage).collect()
}

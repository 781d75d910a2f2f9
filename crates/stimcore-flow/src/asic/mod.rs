//! Maps a circuit to standard cells with yosys, and estimates its timing and power with OpenSTA.

mod library;
mod macros;
mod report;

use anyhow::Result;
use stimcore_hdl::sim::Trace;

pub use self::library::Library;
pub use self::report::{Macro, Power, Report};
use crate::netlist::Netlist;
use crate::scratch::{Scratch, tail};
use crate::simulate::{self, Engine, Replayed};
use crate::{Circuit, File, fill, package, tools};

/// Changes of each net in a clock cycle, on average.
const ACTIVITY: f64 = 0.1;

/// Covers the logic as it stands, for least area, then buffers and sizes it.
const MAPPING: &str = "strash\nmap -a\ntopo\nbuffer -p\nupsize\ndnsize\n";

/// A circuit mapped to standard cells, with its RAMs left as macros.
pub struct Mapped {
    circuit: Circuit,
    library: String,
    scratch: Scratch,
}

/// A circuit that meets its clock.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// Its figures.
    pub report: Report,
    /// The netlist, `report.json`, the sources, the constraints, the scripts and their logs.
    pub files: Vec<File>,
}

/// Maps the circuit to the library's cells.
pub fn synthesize(circuit: &Circuit, library: &Library) -> Result<Mapped> {
    let scratch = Scratch::new()?;
    scratch.write(&circuit.file_name(), circuit.verilog()?)?;
    scratch.write("cells.lib", &library.text)?;
    scratch.write("map.abc", MAPPING)?;
    scratch.write(
        "one-gate.v",
        "module gate (input a, b, output y); assign y = ~(a & b); endmodule",
    )?;
    let script = fill(include_str!("../templates/asic.ys"), &[("NAME", circuit.name())]);
    scratch.yosys("synthesis", &script)?;
    Ok(Mapped { circuit: circuit.clone(), library: library.name.clone(), scratch })
}

impl Mapped {
    /// Replays `trace` on the gates in Icarus, with every flip-flop and RAM unknown at the start.
    ///
    /// The cells' models follow from the library's functions, and have no delays.
    pub fn replay(&self, trace: &Trace) -> Result<Replayed> {
        let scratch = &self.scratch;
        let script = "read_liberty -ignore_miss_func -ignore_miss_data_latch cells.lib\nopt_clean\n\
                      write_verilog -noattr cell-models.v\n";
        scratch.yosys("models", script)?;
        let files = ["cell-models.v", "ram-models.v", &self.file("_netlist.v")];
        let verilog = files.iter().map(|file| scratch.text(file)).collect::<Result<String>>()?;
        simulate::replay_text(Engine::Icarus, &self.circuit, &verilog, trace)
    }

    /// Measures the netlist. Fails if it is too slow for its clock.
    pub fn estimate(&self) -> Result<Estimate> {
        let report = self.report(&self.time()?)?;
        if report.slack_ns < 0.0 {
            return Err(self.scratch.failure(format!(
                "{} misses its clock in {} by {} ns; on its own it runs at up to {} MHz. Lower \
                 clock_hz, or the work that needs it. timing.log has its slowest path.",
                report.design, report.library, -report.slack_ns, report.fmax_mhz
            )));
        }
        let own = ["_netlist.v", ".v", ".sdc", "_macros.lib"].map(|ending| self.file(ending));
        let others = ["synthesis.log", "timing.tcl", "timing.log"].map(String::from);
        let read = |name: String| Ok(File::new(&name, self.scratch.read(&name)?));
        let mut files = own.into_iter().chain(others).map(read).collect::<Result<Vec<_>>>()?;
        files.push(File::json("report.json", &report)?);
        Ok(Estimate { report, files })
    }

    fn file(&self, ending: &str) -> String {
        format!("{}{ending}", self.circuit.name())
    }

    /// Runs OpenSTA, and returns its log.
    fn time(&self) -> Result<String> {
        let (circuit, scratch) = (&self.circuit, &self.scratch);
        let sdc = package::sdc(circuit);
        scratch.write(&sdc.name, sdc.contents)?;
        let rams = Netlist::read(scratch, "generic.json")?;
        scratch.write(&self.file("_macros.lib"), macros::liberty(&rams))?;
        let clocks: Vec<String> =
            circuit.clocks_and_resets().into_iter().map(|(clock, _)| clock).collect();
        let values = [
            ("NAME", circuit.name()),
            ("ACTIVITY", &ACTIVITY.to_string()),
            ("CLOCKS", &clocks.join(" ")),
        ];
        scratch.write("timing.tcl", fill(include_str!("../templates/timing.tcl"), &values))?;
        let arguments = ["-no_splash", "-no_init", "-exit", "timing.tcl"];
        let ran = scratch.attempt("timing", tools::STA.command()?.args(arguments))?;
        // OpenSTA goes on after an error, and exits as if there had been none.
        match ran.log.lines().find(|line| line.starts_with("Error")) {
            None if ran.succeeded => Ok(ran.log),
            error => {
                Err(scratch.failure(format!("sta failed: {}", error.unwrap_or(&tail(&ran.log)))))
            }
        }
    }

    fn report(&self, timing: &str) -> Result<Report> {
        let (circuit, scratch, name) = (&self.circuit, &self.scratch, self.circuit.name());
        let area = |file| self.figures(&scratch.text(file)?, "Chip area for").map(|[area]| area);
        let area_um2 = area("area.txt")?;
        let ([slack_ns], [spare_ns]) =
            (self.figures(timing, "constrained")?, self.figures(timing, "alone")?);
        let [internal, switching, leakage, total] =
            self.figures(timing, "Total")?.map(|watts| watts * 1e3);
        let count = |file, wanted: &dyn Fn(&str) -> bool| -> Result<u32> {
            let counts = Netlist::read(scratch, file)?.count_cells(name);
            Ok(counts.iter().filter(|(kind, _)| wanted(kind)).map(|(_, count)| count).sum())
        };
        let rams = circuit.module.memories().into_iter().filter(|memory| memory.writable);
        let macros: Vec<Macro> = rams
            .map(|ram| Macro { instance: ram.path, words: ram.depth, width: ram.width })
            .collect();
        Ok(Report {
            version: 1,
            design: name.to_owned(),
            target: "asic".to_owned(),
            library: self.library.clone(),
            cells: count("mapped.json", &|kind| !kind.starts_with(&self.file("__")))?,
            area_um2,
            gate_equivalents: (area_um2 / area("gate.txt")?).round(),
            ff: count("generic.json", &|kind| kind.contains("DFF"))?,
            ff_with_enable: count("generic.json", &|kind| {
                kind.contains("DFFE") || kind.contains("DFFCE")
            })?,
            memory_bits: macros.iter().map(|ram| ram.words as u64 * u64::from(ram.width)).sum(),
            macros,
            fmax_mhz: (1e4 / (1e9 / circuit.clock_hz - spare_ns)).floor() / 10.0,
            slack_ns,
            power_mw: Power { internal, switching, leakage, total },
            cycles_per_sample: circuit.workload.map(|work| work.cycles_per_sample),
            channels: circuit.workload.map(|work| work.channels),
            clock_hz: circuit.clock_hz,
            assumptions: assumptions(),
        })
    }

    /// The first numbers on the line of a tool's output that starts with `lead`.
    fn figures<const N: usize>(&self, output: &str, lead: &str) -> Result<[f64; N]> {
        let line = output.lines().find_map(|line| line.trim_start().strip_prefix(lead));
        let words = line.unwrap_or_default().split_whitespace();
        let numbers = words.filter_map(|word| word.parse().ok().filter(|n: &f64| n.is_finite()));
        let numbers: Vec<f64> = numbers.take(N).collect();
        numbers
            .try_into()
            .map_err(|_| self.scratch.failure(format!("the tools gave no {lead:?} figure")))
    }
}

fn assumptions() -> Vec<String> {
    vec![
        "No layout: wires have no capacitance, and the clock is ideal and has no tree.".into(),
        "The library's own process corner, voltage and temperature.".into(),
        "RAM macros take no area, time or power. ROMs are gates, and are counted.".into(),
        format!("Each net changes {ACTIVITY} times a cycle, and no clock is gated."),
    ]
}

//! A self-checking Verilog-2005 test bench, and the vectors that it replays.

use std::fmt::Write;

use stimcore_hdl::sim::{Event, Trace};
use stimcore_hdl::{Direction, Port, unsigned};

use crate::{Circuit, fill, range};

/// The code of a trace's first port. The templates explain the lower ones.
const FIRST_PORT: usize = 4;

/// The text of `NAME_vectors.txt`.
pub fn vectors(trace: &Trace) -> String {
    let mut text = String::new();
    let mut line = |code: usize, value: u64| _ = writeln!(text, "{code:x} {value:x}");
    for event in &trace.events {
        match *event {
            Event::Run(cycles) => line(0, cycles),
            Event::Reset => line(1, 0),
            Event::Clocks(ticking) => line(2, ticking),
            Event::Drive(port, value) | Event::Expect(port, value) => {
                line(FIRST_PORT + port, unsigned(trace.ports[port].shape.width).wrap(value) as u64);
            }
        }
    }
    line(3, trace.cycles());
    text
}

/// The text of `NAME_tb.v`, which reads `NAME_vectors.txt` from the folder that it runs in.
pub fn verilog(circuit: &Circuit) -> String {
    let ports = circuit.module.ports();
    let outputs = || ports.iter().filter(|port| port.direction == Direction::Output);
    let declarations = ports.iter().map(|port| {
        let (range, name) = (range(port.shape.width), &port.name);
        match port.direction {
            Direction::Input => format!("  reg  {range}in_{name};\n"),
            Direction::Output => format!("  wire {range}out_{name};\n  reg  {range}want_{name};\n"),
        }
    });
    let differs =
        outputs().map(|Port { name, .. }| format!("\n      | (out_{name} !== want_{name})"));
    let comparisons = outputs().map(|Port { name, .. }| {
        format!("              compare(\"{name}\", out_{name}, want_{name});")
    });
    let cases = ports.iter().enumerate().map(|(index, port)| {
        let (code, top) = (FIRST_PORT + index, port.shape.width - 1);
        format!("        'h{code:x}: {} = value[{top}:0];", register(port))
    });
    fill(
        include_str!("templates/testbench.v"),
        &[
            ("NAME", circuit.name()),
            ("LAST_CLOCK", &circuit.module.domains().len().to_string()),
            ("DECLARATIONS", &declarations.collect::<String>()),
            ("CONNECTIONS", &connections(circuit, &ports)),
            ("DIFFERS", &format!("1'b0{}", differs.collect::<String>())),
            ("ZEROS", &lines(ports.iter().map(|port| format!("    {} = 0;", register(port))))),
            ("COMPARISONS", &lines(comparisons)),
            ("CASES", &lines(cases)),
        ],
    )
}

/// A `main` that does the test bench's job for Verilator's model `Vdut`, made of `sources`.
pub(crate) fn cpp(circuit: &Circuit, sources: &[String]) -> String {
    let ports = circuit.module.ports();
    let going = |direction| ports.iter().enumerate().filter(move |(_, p)| p.direction == direction);
    let drives = going(Direction::Input)
        .map(|(index, port)| format!("    case {index}: dut.{} = value; break;", port.name));
    let comparisons = going(Direction::Output).map(|(index, Port { name, .. })| {
        format!("          if (differs(\"{name}\", dut.{name}, expected[{index}])) return false;")
    });
    let domains = circuit.clocks_and_resets();
    let clocks = (domains.iter().enumerate())
        .map(|(index, (clock, _))| format!("  dut.{clock} = clocks >> {index} & 1;"));
    let polarity = circuit.reset_polarity();
    let resets = domains.iter().map(|(_, reset)| format!("  dut.{reset} = {polarity}resetting;"));
    fill(
        include_str!("templates/replay.cpp"),
        &[
            ("INCLUDES", &lines(sources.iter().map(|source| format!("#include \"{source}\"")))),
            ("PORTS", &ports.len().to_string()),
            ("DRIVES", &lines(drives)),
            ("CLOCKS", &lines(clocks)),
            ("RESETS", &lines(resets)),
            ("COMPARISONS", &lines(comparisons)),
        ],
    )
}

/// What holds the vectors' value for a port.
fn register(port: &Port) -> String {
    let lead = if port.direction == Direction::Input { "in" } else { "want" };
    format!("{lead}_{}", port.name)
}

fn connections(circuit: &Circuit, ports: &[Port]) -> String {
    let mut joins = Vec::new();
    for (index, (clock, reset)) in circuit.clocks_and_resets().iter().enumerate() {
        joins.push(format!("    .{clock}(clocks[{index}])"));
        joins.push(format!("    .{reset}({}resetting)", circuit.reset_polarity()));
    }
    for Port { name, direction, .. } in ports {
        let lead = if *direction == Direction::Input { "in" } else { "out" };
        joins.push(format!("    .{name}({lead}_{name})"));
    }
    joins.join(",\n")
}

fn lines(all: impl Iterator<Item = String>) -> String {
    all.collect::<Vec<_>>().join("\n")
}

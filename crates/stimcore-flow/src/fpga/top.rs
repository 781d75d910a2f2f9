//! The top module of a board: clock, power-on reset, and the design on pins or in a harness.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::{Direction, Port};

use super::board::Board;
use super::clock::Clock;
use crate::{Circuit, fill, range};

/// `NAME_board.v`, and the clock that it makes.
pub fn verilog(circuit: &Circuit, board: &Board) -> Result<(String, Clock)> {
    let clock = Clock::at_most(board, circuit.clock_hz)?;
    let mut wiring = Wiring::default();
    if board.has_pins_for(&circuit.module) {
        ensure!(
            clock.hz.round() == circuit.clock_hz.round(),
            "the {} cannot make a clock_hz of {}, and times on its pins would be wrong; the \
             nearest below is {}",
            board.name,
            circuit.clock_hz,
            clock.hz.round()
        );
        wiring.join_pins(circuit, board);
    } else {
        wiring.join_harness(circuit)?;
    }
    for pins in board.pulled_up {
        wiring.ports += &format!(",\n  input  wire {}", pins.port);
    }
    let mut joins = Vec::new();
    for (clock, reset) in circuit.clocks_and_resets() {
        joins.extend([
            format!(".{clock}(clk)"),
            format!(".{reset}({}rst)", circuit.reset_polarity()),
        ]);
    }
    let mut wires = String::new();
    for Port { name, shape, .. } in circuit.module.ports() {
        wires += &format!("  wire {}core_{name};\n", range(shape.width));
        joins.push(format!(".{name}(core_{name})"));
    }
    let text = fill(
        include_str!("../templates/board.v"),
        &[
            ("NAME", circuit.name()),
            ("BOARD", board.name),
            ("ORIGIN", &format!("{} Hz: {}", clock.hz.round(), clock.describe(board))),
            ("PORTS", &wiring.ports),
            ("CLOCK", &clock.verilog(board)),
            ("WIRES", &wires),
            ("JOINS", &joins.join(",\n    ")),
            ("WIRING", &wiring.body),
        ],
    );
    Ok((text + &wiring.modules, clock))
}

/// What lies between the pins and the wires `core_PORT`.
#[derive(Default)]
struct Wiring {
    ports: String,
    body: String,
    modules: String,
}

impl Wiring {
    fn join_pins(&mut self, circuit: &Circuit, board: &Board) {
        for Port { name, direction, shape, .. } in circuit.module.ports() {
            let pins = board.pins.iter().filter(|pins| pins.port == name);
            let pins = pins.flat_map(|pins| pins.bits()).take(shape.width as usize);
            let invert = if name == "led" && board.leds_light_when_low { "!" } else { "" };
            for (bit, (pin, _)) in pins.enumerate() {
                let index = if shape.width == 1 { String::new() } else { format!("[{bit}]") };
                let (keyword, assignment) = match direction {
                    Direction::Input => ("input ", format!("core_{name}{index} = {pin}")),
                    Direction::Output => ("output", format!("{pin} = {invert}core_{name}{index}")),
                };
                self.ports += &format!(",\n  {keyword} wire {pin}");
                self.body += &format!("  assign {assignment};\n");
            }
        }
    }

    fn join_harness(&mut self, circuit: &Circuit) -> Result<()> {
        let (ports, name) = (circuit.module.ports(), format!("{}_harness", circuit.name()));
        self.ports += ",\n  input  wire uart_rx,\n  output wire uart_tx";
        self.body += &format!("  {name} harness (\n    .clk(clk),\n    .rst(rst),\n");
        for Port { name, .. } in &ports {
            self.body += &format!("    .core_{name}(core_{name}),\n");
        }
        self.body += "    .serial_in(uart_rx),\n    .serial_out(uart_tx)\n  );\n";
        self.modules = format!("\n{}", harness(&ports)?.verilog(&VerilogOptions::new(&name))?);
        Ok(())
    }
}

/// Puts a flip-flop on every bit of `ports`, and reaches them all through two pins.
///
/// No path of its own is longer than one look-up table, so it does not set the clock's limit.
fn harness(ports: &[Port]) -> Result<Module, BuildError> {
    Module::build("harness", |m| {
        m.doc("Shifts a core's inputs in from one pin, and folds its outputs into another.");
        let mut carry = m.stage("serial", m.input("serial_in", BIT));
        let mut seen = Vec::new();
        for Port { name, direction, shape, .. } in ports {
            let (port, shape) = (format!("core_{name}"), unsigned(shape.width));
            if *direction == Direction::Input {
                let bits = m.data_reg(&format!("shift_{name}"), shape);
                let low = (shape.width > 1).then(|| bits.bits(0..shape.width - 1));
                bits.set(cat(low.into_iter().chain([carry])));
                carry = m.output(&port, bits).msb();
            } else {
                let bits = m.stage(&format!("seen_{name}"), m.input(&port, shape));
                seen.extend((0..shape.width).map(|bit| bits.bit(bit)));
            }
        }
        for (index, three) in seen.chunks(3).enumerate() {
            carry =
                m.stage(&format!("fold_{index}"), three.iter().fold(carry, |all, &bit| all ^ bit));
        }
        m.output("serial_out", carry);
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_harness_reaches_every_input_and_shows_every_output() {
        let core = Module::build("core", |m| {
            m.output("y", m.input("a", signed(5)) + m.input("b", BIT));
        });
        let mut sim = Simulator::interpreted(&harness(&core.unwrap().ports()).unwrap()).unwrap();
        sim.set("serial_in", 1);
        sim.run(7).unwrap();
        assert_eq!((sim.get("core_a"), sim.get("core_b")), (31, 1));
        sim.set("serial_in", 0);
        for bit in 0..6 {
            sim.set("core_y", 0);
            sim.run(16).unwrap();
            assert!(!sim.is_high("serial_out"));
            sim.set("core_y", 1 << bit);
            sim.run(16).unwrap();
            assert!(sim.is_high("serial_out"), "bit {bit}");
        }
    }
}

use rust_hdl::prelude::{Block, ModuleDefines, Simulation, check_all};
use stimcore_hdl::bridge::Circuit;

use crate::simulation::counter;

#[test]
fn rust_hdl_checks_writes_simulates_and_traces_a_built_circuit() {
    let mut circuit = Circuit::new("counter", &counter().unwrap()).unwrap();
    circuit.connect_all();
    check_all(&circuit).unwrap();

    let mut defines = ModuleDefines::default();
    circuit.accept("outer", &mut defines);
    let verilog = defines.defines();
    assert!(
        verilog.contains("module outer(clk,rst,count);") && verilog.contains("module counter (")
    );

    let mut simulation = Simulation::new();
    simulation
        .add_clock(5, |circuit: &mut Box<Circuit>| circuit.set("clk", 1 - circuit.get("clk")));
    simulation.add_testbench(|mut sim| {
        let circuit = sim.init()?;
        let circuit = sim.wait(102, circuit)?;
        assert_eq!(circuit.get("count"), 10);
        sim.done(circuit)
    });
    let mut waves = Vec::new();
    simulation.run_traced(Box::new(circuit), 1000, &mut waves).unwrap();
    assert!(String::from_utf8(waves).unwrap().contains("b00001010"));
}

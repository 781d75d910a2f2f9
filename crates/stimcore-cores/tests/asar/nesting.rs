use rust_hdl::prelude::*;
use stimcore_cores::asar::{Asar, Fixed, Model};
use stimcore_cores::flags::HELD;

use crate::nested_asar::{Monitor, design};

#[test]
fn an_asar_nested_in_a_rust_hdl_design_cleans_as_its_model_does() {
    let pulse = |n: i64| if n > 270 && n % 20 < 2 { 9000 } else { n % 3 };
    let input: Vec<(i64, u8)> = (0..340).flat_map(|n| [(pulse(n) / 2, 0), (pulse(n), 0)]).collect();
    let expected = Model::<Fixed>::new(design().unwrap().params().unwrap()).process(&input);
    let held = expected.iter().filter(|sample| sample.1 & HELD != 0).count();
    assert!(held > 6, "more than the frames from before the start");

    let mut simulation = Simulation::new();
    simulation.add_clock(5, |x: &mut Box<Monitor>| x.clock.next = !x.clock.val());
    simulation.add_testbench(move |mut sim: Sim<Monitor>| {
        let mut x = sim.init()?;
        x.reset.next = true;
        wait_clock_cycle!(sim, clock, x);
        x.reset.next = false;
        for &(code, _) in &input {
            (x.offered.next, x.sample.next) = (true, u64::from(code as u16).to_bits());
            x = sim.watch(|x| x.taken.val() && !x.clock.val().clk, x)?;
            x = sim.watch(|x| x.clock.val().clk, x)?;
        }
        x.offered.next = false;
        sim.done(x)
    });
    simulation.add_testbench(move |mut sim: Sim<Monitor>| {
        let mut x = sim.init()?;
        for &(code, _) in &expected {
            x = sim.watch(|x| x.done.val(), x)?;
            sim_assert_eq!(sim, x.cleaned.val().to_u64(), u64::from(code as u16), x);
            x = sim.watch(|x| !x.done.val(), x)?;
        }
        sim_assert_eq!(sim, x.held.val().index(), held, x);
        sim.done(x)
    });
    simulation.run(Box::new(Monitor::new().unwrap()), 1_000_000).unwrap();
}

#[test]
fn rust_hdl_checks_the_whole_and_writes_both_parts() {
    let monitor = Monitor::new().unwrap();
    check_all(&monitor).unwrap();
    let verilog = generate_verilog(&monitor);
    assert!(
        verilog.contains("module top(") && verilog.contains(&design().unwrap().verilog().unwrap())
    );
}

#[test]
fn a_wrapper_of_the_wrong_width_is_refused() {
    let error = Asar::<12, 1>::new(&design().unwrap()).err().unwrap();
    assert_eq!(
        error.to_string(),
        "s_axis_tdata has 16 bits in the design asar_lfp, but 12 in its wrapper"
    );
}

//! The stimulator, and its pins.

use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::RegisterPins;

use crate::framework::model::PulseSignals;
use crate::soc::Params;
use crate::soc::params::Pins;

pub fn place(
    m: &Builder,
    params: &Params,
    registers: RegisterPins,
    strobe: Signal,
    followed: Signal,
) -> PulseSignals {
    let engines = m.instance("stim", params.stimulator.module());
    engines.join_registers(registers).set("sample", strobe);
    engines.set("link_reset", m.input("link_reset", BIT));
    let count = params.stimulator.engines();
    let codes: Vec<Signal> = (0..count).map(|n| engines.port(&format!("dac{n}"))).collect();
    match params.pins {
        Pins::Parallel => engines.bring_out(m, |port| {
            !port.starts_with("reg_") && !["sample", "link_reset"].contains(&port)
        }),
        Pins::Board => {
            board_pins(m, &engines);
            dac_bus(m, &codes);
        }
    }
    let bit = |port| pick(followed, (0..count as u32).map(|n| engines.port(port).bit(n)));
    PulseSignals {
        strobe,
        sense_off: engines.port("sense_off"),
        onset: bit("pulse_trigger"),
        any_onset: engines.port("pulse_trigger").any(),
        phase: engines.port("pulse_phase"),
        code: m.named("followed_code", pick(followed, codes)),
        anodic: m.named("followed_is_anodic", bit("a_high")),
    }
}

fn board_pins(m: &Builder, engines: &Instance) {
    let stop = m.input("emergency_stop", BIT).doc("Asynchronous. Cuts all current while high.");
    let button_n = m.input("button_n", BIT).doc("The same while low.");
    engines.set("emergency_stop", stop | !button_n);
    let triggers = m.input("trigger", engines.port("trigger").shape());
    engines.set("trigger", triggers.doc("A bit for each engine. Asynchronous."));
    for (pin, port, doc) in [
        ("anodic", "a_high", "For each engine: side A to the supply, and side B to the DAC."),
        ("cathodic", "a_low", "For each engine: side B to the supply, and side A to the DAC."),
        ("recovery", "recovery", "For each engine: both sides shorted to ground."),
        ("sense_off", "sense_off", "Disconnect the amplifiers."),
    ] {
        m.output(pin, engines.port(port)).doc(doc);
    }
    m.output("led", cat([engines.port("armed"), engines.port("fault")]))
        .doc("Bit 0: a fault is flagged. Bit 1: armed.");
}

/// Shows each engine's code in turn for two cycles, with its latch high in the second.
fn dac_bus(m: &Builder, codes: &[Signal]) {
    m.scope("dac", || {
        let (engine, shown) = (m.reg("engine", indexing(codes.len()), 0), m.reg("shown", BIT, 0));
        shown.set(!shown);
        let is_last = engine.eq(codes.len() - 1);
        m.when(shown, || engine.set_wrapped((engine + 1).only_if(!is_last)));
        let code = m.enabled(!shown, || m.delay("bus", pick(engine, codes.iter().copied())));
        let latches = cat((0..codes.len()).rev().map(|n| shown & engine.eq(n)));
        m.output("dac_code", code).doc("The amplitude of each engine in turn.");
        m.output("dac_latch", m.delay("latches", latches))
            .doc("For each engine: dac_code is its own as this rises.");
    });
}

//! The stimulator, and its pins.

use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::RegisterPins;

use super::front_end;
use crate::framework::model::PulseSignals;
use crate::soc::Params;
use crate::soc::params::Pins;

/// Drives the wire `armed`. Also returns the instance, whose pins for decisions are still open.
pub fn place(
    m: &Builder,
    params: &Params,
    registers: RegisterPins,
    strobe: Signal,
    armed: Signal,
    followed: Signal,
    controller: Option<&Instance>,
) -> (PulseSignals, Instance) {
    let module = match params.pins.has_dac_bus() {
        true => params.stimulator.module_with_dac_bus(),
        false => params.stimulator.module(),
    };
    let engines = m.instance("stim", module);
    armed.set(engines.port("armed"));
    engines.join_registers(registers).set("sample", strobe);
    engines.set("link_reset", m.input("link_reset", BIT));
    if let Some(controller) = controller {
        engines.set("front_end_fault", controller.port("fault"));
    }
    let count = params.stimulator.engines();
    let codes: Vec<Signal> = (0..count).map(|n| engines.port(&format!("dac{n}"))).collect();
    match params.pins {
        Pins::Parallel => engines.bring_out(m, |port| {
            let is_inside = ["reg_", "decision_"].iter().any(|start| port.starts_with(start));
            !is_inside && !["sample", "link_reset", "decided"].contains(&port)
        }),
        _ => board_pins(m, params, &engines),
    }
    let bit = |port| pick(followed, (0..count as u32).map(|n| engines.port(port).bit(n)));
    let told = (0..count).filter(|_| params.stimulator.has_closed_loop());
    let amplitudes: Vec<Signal> = told.map(|n| engines.port(&format!("amplitude{n}"))).collect();
    let amplitude = (!amplitudes.is_empty()).then(|| pick(followed, amplitudes.iter().copied()));
    let asked = PulseSignals {
        onsets: engines.port("pulse_trigger"),
        amplitude,
        amplitudes,
        strobe,
        sense_off: engines.port("sense_off"),
        onset: bit("pulse_trigger"),
        any_onset: engines.port("pulse_trigger").any(),
        phase: engines.port("pulse_phase"),
        code: m.named("followed_code", pick(followed, codes.iter().copied())),
        codes,
        anodics: engines.port("a_high"),
        anodic: m.named("followed_is_anodic", bit("a_high")),
    };
    let pulses = match controller.filter(|_| params.pins == Pins::Rhs2116) {
        Some(controller) => {
            front_end::deliver(m, controller, &engines, asked, |each| pick(followed, each))
        }
        None => asked,
    };
    (pulses, engines)
}

fn board_pins(m: &Builder, params: &Params, engines: &Instance) {
    let (name, is_active_low) = params.stimulator.stop_pin();
    let level = if is_active_low { "low" } else { "high" };
    let stop = m.input(name, BIT).doc(&format!("Asynchronous. Cuts all current while {level}."));
    let button_n = m.input("button_n", BIT).doc("The same while low.");
    engines.set(name, if is_active_low { stop & button_n } else { stop | !button_n });
    let triggers = m.input("trigger", engines.port("trigger").shape());
    engines.set("trigger", triggers.doc("A bit for each engine. Asynchronous."));
    if params.pins.has_dac_bus() {
        switch_pins(m, params, engines);
    }
    m.output("led", cat([engines.port("armed"), engines.port("fault")]))
        .doc("Bit 0: a fault is flagged. Bit 1: armed.");
    if params.pins.has_dac_bus() {
        m.output("dac_code", engines.port("dac_code")).doc("The amplitude of each engine in turn.");
        m.output("dac_latch", engines.port("dac_latch"))
            .doc("For each engine: dac_code is its own as this rises.");
    }
    engines.bring_out(m, |port| ["heartbeat", "out_of_compliance"].contains(&port));
}

fn switch_pins(m: &Builder, params: &Params, engines: &Instance) {
    for (name, doc) in [
        ("anodic", "side A to the supply, and side B to the DAC."),
        ("cathodic", "side B to the supply, and side A to the DAC."),
        ("recovery", "both sides shorted to ground."),
    ] {
        let closed = engines.port(&format!("pin_{name}"));
        let (pins, when) =
            if params.bridge_active_low { (!closed, ", when low") } else { (closed, "") };
        m.output(&params.switch_port(name), pins).doc(&format!("For each engine{when}: {doc}"));
    }
    m.output("sense_off", engines.port("sense_off")).doc("Disconnect the amplifiers.");
}

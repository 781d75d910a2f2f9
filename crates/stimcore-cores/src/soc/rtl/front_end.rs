//! The controller of a front-end chip, as a system's converter and perhaps its drivers too.

use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::RegisterPins;

use crate::design::Core;
use crate::framework::model::PulseSignals;
use crate::rhs2116;

/// Places it, and brings out the chips' pins.
pub fn place(m: &Builder, params: &rhs2116::Params, registers: RegisterPins) -> Instance {
    let controller = m.instance("rhs", params.module());
    controller.join_registers(registers);
    controller.bring_out(m, |port| port.starts_with("rhs_") || port == "stim_en");
    controller
}

/// Lets the chips deliver the stimulator's pulses, and returns those as they are delivered.
/// `follow` chooses the followed engine's signal, given every engine's.
pub fn deliver(
    m: &Builder,
    controller: &Instance,
    engines: &Instance,
    asked: PulseSignals,
    follow: impl Fn(Vec<Signal>) -> Signal,
) -> PulseSignals {
    let count = engines.port("trigger").width();
    let own = |n| [format!("dac{n}"), format!("electrode{n}_a"), format!("electrode{n}_b")];
    let shared = ["armed", "a_high", "a_low", "recovery", "pulse_trigger", "sense_enable"];
    for pin in (0..count).flat_map(own).chain(shared.map(String::from)) {
        controller.set(&pin, engines.port(&pin));
    }
    let bit = |port| follow((0..count).map(|n| controller.port(port).bit(n)).collect());
    let codes = (0..count).map(|n| controller.port(&format!("delivered_code{n}")));
    PulseSignals {
        onset: bit("delivered_trigger"),
        any_onset: controller.port("delivered_trigger").any(),
        onsets: controller.port("delivered_trigger"),
        phase: controller.port("delivered_phase"),
        code: m.named("delivered_code", follow(codes.clone().collect())),
        codes: codes.collect(),
        anodics: controller.port("delivered_anodic"),
        anodic: bit("delivered_anodic"),
        ..asked
    }
}

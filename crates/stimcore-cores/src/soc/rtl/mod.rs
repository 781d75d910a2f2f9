//! The circuit: the system on a plain register port, inside whatever the host reaches it through.

mod artifact;
mod converter;
mod events;
mod front_end;
mod stall;
mod stimulator;

use stimcore_hdl::prelude::*;

use self::events::Watched;
use super::chain::Link;
use super::params::{HostPort, Pins};
use super::registers::{self, FRONT_END, STALL, STIMULATOR};
use super::{Params, Stage};
use crate::design::Core;
use crate::link::registers::{ADDRESS_WIDTH, OWN_WIDTH};
use crate::link::rtl::samples::{self, Feed};
use crate::link::rtl::{Decoder, master};
use crate::stim::DecisionPins;
use crate::{adapters, blanking};

pub(super) fn module(params: &Params) -> Result<Module, BuildError> {
    let system = Module::build("system", |m| describe(m, params));
    Module::build("soc", |m| {
        m.doc("A bidirectional neural interface.");
        let inner = m.instance("system", system);
        let mut link_reset = constant(0, BIT);
        match params.host {
            HostPort::Uart(uart) => _ = inner.join_registers(master(m, uart, &params.buffer)),
            HostPort::Spi(spi) => link_reset = spi.front(m, &inner),
            HostPort::Wishbone => adapters::wishbone(m, &inner),
            HostPort::Axi4Lite => adapters::axi4_lite(m, &inner),
            HostPort::Registers => _ = inner.join_registers(m.register_pins(ADDRESS_WIDTH)),
        }
        inner.set("link_reset", link_reset);
        inner.bring_out(m, |port| !port.starts_with("reg_") && port != "link_reset");
    })
}

fn describe(m: &Builder, params: &Params) {
    m.doc("The sensing chain and the stimulator, on one register port.");
    let mut bus = Decoder::new(m, m.register_pins(ADDRESS_WIDTH));
    let pins = bus.target("stim", STIMULATOR, params.stimulator.registers().address_width);
    let armed = m.wire("stim_is_armed", BIT);
    if params.pins == Pins::Parallel {
        let (flags, rest) = (bus.target("stall", STALL, 1), bus.rest("chain"));
        bus.finish();
        bus = Decoder::new(m, m.scope("guard", || stall::guard(m, params, rest, flags, armed)));
    }
    let map = registers::own(params);
    let port = m.serve_registers(&map, bus.target("own", 0, OWN_WIDTH));
    samples::identify(&port);

    let controller = params.front_end.map(|chips| {
        front_end::place(m, &chips, bus.target("rhs", FRONT_END, chips.registers().address_width))
    });
    // A controller counts frames from the same reset as the stimulator counts its ticks.
    let strobe = match &controller {
        Some(controller) => controller.port("sample"),
        None => sample_strobe(m, params.stimulator.sample_cycles()),
    };
    let followed = port.setting("follow").get("engine");
    let (pulses, engines) =
        stimulator::place(m, params, pins, strobe, armed, followed, controller.as_ref());
    let live = match &controller {
        Some(controller) => converter::from_chips(m, &port, controller, &pulses),
        None => blanking::mark(m, converter::samples(m, params, &port, &pulses), pulses.sense_off),
    };

    let (mut feed, entry) = (Feed::new(m, &port, params.channels()), port.setting("entry"));
    let (mut stream, mut passed) = (live, constant(0, BIT));
    let mut decision = DecisionPins::absent();
    for Link { row, core } in &params.chain.0 {
        let name = row.stage.keyword();
        let reached = enters_by(params, entry.get("stage"), row.stage);
        let input = feed.join(&format!("to_{name}"), stream, reached & !passed);
        let instance = m.instance(&name, core.module());
        instance.feed("s_axis", input);
        instance.join_registers(bus.target(&name, row.base, core.registers().address_width));
        core.connect(&instance, &pulses);
        if row.stage == Stage::Detector {
            decision = decision.map(|name, _| instance.port(name));
        }
        (stream, passed) = (instance.samples("m_axis"), reached);
    }
    let output = feed.join("to_output", stream, !passed);
    feed.finish();
    let captured = samples::capture(m, &port, &params.buffer, output);
    if params.stimulator.has_closed_loop() {
        decision.connect(&engines);
        let watched = Watched { input: live, output, captured, decision, pulses: &pulses };
        m.scope("events", || events::log(m, &mut bus, &watched));
    }
    match params.pins {
        Pins::Parallel => m.stream_output("m_axis", output),
        _ => output.ready.set(1),
    }
    port.finish();
    bus.finish();
}

/// High for one cycle in each sample period.
fn sample_strobe(m: &Builder, period: u32) -> Signal {
    let cycle = m.reg("sample_cycle", indexing(period as usize), 0);
    let strobe = m.delay("sample_strobe", cycle.eq(period - 2));
    m.when(strobe, || cycle.set(0)).otherwise(|| cycle.set_wrapped(cycle + 1));
    strobe
}

/// Whether `entry` holds the code of `stage`, or of one ahead of it.
fn enters_by(params: &Params, entry: Signal, stage: Stage) -> Signal {
    // Up to the output's, the codes are in the order of the chain.
    let (in_order, later) = Stage::VARIANTS.split_at(Stage::Output as usize);
    let last = in_order.iter().map(|variant| variant.0).rfind(|other| *other <= stage);
    let later = later.iter().map(|variant| variant.0);
    (later.filter(|other| *other <= stage && params.chain.link(*other).is_some()))
        .fold(last.map_or(false.into(), |last| entry.le(last)), |any, other| any | entry.eq(other))
}

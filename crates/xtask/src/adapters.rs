//! The bus adapters and the serial pins, which no preset has, in the outside tools.

use anyhow::{Context, Result, ensure};
use stimcore_cores::Design;
use stimcore_cores::adapters::{self, AxiLiteHost, SerialHost, WishboneHost};
use stimcore_flow::simulate::{self, Engine};
use stimcore_flow::{Circuit, formal};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use crate::jobs::{Job, Length};

type Adapter = fn(&Builder, &Instance);
type Host = for<'a> fn(&'a mut Simulator) -> Box<dyn Bus + 'a>;

const BUSES: [(&str, Adapter, Host); 2] = [
    ("wishbone", adapters::wishbone, |sim| Box::new(WishboneHost(sim))),
    ("axi4-lite", adapters::axi4_lite, |sim| Box::new(AxiLiteHost(sim))),
];
const CHANNELS: usize = 3;

pub fn jobs() -> Vec<Job> {
    let jobs = |(name, adapter, host)| {
        [
            Job::new(
                format!("adapter {name} with serial pins, lint and icarus"),
                Length::Short,
                move || replay(adapter, host),
            ),
            Job::new(format!("formal, adapter {name}"), Length::Short, move || {
                formal::check(&before_any_target(adapter)?, 12, None)
            }),
        ]
    };
    BUSES.into_iter().flat_map(jobs).collect()
}

/// Bypasses a high-pass through the bus, and sends samples through it on the serial pins.
fn replay(adapter: Adapter, host: Host) -> Result<String> {
    let design = Design::preset("high-pass")?.with("channels", CHANNELS)?;
    let module = Module::build("adapted", |m| {
        let core = m.instance("core", design.core().module());
        adapter(m, &core);
        core.feed("s_axis", adapters::serial_input(m, signed(16), CHANNELS));
        adapters::serial_output(m, core.samples("m_axis"));
    })?;
    let (mut sim, registers) = (Simulator::new(&module)?, design.core().registers());
    sim.record()?;
    registers.modify(&mut *host(&mut sim), "control", 0, &[("bypass", 1)])?;
    let codes: Vec<i64> = (0..20 * CHANNELS as i64).map(|n| 997 * n - 30_000).collect();
    let mut serial = SerialHost::new(signed(16), signed(16), CHANNELS);
    serial.send(&codes);
    (0..16 * (codes.len() + 2)).try_for_each(|_| serial.step(&mut sim))?;
    ensure!(serial.received.iter().map(|beat| beat.data).eq(codes), "the samples changed");

    let circuit = Circuit::new(module, VerilogOptions::new("adapted"), design.clock_hz());
    simulate::lint(&circuit)?;
    let replayed =
        simulate::replay(Engine::Icarus, &circuit, &sim.take_trace().context("no trace")?)?;
    Ok(format!("clean, and matches for {} cycles", replayed.cycles))
}

/// The adapter and a target that answers anything at any time, and checks the port's rules.
fn before_any_target(adapter: Adapter) -> Result<Module, BuildError> {
    let target = Module::build("target", |m| {
        let pins = m.register_pins(2);
        pins.ready.set(pins.valid & m.input("answers", BIT));
        pins.rdata.set(m.input("answer", unsigned(32)));
    });
    Module::build("adapted", |m| {
        let target = m.instance("target", target);
        target.set("answers", m.input("answers", BIT));
        adapter(m, target.set("answer", m.input("answer", unsigned(32))));
    })
}

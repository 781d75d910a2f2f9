//! Small circuits that try the flows themselves.

use anyhow::Result;
use stimcore_flow::Circuit;
use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::Trace;
use stimcore_hdl::{ResetStyle, random};

pub fn circuit(module: &Module, reset: ResetStyle, clock_hz: f64) -> Circuit {
    Circuit::new(module.clone(), VerilogOptions::new(module.name()).reset(reset), clock_hz)
}

/// Random inputs for `cycles`, then again after a reset, then with the clocks ticking apart.
pub fn random_trace(module: &Module, seed: u64, cycles: usize) -> Result<Trace> {
    let mut sim = Simulator::interpreted(module)?;
    sim.record()?;
    random::stimulate(&mut sim, seed, cycles)?;
    sim.reset()?;
    random::stimulate(&mut sim, seed + 1, cycles)?;
    for domain in module.domains() {
        [&domain, "", "", &domain, &domain]
            .into_iter()
            .try_for_each(|one| sim.tick_only(&[one]))?;
    }
    sim.take_trace().ok_or_else(|| anyhow::anyhow!("nothing was recorded"))
}

/// Uses every kind of cell: multipliers of each sign, RAMs of each shape, a ROM and two clocks.
pub fn every_cell() -> Result<Module, BuildError> {
    Module::build("every_cell", |m| {
        let (a, b) = (m.input("a", signed(16)), m.input("b", signed(16)));
        m.output("product", m.delay("product", a * b));
        m.output("mixed", m.delay("mixed", a * b.bits(0..12)));
        let count = m.reg("count", unsigned(13), 0);
        count.set_wrapped(count + 1);
        let data = cat([a, b, a ^ b]);
        for (width, depth) in [(4, 16), (36, 512), (18, 1024), (9, 2048), (4, 4096), (2, 8192)] {
            m.scope(&format!("ram{width}x{depth}"), || {
                let ram = m.ram("words", unsigned(width), depth);
                // An odd stride visits the whole RAM, and reads trail the writes by three cycles.
                let address = count.wrap(indexing(depth));
                let scrambled = (address + (address << 5)).wrap(indexing(depth));
                ram.write(scrambled, data.bits(0..width));
                ram.read(m.pipeline("address", scrambled, 3)[3]);
                let is_known = m.pipeline("known", constant(1, BIT), 4)[4];
                m.output(&format!("read{width}x{depth}"), mux(is_known, ram.data, 0));
            });
        }
        let squares: Vec<i64> = (0..1000).map(|n| n * n % 251).collect();
        let square = m.rom("squares", unsigned(8), &squares, a.bits(0..10));
        m.output("square", mux(m.delay("started", constant(1, BIT)), square, 0));
        m.output("ticks", m.instance_in("slow", "counter", counter("counter", 8)).port("gpio_out"));
    })
}

/// A counter whose ports are all pins of a board.
pub fn counter(name: &str, width: u32) -> Result<Module, BuildError> {
    Module::build(name, |m| {
        let count = m.reg("count", unsigned(width), 5);
        count.set_wrapped(count + 1);
        m.output("gpio_out", count.bits(width - 8..width));
        m.output("led", count.msb());
    })
}

/// A multiplier between two registers that cannot move into its block.
pub fn bare_multiplier() -> Result<Module, BuildError> {
    Module::build("bare_multiplier", |m| {
        m.output("y", m.input("a", signed(16)) * m.input("b", signed(16)));
    })
}

/// More multipliers than an iCE40UP5K has.
pub fn too_large() -> Result<Module, BuildError> {
    Module::build("too_large", |m| {
        let taps = m.pipeline("x", m.input("x", signed(16)), 9);
        for (index, pair) in taps.windows(2).enumerate() {
            m.output(&format!("y{index}"), pair[0] * pair[1]);
        }
    })
}

/// Counts to nine, with a claim of it, a cover of `covered`, and an optional fault.
pub fn decade(limit: i64, covered: i64) -> Result<Module, BuildError> {
    Module::build("decade", |m| {
        let count = m.reg("count", unsigned(4), 0);
        m.when(m.input("enable", BIT), || count.set_wrapped(mux(count.eq(limit), 0, count + 1)));
        m.output("count", count);
        m.assert("is_a_digit", count.le(9));
        m.assert("is_never_fifteen", count.ne(15));
        m.cover("gets_there", count.eq(covered));
    })
}

/// Shows a register that nothing resets.
pub fn unreset() -> Result<Module, BuildError> {
    Module::build("unreset", |m| {
        let state = m.data_reg("state", BIT);
        state.set(!state);
        m.output("y", state);
    })
}

//! What every triggered canceller has: its first registers, the sweep that clears its table, and
//! its outgoing stream.

use anyhow::Result;
use stimcore_hdl::prelude::*;

use crate::design::Core;
use crate::verify::Proof;

pub const ADDRESS_WIDTH: u32 = 4;

/// `control`, `command` and `status`. A write to `control` holds from `effect` on.
pub fn registers(effect: &str) -> [Register; 3] {
    [
        Register::new("control", 0, Access::ReadWrite, "What the canceller does.")
            .effect(effect)
            .with(Field::flag("bypass", 0, "Neither cancel nor learn."))
            .with(Field::flag("freeze", 1, "Cancel with the table as it is.")),
        Register::new("command", 1, Access::WriteOnly, "Waits until the table is not in use.")
            .with(Field::flag("clear", 0, "Forget the table, as after reset.")),
        Register::new("status", 2, Access::ReadOnly, "The state of the table.").with(Field::flag(
            "clearing",
            0,
            "It is being cleared, one word a cycle. Nothing is cancelled or learned meanwhile.",
        )),
    ]
}

/// A walk over every address of a memory, one a cycle.
#[derive(Clone, Copy)]
pub struct Sweep {
    /// A walk starts in the next cycle.
    pub start: Signal,
    pub busy: Signal,
    pub address: Signal,
}

impl Sweep {
    /// Walks `depth` addresses after reset.
    pub fn after_reset(m: &Builder, name: &str, depth: usize) -> Self {
        m.scope(name, || {
            let (busy, address) = (m.reg("busy", BIT, 1), m.reg("address", indexing(depth), 0));
            m.when(address.eq(depth - 1), || busy.set(0))
                .otherwise(|| address.set_wrapped(address + 1));
            Self { start: false.into(), busy, address }
        })
    }

    /// The same, and again on `command`, which waits for `free`. It also serves `status`.
    pub fn on_command(m: &Builder, port: &RegisterPort, depth: usize, free: Signal) -> Self {
        let command = port.window("command");
        let start = command.selected & command.write & command.data.get("clear") & free;
        let start = m.named("clear_start", start);
        let sweep = Self { start, ..Self::after_reset(m, "clear", depth) };
        m.when(start, || {
            sweep.busy.set(1);
            sweep.address.set(0);
        });
        command.respond(free, &[]);
        port.status("status", &[("clearing", sweep.busy)]);
        sweep
    }
}

/// The bits that tell `count` things apart: none for one.
pub fn index_bits(count: usize) -> u32 {
    count.next_power_of_two().ilog2()
}

/// The low bits of each part side by side, the first on top. Parts may have no bits.
pub fn address(parts: &[(Signal, u32)]) -> Signal {
    let kept = parts.iter().filter(|(_, bits)| *bits > 0);
    let kept: Vec<_> = kept.map(|&(part, bits)| part.wrap(unsigned(bits))).collect();
    if kept.is_empty() { constant(0, BIT) } else { cat(kept) }
}

/// The outgoing stream `prefix`, which takes `beat` while `load` is high. It must be empty then.
pub fn offer(m: &Builder, prefix: &str, beat: Sample, load: Signal) -> Stream {
    let stream = m.scope(prefix, || {
        let (valid, ready) = (m.reg("full", BIT, 0), m.wire("taken", BIT));
        valid.set(load | (valid & !ready));
        Stream { valid, ready, payload: m.enabled(load, || m.delay_all("beat", beat)) }
    });
    m.assert(&format!("{prefix}_is_never_overwritten"), !(load & stream.valid));
    m.stream_output(prefix, stream);
    stream
}

/// Asserts that samples taken and results made alternate, so that none is lost or repeated.
/// `works` is high from the cycle after the one to the cycle of the other, and `out` is empty then.
pub fn one_for_one(m: &Builder, [taken, made]: [Signal; 2], works: Signal, out: &Stream) {
    let owed = m.reg("result_is_owed", BIT, 0);
    owed.set(taken | (owed & !made));
    m.assert("no_sample_is_lost", taken.implies(!owed));
    m.assert("no_sample_is_repeated", made.implies(owed));
    m.assert("works_while_a_result_is_owed", owed.eq(works) & owed.implies(!out.valid));
}

/// The proof of those assertions, for a small copy of a core.
pub fn stream_proof(small: &dyn Core) -> Result<Vec<Proof>> {
    let name = "no sample is lost or repeated";
    Ok(vec![Proof::new(name, small.module()?, 20)])
}

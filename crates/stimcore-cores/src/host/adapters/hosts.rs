//! The other end of each adapter's pins, in a simulation.

use std::collections::VecDeque;

use anyhow::{Result, bail, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

use crate::flags;
use stimcore_hdl::sim::{Bench, PATIENCE};

/// A [`Bus`] on the pins of [`wishbone`](super::wishbone()).
pub struct WishboneHost<'a, B>(pub &'a mut B);

/// A [`Bus`] on the pins of [`axi4_lite`](super::axi4_lite()).
pub struct AxiLiteHost<'a, B>(pub &'a mut B);

impl<B: Bench> Bus for WishboneHost<'_, B> {
    fn access(&mut self, Request { address, write }: Request) -> Result<u32> {
        let sim = self.0.sim();
        set_address(sim, "wb_adr_i", address.into())?;
        sim.set("wb_we_i", write.is_some());
        sim.set("wb_dat_i", write.unwrap_or(0));
        sim.set("wb_sel_i", 0xf);
        handshake(self.0, &["wb_cyc_i", "wb_stb_i"], "wb_ack_o", "wb_dat_o")
    }
}

impl<B: Bench> Bus for AxiLiteHost<'_, B> {
    fn access(&mut self, Request { address, write }: Request) -> Result<u32> {
        let (sim, bytes) = (self.0.sim(), 4 * i64::from(address));
        let Some(word) = write else {
            set_address(sim, "s_axil_araddr", bytes)?;
            handshake(self.0, &["s_axil_arvalid"], "s_axil_arready", "s_axil_arready")?;
            return handshake(self.0, &["s_axil_rready"], "s_axil_rvalid", "s_axil_rdata");
        };
        set_address(sim, "s_axil_awaddr", bytes)?;
        sim.set("s_axil_wdata", word);
        sim.set("s_axil_wstrb", 0xf);
        let offers = ["s_axil_awvalid", "s_axil_wvalid"];
        let together = handshake(self.0, &offers, "s_axil_awready", "s_axil_wready")?;
        let status = handshake(self.0, &["s_axil_bready"], "s_axil_bvalid", "s_axil_bresp")?;
        ensure!(together == 1 && status == 0, "the write to {address:#x} was refused");
        Ok(0)
    }
}

fn set_address(sim: &mut Simulator, pin: &str, address: i64) -> Result<()> {
    let fits = sim.ports().iter().any(|port| port.name == pin && port.shape.holds(address));
    ensure!(fits, "this design has no {pin} that reaches {address:#x}");
    sim.set(pin, address);
    Ok(())
}

/// Raises `ours` through the first cycle in which `theirs` is high. Returns `answer` as it was then.
fn handshake(bench: &mut impl Bench, ours: &[&str], theirs: &str, answer: &str) -> Result<u32> {
    ours.iter().for_each(|pin| bench.sim().set(pin, 1));
    for _ in 0..PATIENCE {
        let value = bench.sim().is_high(theirs).then(|| bench.sim().get(answer));
        bench.tick()?;
        if let Some(value) = value {
            ours.iter().for_each(|pin| bench.sim().set(pin, 0));
            return Ok(value as u32);
        }
    }
    bail!("{theirs} never rose")
}

/// Drives the pins of [`serial_input`](super::serial_input), and reads those of
/// [`serial_output`](super::serial_output).
pub struct SerialHost {
    /// The samples that have come out.
    pub received: Vec<Sample<i64>>,
    input: Shape,
    output: Shape,
    channels: usize,
    /// Each bit to send, and whether it starts a frame.
    unsent: VecDeque<(bool, bool)>,
    /// The bits received of this frame, and those of this sample's value and flags.
    count: usize,
    value: i64,
    flags: i64,
}

impl SerialHost {
    /// For a design that takes and gives samples of these shapes.
    pub fn new(input: Shape, output: Shape, channels: usize) -> Self {
        let (received, unsent, count, value, flags) = Default::default();
        Self { received, input, output, channels, unsent, count, value, flags }
    }

    /// Queues whole frames, to go at a bit a cycle.
    pub fn send(&mut self, codes: &[i64]) {
        for (index, code) in codes.iter().enumerate() {
            let top = self.input.width - 1;
            let bit = |n: u32| (code >> n & 1 == 1, n == top && index % self.channels == 0);
            self.unsent.extend((0..=top).rev().map(bit));
        }
    }

    /// One clock cycle.
    pub fn step(&mut self, bench: &mut impl Bench) -> Result<()> {
        let (sim, next) = (bench.sim(), self.unsent.pop_front());
        let (data, first) = next.unwrap_or_default();
        sim.set("serial_in_strobe", next.is_some());
        sim.set("serial_in_first", first);
        sim.set("serial_in_data", data);
        if sim.is_high("serial_out_strobe") {
            self.take_bit(sim)?;
        }
        bench.tick()
    }

    fn take_bit(&mut self, sim: &mut Simulator) -> Result<()> {
        let (first, width) = (sim.is_high("serial_out_first"), self.output.width as usize);
        ensure!(first == (self.count == 0), "serial_out_first is wrong at bit {}", self.count);
        self.value = self.value << 1 | sim.get("serial_out_data");
        self.flags = self.flags << 1 | sim.get("serial_out_flags");
        let id = (self.count / width) as i64;
        self.count = (self.count + 1) % (width * self.channels);
        if self.count.is_multiple_of(width) {
            let data = self.output.wrap(std::mem::take(&mut self.value));
            let user = std::mem::take(&mut self.flags) >> (self.output.width - flags::SHAPE.width);
            self.received.push(Sample { data, id, last: (self.count == 0).into(), user });
        }
        Ok(())
    }
}

//! The other end of each adapter's pins, in a simulation.

use std::collections::VecDeque;

use anyhow::{Result, bail, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

use crate::flags;

/// A slave that does not answer in this many cycles is taken to be stuck.
const PATIENCE: u32 = 1 << 22;

type Tick<'a> = Box<dyn FnMut(&mut Simulator) -> Result<()> + 'a>;

/// What the two bus masters share.
struct Master<'a> {
    sim: &'a mut Simulator,
    tick: Tick<'a>,
}

impl Master<'_> {
    fn set_address(&mut self, pin: &str, address: i64) -> Result<()> {
        let fits = self.sim.ports().iter().any(|p| p.name == pin && p.shape.holds(address));
        ensure!(fits, "this design has no {pin} that reaches {address:#x}");
        self.sim.set(pin, address);
        Ok(())
    }

    /// Runs through the first cycle in which `flag` is high, and returns `pin` as it was then.
    fn await_pin(&mut self, flag: &str, pin: &str) -> Result<i64> {
        for _ in 0..PATIENCE {
            let value = self.sim.is_high(flag).then(|| self.sim.get(pin));
            (self.tick)(self.sim)?;
            if let Some(value) = value {
                return Ok(value);
            }
        }
        bail!("{flag} never rose")
    }

    fn set_all(&mut self, pins: &[&str], level: bool) {
        pins.iter().for_each(|pin| self.sim.set(pin, level));
    }
}

macro_rules! host {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        pub struct $name<'a>(Master<'a>);

        impl<'a> $name<'a> {
            /// On a simulation whose other pins stand still.
            pub fn new(sim: &'a mut Simulator) -> Self {
                Self::ticking(sim, |sim| Ok(sim.tick()?))
            }

            /// With `tick` called for each clock cycle, so that it can drive other pins too.
            pub fn ticking(
                sim: &'a mut Simulator,
                tick: impl FnMut(&mut Simulator) -> Result<()> + 'a,
            ) -> Self {
                Self(Master { sim, tick: Box::new(tick) })
            }
        }
    };
}

host! {
    /// A [`Bus`] on the pins of [`wishbone`](super::wishbone()).
    WishboneHost
}

host! {
    /// A [`Bus`] on the pins of [`axi4_lite`](super::axi4_lite()).
    AxiLiteHost
}

impl Bus for WishboneHost<'_> {
    fn access(&mut self, Request { address, write }: Request) -> Result<u32> {
        let master = &mut self.0;
        master.set_address("wb_adr_i", address.into())?;
        master.sim.set("wb_we_i", write.is_some());
        master.sim.set("wb_dat_i", write.unwrap_or(0));
        master.sim.set("wb_sel_i", 0xf);
        master.set_all(&["wb_cyc_i", "wb_stb_i"], true);
        let word = master.await_pin("wb_ack_o", "wb_dat_o")?;
        master.set_all(&["wb_cyc_i", "wb_stb_i"], false);
        Ok(word as u32)
    }
}

impl Bus for AxiLiteHost<'_> {
    fn access(&mut self, Request { address, write }: Request) -> Result<u32> {
        let master = &mut self.0;
        let (place, offers, taken, [answered, answer]): (_, &[_], _, _) = match write {
            Some(_) => (
                "s_axil_awaddr",
                &["s_axil_awvalid", "s_axil_wvalid"],
                "s_axil_awready",
                ["s_axil_bvalid", "s_axil_bresp"],
            ),
            None => (
                "s_axil_araddr",
                &["s_axil_arvalid"],
                "s_axil_arready",
                ["s_axil_rvalid", "s_axil_rdata"],
            ),
        };
        master.set_address(place, 4 * i64::from(address))?;
        master.sim.set("s_axil_wdata", write.unwrap_or(0));
        master.sim.set("s_axil_wstrb", 0xf);
        master.set_all(&["s_axil_bready", "s_axil_rready"], true);
        master.set_all(offers, true);
        master.await_pin(taken, taken)?;
        master.set_all(offers, false);
        let answer = master.await_pin(answered, answer)?;
        ensure!(write.is_none() || answer == 0, "the write to {address:#x} was refused");
        Ok(answer as u32)
    }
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
    /// For samples of this shape both ways.
    pub fn new(sample: Shape, channels: usize) -> Self {
        Self::with_shapes(sample, sample, channels)
    }

    /// For a design whose output has another shape than its input.
    pub fn with_shapes(input: Shape, output: Shape, channels: usize) -> Self {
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

    /// Whether bits are still waiting to go.
    pub fn is_sending(&self) -> bool {
        !self.unsent.is_empty()
    }

    /// One clock cycle.
    pub fn step(&mut self, sim: &mut Simulator) -> Result<()> {
        let next = self.unsent.pop_front();
        let (data, first) = next.unwrap_or_default();
        sim.set("serial_in_strobe", next.is_some());
        sim.set("serial_in_first", first);
        sim.set("serial_in_data", data);
        if sim.is_high("serial_out_strobe") {
            self.take_bit(sim)?;
        }
        Ok(sim.tick()?)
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

//! An ASAR core inside a design of your own, written in rust-hdl.
//!
//! The design counts the samples that ASAR had to hold. Run it with
//! `cargo run -p stimcore-cores --example nested_asar > monitor.v`.

use anyhow::Result;
use rust_hdl::prelude::*;
use stimcore_cores::Design;
use stimcore_cores::asar::Asar;

/// Two channels of 16 bits, taken in turn, with a count of the held samples.
#[derive(LogicBlock)]
pub struct Monitor {
    /// The clock.
    pub clock: Signal<In, Clock>,
    /// A synchronous reset.
    pub reset: Signal<In, Bit>,
    /// `sample` is on offer.
    pub offered: Signal<In, Bit>,
    /// It is taken in this cycle.
    pub taken: Signal<Out, Bit>,
    /// The next channel's sample.
    pub sample: Signal<In, Bits<16>>,
    /// `cleaned` is new.
    pub done: Signal<Out, Bit>,
    /// The next channel's cleaned sample.
    pub cleaned: Signal<Out, Bits<16>>,
    /// Samples so far that were not measurements.
    pub held: Signal<Out, Bits<16>>,
    asar: Asar<16, 1>,
    channel: DFF<Bits<1>>,
    count: DFF<Bits<16>>,
}

impl Logic for Monitor {
    #[hdl_gen]
    fn update(&mut self) {
        dff_setup!(self, clock, channel, count);
        self.asar.clk.next = self.clock.val();
        self.asar.rst.next = self.reset.val();

        self.asar.s_axis_tvalid.next = self.offered.val();
        self.asar.s_axis_tdata.next = self.sample.val();
        self.asar.s_axis_tid.next = self.channel.q.val();
        self.asar.s_axis_tlast.next = self.channel.q.val().any();
        self.asar.s_axis_tuser.next = 0.into();
        self.taken.next = self.offered.val() & self.asar.s_axis_tready.val();
        if self.offered.val() & self.asar.s_axis_tready.val() {
            self.channel.d.next = !self.channel.q.val();
        }

        // The settings after reset will do, so the register port is idle.
        self.asar.reg_valid.next = false;
        self.asar.reg_write.next = false;
        self.asar.reg_address.next = 0.into();
        self.asar.reg_wdata.next = 0.into();

        self.asar.m_axis_tready.next = true;
        self.done.next = self.asar.m_axis_tvalid.val();
        self.cleaned.next = self.asar.m_axis_tdata.val();
        self.held.next = self.count.q.val();
        if self.asar.m_axis_tvalid.val() & self.asar.m_axis_tuser.val().get_bit(0) {
            self.count.d.next = self.count.q.val() + 1;
        }
        if self.reset.val() {
            self.channel.d.next = 0.into();
            self.count.d.next = 0.into();
        }
    }
}

/// Two channels, and a training short enough for rust-hdl's simulator.
pub fn design() -> Result<Design> {
    Design::preset("asar-lfp")?.with("channels", 2)?.with("training_log2", 8)
}

impl Monitor {
    /// The design, connected and ready to check, simulate or write out.
    pub fn new() -> Result<Self> {
        let mut monitor = Self {
            clock: Default::default(),
            reset: Default::default(),
            offered: Default::default(),
            taken: Default::default(),
            sample: Default::default(),
            done: Default::default(),
            cleaned: Default::default(),
            held: Default::default(),
            asar: Asar::new(&design()?)?,
            channel: Default::default(),
            count: Default::default(),
        };
        monitor.connect_all();
        Ok(monitor)
    }
}

fn main() -> Result<()> {
    print!("{}", generate_verilog(&Monitor::new()?));
    Ok(())
}

//! The circuit.

mod executor;
mod framer;
pub mod samples;

use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::RegisterPins;

use self::samples::Feed;
use super::registers::{self, ADDRESS_WIDTH, OWN_WIDTH};
use super::{Buffer, Params, Uart};
use crate::flags;

pub(super) fn module(params: &Params) -> Result<Module, BuildError> {
    Module::build("link", |m| {
        m.doc("A UART that masters a register port and carries samples both ways.");
        let buffer = &params.buffer;
        let mut bus = Decoder::new(m, master(m, params.uart, buffer));
        let map = registers::map(params);
        let port = m.serve_registers(&map, bus.target("own", 0, OWN_WIDTH));
        pass_on(m, bus.rest("user"));
        bus.finish();

        let input = m.stream_input("s_axis", flags::sample_layout(buffer.sample, buffer.channels));
        let mut feed = Feed::new(m, &port, buffer.channels);
        let looped = port.setting("control").get("loop_back");
        let output = feed.join("loop", input, looped);
        samples::capture(m, &port, buffer, output);
        output.ready.set(1);
        m.stream_output("m_axis", feed.divert(buffer.sample, looped));
        feed.finish();
        samples::identify(&port);
        port.finish();
    })
}

/// Gives the enclosing module the pins `uart_rx` and `uart_tx`, and returns the port they master.
pub fn master(m: &Builder, uart: Uart, buffer: &Buffer) -> RegisterPins {
    let module = Module::build("uart_bridge", |m| {
        m.doc("Checks each packet whole, then makes its accesses and replies.");
        let line = m.scope("line", || framer::framer(m, uart.bit_cycles()));
        executor::executor(m, &line, buffer.symbols());
    });
    let doc = "From the host: 8 data bits, no parity, 1 stop bit. Asynchronous.";
    let instance = m.instance("bridge", module);
    instance.set("rx", m.input("uart_rx", BIT).doc(doc));
    m.output("uart_tx", instance.port("tx")).doc("To the host.");
    RegisterPins::<()>::default().map(|name, ()| instance.port(&format!("bus_{name}")))
}

fn pass_on(m: &Builder, pins: RegisterPins) {
    m.output("bus_valid", pins.valid).doc("To the target's reg_valid, from address 0x20 up.");
    m.output("bus_write", pins.write).doc("To its reg_write.");
    m.output("bus_address", pins.address).doc("To its reg_address.");
    m.output("bus_wdata", pins.wdata).doc("To its reg_wdata.");
    pins.ready.set(m.input("bus_ready", BIT).doc("From its reg_ready."));
    pins.rdata.set(m.input("bus_rdata", unsigned(32)).doc("From its reg_rdata."));
}

/// Shares one register port among targets that each have a block of its addresses.
pub struct Decoder<'m> {
    builder: &'m Builder,
    pins: RegisterPins,
    targets: Vec<RegisterPins>,
}

impl<'m> Decoder<'m> {
    pub fn new(builder: &'m Builder, pins: RegisterPins) -> Self {
        Self { builder, pins, targets: Vec::new() }
    }

    /// The port for the addresses of `width` bits from `base` up.
    pub fn target(&mut self, name: &str, base: u32, width: u32) -> RegisterPins {
        self.add(name, (self.pins.address >> width).eq(base >> width), width)
    }

    /// The port for every address that no target has yet.
    pub fn rest(&mut self, name: &str) -> RegisterPins {
        let taken = cat(self.targets.iter().map(|target| target.valid)).any();
        self.add(name, !taken, ADDRESS_WIDTH)
    }

    fn add(&mut self, name: &str, chosen: Signal, width: u32) -> RegisterPins {
        let m = self.builder;
        let target = m.scope(name, || RegisterPins {
            valid: m.named("selected", self.pins.valid & chosen),
            address: self.pins.address.wrap(unsigned(width)),
            ready: m.wire("answered", BIT),
            rdata: m.wire("answer", unsigned(32)),
            ..self.pins
        });
        self.targets.push(target);
        target
    }

    /// A target's word is zero unless it answers, so the words need no multiplexer.
    pub fn finish(self) {
        let waiting = cat(self.targets.iter().map(|target| target.valid & !target.ready)).any();
        self.pins.ready.set(self.pins.valid & !waiting);
        let words = self.targets.iter().map(|target| target.rdata);
        self.pins.rdata.set(words.fold(constant(0, unsigned(32)), |all, word| all | word));
    }
}

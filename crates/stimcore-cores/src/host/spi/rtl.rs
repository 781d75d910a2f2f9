//! The slave. Everything runs on `clk`, and acts on each rising edge that it sees on SCK.

use stimcore_hdl::prelude::*;

use super::protocol::{Command, PACKET_BYTES, SELECT_PEER, TRANSFER_BYTES, answer};
use super::{Params, Wiring};

const CRC_POLYNOMIAL: u16 = 0x1021;
const CRC_SEED: u16 = 0xffff;
/// The places of bytes in a transfer.
const ADDRESS: std::ops::Range<usize> = 1..3;
const DATA: std::ops::Range<usize> = 3..7;
const CRC_ACK: usize = PACKET_BYTES;
const REPLY_DATA: std::ops::Range<usize> = 11..15;

enumeration! {
    pub enum State { Opening, Serving, Ignoring, Forwarding, Failed, CrcFailed }
}

/// The synchronised pins.
pub struct SyncedPins {
    pub rise: Signal,
    pub mosi: Signal,
    /// Whatever was under way is over.
    pub ended: Signal,
}

/// How far a transfer has got.
pub struct Frame<'m> {
    pub state: Fsm<'m, State>,
    /// Bits so far.
    pub position: Signal,
    pub command: Signal,
    pub crc: Signal,
    /// The last seven bits.
    pub recent: Signal,
    /// This byte of the address has had a bit that must be zero.
    pub was_illegal: Signal,
}

impl Frame<'_> {
    fn in_bytes(&self, bytes: std::ops::Range<usize>) -> Signal {
        let byte = self.position >> 3;
        bytes.fold(false.into(), |any: Signal, index| any | byte.eq(index))
    }

    fn ends_byte(&self, byte: usize) -> Signal {
        self.position.eq(8 * byte + 7)
    }
}

/// The access that a packet asks for, and the options that it may set instead.
pub struct Access {
    pub valid: Signal,
    pub address: Signal,
    pub data: Signal,
    pub options: Signal,
}

/// The slave's parts, for its proof to state invariants on.
pub struct Parts<'m> {
    pub pins: SyncedPins,
    pub frame: Frame<'m>,
    pub access: Access,
}

pub fn slave(params: &Params) -> Result<Module, BuildError> {
    Module::build("spi_slave", |m| _ = describe(m, params))
}

pub fn describe<'m>(m: &'m Builder, params: &Params) -> Parts<'m> {
    m.doc("SPI slave that masters a register port.");
    let pins = synchronise(m, params);
    let frame = Frame {
        state: m.fsm("state", State::Opening),
        position: m.reg("position", unsigned(8), 0).doc("Bits of this transfer so far."),
        command: m.reg("command", Command::shape(), Command::Poll),
        crc: m.reg("crc", unsigned(16), CRC_SEED),
        recent: m.reg("recent", unsigned(7), 0),
        was_illegal: m.reg("was_illegal", BIT, 0),
    };
    let access = bus_master(m, params, &frame);
    let sending = reply_bit(m, &pins, &frame, &access);
    let (error, crc_error) = (m.wire_or("error", BIT, 0), m.wire_or("crc_error", BIT, 0));
    m.when(pins.rise, || {
        let crc = checksum(m, &pins, &frame, sending);
        frame.position.set_wrapped(frame.position + 1);
        open(m, params, &pins, &frame, access.valid, error);
        take_fields(m, params, &pins, &frame, &access, error);
        m.when(frame.state.is(State::Serving) & frame.ends_byte(PACKET_BYTES - 1), || {
            m.when(m.named("crc_passes", crc.eq(0)), || execute(m, &frame, &access))
                .otherwise(|| crc_error.set(1));
        });
        frame.state.goto_if(error, State::Failed);
        frame.state.goto_if(crc_error, State::CrcFailed);
    });
    let cut = close(m, &pins, &frame);
    let wants_reset = (error | cut) & access.options.bit(0) | crc_error & access.options.bit(1);
    m.output("reset_request", m.delay("wants_reset", wants_reset))
        .doc("High for a cycle after an error, if the options ask for that.");
    drive_pins(m, params, &frame, m.delay("miso", sending));
    Parts { pins, frame, access }
}

fn synchronise(m: &Builder, params: &Params) -> SyncedPins {
    // SCK is inverted so that leaving reset while it is high makes no edge.
    let sck = m.input("spi_sck", BIT).doc("Idles low. At most an eighth of clk, in any phase.");
    let sck_low = m.pipeline("sck_low", !sck, 3);
    let rise = m.named("rise", sck_low[3] & !sck_low[2]);
    let mosi = m.input("spi_mosi", BIT).doc("Data in, high bit first, taken as SCK rises.");
    let mosi = m.pipeline("mosi", mosi, 2)[2];
    let ended = match params.wiring {
        Wiring::FourWire => {
            let select_n = m.input("spi_select_n", BIT).doc("Low during a transfer.");
            m.output("spi_miso_enable", !select_n).doc("High while spi_miso should be driven.");
            !m.pipeline("selected", !select_n, 2)[2]
        }
        Wiring::ThreeWire => {
            let last = params.timeout_cycles as i64 - 1;
            let silence = m.reg("silence", holding(last), 0);
            m.when(rise | silence.eq(last), || silence.set(0))
                .otherwise(|| silence.set_wrapped(silence + 1));
            silence.eq(last) & !rise
        }
    };
    let ended = m.named("ended", ended);
    SyncedPins { rise: rise & !ended, mosi, ended }
}

fn bus_master(m: &Builder, params: &Params, frame: &Frame) -> Access {
    let access = Access {
        valid: m.reg("valid", BIT, 0),
        address: m.reg("address", unsigned(params.address_bits), 0),
        data: m.reg("data", unsigned(32), 0),
        options: m.reg("options", unsigned(2), 3).doc("Reset on a CRC error, and on any other."),
    };
    let write = frame.command.eq(Command::Write);
    m.output("bus_valid", access.valid).doc("To the target's reg_valid.");
    m.output("bus_write", write).doc("To its reg_write.");
    m.output("bus_address", access.address).doc("To its reg_address.");
    m.output("bus_wdata", access.data).doc("To its reg_wdata.");
    let ready = m.input("bus_ready", BIT).doc("From its reg_ready.");
    let rdata = m.input("bus_rdata", unsigned(32)).doc("From its reg_rdata.");
    m.when(access.valid & ready, || {
        access.valid.set(0);
        m.when(!write, || access.data.set(rdata));
    });
    access
}

/// One register checks the packet and then signs the reply. Returns its next value.
fn checksum(m: &Builder, pins: &SyncedPins, frame: &Frame, sending: Signal) -> Signal {
    let bit = mux(frame.in_bytes(0..PACKET_BYTES), pins.mosi, sending);
    let feedback = Signal::from(CRC_POLYNOMIAL).only_if(frame.crc.msb() ^ bit);
    let crc_next = m.named("crc_next", (frame.crc << 1).wrap(unsigned(16)) ^ feedback);
    frame.crc.set(crc_next);
    m.when(frame.ends_byte(CRC_ACK), || frame.crc.set(CRC_SEED));
    crc_next
}

/// Decodes the first byte.
fn open(
    m: &Builder,
    params: &Params,
    pins: &SyncedPins,
    frame: &Frame,
    busy: Signal,
    error: Signal,
) {
    let recent = frame.recent;
    let opcode = m.named("opcode", cat([recent, pins.mosi]));
    recent.set_wrapped(opcode);
    m.when(frame.state.is(State::Opening) & frame.position.bits(0..3).all(), || {
        error.set(1);
        for &(command, _) in Command::VARIANTS {
            m.when(opcode.eq(command.byte()), || {
                error.set(0);
                frame.state.goto_if(busy, State::Ignoring).otherwise(|| {
                    frame.state.goto(State::Serving);
                    frame.command.set(command);
                });
            });
        }
        if params.wiring == Wiring::ThreeWire {
            m.when(opcode.eq(SELECT_PEER), || {
                error.set(0);
                frame.state.goto(State::Forwarding);
                frame.position.set(0);
            });
        }
    });
}

/// Shifts in the address and the data. An illegal address is refused at the end of its byte.
fn take_fields(
    m: &Builder,
    params: &Params,
    pins: &SyncedPins,
    frame: &Frame,
    access: &Access,
    error: Signal,
) {
    let serving = frame.state.is(State::Serving);
    let was_illegal = frame.was_illegal;
    was_illegal.set(0);
    m.when(serving & frame.in_bytes(ADDRESS), || {
        access.address.set_wrapped(cat([access.address, pins.mosi]));
        let too_high = frame.position.bits(0..5).lt(8 * ADDRESS.end as u32 - params.address_bits);
        let is_illegal = was_illegal | pins.mosi & (too_high | !is_access(frame));
        was_illegal.set(is_illegal);
        m.when(is_illegal & frame.position.bits(0..3).all(), || error.set(1));
    });
    m.when(serving & frame.in_bytes(DATA) & frame.command.ne(Command::Poll), || {
        access.data.set_wrapped(cat([access.data, pins.mosi]));
    });
}

fn is_access(frame: &Frame) -> Signal {
    frame.command.eq(Command::Write) | frame.command.eq(Command::Read)
}

fn execute(m: &Builder, frame: &Frame, access: &Access) {
    access.valid.set(is_access(frame));
    m.when(frame.command.eq(Command::Configure), || access.options.set_wrapped(access.data));
}

/// Gets ready for the next packet. Returns whether this one was cut short.
fn close(m: &Builder, pins: &SyncedPins, frame: &Frame) -> Signal {
    let in_step = !frame.state.is_any(&[State::Failed, State::CrcFailed]);
    m.when(pins.ended | pins.rise & in_step & frame.ends_byte(TRANSFER_BYTES - 1), || {
        frame.state.goto(State::Opening);
        frame.position.set(0);
        frame.crc.set(CRC_SEED);
    });
    let partial = frame.state.is(State::Opening) & frame.position.bits(0..3).any()
        | frame.state.is(State::Serving) & frame.in_bytes(0..PACKET_BYTES);
    m.named("cut", pins.ended & partial)
}

/// The bit to send at this position.
fn reply_bit(m: &Builder, pins: &SyncedPins, frame: &Frame, access: &Access) -> Signal {
    let done = m.enabled(pins.rise & frame.ends_byte(CRC_ACK), || m.delay("done", !access.valid));
    let reply = m.wire_or("reply", unsigned(8), answer::READY);
    frame.state.on(State::Serving, || {
        let status = mux(done, answer::DONE, answer::PENDING) | access.options;
        let answers = answer::ACCEPTED.map(Signal::from).into_iter().chain([status]);
        reply.set(pick(frame.position >> 3, answers));
    });
    frame.state.on(State::Ignoring, || reply.set(answer::BUSY));
    frame.state.on(State::Failed, || reply.set(answer::ERROR));
    frame.state.on(State::CrcFailed, || reply.set(answer::CRC_FAILED));

    let sending =
        m.wire_or("sending", BIT, pick(frame.position, (0..8).rev().map(|n| reply.bit(n))));
    frame.state.on(State::Serving, || {
        let first = 8 * REPLY_DATA.start as u32;
        let data = (0..32).map(|place| access.data.bit((first + 31 - place) % 32));
        m.when(frame.in_bytes(REPLY_DATA), || sending.set(pick(frame.position, data) & done));
        m.when(frame.in_bytes(REPLY_DATA.end..TRANSFER_BYTES), || sending.set(frame.crc.msb()));
    });
    sending
}

fn drive_pins(m: &Builder, params: &Params, frame: &Frame, mut miso: Signal) {
    if params.wiring == Wiring::ThreeWire {
        let forwarding = m.delay("forwarding", frame.state.is(State::Forwarding));
        m.output("spi_peer_select_n", !forwarding).doc("The select line of the second slave.");
        miso = mux(forwarding, m.input("spi_peer_miso", BIT).doc("Its data out."), miso);
    }
    m.output("spi_miso", miso).doc("Data out. It changes within four cycles after SCK rises.");
}

pub fn front(m: &Builder, params: &Params, target: &Instance) -> Signal {
    let slave = m.instance("slave", slave(params));
    slave.bring_out(m, |port| port.starts_with("spi_"));
    for name in ["valid", "write", "address", "wdata"] {
        target.set(&format!("reg_{name}"), slave.port(&format!("bus_{name}")));
    }
    slave.set("bus_ready", target.port("reg_ready")).set("bus_rdata", target.port("reg_rdata"));
    slave.port("reset_request")
}

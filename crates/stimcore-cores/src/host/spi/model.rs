//! What the slave does, in terms of the bytes that it has received.

use stimcore_hdl::Enumeration;
use stimcore_hdl::registers::Request;
use stimcore_hdl::sim::{PortId, Simulator};

use super::protocol::{CRC, Command, Options, PACKET_BYTES, SELECT_PEER, TRANSFER_BYTES, answer};
use super::{Params, Pins, Wiring};

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Listening,
    Forwarding,
    /// Sending this byte over and over.
    Repeating(u8),
}

pub(crate) struct Model {
    params: Params,
    /// The pins one, two and three cycles ago.
    history: [Pins; 3],
    silence: u64,
    mode: Mode,
    bits: usize,
    received: Vec<u8>,
    partial: u8,
    /// From the status on.
    reply: Vec<u8>,
    /// The word last read or sent, unless a packet was cut in its data.
    word: u32,
    options: Options,
    miso: bool,
    peer_selected: bool,
    pub request: Option<Request>,
    pub reset_request: bool,
}

impl Model {
    pub fn new(params: &Params) -> Self {
        Self {
            params: *params,
            history: [Pins { sck: true, ..Pins::default() }; 3],
            silence: 0,
            mode: Mode::Listening,
            bits: 0,
            received: Vec::new(),
            partial: 0,
            reply: Vec::new(),
            word: 0,
            options: Options::default(),
            miso: false,
            peer_selected: false,
            request: None,
            reset_request: false,
        }
    }

    /// One clock edge. `answer` is the target's, if the request completes in this cycle.
    pub fn step(&mut self, pins: Pins, answer: Option<u32>) {
        let [newest, seen, before] = self.history;
        self.history = [pins, newest, seen];
        self.miso = self.outgoing() << (self.bits % 8) & 0x80 != 0;
        self.peer_selected = self.mode == Mode::Forwarding;
        self.reset_request = false;

        let rise = seen.sck && !before.sck;
        self.silence = if rise { 0 } else { self.silence + 1 };
        let ended = match self.params.wiring {
            Wiring::FourWire => !seen.selected,
            Wiring::ThreeWire => self.silence >= self.params.timeout_cycles,
        };
        if ended {
            let cut = self.mode == Mode::Listening && (1..8 * PACKET_BYTES).contains(&self.bits);
            self.reset_request = cut && self.options.reset_on_error;
            self.restart(Mode::Listening);
        } else if rise {
            self.take_bit(seen.mosi);
        }
        if let Some(word) = answer {
            self.word = self.request.take().and_then(|request| request.write).unwrap_or(word);
        }
    }

    fn outgoing(&self) -> u8 {
        match self.mode {
            Mode::Listening => {
                *answer::ACCEPTED.iter().chain(&self.reply).nth(self.bits / 8).unwrap_or(&0)
            }
            Mode::Forwarding => answer::READY,
            Mode::Repeating(byte) => byte,
        }
    }

    fn restart(&mut self, mode: Mode) {
        (self.mode, self.bits) = (mode, 0);
        self.received.clear();
    }

    fn take_bit(&mut self, bit: bool) {
        let is_data = self.mode == Mode::Listening && (24..56).contains(&self.bits);
        if is_data && self.command() != Some(Command::Poll) {
            self.word = self.word << 1 | u32::from(bit);
        }
        self.partial = self.partial << 1 | u8::from(bit);
        self.bits += 1;
        if self.mode == Mode::Listening && self.bits.is_multiple_of(8) {
            self.received.push(self.partial);
            self.take_byte();
        }
        let lost = matches!(self.mode, Mode::Repeating(answer::ERROR | answer::CRC_FAILED));
        if self.bits == 8 * TRANSFER_BYTES && !lost {
            self.restart(Mode::Listening);
        }
    }

    fn command(&self) -> Option<Command> {
        let mut commands = Command::VARIANTS.iter().map(|&(command, _)| command);
        commands.find(|command| command.byte() == self.received[0])
    }

    fn take_byte(&mut self) {
        if self.received == [SELECT_PEER] && self.params.wiring == Wiring::ThreeWire {
            return self.restart(Mode::Forwarding);
        }
        let byte = |index: usize| u32::from(*self.received.get(index).unwrap_or(&0));
        let address = byte(1) << 8 | byte(2);
        let command = self.command().filter(|command| match command {
            Command::Write | Command::Read => address >> self.params.address_bits == 0,
            Command::Poll | Command::Configure => address == 0,
        });
        match (command, self.received.len()) {
            (None, _) => self.fail(answer::ERROR, self.options.reset_on_error),
            (_, 1) if self.request.is_some() => self.mode = Mode::Repeating(answer::BUSY),
            (_, PACKET_BYTES) if CRC.checksum(&self.received) != 0 => {
                self.fail(answer::CRC_FAILED, self.options.reset_on_crc_error);
            }
            (Some(Command::Configure), PACKET_BYTES) => {
                self.options = Options::from_bits(self.received[6]);
            }
            (Some(command @ (Command::Write | Command::Read)), PACKET_BYTES) => {
                let write = (command == Command::Write).then_some(self.word);
                self.request = Some(Request { address, write });
            }
            (_, length) if length == answer::ACCEPTED.len() => self.compose_reply(),
            _ => {}
        }
    }

    fn fail(&mut self, answer: u8, reset: bool) {
        (self.mode, self.reset_request) = (Mode::Repeating(answer), reset);
    }

    fn compose_reply(&mut self) {
        let (status, word) =
            if self.request.is_some() { (answer::PENDING, 0) } else { (answer::DONE, self.word) };
        self.reply = vec![status | self.options.bits()];
        self.reply.extend(word.to_be_bytes());
        self.reply.extend(CRC.checksum(&self.reply).to_be_bytes());
    }
}

/// The SPI pins of a simulated slave.
pub(crate) struct Probe {
    sck: PortId,
    mosi: PortId,
    miso: PortId,
    /// `spi_select_n` and `spi_miso_enable`, or else `spi_peer_miso` and `spi_peer_select_n`.
    others: (PortId, PortId),
}

impl Probe {
    pub fn new(sim: &Simulator, params: &Params) -> Self {
        let others = match params.wiring {
            Wiring::FourWire => (sim.port("spi_select_n"), sim.port("spi_miso_enable")),
            Wiring::ThreeWire => (sim.port("spi_peer_miso"), sim.port("spi_peer_select_n")),
        };
        Self {
            sck: sim.port("spi_sck"),
            mosi: sim.port("spi_mosi"),
            miso: sim.port("spi_miso"),
            others,
        }
    }

    /// Drives the pins. The second slave is played by an inverter from MOSI.
    pub fn drive(&self, sim: &mut Simulator, model: &Model, pins: Pins) {
        sim.set(self.sck, pins.sck);
        sim.set(self.mosi, pins.mosi);
        let four_wire = model.params.wiring == Wiring::FourWire;
        sim.set(self.others.0, if four_wire { !pins.selected } else { !pins.mosi });
    }

    pub fn miso(&self, sim: &mut Simulator) -> bool {
        sim.is_high(self.miso)
    }

    /// Whether the outputs are the model's.
    pub fn agrees(&self, sim: &mut Simulator, model: &Model, pins: Pins) -> bool {
        let four_wire = model.params.wiring == Wiring::FourWire;
        let miso = if model.peer_selected { !pins.mosi } else { model.miso };
        let other = if four_wire { pins.selected } else { !model.peer_selected };
        self.miso(sim) == miso && sim.is_high(self.others.1) == other
    }
}

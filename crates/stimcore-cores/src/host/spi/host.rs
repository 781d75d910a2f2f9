//! The master's side: a register bus over anything that can exchange bytes.

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::registers::{Bus, Request};

use super::protocol::{CRC, Command, Options, PACKET_BYTES, SELECT_PEER, TRANSFER_BYTES, answer};

/// How many times a busy slave is asked again.
const PATIENCE: usize = 10_000;

/// An SPI master in mode 0, high bit first.
pub trait Transport {
    /// Sends `bytes` under one assertion of the select line, and replaces them with what came back.
    fn transfer(&mut self, bytes: &mut [u8]) -> Result<()>;
}

impl<T: Transport> Transport for &mut T {
    fn transfer(&mut self, bytes: &mut [u8]) -> Result<()> {
        T::transfer(self, bytes)
    }
}

/// The registers behind a slave.
///
/// It waits for a slow register, but repeats nothing after an error, since a write may have
/// happened. On three wires, let the slave's timeout pass before the next access.
#[derive(Debug)]
pub struct Host<T> {
    transport: T,
    through_gateway: bool,
}

struct Reply {
    status: u8,
    data: u32,
}

impl<T: Transport> Host<T> {
    /// For the slave that `transport` is wired to.
    pub fn new(transport: T) -> Self {
        Self { transport, through_gateway: false }
    }

    /// For the second slave, behind a three-wire gateway.
    pub fn peer(transport: T) -> Self {
        Self { transport, through_gateway: true }
    }

    /// Chooses which errors request a reset.
    pub fn configure(&mut self, options: Options) -> Result<()> {
        self.send(Command::Configure, 0, options.bits().into()).map(drop)
    }

    /// Which errors request a reset.
    pub fn options(&mut self) -> Result<Options> {
        Ok(Options::from_bits(self.send(Command::Poll, 0, 0)?.status))
    }

    fn send(&mut self, command: Command, address: u16, data: u32) -> Result<Reply> {
        for _ in 0..PATIENCE {
            let mut bytes = [0; 1 + TRANSFER_BYTES];
            bytes[0] = SELECT_PEER;
            bytes[1..=PACKET_BYTES].copy_from_slice(&command.packet(address, data));
            self.transport.transfer(&mut bytes[usize::from(!self.through_gateway)..])?;
            let received = &bytes[1..];
            if !received[1..].iter().all(|&byte| byte == answer::BUSY) {
                return decode(received);
            }
        }
        bail!("the SPI slave stays busy")
    }
}

fn decode(received: &[u8]) -> Result<Reply> {
    for (index, (&byte, expected)) in received.iter().zip(answer::ACCEPTED).enumerate() {
        match byte {
            _ if byte == expected => {}
            answer::ERROR => bail!("the SPI slave refused the command or the address"),
            answer::CRC_FAILED => bail!("the SPI slave found a wrong CRC"),
            _ => bail!("the SPI slave sent {byte:#04x} as byte {index}, not {expected:#04x}"),
        }
    }
    let reply = &received[answer::ACCEPTED.len()..];
    ensure!(CRC.checksum(reply) == 0, "the SPI slave's reply has a wrong CRC");
    Ok(Reply { status: reply[0], data: u32::from_be_bytes(reply[1..5].try_into()?) })
}

impl<T: Transport> Bus for Host<T> {
    fn access(&mut self, request: Request) -> Result<u32> {
        let address = u16::try_from(request.address)
            .with_context(|| format!("the address {:#x} is over 16 bits", request.address))?;
        let command = if request.write.is_some() { Command::Write } else { Command::Read };
        let reply = self.send(command, address, request.write.unwrap_or(0))?;
        if reply.status & !3 == answer::DONE {
            return Ok(reply.data);
        }
        Ok(self.send(Command::Poll, 0, 0)?.data)
    }
}

/// What a master drives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pins {
    /// The clock.
    pub sck: bool,
    /// Data to the slave.
    pub mosi: bool,
    /// The select line is asserted, which is low.
    pub selected: bool,
}

/// A master for simulations: exchanges the first `bits` of `bytes`, then lets go of the bus.
///
/// `hold` keeps the pins as given for half a period of SCK, and then returns MISO.
pub fn shift(
    bytes: &mut [u8],
    bits: usize,
    mut hold: impl FnMut(Pins) -> Result<bool>,
) -> Result<()> {
    for bit in 0..bits.min(8 * bytes.len()) {
        let (byte, mask) = (&mut bytes[bit / 8], 0x80 >> (bit % 8));
        let low = Pins { sck: false, mosi: *byte & mask != 0, selected: true };
        *byte = if hold(low)? { *byte | mask } else { *byte & !mask };
        hold(Pins { sck: true, ..low })?;
    }
    hold(Pins { selected: true, ..Pins::default() })?;
    hold(Pins::default()).map(drop)
}

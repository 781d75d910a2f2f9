//! The bytes on the wire. A transfer is a packet from the host, then the slave's reply.

use stimcore_hdl::enumeration;

/// Bytes in a packet: a command, two of address, four of data and two of CRC.
pub const PACKET_BYTES: usize = 9;
/// Bytes in a packet and its reply: an acknowledgement, a status, four of data and two of CRC.
pub const TRANSFER_BYTES: usize = 17;
/// Sent before a transfer, it makes a gateway pass that transfer to its second slave.
pub const SELECT_PEER: u8 = 0x22;
/// The fewest cycles of the slave's clock in half a period of SCK.
pub const LEAST_HALF_PERIOD: u32 = 4;

pub(super) const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_IBM_3740);

enumeration! {
    /// What a packet asks for.
    pub enum Command {
        /// Writes a word.
        Write,
        /// Reads a word.
        Read,
        /// Asks for the result of an access that was pending. Its address is zero.
        Poll,
        /// Sets the [`Options`] from the data. Its address is zero.
        Configure,
    }
}

impl Command {
    /// Its byte, which is at least four bits from every other and from [`SELECT_PEER`].
    pub const fn byte(self) -> u8 {
        match self {
            Command::Write => 0x1d,
            Command::Read => 0x47,
            Command::Poll => 0x74,
            Command::Configure => 0x8b,
        }
    }

    /// The bytes of a packet, the high byte of each number first.
    pub fn packet(self, address: u16, data: u32) -> [u8; PACKET_BYTES] {
        let mut packet = [self.byte(); PACKET_BYTES];
        packet[1..3].copy_from_slice(&address.to_be_bytes());
        packet[3..7].copy_from_slice(&data.to_be_bytes());
        let crc = CRC.checksum(&packet[..7]);
        packet[7..].copy_from_slice(&crc.to_be_bytes());
        packet
    }
}

/// What the slave sends. Each answers the byte before it.
pub mod answer {
    /// It expects a command.
    pub const READY: u8 = 0x5a;
    /// It took a command.
    pub const COMMAND: u8 = 0xa5;
    /// It took a byte of address.
    pub const ARGUMENT: u8 = 0x69;
    /// It took a byte of data.
    pub const DATA: u8 = 0x96;
    /// It took the first byte of the CRC.
    pub const CRC: u8 = 0x55;
    /// The CRC passed.
    pub const CRC_PASSED: u8 = 0xaa;
    /// The CRC failed. Repeated to the end of the transfer.
    pub const CRC_FAILED: u8 = 0xee;
    /// The command or the address is illegal. Repeated to the end of the transfer.
    pub const ERROR: u8 = 0xe1;
    /// An earlier access is under way, so the packet is ignored. Repeated likewise.
    pub const BUSY: u8 = 0x0f;
    /// The status of a finished access, with the options in its two low bits.
    pub const DONE: u8 = 0xc0;
    /// The status of an access that is under way, with the options likewise.
    pub const PENDING: u8 = 0x30;

    /// The first ten bytes of a transfer that goes well.
    pub const ACCEPTED: [u8; 10] =
        [READY, COMMAND, ARGUMENT, ARGUMENT, DATA, DATA, DATA, DATA, CRC, CRC_PASSED];
}

/// Which errors make the slave request a reset. Both do by default.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// An illegal command or address, or a packet that is cut short. Bit 0.
    pub reset_on_error: bool,
    /// A wrong CRC. Bit 1.
    pub reset_on_crc_error: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { reset_on_error: true, reset_on_crc_error: true }
    }
}

impl Options {
    pub(super) fn bits(self) -> u8 {
        u8::from(self.reset_on_error) | u8::from(self.reset_on_crc_error) << 1
    }

    pub(super) fn from_bits(bits: u8) -> Self {
        Self { reset_on_error: bits & 1 != 0, reset_on_crc_error: bits & 2 != 0 }
    }
}

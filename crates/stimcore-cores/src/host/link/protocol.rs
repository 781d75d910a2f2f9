//! The bytes on the wire. A packet is `START`, symbols of seven bits, `END` and a CRC-32.

use stimcore_hdl::enumeration;

/// Every reply states it.
pub const VERSION: u8 = 1;
pub const SYMBOL_BITS: u32 = 7;
/// Symbols in a word, the low one first.
pub const WORD_SYMBOLS: usize = 5;
/// A byte with its start and stop bits.
pub const BITS_ON_WIRE: usize = 10;
/// Its only low bit is the start bit, so it also brings a receiver that has slipped into step.
pub const START: u8 = 0xff;
pub const END: u8 = 0x80;
pub const CRC_BYTES: usize = 4;
/// The low bits of a packet's first symbol. In a reply the version is above them.
pub const SEQUENCE_BITS: u32 = 4;
/// The RAM that holds a request. Its symbols and its `END` must be fewer.
pub const REQUEST_BYTES: usize = 512;
/// The most samples that one `Drain` gives.
pub const DRAIN_SAMPLES: usize = 64;
/// The bit of a word that ends a `Drain`.
pub const EMPTY_BIT: u32 = 31;

pub const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);

enumeration! {
    /// What a symbol asks for. A word follows those with odd codes.
    pub enum Operation {
        Nothing,
        /// Chooses the register for what follows.
        Address,
        /// Replies with the register's word.
        Read,
        /// Writes, unless the packet repeats the last one's sequence number.
        Write,
        /// Replies with samples until the register reads as empty.
        Drain,
        /// Writes even in a repeated packet.
        Rewrite,
        Reserved,
        /// Replies with the word itself.
        Echo,
    }
}

/// The symbols of `word`.
pub fn symbols(word: u32) -> [u8; WORD_SYMBOLS] {
    std::array::from_fn(|n| (word >> (SYMBOL_BITS as usize * n)) as u8 & !END)
}

/// The word that some low symbols make.
pub fn word(symbols: &[u8]) -> u32 {
    symbols.iter().rev().fold(0, |word, &symbol| word << SYMBOL_BITS | u32::from(symbol))
}

/// The bytes of a request. A receiver that is taking a CRC misses up to four `START`s.
pub fn packet(sequence: u8, symbols: &[u8]) -> Vec<u8> {
    let checked = [&[sequence], symbols, &[END]].concat();
    [&[START; CRC_BYTES + 1], &checked[..], &CRC.checksum(&checked).to_le_bytes()].concat()
}

/// A packet that has ended.
pub enum Packet {
    /// Its symbols.
    Whole(Vec<u8>),
    Damaged,
}

/// Finds packets in a run of bytes.
#[derive(Default)]
pub struct Decoder {
    /// What followed the last `START`, up to and with `END`.
    checked: Option<Vec<u8>>,
    crc: Option<Vec<u8>>,
}

impl Decoder {
    pub fn push(&mut self, byte: u8) -> Option<Packet> {
        if let Some(crc) = &mut self.crc {
            crc.push(byte);
            let crc = self.crc.take_if(|crc| crc.len() == CRC_BYTES)?;
            let mut checked = self.checked.take()?;
            let passes = CRC.checksum(&checked).to_le_bytes() == crc[..];
            checked.pop();
            return Some(if passes { Packet::Whole(checked) } else { Packet::Damaged });
        }
        if byte == START {
            self.checked = Some(Vec::new());
        } else {
            self.checked.as_mut()?.push(byte);
            self.crc = (byte == END).then(Vec::new);
        }
        None
    }
}

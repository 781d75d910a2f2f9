//! The host's side: accesses in packets, repeated until a whole reply comes.

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::registers::{Bus, Request, Writes};

use super::protocol::*;
use super::registers::{ADDRESS_WIDTH, CAPTURE, CAPTURED, CURSOR, FEED};
use super::{Buffer, Port};

/// How often a packet is sent. Patience doubles with every other one.
const ATTEMPTS: u32 = 12;
/// The most operations with a word that fit a request.
const MOST_WORDS: usize = (REQUEST_BYTES - 3) / (1 + WORD_SYMBOLS);

/// Bytes to and from a UART, and the clock by which the far end lives. Times are in seconds.
pub trait Transport {
    /// Sends every byte.
    fn send(&mut self, bytes: &[u8]) -> Result<()>;

    /// The bytes that have come, or none if none comes within `timeout`.
    fn receive(&mut self, timeout: f64) -> Result<Vec<u8>>;

    /// The longest usual wait for the first byte of a reply.
    fn latency(&self) -> f64;

    /// Lets time pass.
    fn wait(&mut self, seconds: f64) -> Result<()>;

    /// The time since some fixed moment.
    fn now(&self) -> f64;
}

impl Transport for Box<dyn Transport> {
    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        (**self).send(bytes)
    }

    fn receive(&mut self, timeout: f64) -> Result<Vec<u8>> {
        (**self).receive(timeout)
    }

    fn latency(&self) -> f64 {
        (**self).latency()
    }

    fn wait(&mut self, seconds: f64) -> Result<()> {
        (**self).wait(seconds)
    }

    fn now(&self) -> f64 {
        (**self).now()
    }
}

/// The registers and the samples behind a link. Every write happens once, whatever is damaged.
#[derive(Debug)]
pub struct Host<T> {
    transport: T,
    sequence: u8,
    repeats: u64,
}

/// The operations of one request.
#[derive(Default)]
struct Operations {
    symbols: Vec<u8>,
    address: Option<u32>,
    /// The most symbols in its reply.
    reply: usize,
}

impl Operations {
    fn push(&mut self, operation: Operation, word: Option<u32>, reply: usize) {
        self.symbols.push(operation as u8);
        self.symbols.extend(word.into_iter().flat_map(symbols));
        self.reply += reply;
    }

    fn at(&mut self, address: u32) -> Result<&mut Self> {
        ensure!(address >> ADDRESS_WIDTH == 0, "the address {address:#x} is over 16 bits");
        if self.address.replace(address) != Some(address) {
            self.push(Operation::Address, Some(address), 0);
        }
        Ok(self)
    }
}

impl<T: Transport> Host<T> {
    /// Finds the far end, and checks that it speaks this version of the protocol.
    pub fn connect(transport: T) -> Result<Self> {
        let mut host = Self { transport, sequence: 0, repeats: 0 };
        // Only this packet has the number 0, so no write is taken for a repeat of an earlier host's.
        host.repeat_until_answered(&Operations::default())?;
        Ok(host)
    }

    /// What it talks through.
    pub fn transport(&mut self) -> &mut T {
        &mut self.transport
    }

    /// How many packets had to be sent again.
    pub fn repeats(&self) -> u64 {
        self.repeats
    }

    /// Has the far end send `words` back, and fails unless it does. No register is touched.
    pub fn loop_back(&mut self, words: &[u32]) -> Result<()> {
        for words in words.chunks(MOST_WORDS) {
            let mut request = Operations::default();
            words.iter().for_each(|&w| request.push(Operation::Echo, Some(w), WORD_SYMBOLS));
            let echoed: Vec<_> = self.transact(&request)?.chunks(WORD_SYMBOLS).map(word).collect();
            ensure!(echoed == words, "the link sent back other words than it was given");
        }
        Ok(())
    }

    fn transact(&mut self, request: &Operations) -> Result<Vec<u8>> {
        self.sequence = self.sequence % ((1 << SEQUENCE_BITS) - 1) + 1;
        self.repeat_until_answered(request)
    }

    fn repeat_until_answered(&mut self, request: &Operations) -> Result<Vec<u8>> {
        let bytes = packet(self.sequence, &request.symbols);
        for attempt in 0..ATTEMPTS {
            self.transport.send(&bytes)?;
            let patience = self.transport.latency() * f64::from(1 << (attempt / 2));
            if let Some(reply) = self.listen(patience, request.reply)? {
                return Ok(reply);
            }
            self.repeats += 1;
        }
        bail!("no whole reply came to a packet that was sent {ATTEMPTS} times")
    }

    /// The reply, or nothing after silence, a damaged packet or endless noise.
    fn listen(&mut self, patience: f64, most_symbols: usize) -> Result<Option<Vec<u8>>> {
        let (mut decoder, mut heard) = (Decoder::default(), 0);
        let deadline = self.transport.now() + patience;
        while heard < 2 * most_symbols + 16 || self.transport.now() < deadline {
            let (bytes, mut damaged) = (self.transport.receive(patience)?, false);
            for packet in bytes.iter().filter_map(|&byte| decoder.push(byte)) {
                match packet {
                    Packet::Whole(symbols) if self.answers(&symbols)? => {
                        return Ok(Some(symbols[1..].to_vec()));
                    }
                    Packet::Whole(_) => {}
                    Packet::Damaged => damaged = true,
                }
            }
            if damaged || bytes.is_empty() {
                break;
            }
            heard += bytes.len();
        }
        Ok(None)
    }

    /// A packet without a version is the host's own, on a line that echoes.
    fn answers(&self, symbols: &[u8]) -> Result<bool> {
        let header = symbols.first().copied().unwrap_or(0);
        let version = header >> SEQUENCE_BITS;
        ensure!(
            version == 0 || version == VERSION,
            "the board speaks version {version} of the link protocol, and this stimcore version \
             {VERSION}; use the release that built the board"
        );
        Ok(header == VERSION << SEQUENCE_BITS | self.sequence)
    }
}

impl<T: Transport> Bus for Host<T> {
    fn access(&mut self, Request { address, write }: Request) -> Result<u32> {
        let mut request = Operations::default();
        match write {
            Some(_) => request.at(address)?.push(Operation::Write, write, 0),
            None => request.at(address)?.push(Operation::Read, None, WORD_SYMBOLS),
        }
        Ok(word(&self.transact(&request)?))
    }
}

impl<T: Transport> Port for Host<T> {
    fn wait(&mut self, seconds: f64) -> Result<()> {
        self.transport.wait(seconds)
    }

    fn now(&self) -> f64 {
        self.transport.now()
    }

    fn write_all(&mut self, writes: &Writes) -> Result<()> {
        for writes in writes.0.chunks(MOST_WORDS / 2) {
            let mut request = Operations::default();
            for &(address, word) in writes {
                request.at(address)?.push(Operation::Write, Some(word), 0);
            }
            self.transact(&request)?;
        }
        Ok(())
    }

    fn read_all(&mut self, addresses: &[u32]) -> Result<Vec<u32>> {
        let mut words = Vec::with_capacity(addresses.len());
        for addresses in addresses.chunks(MOST_WORDS * 3 / 4) {
            let mut request = Operations::default();
            for &address in addresses {
                request.at(address)?.push(Operation::Read, None, WORD_SYMBOLS);
            }
            words.extend(self.transact(&request)?.chunks(WORD_SYMBOLS).map(word));
        }
        ensure!(words.len() == addresses.len(), "the board did not answer every read");
        Ok(words)
    }

    fn exchange(&mut self, buffer: &Buffer, feed: &[u32], from: u32) -> Result<(Vec<u32>, u32)> {
        let mut request = Operations::default();
        for &word in feed {
            request.at(FEED)?.push(Operation::Write, Some(word), 0);
        }
        request.at(CURSOR)?.push(Operation::Rewrite, Some(from), 0);
        for _ in 0..buffer.most_drained() / DRAIN_SAMPLES {
            request.at(CAPTURE)?.push(Operation::Drain, None, DRAIN_SAMPLES * buffer.symbols());
        }
        request.at(CAPTURED)?.push(Operation::Read, None, WORD_SYMBOLS);
        ensure!(request.symbols.len() + 2 < REQUEST_BYTES, "too many samples for one packet");

        let reply = self.transact(&request)?;
        let (samples, count) = (reply.split_last_chunk::<WORD_SYMBOLS>())
            .filter(|(samples, _)| samples.len().is_multiple_of(buffer.symbols()))
            .context("the board's samples are not of this design's width")?;
        Ok((samples.chunks(buffer.symbols()).map(word).collect(), word(count)))
    }
}

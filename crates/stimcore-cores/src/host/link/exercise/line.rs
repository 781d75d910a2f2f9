//! Packets that no good host sends, judged by what a register holds afterwards.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::registers::Bus;

use crate::link::protocol::{
    self, CRC_BYTES, DRAIN_SAMPLES, Decoder, END, Operation, Packet, REQUEST_BYTES,
};
use crate::link::{Buffer, Host, Transport};
use crate::verify::Check;

/// Sends raw packets to a setting of at least 16 bits at `address`.
pub struct Line<'a, T> {
    pub host: &'a mut Host<T>,
    pub address: u32,
}

impl<T: Transport> Line<'_, T> {
    /// In each round a damaged write, a whole one, and another with the same sequence number.
    pub fn damage(&mut self, rounds: usize) -> Result<Check> {
        let mut rng = ChaCha8Rng::seed_from_u64(3);
        let (mut found, mut expected) = (Vec::new(), Vec::new());
        for round in 0..rounds {
            let [spoilt, whole, repeat] = rng.r#gen::<[u16; 3]>();
            let mut damaged = protocol::packet(0, &self.request(spoilt, 0));
            let place = rng.gen_range(CRC_BYTES + 1..damaged.len());
            match round % 3 {
                0 => damaged[place] ^= 1 << rng.gen_range(0..8),
                1 => damaged.truncate(place.min(damaged.len() - 2)),
                _ => damaged.insert(place, damaged[place] ^ END),
            }
            self.send(&damaged)?;
            for word in [whole, repeat] {
                self.send(&protocol::packet(0, &self.request(word, 0)))?;
            }
            found.push(self.host.read(self.address)?);
            expected.push(whole.into());
        }
        Ok(Check::equal("a damaged or repeated packet writes nothing", &found, &expected))
    }

    /// The longest request, longer ones, and one that ends within a word.
    pub fn lengths(&mut self) -> Result<Check> {
        let room = REQUEST_BYTES - 3 - self.request(0, 0).len();
        let mut requests = [(1, room), (2, room + 1), (3, 2 * room), (4, 0)]
            .map(|(word, padding)| self.request(word, padding));
        requests[3].pop();
        let mut found = Vec::new();
        for request in requests {
            self.send(&protocol::packet(0, &request))?;
            found.push(self.host.read(self.address)?);
        }
        Ok(Check::equal("a request that is too long or cut short writes nothing", &found, &[1; 4]))
    }

    /// A setting never reads as empty, so each drain of it must stop at its limit.
    pub fn drains(&mut self, buffer: &Buffer) -> Result<Check> {
        let word = 0x2a5b;
        self.host.write(self.address, word)?;
        let drains = [Operation::Drain as u8; 2];
        let request = [&[Operation::Address as u8][..], &protocol::symbols(self.address), &drains];
        let reply = self.send(&protocol::packet(0, &request.concat()))?;
        let found: Vec<u32> = reply.chunks(buffer.symbols()).map(protocol::word).collect();
        Ok(Check::equal("a drain stops at its limit", &found, &[word; 2 * DRAIN_SAMPLES]))
    }

    /// One write, after `padding` operations that do nothing.
    fn request(&self, word: u16, padding: usize) -> Vec<u8> {
        let mut symbols = vec![Operation::Nothing as u8; padding];
        for (operation, word) in
            [(Operation::Address, self.address), (Operation::Write, word.into())]
        {
            symbols.push(operation as u8);
            symbols.extend(protocol::symbols(word));
        }
        symbols
    }

    /// Waits for any reply to end, and returns its results if it is whole.
    fn send(&mut self, bytes: &[u8]) -> Result<Vec<u8>> {
        let (line, mut decoder, mut results) = (self.host.transport(), Decoder::default(), vec![]);
        line.send(bytes)?;
        loop {
            let bytes = line.receive(line.latency() / 2.0)?;
            if bytes.is_empty() {
                return Ok(results);
            }
            for packet in bytes.into_iter().filter_map(|byte| decoder.push(byte)) {
                if let Packet::Whole(symbols) = packet {
                    results = symbols.into_iter().skip(1).collect();
                }
            }
        }
    }
}

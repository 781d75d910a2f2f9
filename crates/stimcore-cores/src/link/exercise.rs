//! The host's own code against the circuit, with a register target and both streams round it.

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::random;
use stimcore_hdl::registers::{Bus, Writes};
use stimcore_hdl::sim::{StreamSink, StreamSource};

use super::protocol::{self, END, Operation, REQUEST_BYTES};
use super::registers::{self, OWN_WIDTH};
use super::{Bench, Host, Identity, Params, Port, Streams, Transport, Wire};
use crate::flags;
use crate::verify::{Check, Effort};

const STALLS: Stalls = Stalls { chance: 0.02, longest: 150, seed: 1 };
/// Time is counted in cycles here.
const CLOCK_HZ: f64 = 1.0;

/// What surrounds the link. Its register target answers late, with a word made from the address.
struct Rig<'a> {
    sim: &'a mut Simulator,
    source: StreamSource,
    sink: StreamSink,
    written: Vec<(u32, u32)>,
    rng: ChaCha8Rng,
}

fn word_at(address: u32) -> u32 {
    address.wrapping_mul(0x9e37_79b9)
}

impl Bench for Rig<'_> {
    fn sim(&mut self) -> &mut Simulator {
        self.sim
    }

    fn tick(&mut self) -> Result<()> {
        let sim = &mut *self.sim;
        let ready = sim.is_high("bus_valid") && self.rng.gen_ratio(1, 3);
        let (address, write) = (sim.get("bus_address") as u32, sim.is_high("bus_write"));
        self.written.extend((ready && write).then(|| (address, sim.get("bus_wdata") as u32)));
        sim.set("bus_ready", ready);
        sim.set("bus_rdata", if ready && !write { word_at(address) } else { 0 });
        self.source.drive(sim);
        self.sink.drive(sim);
        self.source.observe(sim);
        self.sink.observe(sim);
        Ok(sim.tick()?)
    }
}

struct Session<'a> {
    params: &'a Params,
    host: Host<Wire<Rig<'a>>>,
    rng: ChaCha8Rng,
    /// The items in each part.
    size: usize,
}

pub fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let (source, sink) =
        (StreamSource::new(sim, "s_axis", STALLS), StreamSink::new(sim, "m_axis", STALLS));
    let rng = ChaCha8Rng::seed_from_u64(1);
    let rig = Rig { sim, source, sink, written: Vec::new(), rng: rng.clone() };
    let host = Host::connect(Wire::new(rig, params.uart.bit_cycles(), CLOCK_HZ))?;
    let is_long = effort == Effort::Full && params.uart.bit_cycles() <= 128;
    let mut session = Session { params, host, rng, size: if is_long { 100 } else { 2 } };

    let identity = Identity::read(&mut session.host)?;
    let mut checks =
        vec![Check::equal("the link names its design", &[identity], &[params.identity])];
    checks.extend(session.registers()?);
    checks.push(session.damage()?);
    checks.extend(session.streams()?);
    if is_long {
        checks.extend([session.loop_back()?, session.overflow()?, session.overlong()?]);
    }
    let repeats = session.host.repeats();
    checks.push(Check::new(
        "a clean line needs no repeat",
        repeats == 0,
        format!("{repeats} made"),
    ));
    Ok(checks)
}

impl<'a> Session<'a> {
    fn rig(&mut self) -> &mut Rig<'a> {
        self.host.transport().bench()
    }

    fn any_write(&mut self) -> (u32, u32) {
        (self.rng.gen_range(1 << OWN_WIDTH..1 << 16), self.rng.r#gen())
    }

    fn frames(&mut self, least_samples: usize) -> Vec<(i64, u8)> {
        let (buffer, rng) = (self.params.buffer, &mut self.rng);
        let sample = |_| (random::value(rng, buffer.sample), rng.gen_range(0..16));
        (0..least_samples.next_multiple_of(buffer.channels)).map(sample).collect()
    }

    fn registers(&mut self) -> Result<[Check; 2]> {
        let writes = Writes((0..self.size).map(|_| self.any_write()).collect());
        self.host.write_all(&writes)?;
        let (addresses, words): (Vec<_>, Vec<_>) = writes.0.iter().copied().unzip();
        self.host.loop_back(&words)?;
        let read: Vec<_> = addresses.iter().map(|&at| self.host.read(at)).collect::<Result<_>>()?;
        let expected: Vec<_> = addresses.into_iter().map(word_at).collect();
        let written = std::mem::take(&mut self.rig().written);
        Ok([
            Check::equal("each write reaches the target once", &written, &writes.0),
            Check::equal("each read gives the target's word", &read, &expected),
        ])
    }

    /// A request for one write, after `padding` operations that do nothing.
    fn request((address, word): (u32, u32), padding: usize) -> Vec<u8> {
        let mut symbols = vec![Operation::Nothing as u8; padding];
        for (operation, word) in [(Operation::Address, address), (Operation::Write, word)] {
            symbols.push(operation as u8);
            symbols.extend(protocol::symbols(word));
        }
        symbols
    }

    /// Sends bytes past the host, and waits for any reply to end.
    fn send_raw(&mut self, bytes: &[u8]) -> Result<()> {
        let quiet = f64::from(30 * self.params.uart.bit_cycles()) + 4.0 * REQUEST_BYTES as f64;
        let wire = self.host.transport();
        wire.send(bytes)?;
        while !wire.receive(quiet)?.is_empty() {}
        Ok(())
    }

    /// A damaged copy of a packet, and then two whole ones. The host never numbers a write 0.
    fn damage(&mut self) -> Result<Check> {
        let mut expected = Vec::new();
        for round in 0..self.size / 2 {
            let write = self.any_write();
            let whole = protocol::packet(0, &Self::request(write, 0));
            let mut damaged = protocol::packet(0, &Self::request(self.any_write(), 0));
            let place = self.rng.gen_range(protocol::CRC_BYTES + 1..damaged.len());
            match round % 3 {
                0 => damaged[place] ^= 1 << self.rng.gen_range(0..8),
                1 => damaged.truncate(place.min(damaged.len() - 2)),
                _ => damaged.insert(place, damaged[place] ^ END),
            }
            for bytes in [&damaged, &whole, &whole] {
                self.send_raw(bytes)?;
            }
            self.host.loop_back(&[0])?;
            expected.push(write);
        }
        let written = std::mem::take(&mut self.rig().written);
        Ok(Check::equal("a damaged or repeated packet writes nothing", &written, &expected))
    }

    fn overlong(&mut self) -> Result<Check> {
        let (fits, too_long) = (self.any_write(), self.any_write());
        let room = REQUEST_BYTES - 3 - Self::request(fits, 0).len();
        for (write, padding) in [(too_long, room + 1), (too_long, 2 * room), (fits, room)] {
            self.send_raw(&protocol::packet(0, &Self::request(write, padding)))?;
        }
        let written = std::mem::take(&mut self.rig().written);
        Ok(Check::equal("a request that is too long is ignored", &written, &[fits]))
    }

    fn streams(&mut self) -> Result<[Check; 2]> {
        let (buffer, size) = (self.params.buffer, self.size);
        let mut streams = Streams::open(&mut self.host, buffer)?;
        let (up, down) = (self.frames((4 * size).min(buffer.depth / 2)), self.frames(4 * size));
        self.rig().source.queue.extend(flags::flagged_beats(&up, buffer.channels));
        let mut captured = streams.feed(&mut self.host, &down)?;
        while !self.rig().source.queue.is_empty() {
            self.host.wait(100.0)?;
        }
        captured.extend(streams.drain(&mut self.host)?);
        let fed: Vec<_> = flags::flagged_beats(&down, buffer.channels).collect();
        let received = std::mem::take(&mut self.rig().sink.received);
        Ok([
            Check::equal("samples reach the host", &captured, &up),
            Check::equal("samples from the host come out", &received, &fed),
        ])
    }

    fn loop_back(&mut self) -> Result<Check> {
        let map = registers::map(self.params);
        map.write(&mut self.host, "control", 0, &[("loop_back", 1)])?;
        let mut streams = Streams::open(&mut self.host, self.params.buffer)?;
        let sent = self.frames(300);
        let mut back = streams.feed(&mut self.host, &sent)?;
        back.extend(streams.drain(&mut self.host)?);
        Ok(Check::equal("looped back, samples return", &back, &sent))
    }

    fn overflow(&mut self) -> Result<Check> {
        let buffer = self.params.buffer;
        let mut streams = Streams::open(&mut self.host, buffer)?;
        let sent = self.frames(buffer.depth + 5);
        self.rig().source.queue.extend(flags::flagged_beats(&sent, buffer.channels));
        while !self.rig().source.queue.is_empty() {
            self.host.wait(100.0)?;
        }
        // The first poll may find no whole frame, and the loss is then told with the next.
        let mut batch = streams.poll(&mut self.host)?;
        if batch.lost == 0 {
            batch = streams.poll(&mut self.host)?;
        }
        batch.samples.extend(streams.drain(&mut self.host)?);
        let (lost, kept) = (batch.lost as usize, batch.samples.len());
        let passed = lost > 0 && kept > 0 && sent.get(lost..) == Some(&batch.samples[..]);
        let finding = format!("{lost} lost and {kept} kept of {}", sent.len());
        Ok(Check::new("an overflow is counted, and what is kept is right", passed, finding))
    }
}

//! The host's own code against the circuit, with a register target and both streams round it.

mod line;

use anyhow::{Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::random;
use stimcore_hdl::registers::{Bus, Writes};
use stimcore_hdl::sim::{Bench, StreamSink, StreamSource};

pub use self::line::Line;
use super::protocol::EMPTY_BIT;
use super::registers::{self, CAPTURE, CAPTURED, OWN_WIDTH};
use super::{Host, Identity, Params, Port, Streams, Wire};
use crate::flags;
use crate::verify::{Check, Effort};

const STALLS: Stalls = Stalls { chance: 0.02, longest: 150, seed: 1 };
/// Time is counted in cycles here.
const CLOCK_HZ: f64 = 1.0;

/// What surrounds the link. Its register target answers late, with the word last written.
struct Rig<'a> {
    sim: &'a mut Simulator,
    source: StreamSource,
    sink: StreamSink,
    written: Vec<(u32, u32)>,
    rng: ChaCha8Rng,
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
        let stored = self.written.iter().rev().find(|last| ready && !write && last.0 == address);
        sim.set("bus_rdata", stored.map_or(0, |last| last.1));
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
    /// The samples that have been put in the ring.
    captured: u32,
}

pub fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let (source, sink) =
        (StreamSource::new(sim, "s_axis", STALLS), StreamSink::new(sim, "m_axis", STALLS));
    let rng = ChaCha8Rng::seed_from_u64(1);
    let rig = Rig { sim, source, sink, written: Vec::new(), rng: rng.clone() };
    let host = Host::connect(Wire::new(rig, params.uart.bit_cycles(), CLOCK_HZ))?;
    let is_long = effort == Effort::Full && params.uart.bit_cycles() <= 128;
    let mut session =
        Session { params, host, rng, size: if is_long { 100 } else { 2 }, captured: 0 };

    let identity = Identity::read(&mut session.host)?;
    let mut checks =
        vec![Check::equal("the link names its design", &[identity], &[params.identity])];
    checks.extend(session.registers()?);
    let rounds = session.size / 2;
    let mut line = Line { host: &mut session.host, address: 1 << OWN_WIDTH };
    checks.push(line.damage(rounds)?);
    if is_long {
        checks.extend([line.lengths()?, line.drains(&params.buffer)?]);
    }
    checks.extend(session.streams()?);
    if params.buffer.has_mask {
        checks.push(session.masks()?);
    }
    if is_long {
        checks.extend([session.loop_back()?, session.overflow()?, session.empty_ring()?]);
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

    fn wait_for_source(&mut self) -> Result<()> {
        let mut waiting = usize::MAX;
        while waiting > 0 {
            let left = self.rig().source.queue.len();
            ensure!(left < waiting, "s_axis takes no samples");
            waiting = left;
            self.host.wait(1000.0)?;
        }
        Ok(())
    }

    fn frames(&mut self, least_samples: usize) -> Vec<(i64, u8)> {
        let (buffer, rng) = (self.params.buffer, &mut self.rng);
        let sample = |_| (random::value(rng, buffer.sample), rng.gen_range(0..16));
        (0..least_samples.next_multiple_of(buffer.channels)).map(sample).collect()
    }

    fn registers(&mut self) -> Result<[Check; 2]> {
        let addresses =
            rand::seq::index::sample(&mut self.rng, 0xffff - (1 << OWN_WIDTH), self.size);
        let write = |n: usize| (n as u32 + (1 << OWN_WIDTH), self.rng.r#gen());
        let writes = Writes(addresses.into_iter().map(write).collect());
        self.host.write_all(&writes)?;
        let (addresses, words): (Vec<_>, Vec<_>) = writes.0.iter().copied().unzip();
        self.host.loop_back(&words)?;
        let read: Vec<_> = addresses.iter().map(|&at| self.host.read(at)).collect::<Result<_>>()?;
        let written = std::mem::take(&mut self.rig().written);
        Ok([
            Check::equal("each write reaches the target once", &written, &writes.0),
            Check::equal("each read gives the target's word", &read, &words),
        ])
    }

    fn streams(&mut self) -> Result<[Check; 2]> {
        let (buffer, size) = (self.params.buffer, self.size);
        let mut streams = Streams::open(&mut self.host, buffer)?;
        let (up, down) = (self.frames((4 * size).min(buffer.depth / 2)), self.frames(4 * size));
        self.rig().source.queue.extend(flags::flagged_beats(&up, buffer.channels));
        let mut captured = streams.feed(&mut self.host, &down)?;
        self.wait_for_source()?;
        captured.extend(streams.drain(&mut self.host)?);
        self.captured += up.len() as u32;
        let fed: Vec<_> = flags::flagged_beats(&down, buffer.channels).collect();
        let received = std::mem::take(&mut self.rig().sink.received);
        Ok([
            Check::equal("samples reach the host", &captured, &up),
            Check::equal("samples from the host come out", &received, &fed),
        ])
    }

    /// Each mask is written in the middle of a frame, and the last keeps every channel.
    fn masks(&mut self) -> Result<Check> {
        let (buffer, mut found, mut wanted) = (self.params.buffer, Vec::new(), Vec::new());
        let (channels, before) = (buffer.channels, self.host.read(CAPTURED)?);
        for round in (0..self.size.min(12)).rev() {
            let count = if round == 0 { channels } else { self.rng.gen_range(1..=channels) };
            let chosen = rand::seq::index::sample(&mut self.rng, channels, count).into_vec();
            let sent = self.frames(3 * channels);
            let mut beats = flags::flagged_beats(&sent, channels);
            let early = self.rng.gen_range(1..=channels);
            self.rig().source.queue.extend(beats.by_ref().take(early));
            self.wait_for_source()?;
            let mut streams = Streams::open_channels(&mut self.host, buffer, &chosen)?;
            self.rig().source.queue.extend(beats);
            self.wait_for_source()?;
            found.extend(streams.drain(&mut self.host)?);
            let later = (channels..sent.len()).filter(|n| chosen.contains(&(n % channels)));
            wanted.extend(later.map(|n| sent[n]));
        }
        self.captured += self.host.read(CAPTURED)? - before;
        Ok(Check::equal("a mask leaves whole frames of the chosen channels", &found, &wanted))
    }

    fn loop_back(&mut self) -> Result<Check> {
        let map = registers::map(self.params);
        map.write(&mut self.host, "control", 0, &[("loop_back", 1)])?;
        let buffer = self.params.buffer;
        let mut streams = Streams::open(&mut self.host, buffer)?;
        let (mut sent, between) = (self.frames(300), self.frames(1));
        let whole = sent.len();
        sent.truncate(whole - buffer.channels + 1);
        let mut back = streams.feed(&mut self.host, &sent)?;
        // Neither of these may split the frame that is half fed.
        self.rig().source.queue.extend(flags::flagged_beats(&between, buffer.channels));
        map.write(&mut self.host, "control", 0, &[("loop_back", 0)])?;
        Streams::finish_frame(&mut self.host, buffer)?;
        self.wait_for_source()?;
        back.extend(streams.drain(&mut self.host)?);
        sent.resize(whole, (0, flags::HELD));
        sent.extend(between);
        self.captured += sent.len() as u32;
        back.extend(self.rig().sink.received.iter().map(|beat| (beat.data, 0)));
        Ok(Check::equal("looped back, whole frames return and none comes out", &back, &sent))
    }

    /// After everything has been read.
    fn empty_ring(&mut self) -> Result<Check> {
        let found = [self.host.read(CAPTURE)?, self.host.read(CAPTURED)?];
        let claim = "an empty ring says only that, and every sample was counted";
        Ok(Check::equal(claim, &found, &[1 << EMPTY_BIT, self.captured]))
    }

    fn overflow(&mut self) -> Result<Check> {
        let buffer = self.params.buffer;
        let mut streams = Streams::open(&mut self.host, buffer)?;
        let sent = self.frames(buffer.depth + 5);
        self.captured += sent.len() as u32;
        self.rig().source.queue.extend(flags::flagged_beats(&sent, buffer.channels));
        self.wait_for_source()?;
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

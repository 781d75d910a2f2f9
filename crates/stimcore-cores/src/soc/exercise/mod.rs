//! The whole system through its pins, against the chained models of its stages.

mod chips;
mod rig;
mod settings;
mod stimulation;

use anyhow::{Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::random;
use stimcore_hdl::registers::{Bus, Writes};
use stimcore_hdl::sim::Bench;

use self::rig::Rig;
use super::params::Pins;
use super::{Driver, Params, Source, Stage, registers};
use crate::flags;
use crate::framework::model::{Chain, StreamModel};
use crate::link::exercise::Line;
use crate::link::registers::{CAPTURED, FEED, FIRST_BIT, TURN, fed_word};
use crate::link::{Host, Identity, Port, Streams, Wire};
use crate::replay::Engine;
use crate::verify::{Check, Effort};

/// How much to do. No part begins once the cycles have run out.
struct Budget {
    cycles: u64,
    live_frames: usize,
    fed_frames: usize,
    /// How many of the last samples of each part are read back.
    samples: usize,
}

enum Connection<'a> {
    Uart(Host<Wire<Rig<'a>>>),
    Other(Rig<'a>),
}

struct Session<'a> {
    params: &'a Params,
    map: RegisterMap,
    budget: Budget,
    connection: Connection<'a>,
    model: Chain,
    rng: ChaCha8Rng,
    /// What `captured` ought to hold.
    captured: u32,
    checks: Vec<Check>,
}

pub fn run(params: &Params, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let rig = Rig::new(params, sim)?;
    let connection = match params.uart() {
        Ok(_) => {
            let host = Host::connect(params.wire(rig)?)?;
            ensure!(host.repeats() == 0, "the first packet after reset got no reply");
            Connection::Uart(host)
        }
        Err(_) => Connection::Other(rig),
    };
    // Enough frames that some have got through the canceller's delay line.
    let live_frames = params.lag_frames().min(16) + 4;
    let budget = match effort {
        Effort::Brief => Budget { cycles: 30_000, live_frames, fed_frames: 2, samples: 16 },
        Effort::Full => Budget { cycles: 20_000_000, live_frames: 48, fed_frames: 8, samples: 512 },
    };
    let (map, model, rng) =
        (registers::map(params), params.chain.model(Engine::Fixed)?, SeedableRng::seed_from_u64(2));
    let mut session =
        Session { params, map, budget, connection, model, rng, captured: 0, checks: Vec::new() };

    let named = [Identity::read(session.port())?];
    session.checks.push(Check::equal("the system names its design", &named, &[params.identity]));
    if effort == Effort::Full {
        session.read_settings()?;
    }
    session.decimate_least()?;
    let live_cycles =
        session.budget.live_frames as u64 * u64::from(params.stimulator.sample_cycles());
    let goes_live = live_cycles <= 8 * session.budget.cycles;
    if goes_live {
        session.convert("from the converter")?;
    }
    for (index, entry) in params.stages().into_iter().enumerate() {
        if session.has_time() || (index == 0 && !goes_live) {
            session.feed(entry)?;
        }
    }
    if goes_live && session.has_time() {
        session.reset_in_a_frame()?;
        session.convert("after a reset in mid-frame")?;
    }
    let last_engine = params.stimulator.engines() - 1;
    if session.has_time() {
        session.stimulate(last_engine, goes_live && effort == Effort::Full)?;
        session.check_stops()?;
    }
    // Each engine has pins of its own, and its own way to the artifact source.
    for engine in 0..last_engine {
        if effort == Effort::Full && session.has_time() {
            session.reset()?;
            session.stimulate(engine, goes_live)?;
        }
    }
    if goes_live && session.has_time() {
        session.overrun()?;
    }
    if session.has_time() {
        session.misuse_line(effort)?;
    }
    if effort == Effort::Full && session.has_time() {
        session.compare_registers()?;
    }
    Ok(session.checks)
}

impl<'a> Session<'a> {
    fn port(&mut self) -> &mut dyn Port {
        self.connection.port()
    }

    fn rig(&mut self) -> &mut Rig<'a> {
        match &mut self.connection {
            Connection::Uart(host) => host.transport().bench(),
            Connection::Other(rig) => rig,
        }
    }

    fn driver(&mut self) -> Driver<'_> {
        Driver::new(self.params, self.connection.port())
    }

    fn has_time(&mut self) -> bool {
        self.rig().sim().cycle() < self.budget.cycles
    }

    fn wait(&mut self, cycles: f64) -> Result<()> {
        let seconds = cycles / self.params.clock_hz;
        self.port().wait(seconds)
    }

    /// So that a few frames are enough.
    fn decimate_least(&mut self) -> Result<()> {
        let Ok(ratio) = self.map.register("decimator_ratio") else { return Ok(()) };
        let (address, word) = (ratio.address, ratio.encode(0, &[("log2", 1)])?);
        self.model.write(address, word)?;
        self.port().write(address, word)
    }

    /// Meanwhile the host writes settings back as they are, which must disturb no sample.
    fn convert(&mut self, origin: &str) -> Result<()> {
        let (channels, frames) = (self.params.channels(), self.budget.live_frames);
        let is_control = |r: &&Register| r.name.ends_with("_control") || r.name == "asar_channel";
        let controls: Vec<u32> =
            self.map.registers.iter().filter(is_control).map(|r| r.address).collect();
        self.rig().allow_frames(frames);
        self.driver().select(Source::Pins)?;
        let deadline = self.port().now()
            + 1e6 / self.params.clock_hz
            + 10.0 * frames as f64 / self.params.rate_hz();
        for address in controls.into_iter().cycle() {
            if self.rig().converted.len() >= (frames - 1) * channels || self.port().now() > deadline
            {
                break;
            }
            let word = self.port().read(address)?;
            self.port().write(address, word)?;
        }
        while self.rig().converted.len() < frames * channels || self.rig().has_backlog() {
            ensure!(self.port().now() < deadline, "the converter's frames are not taken");
            self.wait(16.0)?;
        }
        self.driver().select(Source::Off)?;
        let codes = std::mem::take(&mut self.rig().converted);
        self.compare(origin, Stage::Nlc, flags::beats(&codes, channels).collect())
    }

    fn feed(&mut self, entry: Stage) -> Result<()> {
        let (channels, shape) = (self.params.channels(), self.params.shape_at(entry));
        let sample = |_| (random::value(&mut self.rng, shape), self.rng.gen_range(0..16));
        let samples: Vec<_> = (0..self.budget.fed_frames * channels).map(sample).collect();
        let mut writes = Writes::default();
        self.map.write(&mut writes, "entry", 0, &[("stage", entry.code())])?;
        writes.0.extend(samples.iter().map(|&sample| (FEED, fed_word(sample))));
        self.port().write_all(&writes)?;
        let beats = flags::flagged_beats(&samples, channels).collect();
        self.compare(&format!("fed in at {}", entry.keyword()), entry, beats)
    }

    fn compare(&mut self, origin: &str, entry: Stage, input: Vec<Sample<i64>>) -> Result<()> {
        self.model.entry = self.params.chain.before(entry);
        let (buffer, expected) = (self.params.buffer, self.model.exchange(&input)?);
        self.captured += expected.len() as u32;
        let work = self.params.work();
        // A stage may still be at work on a frame of which nothing comes out.
        let mut count = 0;
        for _ in 0..100 {
            self.wait(work.channels as f64 * work.cycles_per_sample)?;
            count = self.port().read(CAPTURED)?;
            if count >= self.captured {
                break;
            }
        }
        let kept = expected.len().min(self.budget.samples).min(buffer.capacity());
        let (words, _) = self.port().exchange(&buffer, &[], count.wrapping_sub(kept as u32))?;
        let decode = |word: u32| (buffer.decode(word), word >> FIRST_BIT & 1 == 1);
        let found: Vec<_> = words.into_iter().map(decode).collect();
        let last = &expected[expected.len() - kept..];
        let last: Vec<_> =
            last.iter().map(|beat| ((beat.data, beat.user as u8), beat.id == 0)).collect();
        let claim = format!("{origin}, as many samples are captured as the models give");
        self.checks.push(Check::equal(&claim, &[count], &[self.captured]));
        if kept > 0 {
            let claim = format!("{origin}, the last of them equal the chained models");
            self.checks.push(Check::equal(&claim, &found, &last));
            if let Some(output) = self.rig().take_output() {
                let claim = format!("{origin}, m_axis equals the chained models");
                self.checks.push(Check::equal(&claim, &output, &expected));
            }
        }
        Ok(())
    }

    fn reset_in_a_frame(&mut self) -> Result<()> {
        self.rig().allow_frames(3);
        self.driver().select(Source::Pins)?;
        let seen = self.rig().converted.len().min(2 * self.params.channels());
        for _ in 0..2 * self.params.stimulator.sample_cycles() {
            if self.rig().converted.len() > seen {
                break;
            }
            self.wait(1.0)?;
        }
        let work = self.params.work();
        self.wait(work.channels as f64 * work.cycles_per_sample / 3.0)?;
        self.reset()
    }

    fn reset(&mut self) -> Result<()> {
        self.rig().reset()?;
        (self.model, self.captured) = (self.params.chain.model(Engine::Fixed)?, 0);
        self.decimate_least()
    }

    fn misuse_line(&mut self, effort: Effort) -> Result<()> {
        let Connection::Uart(host) = &mut self.connection else { return Ok(()) };
        host.loop_back(&[0x5a5a_a5a5, 0xa5a5_5a5a])?;
        let mut line = Line { host, address: self.map.register("stim_watchdog")?.address };
        self.checks.extend([line.damage(6)?, line.lengths()?]);
        if effort == Effort::Full {
            self.checks.push(line.drains(&self.params.buffer)?);
        }
        Ok(())
    }

    /// With a source on, at every stage, and with a pause in which a frame of its own falls due.
    /// A stage that counts channels flags a split frame, and the others pass it on to the ring.
    fn feed_between_frames(&mut self, source: Source) -> Result<()> {
        let (channels, buffer) = (self.params.channels(), self.params.buffer);
        let period = f64::from(self.params.stimulator.sample_cycles());
        let mut split = Vec::new();
        for entry in self.params.stages() {
            let before = self.port().read(CAPTURED)?;
            self.driver().select(source)?;
            self.map.write(self.connection.port(), "entry", 0, &[("stage", entry.code())])?;
            // Some of these begin while a frame from upstream is passing.
            for _ in 0..8 {
                self.port().write_all(&Writes(vec![(FEED, 0); channels]))?;
                self.wait(period / 7.0)?;
            }
            self.port().write(FEED, 0)?;
            self.wait(2.0 * period)?;
            let mut rest = Writes(vec![(FEED, 0); channels - 1]);
            self.map.write(&mut rest, "source", 0, &[("select", Source::Off.code())])?;
            self.port().write_all(&rest)?;
            self.driver().settle()?;
            let count = self.port().read(CAPTURED)?;
            let kept = ((count - before) as usize).min(self.budget.samples).min(buffer.capacity());
            let (words, _) = self.port().exchange(&buffer, &[], count - kept as u32)?;
            let starts = words.iter().map(|word| word >> FIRST_BIT & 1 == 1);
            let places = (count as usize - kept..).map(|place| place % channels == 0);
            if (kept == 0 && entry == Stage::Output) || starts.zip(places).any(|(a, b)| a != b) {
                split.push(format!("the ring, fed at {}", entry.keyword()));
            }
        }
        for register in &self.map.registers {
            if let Ok(field) = register.field("out_of_turn").or(register.field("framing")) {
                let word = self.connection.port().read(register.address)?;
                split.extend((field.decode(word) == 1).then(|| register.name.clone()));
            }
        }
        let finding = format!("out of turn: {split:?}");
        self.checks.push(Check::new("fed frames split no others", split.is_empty(), finding));
        Ok(())
    }

    /// Holds the source up with a half-fed frame.
    fn overrun(&mut self) -> Result<()> {
        let (params, period) = (self.params, f64::from(self.params.stimulator.sample_cycles()));
        let source = if params.pins == Pins::Parallel { Source::Artifact } else { Source::Pins };
        if params.channels() == 1 || (source == Source::Artifact && !params.has_artifact_source) {
            return Ok(());
        }
        let unhindered = self.driver().take_overruns()?;
        self.feed_between_frames(source)?;
        self.driver().select(source)?;
        self.map.write(self.connection.port(), "entry", 0, &[])?;
        self.port().write(FEED, 0)?;
        let turn = self.port().read(TURN)?;
        self.checks.push(Check::equal("a half-fed frame shows its next channel", &[turn], &[1]));
        self.wait(2.0 * period)?;
        self.map.write(self.connection.port(), "overruns", 0, &[])?;
        let cleared = self.port().now();
        self.wait(20.0 * period)?;
        let counted = self.map.read(self.connection.port(), "overruns", 0, "frames")?;
        let strobes = ((self.port().now() - cleared) * params.rate_hz()).min(255.0);
        self.driver().select(Source::Off)?;
        Streams::finish_frame(self.port(), params.buffer)?;
        let passed = unhindered == 0 && (20.0..strobes + 3.0).contains(&(counted as f64));
        let finding = format!("{unhindered} at full speed, and {counted} in {strobes:.0} periods");
        self.checks.push(Check::new(
            "frames are skipped, and counted, only if held up",
            passed,
            finding,
        ));
        Ok(())
    }
}

impl Connection<'_> {
    fn port(&mut self) -> &mut dyn Port {
        match self {
            Connection::Uart(host) => host,
            Connection::Other(rig) => rig,
        }
    }
}

impl Params {
    /// The frames by which the canceller lags, even in bypass.
    fn lag_frames(&self) -> usize {
        let cancellers = self.chain.stages().filter(|(stage, _)| *stage <= Stage::Blanking);
        cancellers.filter_map(|(_, core)| Some(core.throughput()?.delay_frames)).sum()
    }
}

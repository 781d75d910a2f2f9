//! A random host: programs, commits, starts, stops, faults and resets at any moment.

mod guards;
mod rig;
mod settings;
mod steering;

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

use self::rig::Rig;
use self::settings::{plain_settings, random_settings};
use super::params::{MAX_ENGINES, Params};
use super::registers::*;
use super::settings::{STEPS, Settings, WORDS};
use super::{Stimulator, closed_loop};
use crate::verify::{Check, Effort};

/// The period of [`plain_settings`].
const PLAIN_TICKS: u32 = 6;

pub fn run(design: &Stimulator, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
    let params = &design.params;
    let slowness = if design.spi.is_some() { 2 } else { 1 };
    let (cycles, ticks) = match effort {
        Effort::Brief => (30_000, 60),
        Effort::Full => (slowness * 1_000_000, 4_000),
    };
    let budget = sim.cycle() + u64::max(cycles, ticks * u64::from(params.tick_cycles));
    let seed = u64::from(params.tick_cycles) << 8 | params.engines as u64;
    let rig = Rig::new(design, sim, ChaCha8Rng::seed_from_u64(seed));
    let mut host =
        RandomHost { params, rig, brief_run: effort == Effort::Brief, commits: 0, stops: 0 };
    let mut outcome = host.open();
    while outcome.is_ok() && host.rig.sim.cycle() < budget {
        outcome = host.act();
    }
    if effort == Effort::Full && params.electrodes > 0 {
        outcome = outcome.and_then(|()| host.visit_electrodes());
    }
    if effort == Effort::Full {
        outcome = outcome.and_then(|()| host.try_guards());
    }
    let (cycles, RandomHost { rig, commits, stops, .. }) = (host.rig.sim.cycle(), &host);
    let finding = match &outcome {
        Ok(()) => {
            format!("{} pulses, {commits} commits, {stops} stops, {cycles} cycles", rig.pulses)
        }
        Err(error) => format!("cycle {cycles}: {error:#}"),
    };
    let passed = outcome.is_ok() && rig.pulses > 0;
    let name = "RTL equals the behavioural model in every cycle";
    let mut checks = vec![Check::new(name, passed, finding)];
    if params.has_closed_loop() {
        let mut bare =
            design.spi.map(|_| anyhow::Ok(Simulator::new(&params.module()?)?)).transpose()?;
        checks.push(steering::run(params, bare.as_mut().unwrap_or(sim), effort));
    }
    Ok(checks)
}

struct RandomHost<'a> {
    params: &'a Params,
    rig: Rig<'a>,
    /// There are few ticks to spend, so everything is short.
    brief_run: bool,
    commits: u32,
    stops: u32,
}

impl RandomHost<'_> {
    /// One plain pulse, begun while the shadow is still being cleared. Then work for every engine.
    fn open(&mut self) -> Result<()> {
        let last = self.params.engines - 1;
        self.start_plain(last)?;
        if self.rig.design.spi.is_none() {
            (0..last).try_for_each(|engine| self.load_random(engine))?;
        }
        self.arm_and_start()
    }

    fn start_plain(&mut self, engine: usize) -> Result<()> {
        self.load(engine, &plain_settings(self.params, [0; 2]))?;
        self.rig.write(CONTROL, 1)?;
        self.rig.write(RUN, 1 << engine)?;
        self.wait(PLAIN_TICKS)
    }

    /// Pulses on every electrode in every sense mode, which chance would be slow to reach.
    fn visit_electrodes(&mut self) -> Result<()> {
        self.rig.reset()?;
        self.start_plain(0)?;
        let count = self.params.electrodes as u32;
        for round in 0..4 {
            for electrode in 0..count {
                self.rig.write(SENSE_MODE + electrode, (electrode + round) % 4)?;
            }
            for first in (0..count).step_by(2) {
                let pair = [0, 1].map(|side| ((first + side + round) % count) as u8);
                self.load(0, &plain_settings(self.params, pair))?;
                self.wait(2 * PLAIN_TICKS)?;
            }
            for forced in [1, 0] {
                self.rig.write(SENSING, forced << UPPER | 1)?;
                self.wait(PLAIN_TICKS)?;
            }
        }
        Ok(())
    }

    fn act(&mut self) -> Result<()> {
        let (engine, word) = (self.below(self.params.engines as u32), self.rig.rng.r#gen::<u32>());
        let electrode = self.below(self.params.electrodes as u32 + 1);
        match self.below(100) {
            0..20 => self.load_random(engine as usize),
            20..32 => self.arm_and_start(),
            32..44 => self.wait_up_to(if self.brief_run { 4 } else { 60 }),
            44..49 => self.stop(word),
            49..53 => self.cut(word),
            53..61 => self.poke_shadow(word),
            61..66 => {
                self.rig.read(word_address(ACTIVE, engine as usize, word as usize % 20)).map(drop)
            }
            66..68 => self.rig.read(DELIVERED + engine).map(drop),
            68..78 => (0..8).try_for_each(|n| self.rig.read((word % 8 + n) % 8).map(drop)),
            78..82 => self.rig.write(SENSING, word & !(word >> 1 & 1 << UPPER)),
            82..90 => self.set_sense_modes(electrode),
            90..93 => self.let_watchdog_expire(word),
            93..96 => self.rig.write(FAULTS, word),
            _ => self.stray(word),
        }?;
        let pause = self.below(4);
        self.rig.run(pause.into())
    }

    fn below(&mut self, bound: u32) -> u32 {
        self.rig.rng.gen_range(0..bound)
    }

    fn wait(&mut self, ticks: u32) -> Result<()> {
        self.rig.run(u64::from(ticks) * u64::from(self.params.tick_cycles))
    }

    fn wait_up_to(&mut self, ticks: u32) -> Result<()> {
        let cycles = self.below(ticks * self.params.tick_cycles);
        self.rig.run(cycles.into())
    }

    /// Writes what differs from the shadow, and commits.
    fn load(&mut self, engine: usize, settings: &Settings) -> Result<()> {
        for (place, word) in settings.words() {
            if self.rig.model.shadows[engine][place] != word {
                self.rig.write(word_address(DRAFT, engine, place), word)?;
            }
        }
        self.commits += 1;
        self.rig.write(COMMIT + engine as u32, 1)
    }

    fn load_random(&mut self, engine: usize) -> Result<()> {
        let settings = random_settings(&mut self.rig.rng, self.params, engine, self.brief_run);
        self.load(engine, &settings)?;
        self.rig.read(FAULTS).map(drop)
    }

    fn arm_and_start(&mut self) -> Result<()> {
        if !self.rig.model.armed {
            self.rig.write(FAULTS, u32::MAX)?;
            self.rig.write(CONTROL, 1)?;
        }
        let engines = self.below(1 << UPPER) | self.below(1 << UPPER) | self.below(1 << UPPER);
        self.rig.write(RUN, engines)
    }

    /// A stop, which a start may chase.
    fn stop(&mut self, word: u32) -> Result<()> {
        self.stops += 1;
        self.rig.write(RUN, word)?;
        if self.below(2) == 0 { self.rig.write(RUN, word >> UPPER) } else { Ok(()) }
    }

    /// Each host_port to cut the current, and an attempt to arm again too soon.
    fn cut(&mut self, word: u32) -> Result<()> {
        self.stops += 1;
        self.wait_up_to(1)?;
        match self.below(9) {
            0..2 => self.rig.write(CONTROL, word & !1)?,
            2..4 => self.rig.write(EMERGENCY, word | 1)?,
            4..6 => {
                self.rig.inputs.emergency_stop = true;
                self.rig.run(1 + u64::from(word % 3))?;
                self.rig.inputs.emergency_stop = false;
            }
            6..8 => self.rig.break_link()?,
            _ => return self.reset_during_commit(),
        }
        self.rig.write(CONTROL, 1)?;
        self.wait_up_to(8)?;
        self.rig.read(FAULTS)?;
        self.rig.write(CONTROL, 1)?;
        self.arm_and_start()
    }

    fn reset_during_commit(&mut self) -> Result<()> {
        if self.rig.design.spi.is_none() {
            self.rig.inputs.request = Some(Request { address: COMMIT, write: Some(1) });
            let cycles = self.below(12);
            self.rig.run(cycles.into())?;
        }
        self.rig.reset()?;
        let word = self.below(1 << 10);
        self.rig.read(DRAFT + word)?;
        self.rig.read(ACTIVE + word)?;
        self.open()
    }

    /// Any bits into any word of a shadow, read back and then undone.
    fn poke_shadow(&mut self, word: u32) -> Result<()> {
        let engine = self.below(self.params.engines as u32 + 1) as usize % MAX_ENGINES;
        let places = [STEPS, WORDS][self.below(2) as usize];
        let address = word_address(DRAFT, engine, self.below(places as u32) as usize);
        let before = self.rig.read(address)?;
        self.rig.write(address, word)?;
        self.rig.read(address)?;
        self.rig.write(address, before)
    }

    fn set_sense_modes(&mut self, first: u32) -> Result<()> {
        let count = if self.rig.design.spi.is_some() { 2 } else { 16 };
        for electrode in first..first + count {
            let (address, mode) =
                (SENSE_MODE + electrode % (self.params.electrodes as u32 + 1), self.below(8));
            self.rig.read(address)?;
            self.rig.write(address, mode)?;
        }
        Ok(())
    }

    /// A short timeout that is fed for a while, and then not.
    fn let_watchdog_expire(&mut self, word: u32) -> Result<()> {
        let timeout = if self.brief_run { 1 } else { word % 6 };
        self.rig.write(WATCHDOG, timeout)?;
        self.wait_up_to(if self.brief_run { 2 } else { 20 })?;
        self.rig.write(FEED, word >> 8)?;
        self.wait((timeout << WATCHDOG_SHIFT) + 1)?;
        self.rig.write(FAULTS, word >> 16)?;
        self.rig.write(RUN, 1)?;
        let long = 1 << self.below(16);
        self.rig.write(WATCHDOG, if long < 16 { word } else { long | 1 })
    }

    /// An access one bit away from a register that does something.
    fn stray(&mut self, word: u32) -> Result<()> {
        let near = [CONTROL, EMERGENCY, FEED, WATCHDOG, SENSING, COMMIT, SENSE_MODE, ACTIVE];
        let address = near[self.below(8) as usize] ^ 1 << self.below(ADDRESS_WIDTH);
        if self.params.has_closed_loop() && closed_loop::ADDRESSES.contains(&address) {
            return Ok(());
        }
        if !(DRAFT..ACTIVE).contains(&address) && !(CEILINGS..COMMIT).contains(&address) {
            self.rig.write(address, word)?;
        }
        self.rig.read(address).map(drop)
    }
}

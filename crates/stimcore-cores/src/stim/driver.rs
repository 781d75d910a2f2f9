//! The host's side, over any bus.

use anyhow::{Result, bail, ensure};
use stimcore_hdl::Enumeration;
use stimcore_hdl::registers::{Bus, Writes};

use super::params::Params;
use super::program::Compiled;
use super::registers::{self as at, Fault, UPPER, word_address};
use super::settings::{Settings, WORDS};

const COMMIT_FAULTS: [Fault; 3] = [Fault::Amplitude, Fault::PhaseCharge, Fault::NetCharge];

/// What the stimulator is doing. Masks have a bit for each engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Current may flow.
    pub armed: bool,
    /// Engines that have been started and have not stopped.
    pub running: u16,
    /// Engines with an accepted commit that is not active yet.
    pub pending: u16,
}

/// Drives one stimulator. Where the hardware may refuse, it checks, and says why.
pub struct Driver<'a> {
    params: &'a Params,
    bus: &'a mut dyn Bus,
    base: u32,
}

impl<'a> Driver<'a> {
    /// For a stimulator whose registers start at address zero.
    pub fn new(params: &'a Params, bus: &'a mut dyn Bus) -> Self {
        Self { params, bus, base: 0 }
    }

    /// For one whose registers start at `base`.
    pub fn at(self, base: u32) -> Self {
        Self { base, ..self }
    }

    /// Writes and commits a program. It neither arms nor starts anything.
    pub fn load(&mut self, program: &Compiled) -> Result<()> {
        ensure!(program.params() == self.params, "the program was compiled for another design");
        self.send_commits(&program.writes())
    }

    /// Replaces one engine's settings, from its next pulse on.
    pub fn commit(&mut self, engine: usize, settings: &Settings) -> Result<()> {
        self.check_engine(engine)?;
        settings.check(self.params)?;
        self.send_commits(&Writes(commit_writes(self.params, engine, settings).collect()))
    }

    /// Reads back the settings in force. They are all zero before the first commit.
    pub fn active(&mut self, engine: usize) -> Result<Settings> {
        self.check_engine(engine)?;
        // A swap in the middle would mix two sets.
        ensure!(
            self.status()?.pending >> engine & 1 == 0,
            "engine {engine} is about to change its settings; read them after its pulse"
        );
        let mut words = [0; WORDS];
        for (place, word) in words.iter_mut().enumerate() {
            *word = self.read(word_address(at::ACTIVE, engine, place))?;
        }
        Ok(Settings::from_words(&words))
    }

    /// Lets current flow, and starts the watchdog.
    pub fn arm(&mut self) -> Result<()> {
        self.order(at::CONTROL, 1, "the stimulator did not arm: an engine may still be recovering")
    }

    /// Cuts any current at once, and runs charge recovery.
    pub fn disarm(&mut self) -> Result<()> {
        self.write(at::CONTROL, 0)
    }

    /// As [`disarm`](Self::disarm), with a fault that must be cleared before arming again.
    pub fn emergency_stop(&mut self) -> Result<()> {
        self.write(at::EMERGENCY, 1)
    }

    /// Starts the engines of a mask, all in the same tick.
    pub fn start(&mut self, engines: u16) -> Result<()> {
        self.check_engine(engines.checked_ilog2().unwrap_or(0) as usize)?;
        self.order(at::RUN, engines.into(), "an engine did not start: load it, and arm first")
    }

    /// Stops the engines of a mask, each after any pulse under way.
    pub fn stop(&mut self, engines: u16) -> Result<()> {
        self.write(at::RUN, u32::from(engines) << UPPER)
    }

    /// Restarts the watchdog.
    pub fn feed_watchdog(&mut self) -> Result<()> {
        self.write(at::FEED, 1)
    }

    /// What it is doing. If it is armed with no engine running, no fault stopped them.
    pub fn status(&mut self) -> Result<Status> {
        // In this order, or a fault between the two reads would look like the end of a train.
        let status = self.read(at::STATUS)?;
        let armed = self.read(at::CONTROL)? == 1;
        Ok(Status { armed, running: status as u16, pending: (status >> UPPER) as u16 })
    }

    /// The faults that are flagged.
    pub fn faults(&mut self) -> Result<Vec<Fault>> {
        let flags = self.read(at::FAULTS)?;
        let all = Fault::VARIANTS.iter().map(|&(fault, _)| fault);
        Ok(all.filter(|&fault| flags >> fault as u32 & 1 == 1).collect())
    }

    /// Clears these faults, unless their cause lasts.
    pub fn clear_faults(&mut self, faults: &[Fault]) -> Result<()> {
        self.write(at::FAULTS, faults.iter().fold(0, |flags, &fault| flags | 1 << fault as u32))
    }

    fn send_commits(&mut self, writes: &Writes) -> Result<()> {
        self.clear_faults(&COMMIT_FAULTS)?;
        writes.0.iter().try_for_each(|&(address, word)| self.write(address, word))?;
        let mut faults = self.faults()?;
        faults.retain(|fault| COMMIT_FAULTS.contains(fault));
        ensure!(faults.is_empty(), "{}", Fault::explain(&faults).trim_start());
        Ok(())
    }

    /// A write that the hardware may ignore.
    fn order(&mut self, address: u32, word: u32, refusal: &str) -> Result<()> {
        self.clear_faults(&[Fault::Refused])?;
        self.write(address, word)?;
        let mut faults = self.faults()?;
        if faults.contains(&Fault::Refused) {
            faults.retain(|fault| fault.bars_arming());
            match faults.is_empty() {
                true => bail!("{refusal}"),
                false => bail!("the stimulator refused.{}", Fault::explain(&faults)),
            }
        }
        Ok(())
    }

    fn check_engine(&self, engine: usize) -> Result<()> {
        let last = self.params.engines - 1;
        ensure!(engine <= last, "an engine must be 0 to {last}, not {engine}");
        Ok(())
    }

    fn read(&mut self, address: u32) -> Result<u32> {
        self.bus.read(self.base + address)
    }

    fn write(&mut self, address: u32, word: u32) -> Result<()> {
        self.bus.write(self.base + address, word)
    }
}

/// The writes that fill an engine's shadow registers and commit them.
pub(super) fn commit_writes(
    params: &Params,
    engine: usize,
    settings: &Settings,
) -> impl Iterator<Item = (u32, u32)> + use<> {
    let masks = at::word_masks(params);
    let words = settings.words().into_iter().filter(move |&(place, _)| masks[place] != 0);
    let draft = words.map(move |(place, word)| (word_address(at::DRAFT, engine, place), word));
    draft.chain([(at::COMMIT + engine as u32, 1)])
}

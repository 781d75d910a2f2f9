//! The host's side, over any bus.

use anyhow::{Context, Result, bail, ensure};
use stimcore_hdl::registers::{Bus, Writes};
use stimcore_hdl::{Bundle, Enumeration};

use super::Fault;
use super::ceilings::Ceilings;
use super::closed_loop::{self, TriggerSource};
use super::params::Params;
use super::program::Compiled;
use super::registers::{self as at, UPPER, word_address};
use super::settings::{RAMP_TICKS, SECOND_ELECTRODE, Settings, Start, WORDS, Word, mode};

const COMMIT_FAULTS: [Fault; 4] =
    [Fault::Amplitude, Fault::PhaseCharge, Fault::NetCharge, Fault::StartMode];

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
        let parts = program.engines().iter().map(|part| (part.engine, &part.settings));
        self.admit(parts)?;
        self.keep_steering(program)?;
        self.send_commits(&program.writes())
    }

    /// Replaces one engine's settings, from its next pulse on. To move it between command and
    /// trigger, stop it first.
    pub fn commit(&mut self, engine: usize, settings: &Settings) -> Result<()> {
        self.check_engine(engine)?;
        settings.check(self.params)?;
        self.admit([(engine, settings)])?;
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
        self.keep_apart(engines)?;
        self.order(at::RUN, engines.into(), "an engine did not start: load it, and arm first")
    }

    /// Stops the engines of a mask, each after any pulse under way, or at the end of its ramp.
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

    /// The pulses that an engine has begun since reset, modulo two to the `timer_bits`. `None` for
    /// hardware from before the monitor, which does not count them.
    pub fn delivered(&mut self, engine: usize) -> Result<Option<u32>> {
        self.check_engine(engine)?;
        let counts = self.has_monitor()?;
        counts.then(|| self.read(at::DELIVERED + engine as u32)).transpose()
    }

    /// The longest that a running engine's ramp can keep it going after a stop.
    pub fn ramp_seconds(&mut self) -> Result<f64> {
        let (running, mut longest) = (self.status()?.running, 0);
        for engine in (0..self.params.engines).filter(|engine| running >> engine & 1 == 1) {
            longest = longest.max(self.active_word(engine, Word::Mode)? >> mode::RAMP);
        }
        Ok(f64::from(longest) * f64::from(RAMP_TICKS) / self.params.tick_hz())
    }

    /// How many more entries of a list the queue can take.
    pub fn queue_room(&mut self) -> Result<usize> {
        Ok(self.params.queue_depth().saturating_sub(self.read(closed_loop::QUEUED)? as usize))
    }

    /// Whether the loop's detector has had good samples since its engines were started.
    pub fn is_loop_live(&mut self) -> Result<bool> {
        Ok(self.read(closed_loop::LOOP_STATUS)? & 1 == 1)
    }

    /// Masks of the engines that follow the detector, and of those that follow a list.
    pub fn steered(&mut self) -> Result<(u16, u16)> {
        let (mut loops, mut lists) = (0, 0);
        for engine in (0..self.params.engines).filter(|_| self.params.has_closed_loop()) {
            let source = self.read(closed_loop::TRIGGER_SOURCE + engine as u32)?;
            loops |= u16::from(source == TriggerSource::Detector as u32) << engine;
            lists |= u16::from(source == TriggerSource::List as u32) << engine;
        }
        Ok((loops, lists))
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

    /// Older hardware reads zero here. A ceiling of zero that was written has its bit `locked`.
    fn has_monitor(&mut self) -> Result<bool> {
        Ok(self.read(at::CEILINGS)? != 0)
    }

    /// Before anything is written, refuses what would trip the monitor, and what hardware without
    /// one would get wrong.
    fn admit<'s>(&mut self, parts: impl IntoIterator<Item = (usize, &'s Settings)>) -> Result<()> {
        if !self.has_monitor()? {
            return parts
                .into_iter()
                .try_for_each(|(engine, new)| self.admit_unguarded(engine, new));
        }
        let words = (at::CEILINGS..).take(Ceilings::OPEN.fields().len()).map(|at| self.read(at));
        let mut words = words.collect::<Result<Vec<_>>>()?.into_iter();
        let ceilings = Ceilings::OPEN.map(|_, _| words.next().unwrap_or(0) & !(1 << at::LOCKED));
        parts.into_iter().try_for_each(|(engine, settings)| {
            let name = |_: &str, register: &str| format!("the register ceiling_{register}");
            ceilings.admit(self.params, settings, name).with_context(|| format!("engine {engine}"))
        })
    }

    /// The loop and the queue are shared, and a running engine keeps its source.
    fn keep_steering(&mut self, program: &Compiled) -> Result<()> {
        if !self.params.has_closed_loop() {
            return Ok(());
        }
        let ((loops, lists), running) = (self.steered()?, self.status()?.running);
        let has_list = !program.entries().is_empty();
        let mut affected = program.engine_mask() & (loops | lists);
        affected |= if program.has_loop() { loops } else { 0 } | if has_list { lists } else { 0 };
        let steered = program.engines().iter().filter(|part| part.source != TriggerSource::Pin);
        let affected = steered.fold(affected, |mask, part| mask | 1 << part.engine) & running;
        ensure!(
            affected == 0,
            "engine {} is running, and a loop or a list is changed only while it is not; stop it",
            affected.trailing_zeros()
        );
        Ok(())
    }

    fn admit_unguarded(&mut self, engine: usize, settings: &Settings) -> Result<()> {
        ensure!(
            settings.ramp == 0,
            "this hardware was built before ramps, and would start at full amplitude; build it \
             again, or remove ramp_ms"
        );
        let status = self.status()?;
        if status.armed && status.running >> engine & 1 == 1 {
            let start = Start::shape().wrap(self.active_word(engine, Word::Mode)?.into());
            let keeps = (start == Start::Command.code()) == (settings.start == Start::Command);
            ensure!(keeps, Fault::StartMode.meaning());
        }
        Ok(())
    }

    /// The hardware would trip, and so cut the engines that are running already.
    fn keep_apart(&mut self, starting: u16) -> Result<()> {
        if self.params.electrodes == 0 {
            return Ok(());
        }
        // This read waits for a scan, at which an idle engine takes a commit that is pending.
        self.active_word(0, Word::Electrodes)?;
        let (status, mut users) = (self.status()?, Vec::new());
        let known = (starting | status.running) & !status.pending;
        for engine in (0..self.params.engines).filter(|engine| known >> engine & 1 == 1) {
            let word = self.active_word(engine, Word::Electrodes)?;
            // Two sides on electrode 0 is what an engine with no settings reads.
            let pair =
                [word as u8, (word >> SECOND_ELECTRODE) as u8].into_iter().filter(|_| word != 0);
            for electrode in pair {
                if let Some((other, _)) =
                    users.iter().find(|&&(e, n)| e != engine && n == electrode)
                {
                    bail!(
                        "engines {other} and {engine} share electrode {electrode}; run one at a time"
                    );
                }
                users.push((engine, electrode));
            }
        }
        Ok(())
    }

    fn active_word(&mut self, engine: usize, word: Word) -> Result<u32> {
        self.read(word_address(at::ACTIVE, engine, word as usize))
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

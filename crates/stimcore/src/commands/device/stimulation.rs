//! Stimulation that lasts only while this process looks after it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Error, Result, anyhow, bail, ensure};
use signal_hook::consts::{SIGINT, SIGTERM};
use stimcore_cores::link::Port;
use stimcore_cores::soc::{Driver, ListFeed, Params, Source};
use stimcore_cores::stim::program::Compiled;
use stimcore_cores::stim::{Fault, Start};

use super::{Board, check_seconds, chips, say};

/// The time between two looks at the stimulator, unless its watchdog needs less.
const LOOK_SECONDS: f64 = 0.05;
/// The pause between two looks at the queue of a list, and the most entries sent at one.
const QUEUE_SECONDS: f64 = 0.002;
const QUEUE_ENTRIES: usize = 256;
/// How long a canceller may take to train before a loop starts.
const TRAINING_SECONDS: f64 = 60.0;
/// How long a last pulse may take before it is cut.
const STOP_SECONDS: f64 = 1.0;

/// Turns the first Ctrl-C into a request to finish. A second one ends the process.
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn watch() -> Result<Self> {
        let asked = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register_conditional_shutdown(signal, 1, asked.clone())?;
            signal_hook::flag::register(signal, asked.clone())?;
        }
        Ok(Self(asked))
    }

    pub fn came(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// A stimulator that is armed, with any engines that have been started.
pub struct Running {
    pub watchdog_seconds: Option<f64>,
    last_look: f64,
    list: Option<ListFeed>,
    has_loop: bool,
}

impl Running {
    /// Fails if a fault would keep the stimulator from arming.
    pub fn check_faults(board: &mut Board) -> Result<()> {
        let of_chips = chips::faults(&board.params, &mut board.host)?;
        ensure!(
            of_chips.is_empty(),
            "a fault is still flagged.{} Once it is safe, give --clear-faults",
            chips::explain(&of_chips)
        );
        let faults = board.driver().stimulator().faults()?;
        match faults.into_iter().find(|fault| fault.bars_arming()) {
            Some(fault) => bail!("{} Once it is safe, give --clear-faults", fault.meaning()),
            None => Ok(()),
        }
    }

    /// `program` is what the engines of `mask` hold, if it has just been loaded.
    pub fn begin(
        params: &Params,
        port: &mut dyn Port,
        mask: u16,
        program: Option<&Compiled>,
    ) -> Result<Self> {
        let (loops, lists) = Driver::new(params, port).stimulator().steered()?;
        let mut list = program.map(ListFeed::new);
        ensure!(
            list.is_some() || lists & mask == 0,
            "a list is streamed from its file, and is not kept in the device; give --program FILE"
        );
        list.as_mut().map(|list| list.top_up(params, port, usize::MAX)).transpose()?;
        let running = Self { list, has_loop: loops & mask != 0, ..Self::armed(params, port)? };
        let mut driver = Driver::new(params, port);
        let mut stimulator = driver.stimulator();
        stimulator.arm()?;
        stimulator.start(mask)?;
        say(&format!("stimulating with {}", engines(mask)));
        Ok(running)
    }

    /// For one that has no list to be fed.
    pub fn armed(params: &Params, port: &mut dyn Port) -> Result<Self> {
        let watchdog_seconds = Driver::new(params, port).watchdog_seconds()?;
        Ok(Self { watchdog_seconds, last_look: f64::NEG_INFINITY, list: None, has_loop: false })
    }

    pub fn read_watchdog(&mut self, params: &Params, port: &mut dyn Port) -> Result<()> {
        Self::armed(params, port).map(|now| self.watchdog_seconds = now.watchdog_seconds)
    }

    fn interval(&self) -> f64 {
        LOOK_SECONDS.min(self.watchdog_seconds.unwrap_or(f64::INFINITY) / 4.0)
    }

    /// Feeds any list, and the watchdog when it is time. Returns false once every train has ended.
    pub fn look_after(&mut self, params: &Params, port: &mut dyn Port) -> Result<bool> {
        self.list.as_mut().map(|list| list.top_up(params, port, QUEUE_ENTRIES)).transpose()?;
        if port.now() < self.last_look + self.interval() {
            return Ok(true);
        }
        self.last_look = port.now();
        let mut driver = Driver::new(params, port);
        let mut stimulator = driver.stimulator();
        stimulator.feed_watchdog()?;
        let status = stimulator.status()?;
        if !status.armed {
            return Err(stopped_by(params, port)?);
        }
        Ok(status.running != 0)
    }

    /// The longest that it should be left alone.
    fn pause(&self) -> f64 {
        let is_feeding = self.list.as_ref().is_some_and(|list| !list.is_done());
        (self.interval() / 4.0).min(if is_feeding { QUEUE_SECONDS } else { f64::INFINITY })
    }

    /// For when the time is up. Says if that cuts a list short, and fails if a loop is still
    /// waiting for its detector, which would look like a quiet brain.
    pub fn check_steering(&self, params: &Params, port: &mut dyn Port) -> Result<()> {
        let mut driver = Driver::new(params, port);
        let (_, lists) = driver.stimulator().steered()?;
        if lists != 0 && driver.stimulator().status()?.running & lists != 0 {
            eprintln!("note: the time was up before the end of the list; raise --seconds");
        }
        if !self.has_loop {
            return Ok(());
        }
        ensure!(
            driver.stimulator().is_loop_live()? || driver.stimulator().status()?.running == 0,
            "the loop never acted: its detector was bypassed, still settling, or without good \
             samples; check its channels, or raise --seconds"
        );
        Ok(())
    }

    /// Stops, and fails if a fault came first. One may have come since the last look.
    pub fn end(board: &mut Board) -> Result<()> {
        stop(board)?;
        let faults = board.driver().stimulator().faults()?;
        if faults.iter().any(|fault| fault.bars_arming()) {
            return Err(stopped_by(&board.params, &mut board.host)?);
        }
        Ok(())
    }
}

fn stopped_by(params: &Params, port: &mut dyn Port) -> Result<Error> {
    let of_chips = chips::explain(&chips::faults(params, port)?);
    let faults = Driver::new(params, port).stimulator().faults()?;
    Ok(anyhow!("stimulation was stopped.{of_chips}{}", Fault::explain(&faults)))
}

/// A train under way would go on with the new pulses, though no trigger had asked for them.
pub fn check_may_load(board: &mut Board, program: &Compiled) -> Result<()> {
    let triggered = program.engines().iter().filter(|part| part.settings.start != Start::Command);
    let mask = triggered.fold(0, |mask, part| mask | 1 << part.engine);
    let running = board.driver().stimulator().status()?.running & mask;
    ensure!(
        running == 0,
        "a triggered program cannot be loaded over running {}; give `stimcore device stop` first",
        engines(running)
    );
    Ok(())
}

/// Runs `program`, or else whatever the engines hold.
pub fn start(board: &mut Board, program: Option<&Compiled>, seconds: Option<f64>) -> Result<()> {
    seconds.map(check_seconds).transpose()?;
    let mask = match program {
        Some(program) => program.engine_mask(),
        None => board.driver().loaded_engines()?,
    };
    ensure!(mask != 0, "no program has been loaded; give --program FILE");
    Running::check_faults(board)?;
    let interrupt = Interrupt::watch()?;
    if board.driver().stimulator().steered()?.0 & mask != 0 {
        start_sensing(board, &interrupt)?;
    }
    let mut run = || {
        let Board { params, host, .. } = board;
        let mut running = Running::begin(params, host, mask, program)?;
        let end = host.now() + seconds.unwrap_or(f64::INFINITY);
        while running.look_after(params, host)? && host.now() < end && !interrupt.came() {
            host.wait((end - host.now()).clamp(0.0, running.pause()))?;
        }
        if interrupt.came() { Ok(()) } else { running.check_steering(params, host) }
    };
    run().and(Running::end(board))?;
    say("stopped and disarmed");
    Ok(())
}

/// A loop needs samples, and a canceller that has trained on a quiet signal.
fn start_sensing(board: &mut Board, interrupt: &Interrupt) -> Result<()> {
    if board.driver().source()? == Source::Off {
        board.driver().sense(Source::Pins)?;
    }
    let end = board.host.now() + TRAINING_SECONDS;
    loop {
        // Until frames have passed, the canceller's status is of the time before.
        board.host.wait(2.0 / board.params.rate_hz() + QUEUE_SECONDS)?;
        ensure!(!interrupt.came(), "interrupted before the loop had started");
        if !board.driver().is_training()? {
            return Ok(());
        }
        ensure!(board.host.now() < end, "the canceller is still training, so no loop was started");
    }
}

/// Engines that have been told to stop, until this time at the latest.
pub struct Stopping(f64);

impl Stopping {
    pub fn begin(board: &mut Board) -> Result<Self> {
        let all = u16::MAX >> (16 - board.params.stimulator().engines());
        board.driver().stimulator().stop(all)?;
        let ramp_seconds = board.driver().stimulator().ramp_seconds()?;
        Ok(Self(board.host.now() + ramp_seconds + STOP_SECONDS))
    }

    /// Disarms once they have stopped, and says whether it did.
    pub fn is_over(&self, board: &mut Board, feeds_watchdog: bool) -> Result<bool> {
        // Before the status is read, so that a host that is held up does not give up too soon.
        let is_late = board.host.now() >= self.0;
        let mut driver = board.driver();
        if feeds_watchdog {
            driver.stimulator().feed_watchdog()?;
        }
        if driver.stimulator().status()?.running != 0 {
            if !is_late {
                return Ok(false);
            }
            eprintln!("caution: a pulse had not ended after {STOP_SECONDS} s, and was cut short");
        }
        // A front-end chip is still delivering the end of the pulse.
        if let Some(chips) = board.params.front_end() {
            board.host.wait(chips.delay_us() / 1e6)?;
        }
        board.driver().stimulator().disarm().map(|()| true)
    }
}

/// Lets a ramp or a pulse under way end, since cutting it would leave charge.
pub fn stop(board: &mut Board) -> Result<()> {
    let stopping = Stopping::begin(board)?;
    while !stopping.is_over(board, true)? {
        board.host.wait(QUEUE_SECONDS)?;
    }
    Ok(())
}

/// The engines of a mask.
pub fn numbers(mask: u16) -> Vec<u32> {
    (0..u16::BITS).filter(|n| mask >> n & 1 == 1).collect()
}

/// The same in words.
pub fn engines(mask: u16) -> String {
    let numbers: Vec<String> = numbers(mask).iter().map(u32::to_string).collect();
    match numbers.len() {
        0 => "none".into(),
        1 => format!("engine {}", numbers[0]),
        _ => format!("engines {}", numbers.join(", ")),
    }
}

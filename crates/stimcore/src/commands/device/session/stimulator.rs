//! Arming, starting and stopping, and what becomes of stimulation that nobody attends.

use anyhow::{Result, ensure};
use stimcore_cores::link::Port;
use stimcore_cores::soc::Source;

use super::Session;
use crate::commands::device::chips;
use crate::commands::device::link::Feed;
use crate::commands::device::stimulation::{Running, Stopping, engines};

/// The longest silence of whoever attends: at least this, and this if the watchdog is off.
const LEAST_PATIENCE_SECONDS: f64 = 0.5;
const USUAL_PATIENCE_SECONDS: f64 = 1.0;

pub enum Stimulation {
    Disarmed,
    Armed(Running),
    Stopping(Stopping),
}

impl Session {
    /// How long whoever attends may be silent while the stimulator is armed.
    pub fn patience_seconds(&self) -> f64 {
        let watchdog = match &self.stimulation {
            Stimulation::Armed(running) => running.watchdog_seconds,
            _ => None,
        };
        watchdog.map_or(USUAL_PATIENCE_SECONDS, |seconds| seconds.max(LEAST_PATIENCE_SECONDS))
    }

    pub fn is_armed(&self) -> bool {
        !matches!(self.stimulation, Stimulation::Disarmed)
    }

    /// Fails if one is flagged that would keep the stimulator from arming.
    pub fn check_faults(&mut self) -> Result<()> {
        Running::check_faults(&mut self.board)
    }

    pub(super) fn ensure_disarmed(&self, doing: &str) -> Result<()> {
        ensure!(!self.is_armed(), "stop the stimulator before {doing}");
        Ok(())
    }

    pub(super) fn look_after(&mut self, is_attending: bool) -> Result<()> {
        let (board, address) = (&mut self.board, self.feed_address);
        // Over USB, an order or a survey can outlast the watchdog.
        board.host.feed = match &self.stimulation {
            Stimulation::Armed(running) if is_attending => {
                let (interval, last) = (running.watchdog_seconds, board.host.now());
                interval.map(|seconds| Feed { address, interval: seconds / 4.0, last })
            }
            _ => None,
        };
        match &mut self.stimulation {
            Stimulation::Disarmed => {}
            Stimulation::Armed(_) if !is_attending => {
                self.stop()?;
                let why = "Stimulation was stopped, since the page in control closed or froze.";
                self.news.notices.push((why.into(), false));
            }
            Stimulation::Armed(running) => {
                let Err(error) = running.look_after(&board.params, &mut board.host) else {
                    return Ok(());
                };
                if board.driver().stimulator().status()?.armed {
                    return Err(error);
                }
                self.stimulation = Stimulation::Disarmed;
                self.note("disarmed by the device");
                self.news.notices.push((format!("{error:#}"), false));
            }
            // Without its feed, the watchdog does not wait for the end of a ramp.
            Stimulation::Stopping(stopping) => {
                if stopping.is_over(board, is_attending)? {
                    self.stimulation = Stimulation::Disarmed;
                    self.looked = None;
                }
            }
        }
        Ok(())
    }

    /// Takes up a stimulator that something else has armed, or whose watchdog it has changed.
    pub(super) fn adopt(&mut self) -> Result<()> {
        let board = &mut self.board;
        if !board.driver().stimulator().status()?.armed {
            return Ok(());
        }
        match &mut self.stimulation {
            Stimulation::Disarmed => {
                let running = Running::armed(&board.params, &mut board.host)?;
                self.stimulation = Stimulation::Armed(running);
            }
            Stimulation::Armed(running) => running.read_watchdog(&board.params, &mut board.host)?,
            Stimulation::Stopping(_) => {}
        }
        Ok(())
    }

    pub(super) fn arm(&mut self) -> Result<()> {
        ensure!(!matches!(self.stimulation, Stimulation::Stopping(_)), "it is still stopping");
        let faults = chips::faults(&self.board.params, &mut self.board.host)?;
        ensure!(faults.is_empty(), "a fault is still flagged.{}", chips::explain(&faults));
        self.board.driver().stimulator().arm()?;
        self.note("armed");
        self.adopt()
    }

    pub(super) fn start(&mut self) -> Result<()> {
        ensure!(matches!(self.stimulation, Stimulation::Armed(_)), "arm the stimulator first");
        let (board, program) = (&mut self.board, self.loaded.program.as_ref());
        let mask = match program {
            Some(program) => program.engine_mask(),
            None => board.driver().loaded_engines()?,
        };
        ensure!(mask != 0, "load a program first");
        ensure!(board.driver().stimulator().status()?.running & mask == 0, "it is running already");
        ensure!(
            board.driver().source()? == Source::Off || !board.driver().is_training()?,
            "the canceller is still training on the quiet signal; start in a moment"
        );
        // Loading empties the queue of whatever a list left there.
        if let Some(program) = program.filter(|program| !program.list_files().is_empty()) {
            board.driver().load(program)?;
        }
        let running = Running::begin(&board.params, &mut board.host, mask, program)?;
        self.stimulation = Stimulation::Armed(running);
        self.note(&format!("started {}", engines(mask)));
        Ok(())
    }

    /// After the pulse or the ramp.
    pub(super) fn stop(&mut self) -> Result<()> {
        if !matches!(self.stimulation, Stimulation::Stopping(_)) {
            let was_armed = self.is_armed();
            self.stimulation = Stimulation::Stopping(Stopping::begin(&mut self.board)?);
            if was_armed {
                self.note("stopped");
            }
        }
        Ok(())
    }

    /// At once, even within a pulse.
    pub(super) fn cut(&mut self) -> Result<()> {
        self.board.driver().stimulator().disarm()?;
        self.stimulation = Stimulation::Disarmed;
        self.note("cut");
        Ok(())
    }
}

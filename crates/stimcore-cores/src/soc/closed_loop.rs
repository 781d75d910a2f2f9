//! A program's loop and lists on a system: the detector's settings, the delays, and the queue.

use anyhow::{Context, Result, ensure};
use stimcore_hdl::registers::Writes;

use super::params::Pins;
use super::registers::STIMULATOR;
use super::{Driver, Params, Stage, loop_review};
use crate::detector;
use crate::link::Port;
use crate::rhs2116::CODE_UV;
use crate::stim::Program;
use crate::stim::program::Compiled;

impl Params {
    /// As [`Program::compile`], and also fits any loop to the detector. A phase is advanced by the
    /// whole delay from the converter to the current.
    pub fn compile(&self, program: &Program) -> Result<Compiled> {
        let mut compiled = program.compile(&self.stimulator)?;
        let Some((settings, acting_s)) = program.detector().zip(compiled.latency_seconds()) else {
            return Ok(compiled);
        };
        let stage = self.chain.params::<detector::Params>();
        let stage = stage.context("a loop needs a system with \"detector\": true")?;
        let ahead = self.chain.stages().take(self.chain.before(Stage::Detector));
        let lag: usize = ahead.filter_map(|(_, core)| Some(core.throughput()?.delay_frames)).sum();
        let cycles = self.decision_cycles(settings) + self.pulse_delay_cycles();
        // A front-end chip converts its channels in turn, through the period before the strobe.
        let frames = lag as f64 + self.front_end.map_or(0.0, |_| 0.5);
        let delay_s = frames / self.rate_hz() + cycles as f64 / self.clock_hz + acting_s;
        let warnings = loop_review::assess(self, settings, &compiled).context("loop.detector")?;
        compiled.add_review(loop_review::figures(settings), warnings);
        let writes = self.scaled(settings).writes(stage, delay_s).context("loop.detector")?;
        compiled.fit_detector(writes, delay_s);
        Ok(compiled)
    }

    /// The driver of its detector, for these settings.
    pub fn detector(&self, settings: &detector::Settings) -> Result<detector::Driver> {
        let stage = self.chain.link(Stage::Detector).zip(self.chain.params());
        let (link, stage) = stage.context("this design has no detector")?;
        detector::Driver::new(stage, link.row.base, self.scaled(settings))
    }

    /// With the size of a code, if the system knows it.
    fn scaled(&self, settings: &detector::Settings) -> detector::Settings {
        let mut settings = settings.clone();
        settings.uv_per_code = settings.uv_per_code.or(self.front_end.map(|_| CODE_UV));
        settings
    }

    /// From the stimulator's own pins to the current.
    pub(super) fn pulse_delay_cycles(&self) -> u64 {
        let chips = self.front_end.filter(|_| self.pins == Pins::Rhs2116);
        chips.map_or(0, |chips| (chips.delay_us() * self.clock_hz / 1e6).round() as u64)
    }

    /// From a strobe to the decision on its frame, if no stage is held up.
    pub(super) fn decision_cycles(&self, settings: &detector::Settings) -> u64 {
        let (period, periods) = self.read_out();
        let start = self.front_end.map_or(period, |chips| chips.frame_lag_cycles());
        let (mut pace, mut latency) = (f64::from(period * periods + 1), u64::from(start));
        let ahead = self.chain.stages().take(self.chain.before(Stage::Detector));
        for work in ahead.filter_map(|(_, core)| core.throughput()) {
            (pace, latency) = (pace.max(work.cycles_per_sample), latency + work.latency_cycles);
        }
        let stage = self.chain.params::<detector::Params>();
        let deciding = stage.map_or(0, |stage| stage.decision_cycles(settings.features.len()));
        (pace * self.channels() as f64) as u64 + latency + deciding
    }

    /// The writes that set the detector for a program, at the system's addresses.
    pub fn detector_writes(&self, program: &Compiled) -> Result<Writes> {
        ensure!(
            program.has_loop() != program.detector_writes().is_empty(),
            "a program with a loop must be compiled by the system, which knows its detector"
        );
        let base = self.chain.link(Stage::Detector).map_or(0, |link| link.row.base);
        Ok(Writes(program.detector_writes().iter().map(|&(at, word)| (base + at, word)).collect()))
    }
}

/// The part of a program's lists that has yet to go into the queue.
#[derive(Clone, Debug)]
pub struct ListFeed {
    writes: Vec<(u32, u32)>,
    sent: usize,
}

impl ListFeed {
    /// For a program that has just been loaded, which empties the queue.
    pub fn new(program: &Compiled) -> Self {
        let writes = program.list_writes().0.into_iter();
        Self { writes: writes.map(|(at, word)| (STIMULATOR + at, word)).collect(), sent: 0 }
    }

    /// Whether all of it has been sent.
    pub fn is_done(&self) -> bool {
        self.sent == self.writes.len()
    }

    /// Sends as much as the queue has room for, but at most `most` entries, and returns how many.
    pub fn top_up(&mut self, params: &Params, port: &mut dyn Port, most: usize) -> Result<usize> {
        if self.is_done() {
            return Ok(0);
        }
        let room = Driver::new(params, port).stimulator().queue_room()?.min(most);
        let next = self.writes[self.sent..].iter().take(room);
        let writes = Writes(next.copied().collect());
        port.write_all(&writes)?;
        self.sent += writes.0.len();
        Ok(writes.0.len())
    }
}

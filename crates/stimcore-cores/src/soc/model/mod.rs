//! A whole system in software, with its electrodes in tissue.

mod front_end;
mod rings;

use anyhow::{Result, ensure};
use stimcore_hdl::Enumeration;
use stimcore_hdl::registers::{Bus, Request};
use stimcore_signals::tissue::Preparation;

use self::front_end::FrontEnd;
use self::rings::{Log, Samples};
use super::registers::{self, FRONT_END, STIMULATOR};
use super::{Params, Source, Stage, events};
use crate::detector::Decision;
use crate::framework::model::{Beat, Chain, Offset, Pulse, RegisterFile, StreamModel};
use crate::link::Port;
use crate::link::registers::{CAPTURE, CAPTURED, CURSOR, DATA_LOW, FEED, OWN_WIDTH, TURN};
use crate::replay::Engine;
use crate::stim::{Fault, Hosted};
use crate::{flags, link};

/// About what an access takes on the UART.
const ACCESS_SECONDS: f64 = 50e-6;
/// The addresses that each of the other parts has.
const BLOCK: u32 = 0x800;

/// The stages' fixed-point models and the stimulator's model behind a system's registers.
///
/// It is a [`Port`] for the same driver as a board, and is fast enough to be watched live. Its time
/// passes only in waits and accesses. It has no artifact source and no pins: triggers stay low, an
/// Intan chip is always ready, and neither pulses nor decisions are delayed as the circuit's are.
pub struct Model {
    params: Params,
    own: RegisterFile,
    stimulator: Hosted,
    front_end: FrontEnd,
    chain: Chain,
    samples: Samples,
    log: Option<Log>,
    /// The sample periods that are over, and the frames that have entered the chain.
    periods: u64,
    frames: u32,
    /// The part of a frame that has been fed.
    fed: Vec<Beat>,
}

impl Model {
    /// Just out of reset. `tissue` has an electrode for each channel.
    pub fn new(params: &Params, tissue: Preparation) -> Result<Self> {
        let (channels, electrodes) = (params.channels(), tissue.electrodes.len());
        ensure!(electrodes == channels, "the tissue needs {channels} electrodes, not {electrodes}");
        Ok(Self {
            params: params.clone(),
            own: RegisterFile::new(registers::own(params)),
            stimulator: Hosted::new(&params.stimulator),
            front_end: FrontEnd::new(params, tissue)?,
            chain: params.chain.model(Engine::Fixed)?,
            samples: Samples::new(params.buffer),
            log: params.stimulator.has_closed_loop().then(Log::new).transpose()?,
            periods: 0,
            frames: 0,
            fed: Vec::new(),
        })
    }

    /// The microvolts in one code of its output, until its NLC is calibrated.
    pub fn code_uv(&self) -> f64 {
        FrontEnd::code_uv(&self.params) * (16.0 - f64::from(self.params.format.bits)).exp2()
    }

    fn run_period(&mut self, start: u64, end: u64) -> Result<()> {
        self.stimulator.run_until(end);
        let is_on = self.own.get("source") == Source::Pins.code() as u32;
        let due = self.stimulator.changes.partition_point(|outputs| outputs.cycle < end);
        for outputs in self.stimulator.changes.drain(..due) {
            let phase = (outputs.cycle - start) as f64 / (end - start) as f64;
            for (engine, drive) in outputs.drives.iter().enumerate() {
                let Some(code) = drive.onset else { continue };
                if let Some(log) = &mut self.log {
                    log.pulse(self.frames.wrapping_sub(1), phase, engine, code)?;
                }
                if is_on && engine == self.own.get("follow") as usize {
                    let amplitude = f64::from(code) / f64::from(u8::MAX);
                    self.chain.pulse(Pulse { phase, amplitude, table: 0 })?;
                }
            }
            self.front_end.change(outputs);
        }
        self.front_end.run_until(end);
        if self.front_end.has_fault() {
            self.stimulator.flag(Fault::TripFrontEnd);
        }
        let frame = self.front_end.frame();
        if !is_on {
            return Ok(());
        }
        let (number, before) = (self.frames, self.samples.captured);
        self.frames = number.wrapping_add(1);
        self.pass(&frame, 0)?;
        let Some(log) = &mut self.log else { return Ok(()) };
        if self.samples.captured != before {
            log.anchor(number, self.samples.captured);
        }
        let Some(detector) = self.params.chain.link(Stage::Detector) else { return Ok(()) };
        let decision = Decision::read(&mut Offset(&mut self.chain, detector.row.base))?;
        self.stimulator.hear(decision);
        log.decision(number, decision)
    }

    /// Through the chain from its link `entry` on, and into the ring.
    fn pass(&mut self, frame: &[Beat], entry: usize) -> Result<()> {
        let mut out = Vec::new();
        self.chain.entry = entry;
        self.chain.process(frame, &mut out)?;
        let has_mask = self.params.buffer.has_mask;
        let skipped = if has_mask { self.own.array("skip") } else { &[] };
        out.chunks(frame.len()).for_each(|frame| self.samples.capture(frame, skipped));
        Ok(())
    }

    fn feed(&mut self, word: u32) -> Result<()> {
        let stage = Stage::from_code(self.own.get("entry").into()).unwrap_or(Stage::Output);
        let code = self.params.shape_at(stage).wrap((word >> DATA_LOW).into());
        let (channels, flags) = (self.params.channels(), flags::SHAPE.wrap(word.into()) as u8);
        self.fed.push(Beat::new(self.fed.len(), channels, code as f64, flags));
        if self.fed.len() < channels {
            return Ok(());
        }
        let frame = std::mem::take(&mut self.fed);
        self.pass(&frame, self.params.chain.before(stage))
    }

    fn serve_own(&mut self, request: Request) -> Result<u32> {
        Ok(match (request.address, request.write) {
            (CAPTURED, None) => self.samples.captured,
            (CAPTURE, None) => self.samples.read().unwrap_or(1 << link::protocol::EMPTY_BIT),
            (TURN, None) => self.fed.len() as u32,
            (CURSOR, Some(position)) => std::mem::replace(&mut self.samples.cursor, position),
            (FEED, Some(word)) => self.feed(word).map(|()| 0)?,
            _ => self.own.apply(request),
        })
    }
}

impl Bus for Model {
    fn access(&mut self, request: Request) -> Result<u32> {
        if request.address >> OWN_WIDTH == 0 {
            return self.serve_own(request);
        }
        self.wait(ACCESS_SECONDS)?;
        let within = |base: u32, size: u32| {
            let address = request.address.checked_sub(base).filter(|&address| address < size)?;
            Some(Request { address, ..request })
        };
        if let Some(request) = within(STIMULATOR, BLOCK * 2) {
            Ok(self.stimulator.access(request))
        } else if let Some(request) = within(FRONT_END, BLOCK) {
            self.front_end.serve(request, self.stimulator.is_armed())
        } else if let Some((request, log)) = within(events::BASE, BLOCK).zip(self.log.as_mut()) {
            Ok(log.serve(request))
        } else {
            self.chain.access(request)
        }
    }
}

impl Port for Model {
    fn wait(&mut self, seconds: f64) -> Result<()> {
        let period = u64::from(self.params.stimulator.sample_cycles());
        let end = self.stimulator.now() + (seconds * self.params.clock_hz).ceil() as u64;
        while (self.periods + 1) * period <= end {
            self.run_period(self.periods * period, (self.periods + 1) * period)?;
            self.periods += 1;
        }
        self.stimulator.run_until(end);
        Ok(())
    }

    fn now(&self) -> f64 {
        self.stimulator.now() as f64 / self.params.clock_hz
    }
}

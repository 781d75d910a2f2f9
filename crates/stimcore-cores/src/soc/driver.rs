//! The host's side, over any port.

use anyhow::{Context, Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Writes;

use super::chain::Link;
use super::registers::{self, STIMULATOR};
use super::{Params, Source, Stage};
use crate::design::RegisterValue;
use crate::link::{Port, Streams};
use crate::nlc::{self, Calibration};
use crate::stim;
use crate::stim::program::Compiled;

/// Drives one system. [`Params::check`] tells whether the right one is there.
pub struct Driver<'a> {
    params: &'a Params,
    map: RegisterMap,
    port: &'a mut dyn Port,
}

impl<'a> Driver<'a> {
    /// For a system of these parameters behind `port`.
    pub fn new(params: &'a Params, port: &'a mut dyn Port) -> Self {
        Self { params, map: registers::map(params), port }
    }

    /// The stimulator.
    pub fn stimulator(&mut self) -> stim::Driver<'_> {
        stim::Driver::new(&self.params.stimulator, self.port).at(STIMULATOR)
    }

    /// Loads curve `n` into channel `n` of the NLC. Nothing is written unless every curve fits.
    pub fn calibrate(&mut self, calibration: &Calibration) -> Result<()> {
        let chain = &self.params.chain;
        let nlc = chain.link(Stage::Nlc).zip(chain.params::<nlc::Params>());
        let (link, nlc) = nlc.context("this design has no NLC to calibrate")?;
        let mut writes = Writes::default();
        nlc.load(&mut link.bus(&mut writes), calibration)?;
        self.port.write_all(&writes)
    }

    /// Writes a design's register values. A canceller whose settings change starts afresh.
    pub fn configure(&mut self, values: &[RegisterValue]) -> Result<()> {
        for link in &self.params.chain.0 {
            let block = link.row.base..link.row.base + (1 << link.core.registers().address_width);
            let mut has_changed = false;
            for value in values.iter().filter(|value| block.contains(&value.address)) {
                if !value.is_held(self.port)? {
                    value.write(self.port)?;
                    has_changed = true;
                }
            }
            if has_changed {
                self.restart(link)?;
            }
        }
        Ok(())
    }

    /// Loads a program, and makes its first engine the one that the artifact source and the
    /// triggered canceller follow. It neither arms nor starts anything.
    pub fn load(&mut self, program: &Compiled) -> Result<()> {
        let detector_writes = self.params.detector_writes(program)?;
        self.stimulator().load(program)?;
        self.port.write_all(&detector_writes)?;
        let engine = program.engines().first().map_or(0, |part| part.engine);
        self.map.write(self.port, "follow", 0, &[("engine", engine as i64)])
    }

    /// A mask of the engines that have settings.
    pub fn loaded_engines(&mut self) -> Result<u16> {
        let mut mask = self.stimulator().status()?.pending;
        for engine in 0..self.params.stimulator.engines() {
            // Every program has a lead.
            let lead = self.map.read(self.port, "stim_active_lead", engine, "ticks")?;
            mask |= u16::from(lead != 0) << engine;
        }
        Ok(mask)
    }

    /// The silence after which the watchdog stops stimulation, unless it is off.
    pub fn watchdog_seconds(&mut self) -> Result<Option<f64>> {
        let ticks = self.get("stim_watchdog", "timeout")? << stim::WATCHDOG_SHIFT;
        Ok((ticks > 0).then(|| ticks as f64 * self.params.stimulator.tick_us() / 1e6))
    }

    /// What the chain is given at its start.
    pub fn source(&mut self) -> Result<Source> {
        Ok(Source::from_code(self.get("source", "select")?).unwrap_or(Source::Off))
    }

    /// Changes that, from the next frame.
    pub fn select(&mut self, source: Source) -> Result<()> {
        ensure!(
            source != Source::Artifact || self.params.has_artifact_source,
            "this design has no artifact source; set its artifact_source to true"
        );
        self.map.write(self.port, "source", 0, &[("select", source.code())])
    }

    /// Makes a stage pass its samples on unchanged, or work again.
    pub fn bypass(&mut self, stage: Stage, bypassed: bool) -> Result<()> {
        let link = self.link(stage)?;
        link.core.bypass(&mut link.bus(self.port), bypassed)
    }

    /// Whether a stage is bypassed. For ASAR, whether its first channel is.
    pub fn is_bypassed(&mut self, stage: Stage) -> Result<bool> {
        let link = self.link(stage)?;
        link.core.is_bypassed(&mut link.bus(self.port))
    }

    /// Whether the canceller is still learning what the signal is like without artifacts.
    pub fn is_training(&mut self) -> Result<bool> {
        self.params.chain.0.iter().try_fold(false, |any, link| {
            Ok(any || link.core.is_training(&mut link.bus(self.port))?)
        })
    }

    /// Frames a second at the output, with the registers as they are, for samples that enter at
    /// `entry` at the converter's rate.
    pub fn output_rate_hz(&mut self, entry: Stage) -> Result<f64> {
        Ok(self.params.rate_hz() / self.params.chain.alignment(self.port, entry)?.ratio as f64)
    }

    /// Follows the output from its next frame on, with `source` selected.
    ///
    /// A stream that the port cannot carry is refused before anything is changed. If another
    /// source was selected, the canceller starts afresh.
    pub fn record(&mut self, source: Source) -> Result<Streams> {
        self.record_channels(source, &Vec::from_iter(0..self.params.channels()))
    }

    /// The same, with frames of the channels that the buffer [holds](crate::link::Buffer::held)
    /// for these.
    pub fn record_channels(&mut self, source: Source, chosen: &[usize]) -> Result<Streams> {
        self.params.check_stream(chosen, self.output_rate_hz(Stage::Nlc)?)?;
        if self.source()? == source {
            Streams::finish_frame(self.port, self.params.buffer)?;
            return Streams::open_channels(self.port, self.params.buffer, chosen);
        }
        self.empty_chain()?;
        let streams = Streams::open_channels(self.port, self.params.buffer, chosen)?;
        self.select(source)?;
        Ok(streams)
    }

    /// Selects `source` with every stage started afresh, for a loop that nobody records.
    pub fn sense(&mut self, source: Source) -> Result<()> {
        self.empty_chain()?;
        self.select(source)
    }

    /// Gives one frame for every `ratio`, and waits until the decimator's filter has filled.
    pub fn decimate(&mut self, ratio: u32) -> Result<()> {
        self.params.check_ratio(ratio)?;
        if self.params.chain.link(Stage::Decimator).is_none() {
            return Ok(());
        }
        let before = self.params.chain.alignment(self.port, Stage::Decimator)?;
        self.map.write(self.port, "decimator_ratio", 0, &[("log2", ratio.ilog2().into())])?;
        self.bypass(Stage::Decimator, false)?;
        let after = self.params.chain.alignment(self.port, Stage::Decimator)?;
        if after.ratio == before.ratio || self.source()? == Source::Off {
            return Ok(());
        }
        // The change comes at the end of a block.
        self.port.wait((before.ratio + after.settling) as f64 / self.params.rate_hz())
    }

    /// Turns the source off, restarts the canceller, and readies the chain for samples that the
    /// host feeds in at `entry`.
    pub fn replay(&mut self, entry: Stage) -> Result<Streams> {
        self.check_stage(entry)?;
        self.empty_chain()?;
        self.map.write(self.port, "entry", 0, &[("stage", entry.code())])?;
        Streams::open(self.port, self.params.buffer)
    }

    /// Waits until what has gone into the chain has come out, if nothing holds it up.
    pub fn settle(&mut self) -> Result<()> {
        let work = self.params.work();
        // Each stage may hold a frame.
        let samples = self.params.stages().len() * work.channels;
        let cycles = samples as f64 * work.cycles_per_sample + work.latency_cycles as f64;
        self.port.wait(cycles / self.params.clock_hz)
    }

    /// Frames that were skipped since the last call, up to 255.
    pub fn take_overruns(&mut self) -> Result<u32> {
        let frames = self.get("overruns", "frames")?;
        if frames > 0 {
            self.map.write(self.port, "overruns", 0, &[])?;
        }
        Ok(frames as u32)
    }

    fn empty_chain(&mut self) -> Result<()> {
        self.select(Source::Off)?;
        Streams::finish_frame(self.port, self.params.buffer)?;
        self.settle()?;
        self.params.chain.0.iter().try_for_each(|link| self.restart(link))
    }

    fn restart(&mut self, link: &Link) -> Result<()> {
        match link.core.restart(&mut link.bus(self.port))? {
            0 => Ok(()),
            cycles => self.port.wait(cycles as f64 / self.params.clock_hz),
        }
    }

    fn link(&self, stage: Stage) -> Result<&'a Link> {
        self.check_stage(stage)?;
        self.params.chain.link(stage).context("the output is no stage, and cannot be bypassed")
    }

    fn check_stage(&self, stage: Stage) -> Result<()> {
        let stages = self.params.stages();
        let names: Vec<_> = stages.iter().map(|stage| stage.keyword()).collect();
        let name = stage.keyword();
        ensure!(stages.contains(&stage), "this design has no {name}, only {}", names.join(", "));
        Ok(())
    }

    fn get(&mut self, register: &str, field: &str) -> Result<i64> {
        self.map.read(self.port, register, 0, field)
    }
}

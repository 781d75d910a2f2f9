//! The stream cores' bench, with what a stage adds: the golden model, timing and a second output.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};
use stimcore_hdl::sim::StreamSink;

use super::{Framed, Settings, Stage};
use crate::design::Core;
use crate::framework::bench::Bench;
use crate::framework::model::{Beat, StreamModel};
use crate::verify::worse;

/// The fixed-point model, which the golden one follows.
pub struct Models {
    fixed: Framed<i64>,
    golden: Framed<f64>,
    /// The furthest that they have been apart.
    pub largest_error: f64,
}

impl Models {
    fn new(stage: &impl Stage) -> Self {
        let (fixed, golden) = (Framed::new(stage, stage.fixed()), stage.golden());
        Self { fixed, golden: Framed::new(stage, golden), largest_error: 0.0 }
    }
}

impl Bus for Models {
    fn access(&mut self, request: Request) -> Result<u32> {
        self.golden.access(request)?;
        self.fixed.access(request)
    }
}

impl StreamModel for Models {
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        let (before, mut ideal) = (out.len(), Vec::new());
        self.fixed.process(beats, out)?;
        self.golden.process(beats, &mut ideal)?;
        ensure!(out.len() - before == ideal.len(), "the two models give different frames");
        let errors = out[before..].iter().zip(ideal).map(|(a, b)| (a.value - b.value).abs());
        self.largest_error = errors.fold(self.largest_error, worse);
        Ok(())
    }
}

pub struct Rig<'a, S> {
    stage: &'a S,
    pub bench: Bench<'a, Models>,
    /// The second output, and the model whose `m_axis` carries the same.
    second: Option<(StreamSink, Framed<i64>)>,
    /// What that output gave, and what it ought to have.
    pub second_beats: [Vec<Sample<i64>>; 2],
    /// Cycles from the start of one frame to the next, without stalls.
    pub longest_frame: u64,
    pub longest_latency: u64,
    frame_started: Option<u64>,
    frame_ended: u64,
    is_stalled: bool,
}

impl<'a, S: Stage> Rig<'a, S> {
    pub fn new(stage: &'a S, sim: &'a mut Simulator) -> Result<Self> {
        Ok(Self {
            second: Self::second(stage, sim),
            bench: Bench::new(sim, stage.registers(), Models::new(stage), Stalls::NONE)?,
            second_beats: Default::default(),
            longest_frame: 0,
            longest_latency: 0,
            frame_started: None,
            frame_ended: 0,
            is_stalled: false,
            stage,
        })
    }

    fn second(stage: &S, sim: &Simulator) -> Option<(StreamSink, Framed<i64>)> {
        let ((prefix, settings), mut model) =
            (stage.second_output()?, Framed::new(stage, stage.fixed()));
        model.settings = settings;
        Some((StreamSink::new(sim, prefix, Stalls::NONE), model))
    }

    /// The registers as they are.
    pub fn settings(&self) -> Settings {
        self.bench.model.fixed.settings.clone()
    }

    /// Stalls every stream from now on. No beat may be on offer.
    pub fn stall(&mut self, stalls: Stalls) {
        self.bench.stall(stalls);
        if let (Some((sink, _)), Some((prefix, _))) = (&mut self.second, self.stage.second_output())
        {
            *sink =
                StreamSink::new(self.bench.sim, prefix, Stalls { seed: !stalls.seed, ..stalls });
        }
        self.is_stalled = true;
    }

    pub fn is_drained(&self) -> bool {
        self.bench.is_drained() && self.second_beats[0].len() >= self.second_beats[1].len()
    }

    /// One cycle, in which `request` is made.
    pub fn step(&mut self, request: Option<Request>) -> Result<()> {
        let now = self.bench.sim.cycle();
        self.frame_started.take_if(|_| self.bench.source.queue.is_empty());
        request.into_iter().try_for_each(|request| self.bench.ask(request))?;
        self.bench.drive();
        if let Some((sink, _)) = &mut self.second {
            sink.drive(self.bench.sim);
            sink.observe(self.bench.sim);
        }
        let cycle = self.bench.finish_cycle()?;
        ensure!(cycle.reply.is_some() == request.is_some(), "a register made the host wait");
        if let Some((sink, model)) = &mut self.second {
            self.second_beats[0].append(&mut sink.received);
            self.second_beats[1].extend(model.exchange(cycle.accepted.as_slice())?);
        }
        if self.is_stalled {
            return Ok(());
        }
        if let Some(beat) = cycle.accepted {
            let started = if beat.id == 0 { self.frame_started.replace(now) } else { None };
            self.longest_frame = self.longest_frame.max(now - started.unwrap_or(now));
            self.frame_ended = if beat.last == 1 { now } else { self.frame_ended };
        }
        if cycle.arrived.is_some_and(|beat| beat.last == 1) {
            self.longest_latency = self.longest_latency.max(now - self.frame_ended);
        }
        Ok(())
    }

    /// As the bench's.
    pub fn reset(&mut self) -> Result<()> {
        let [actual, expected] = &mut self.second_beats;
        if let Some((_, model)) = &mut self.second {
            expected.extend(model.exchange(self.bench.source.queue.make_contiguous())?);
        }
        expected.truncate(actual.len());
        self.bench.model.largest_error = self.bench.reset(Models::new(self.stage))?.largest_error;
        self.second = Self::second(self.stage, self.bench.sim);
        Ok(())
    }
}

//! Runs a stage's circuit and both of its models in step, a cycle at a time.

use anyhow::{Context, Result};
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Request, RequestDriver};
use stimcore_hdl::sim::{StreamSink, StreamSource};

use super::{Filter, Model, Stage};

/// What the circuit gave, and what it ought to have.
#[derive(Default)]
pub struct Compared<T> {
    pub actual: Vec<T>,
    pub expected: Vec<T>,
}

#[derive(Default)]
pub struct Findings {
    pub samples: Compared<Sample<i64>>,
    pub second_samples: Compared<Sample<i64>>,
    pub replies: Compared<u32>,
    /// The furthest that the fixed-point model got from the golden one.
    pub largest_error: f64,
    /// Cycles from the start of one frame to the next.
    pub longest_frame: u64,
    pub longest_latency: u64,
}

/// One stretch from a reset on.
pub struct Rig<'a> {
    sim: &'a mut Simulator,
    findings: &'a mut Findings,
    pub source: StreamSource,
    sink: StreamSink,
    registers: RequestDriver,
    second: Option<(StreamSink, Model)>,
    pub model: Model,
    golden: Box<dyn Filter<f64>>,
    sample: Shape,
    frame_started: Option<u64>,
    frame_ended: u64,
    is_stalled: bool,
}

impl<'a> Rig<'a> {
    pub fn new(
        stage: &impl Stage,
        sim: &'a mut Simulator,
        findings: &'a mut Findings,
    ) -> Result<Self> {
        let second = stage.second_output().map(|(prefix, settings)| {
            let mut model = Model::fixed(stage);
            model.settings = settings;
            (StreamSink::new(sim, prefix, Stalls::NONE), model)
        });
        Ok(Self {
            registers: RequestDriver::find(sim)?,
            source: StreamSource::new(sim, "s_axis", Stalls::NONE),
            sink: StreamSink::new(sim, "m_axis", Stalls::NONE),
            second,
            model: Model::fixed(stage),
            golden: stage.golden(),
            sample: stage.format().sample(),
            frame_started: None,
            frame_ended: 0,
            is_stalled: false,
            sim,
            findings,
        })
    }

    /// Stalls every stream from now on. No beat may be on offer.
    pub fn stall(&mut self, stage: &impl Stage, stalls: Stalls) {
        self.source = StreamSource::new(self.sim, "s_axis", stalls);
        self.sink = StreamSink::new(self.sim, "m_axis", stalls);
        if let (Some((sink, _)), Some((prefix, _))) = (&mut self.second, stage.second_output()) {
            *sink = StreamSink::new(self.sim, prefix, Stalls { seed: !stalls.seed, ..stalls });
        }
        self.is_stalled = true;
    }

    /// Whether every beat has gone in, and every one that ought to has come out.
    pub fn is_drained(&self) -> bool {
        let Findings { samples, second_samples, .. } = &*self.findings;
        self.source.queue.is_empty()
            && [samples, second_samples].iter().all(|s| s.actual.len() >= s.expected.len())
    }

    /// One cycle, in which `request` is made.
    pub fn step(&mut self, request: Option<Request>) -> Result<()> {
        self.source.drive(self.sim);
        self.sink.drive(self.sim);
        if let Some((sink, _)) = &mut self.second {
            sink.drive(self.sim);
        }
        if let Some(Request { address, write }) = request {
            self.registers.begin(self.sim, Request { address, write })?;
            let reply = self
                .registers
                .reply(self.sim)
                .with_context(|| format!("register {address} made the host wait"))?;
            self.findings.replies.actual.push(reply);
            let read = self.model.settings.apply(Request { address, write: None });
            self.findings.replies.expected.push(if write.is_some() { 0 } else { read });
        }
        // A beat sees the settings as they were, and its event wins over a write that clears it.
        let offered = self.source.queue.front().copied();
        if offered.is_none() {
            self.frame_started = None;
        }
        let accepted = offered.filter(|_| self.source.observe(self.sim));
        let (in_turn, stray) = match accepted {
            Some(beat) if beat.id != self.model.frame.len() as i64 => (None, accepted),
            _ => (accepted, None),
        };
        in_turn.into_iter().for_each(|beat| self.accept(beat));
        request.into_iter().for_each(|request| _ = self.model.settings.apply(request));
        self.model.process(stray);
        self.collect();
        self.sim.tick()?;
        if request.is_some() {
            self.registers.end(self.sim);
        }
        Ok(())
    }

    fn accept(&mut self, beat: Sample<i64>) {
        let (now, findings) = (self.sim.cycle(), &mut *self.findings);
        if beat.id == 0
            && !self.is_stalled
            && let Some(before) = self.frame_started.replace(now)
        {
            findings.longest_frame = findings.longest_frame.max(now - before);
        }
        if let Some((_, model)) = &mut self.second {
            findings.second_samples.expected.extend(model.process([beat]));
        }
        if !self.model.gather(beat) {
            return;
        }
        self.frame_ended = now;
        let mut ideal: Vec<_> = self.model.frame.iter().map(|&(x, f)| (x as f64, f)).collect();
        self.golden.frame(&self.model.in_effect, &mut ideal);
        for (beat, (ideal, _)) in self.model.filter_frame().into_iter().zip(ideal) {
            let ideal = ideal.clamp(self.sample.min() as f64, self.sample.max() as f64);
            findings.largest_error = findings.largest_error.max((beat.data as f64 - ideal).abs());
            findings.samples.expected.push(beat);
        }
    }

    fn collect(&mut self) {
        let findings = &mut *self.findings;
        if self.sink.observe(self.sim) && !self.is_stalled && self.sink.received[0].last == 1 {
            let latency = self.sim.cycle() - self.frame_ended;
            findings.longest_latency = findings.longest_latency.max(latency);
        }
        findings.samples.actual.append(&mut self.sink.received);
        if let Some((sink, _)) = &mut self.second {
            sink.observe(self.sim);
            findings.second_samples.actual.append(&mut sink.received);
        }
    }

    /// Resets the circuit, whatever it is doing. What was inside is lost, and nothing else.
    pub fn reset(mut self) -> Result<()> {
        // The models answer only for whole frames, so let them finish this one.
        while !self.model.frame.is_empty()
            && let Some(beat) = self.source.queue.pop_front()
        {
            if beat.id == self.model.frame.len() as i64 {
                self.accept(beat);
            }
        }
        for stream in [&mut self.findings.samples, &mut self.findings.second_samples] {
            stream.expected.truncate(stream.actual.len());
        }
        self.source.clear(self.sim);
        Ok(self.sim.reset()?)
    }
}

//! Passing a recording through a stage, on any of the three engines.

use std::collections::VecDeque;
use std::ops::Range;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::numbers::significant;
use stimcore_signals::recording::Source;

use super::{Filter, Model, Settings, Stage, Timing};
use crate::Design;
use crate::flags::{self, BLANKED, CLIPPED};
use crate::replay::survey::Survey;
use crate::replay::{Cleaned, Engine, Plan, Replay, Request, Scale, sizing};

/// Full scale over the recording's peak, which leaves room for a filter's overshoot.
const HEADROOM: f64 = 2.0;
/// The codes that the quietest channel ought to move by from one sample to the next.
const CODES_PER_STEP: f64 = 8.0;

/// Sizes a design of the stage `S`. The frames in `blanked`, which is in order, get that flag.
pub fn plan<S: Stage>(
    design: &Design,
    source: &mut dyn Source,
    request: &Request,
    blanked: Vec<Range<usize>>,
) -> Result<Plan> {
    let (peak, quietest_step) = survey(source, &request.channels)?;
    let full_scale = request.full_scale.unwrap_or(if peak > 0.0 { HEADROOM * peak } else { 1.0 });
    let bits = (2.0 * full_scale * CODES_PER_STEP / quietest_step).log2().ceil().clamp(16.0, 24.0);
    let design = sizing::resized(design, request, &[], &[("bits", (bits as u32).into())])?;
    let stage: &S = design.params()?;
    let (timing, scale) = (stage.timing(), Scale::new(stage.format().sample(), 0.0, full_scale));
    let settings = Settings::of(stage);

    let mut notes =
        vec![stage.describe(), format!("Full scale is {}.", significant(full_scale, 4))];
    if timing.ratio > 1 {
        notes.push(format!(
            "The core gives one sample for every {0}. To keep the input's length, each is repeated \
             over the {0} that it is centred on.",
            timing.ratio
        ));
    }
    let value = |register: &Register| {
        let name = format!("{}.{}", register.name, register.fields[0].name);
        (name, settings.get(&register.name).to_string())
    };
    let registers = stage.settings().iter().map(value).collect();
    let worker = match request.engine {
        Engine::Rtl => {
            let mut sim = design.simulator()?;
            if let Some((prefix, _)) = stage.second_output() {
                sim.set(&format!("{prefix}_tready"), 1);
            }
            Worker::Rtl(Box::new(sim))
        }
        Engine::Fixed => Worker::Fixed(Model::fixed(stage)),
        Engine::Float => Worker::Golden(stage.golden(), settings),
    };
    let replay = Replayer {
        worker,
        timing,
        scale,
        columns: request.channels.clone(),
        width: source.info().channels.len(),
        blanked: blanked.into(),
        last_frame: Vec::new(),
        fed: 0,
        taken: 0,
        given: 0,
        unwanted: (timing.settling + timing.lag).next_multiple_of(timing.ratio),
    };
    Ok(Plan { design, registers, notes, pulses: Vec::new(), replay: Box::new(replay) })
}

/// The largest magnitude on these channels, and the least mean step of any that is not flat.
fn survey(source: &mut dyn Source, columns: &[usize]) -> Result<(f64, f64)> {
    let surveys = Survey::of(source, columns)?;
    let peak = surveys.iter().map(|survey| survey.reach(0.0)).fold(0.0, f64::max);
    let steps = surveys.iter().map(Survey::mean_step).filter(|&step| step > 0.0);
    Ok((peak, steps.fold(f64::INFINITY, f64::min)))
}

enum Worker {
    Rtl(Box<Simulator>),
    Fixed(Model),
    Golden(Box<dyn Filter<f64>>, Settings),
}

/// The first frame is repeated until the stage has settled, and the last until all is out.
struct Replayer {
    worker: Worker,
    timing: Timing,
    scale: Scale,
    columns: Vec<usize>,
    width: usize,
    blanked: VecDeque<Range<usize>>,
    last_frame: Vec<(f64, u8)>,
    /// Frames into the stage, frames from the recording, and frames back to the caller.
    fed: usize,
    taken: usize,
    given: usize,
    /// Frames still to come out from before the recording's start.
    unwanted: usize,
}

impl Replayer {
    /// The stage's output, in codes, for whole frames of the recording's values.
    fn work(&mut self, inputs: &[(f64, u8)]) -> Result<Vec<(f64, u8)>> {
        let (channels, ratio, scale) = (self.columns.len(), self.timing.ratio, self.scale);
        let before = self.fed;
        self.fed += inputs.len() / channels;
        let code = |&(value, flags): &(f64, u8)| {
            let (code, clipped) = scale.code(value);
            (code, flags | if clipped { CLIPPED } else { 0 })
        };
        let codes: Vec<_> = inputs.iter().map(code).collect();
        let beats = flags::flagged_beats(&codes, channels);
        let beats = match &mut self.worker {
            Worker::Rtl(sim) => {
                let mut bench = StreamBench::new(sim, Stalls::NONE);
                bench.source.queue.extend(beats);
                bench.receive((self.fed / ratio - before / ratio) * channels)?
            }
            Worker::Fixed(model) => model.process(beats),
            Worker::Golden(filter, settings) => {
                let (low, high) = (scale.shape.min() as f64, scale.shape.max() as f64);
                let limit = |(value, flags): (f64, u8)| {
                    let nearest = value.clamp(low, high);
                    (nearest, flags | if (nearest - value).abs() > 0.5 { CLIPPED } else { 0 })
                };
                let mut out = Vec::new();
                for frame in inputs.chunks_exact(channels) {
                    let mut frame: Vec<_> =
                        frame.iter().map(|&(x, flags)| limit((x / scale.step, flags))).collect();
                    if filter.frame(settings, &mut frame) {
                        out.extend(frame.into_iter().map(limit));
                    }
                }
                return Ok(out);
            }
        };
        Ok(beats.iter().map(|beat| (beat.data as f64, beat.user as u8)).collect())
    }

    fn feed(&mut self, inputs: &[(f64, u8)], out: &mut Cleaned) -> Result<()> {
        for frame in self.work(inputs)?.chunks_exact(self.columns.len()) {
            for _ in 0..self.timing.ratio {
                if self.unwanted > 0 {
                    self.unwanted -= 1;
                } else if self.given < self.taken {
                    out.values.extend(frame.iter().map(|&(code, _)| self.scale.value(code)));
                    out.flags.extend(frame.iter().map(|&(_, flags)| flags));
                    self.given += 1;
                }
            }
        }
        Ok(())
    }
}

impl Replay for Replayer {
    fn process(&mut self, frames: &[f64], out: &mut Cleaned) -> Result<()> {
        let mut inputs = Vec::new();
        for frame in frames.chunks_exact(self.width) {
            while self.blanked.pop_front_if(|range| range.end <= self.taken).is_some() {}
            let is_blanked = self.blanked.front().is_some_and(|range| range.contains(&self.taken));
            let flags = if is_blanked { BLANKED } else { 0 };
            self.last_frame.clear();
            self.last_frame.extend(self.columns.iter().map(|&column| (frame[column], flags)));
            if self.taken == 0 {
                inputs = self.last_frame.repeat(self.unwanted - self.timing.lag);
            }
            inputs.extend(&self.last_frame);
            self.taken += 1;
        }
        self.feed(&inputs, out)
    }

    fn finish(&mut self, out: &mut Cleaned) -> Result<()> {
        self.feed(&self.last_frame.repeat(self.timing.lag + self.timing.ratio - 1), out)
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        match &mut self.worker {
            Worker::Rtl(sim) => Some(sim),
            _ => None,
        }
    }
}

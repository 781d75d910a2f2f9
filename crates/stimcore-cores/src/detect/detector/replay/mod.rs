//! Passing a recording through detectors, for their features and events.

mod sizing;

use anyhow::Result;
use stimcore_signals::recording::{Filled, Source};

use super::{Decision, Gauge, Params};
use crate::Design;
use crate::flags::HELD;
use crate::framework::model::{self, Beat, StreamModel};
use crate::replay::{Engine, Request, Scale};

/// What the user asked for, in place of the design's keys for the first feature.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Choices {
    /// The lower and upper edge.
    pub band_hz: Option<[f64; 2]>,
    /// The phase to fire at.
    pub phase_deg: Option<f64>,
    /// In the recording's unit or, if the design has a baseline, in baselines.
    pub threshold: Option<f64>,
}

/// One feature of one detector.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trace {
    /// The recording's channel that it watches.
    pub channel: usize,
    /// That channel's name, and that of any which is subtracted.
    pub name: String,
    /// What is measured, in words.
    pub measure: &'static str,
    /// The unit of its readings, if the recording has one.
    pub unit: Option<String>,
    /// It is a detector's second feature, and shares its decisions with the trace before.
    pub is_second: bool,
}

/// A trace in one frame.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// What it watches, in the recording's unit. NaN if that was missing.
    pub input: f64,
    /// That was at the recorder's limit or beyond full scale. It still counts, since a rhythm
    /// without its peaks would read as weaker than its clipped wave.
    pub clipped: bool,
    /// The feature.
    pub value: f64,
    /// The lower and the upper threshold, in the same unit.
    pub thresholds: [f64; 2],
    /// The detector's.
    pub decision: Decision,
}

/// Detectors, sized to a recording: one for each chosen channel, unless the design names channels.
#[non_exhaustive]
pub struct Replay {
    /// The first of them.
    pub design: Design,
    /// What was chosen for the user, in whole sentences.
    pub notes: Vec<String>,
    /// Their features.
    pub traces: Vec<Trace>,
    units: Vec<Unit>,
    engine: Engine,
}

/// One detector, and how the recording is joined to it.
#[derive(Clone)]
struct Unit {
    design: Design,
    /// The recording's column and the scale of each of the core's channels.
    lanes: Vec<(usize, Scale)>,
}

impl Replay {
    /// Sizes `design`, and chooses any threshold that neither it nor `choices` gives.
    /// `request.reference` is subtracted from each channel.
    pub fn plan(
        design: &Design,
        source: &mut Filled,
        request: &Request,
        choices: Choices,
    ) -> Result<Self> {
        sizing::plan(design, source, request, choices)
    }

    /// Gives `sink` the index of each frame of `source`, and a reading for each trace.
    pub fn play(
        &self,
        source: &mut Filled,
        mut sink: impl FnMut(usize, &[Reading]) -> Result<()>,
    ) -> Result<()> {
        let players = self.units.iter().map(|unit| Player::new(unit, self.engine));
        let mut players = players.collect::<Result<Vec<_>>>()?;
        let rails: Vec<_> = source.health().iter().map(|health| health.rails()).collect();
        let (width, mut frames, mut readings) = (rails.len(), Vec::new(), Vec::new());
        let mut sample = 0;
        source.rewind()?;
        while source.read((1 << 16) / width, &mut frames)? > 0 {
            source.replaced().iter().for_each(|&index| frames[index] = f64::NAN);
            for frame in frames.chunks_exact(width) {
                readings.clear();
                players.iter_mut().try_for_each(|one| one.frame(frame, &rails, &mut readings))?;
                sink(sample, &readings)?;
                sample += 1;
            }
        }
        Ok(())
    }
}

impl Unit {
    /// Its core on `engine`, with any register values of its design.
    fn start(&self, engine: Engine) -> Result<(Box<dyn StreamModel>, Gauge)> {
        let mut model = model::on(&self.design.stream_core()?, engine)?;
        self.design.register_values()?.iter().try_for_each(|value| value.write(&mut *model))?;
        let params: &Params = self.design.params()?;
        let gauge = Gauge::new(params, params.features(), self.lanes[0].1.step, &mut *model)?;
        Ok((model, gauge))
    }
}

struct Player<'a> {
    lanes: &'a [(usize, Scale)],
    model: Box<dyn StreamModel>,
    gauge: Gauge,
    is_exact: bool,
    beats: Vec<Beat>,
    passed: Vec<Beat>,
}

impl<'a> Player<'a> {
    fn new(unit: &'a Unit, engine: Engine) -> Result<Self> {
        let (model, gauge) = unit.start(engine)?;
        Ok(Self {
            lanes: &unit.lanes,
            model,
            gauge,
            is_exact: engine == Engine::Float,
            beats: Vec::new(),
            passed: Vec::new(),
        })
    }

    fn frame(
        &mut self,
        frame: &[f64],
        rails: &[Vec<(f64, usize)>],
        readings: &mut Vec<Reading>,
    ) -> Result<()> {
        self.beats.clear();
        self.passed.clear();
        let mut clipped = false;
        for (lane, &(column, scale)) in self.lanes.iter().enumerate() {
            let (value, (code, beyond)) = (frame[column], scale.code(frame[column]));
            clipped |= beyond || rails[column].iter().any(|rail| rail.0 == value);
            let flags = HELD * u8::from(value.is_nan());
            let exact = self.is_exact && flags == 0 && !beyond;
            let code = if exact { (value - scale.centre) / scale.step } else { code as f64 };
            self.beats.push(Beat::new(lane, self.lanes.len(), code, flags));
        }
        self.model.process(&self.beats, &mut self.passed)?;
        let decision = Decision::read(&mut *self.model)?;
        let good = |lane: i64| match self.beats.get(lane as usize) {
            Some(beat) if beat.flags == 0 => frame[self.lanes[lane as usize].0],
            _ => f64::NAN,
        };
        for (n, own) in
            self.gauge.config.features[..self.gauge.full_scales.len()].iter().enumerate()
        {
            let [value, lower, upper] = self.gauge.read(&mut *self.model, n)?;
            readings.push(Reading {
                input: good(own.channel) - if own.differential { good(own.minus) } else { 0.0 },
                value,
                clipped,
                thresholds: [lower, upper],
                decision,
            });
        }
        Ok(())
    }
}

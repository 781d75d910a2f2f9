//! From the stimulator's current and the brain's signal to the detector's decision.

use anyhow::{Context, Result};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use stimcore_hdl::prelude::*;
use stimcore_signals::numbers::significant;
use stimcore_signals::tissue::{Amplifier, Randles, Response};

use super::{Brain, Defence, Experiment, Setup};
use crate::detector::{self, Decision, Gauge, Settings};
use crate::flags::{BLANKED, CLIPPED};
use crate::framework::model::{self, Beat, Pulse, StreamCore, StreamModel};
use crate::replay::Engine;
use crate::rhs2116::{CLIPPED_FROM, CODE_UV};
use crate::soc::chain::Chain;
use crate::soc::{Frame, Params, Stage};
use crate::stage::Format;

/// The orders of the low-pass ahead of an Intan chip's converter, and of any other.
const CHIP_ORDER: usize = 3;
const USUAL_ORDER: usize = 8;
/// A system tells its cancellers when a pulse began only to these parts of a sample period.
const PULSE_PHASES: f64 = 16.0;
/// Full scale over the first channel's artifact, where the size of a code is free.
const HEADROOM: f64 = 2.5;

/// The size of a code. If nothing fixes it, the artifacts fit.
pub fn uv_per_code(
    system: &Params,
    settings: &Settings,
    setup: &Setup,
    brain: &Brain,
    notes: &mut Vec<String>,
) -> f64 {
    let codes = system.format.sample().max() as f64;
    let fitting = HEADROOM * brain.rms_uv * setup.artifact_ratio.max(10.0) / codes;
    let known = system.front_end.map(|_| CODE_UV).or(settings.uv_per_code);
    let uv = known.unwrap_or(fitting);
    let limit = uv * system.front_end.map_or(codes, |_| CLIPPED_FROM as f64);
    if known.is_none() {
        notes.push(format!(
            "The program has no uv_per_code, so a code is {} µV.",
            significant(uv, 3)
        ));
    } else if brain.rms_uv * setup.artifact_ratio > limit {
        notes.push(format!(
            "The artifact clips at {} µV. The amplifier is taken to recover at once, which a real \
             one may not.",
            significant(limit, 3)
        ));
    }
    uv
}

/// One of the system's channels.
struct Lane {
    channel: usize,
    electrode: Response,
    /// From that response to microvolts.
    gain: f64,
    noise: ChaCha8Rng,
}

/// The amplifiers, the chain up to the detector, and the detector.
pub struct Sensing<'a> {
    experiment: &'a Experiment<'a>,
    defence: Option<Defence>,
    lanes: Vec<Lane>,
    /// The lanes of the first feature's channel, and of any that it subtracts.
    first: [Option<usize>; 2],
    chain: model::Chain,
    pub lag: usize,
    detector: Box<dyn StreamModel>,
    gauge: Gauge,
    /// Each engine's current.
    currents: Vec<f64>,
    steps: Vec<(f64, f64)>,
    beats: Vec<Beat>,
    cleaned: Vec<Beat>,
    /// The first feature's channel's largest response so far, before its gain.
    pub largest_response: f64,
}

/// What the detector was given and made of it.
pub struct Sensed {
    pub decision: Decision,
    /// The first feature, and its two thresholds.
    pub reading: [f64; 3],
    /// That feature's input in microvolts, unless it was flagged.
    pub input: Option<f64>,
}

impl<'a> Sensing<'a> {
    /// Without a defence there are no artifacts. `gain` is that of the first feature's channel.
    pub fn new(experiment: &'a Experiment, defence: Option<Defence>, gain: f64) -> Result<Self> {
        let Experiment { design, system, settings, setup, .. } = *experiment;
        let (channels, feature) = (experiment.channels()?, &settings.features[0]);
        let lane = |&channel: &usize| {
            // Electrodes differ, so that no difference of two is free of the artifact.
            let share = (0.618 * channel.abs_diff(feature.channel) as f64).fract();
            let transfer_ohms = 1200.0 - 400.0 * share;
            let double_layer_farads = 1e-3 * setup.tail_ms / transfer_ohms;
            let order = system.front_end.map_or(USUAL_ORDER, |_| CHIP_ORDER);
            let amplifier =
                Amplifier { rate: system.rate_hz(), order, lag_seconds: 20e-6 + 15e-6 * share };
            let cell = Randles { series_ohms: 1000.0, transfer_ohms, double_layer_farads };
            let noise = ChaCha8Rng::seed_from_u64(channel as u64);
            Lane {
                channel,
                electrode: cell.response(&amplifier),
                gain: gain * (1.0 + share),
                noise,
            }
        };
        let stages = experiment.stages(defence, channels.len())?;
        let mut chain = stages.model(Engine::Fixed)?;
        design.register_values()?.iter().try_for_each(|value| value.write(&mut chain))?;

        let params: &detector::Params = system.chain.params().context("there is no detector")?;
        let mut detector = params.fixed_model();
        for &(address, word) in experiment.compiled.detector_writes() {
            detector.write(address, word)?;
        }
        let place = |channel: Option<usize>| channels.iter().position(|&own| Some(own) == channel);
        Ok(Self {
            experiment,
            defence,
            lanes: channels.iter().map(lane).collect(),
            first: [Some(feature.channel), feature.minus].map(place),
            lag: stages.alignment(&mut chain, Stage::Nlc)?.lag,
            chain,
            gauge: Gauge::new(params, &settings.features, experiment.uv_per_code, &mut *detector)?,
            detector,
            currents: vec![0.0; system.stimulator.engines()],
            steps: Vec::new(),
            beats: Vec::new(),
            cleaned: Vec::new(),
            largest_response: 0.0,
        })
    }

    /// Goes on with the chain of `primed`, whose template learns no more.
    pub fn take_frozen_table(&mut self, primed: Sensing) -> Result<()> {
        self.chain = primed.chain;
        let stages = self.experiment.stages(self.defence, self.lanes.len())?;
        let link = stages.link(Stage::Template).context("there is no template")?;
        link.core.registers().modify(&mut link.bus(&mut self.chain), "control", 0, &[("freeze", 1)])
    }

    /// Takes the frame that follows what the stimulator did in `before`.
    pub fn frame(&mut self, index: usize, before: &Frame) -> Result<Sensed> {
        self.announce(before)?;
        self.convert(index, before);
        self.cleaned.clear();
        self.chain.process(&self.beats, &mut self.cleaned)?;
        for (beat, lane) in self.cleaned.iter_mut().zip(&self.lanes) {
            beat.channel = lane.channel as u16;
        }
        self.beats.clear();
        self.detector.process(&self.cleaned, &mut self.beats)?;
        let good = |lane: Option<usize>| match lane.map(|lane| self.cleaned[lane]) {
            Some(beat) => (beat.flags == 0).then_some(beat.value * self.experiment.uv_per_code),
            None => Some(0.0),
        };
        Ok(Sensed {
            decision: Decision::read(&mut *self.detector)?,
            reading: self.gauge.read(&mut *self.detector, 0)?,
            input: good(self.first[0]).zip(good(self.first[1])).map(|(plus, minus)| plus - minus),
        })
    }

    /// Whether no current flowed at the last frame.
    pub fn is_resting(&self) -> bool {
        self.steps.is_empty() && self.currents.iter().all(|&current| current == 0.0)
    }

    /// As in a system, ASAR hears of every pulse, and the others of the first engine's.
    fn announce(&mut self, before: &Frame) -> Result<()> {
        let followed = self.experiment.compiled.engines()[0].engine;
        for onset in &before.pulses {
            if onset.engine == followed || self.defence == Some(Defence::Asar) {
                let amplitude = f64::from(onset.code) / f64::from(u8::MAX);
                let phase = (onset.phase * PULSE_PHASES).floor() / PULSE_PHASES;
                self.chain.pulse(Pulse { phase, amplitude, table: 0 })?;
            }
        }
        Ok(())
    }

    fn convert(&mut self, index: usize, before: &Frame) {
        let Experiment { system, setup, brain, uv_per_code, .. } = self.experiment;
        self.steps.clear();
        for &(share, engine, current) in &before.steps {
            self.currents[engine] = current;
            self.steps.push(((1.0 - share) / system.rate_hz(), self.currents.iter().sum()));
        }
        let (heeds_flags, count) =
            (self.defence.is_some_and(|d| d != Defence::None), self.lanes.len());
        self.beats.clear();
        for (n, lane) in self.lanes.iter_mut().enumerate() {
            let response = lane.electrode.sample(&mut self.steps.iter().copied());
            if Some(n) == self.first[0] {
                self.largest_response = self.largest_response.max(response.abs());
            }
            // The sum of four bytes is nearly normal, about 510 with a deviation of 147.8.
            let bytes: u32 = lane.noise.r#gen::<u32>().to_le_bytes().map(u32::from).iter().sum();
            let noise = setup.noise_uv * (f64::from(bytes) - 510.0) / 147.8;
            let uv = brain.at(lane.channel, index) + noise + lane.gain * response;
            let code = system.format.sample().saturate((uv / uv_per_code).round() as i64);
            // Only a chip's controller knows where its amplifiers clip.
            let clipped = system.front_end.is_some() && code.abs() >= CLIPPED_FROM;
            let flags = (BLANKED * u8::from(before.sense_off)) | (CLIPPED * u8::from(clipped));
            self.beats.push(Beat::new(n, count, code as f64, flags * u8::from(heeds_flags)));
        }
    }
}

impl Experiment<'_> {
    /// The channels that can reach the detector: its own and their neighbours, which ASAR takes as
    /// references. A common average or a register can bring in any other.
    fn channels(&self) -> Result<Vec<usize>> {
        let count = self.system.channels();
        let needs_all = self.system.chain.link(Stage::CommonAverage).is_some()
            || self.system.chain.link(Stage::Interference).is_some()
            || !self.design.register_values()?.is_empty()
            || !self.design.is_free("periodic_tracked_channel")
            || self.brain.watched.iter().any(|channel| channel | 1 >= count);
        let is_near = |channel: &usize| self.brain.watched.iter().any(|own| own | 1 == channel | 1);
        Ok((0..count).filter(|channel| needs_all || is_near(channel)).collect())
    }

    /// The keys that give the system this defence.
    fn keys(&self, defence: Option<Defence>) -> Vec<(&'static str, Value)> {
        let canceller = defence.and_then(Defence::canceller);
        let mut keys = vec![("canceller", canceller.map_or("none".into(), Stage::keyword).into())];
        let is_added =
            canceller == Some(Stage::Periodic) && Defence::of(self.system) != Defence::Periodic;
        let mut figures = self.compiled.engines()[0].figures.iter();
        if let Some(rate) = figures.find(|figure| figure.key == "rate_hz").filter(|_| is_added) {
            keys.push(("periodic_stim_rate_hz", rate.delivered.into()));
        }
        keys
    }

    /// Those ahead of the detector, for this many channels. Samples are linear already.
    fn stages(&self, defence: Option<Defence>, channels: usize) -> Result<Chain> {
        let format = Format { channels, ..self.system.format };
        let mut chain = Chain::parse(&mut self.design.keys_with(self.keys(defence)), format)?;
        chain.0.truncate(chain.before(Stage::Detector));
        chain.0.retain(|link| link.row.stage != Stage::Nlc);
        Ok(chain)
    }

    /// A sentence, if the system could not be built with this defence.
    pub(super) fn misfit(&self, defence: Defence) -> Option<String> {
        let error = self.design.with_all(self.keys(Some(defence))).err()?;
        Some(format!(
            "As it stands, the system cannot be built with {}: {error:#}.",
            defence.keyword()
        ))
    }
}

//! Passing a recording through a canceller and a model of its front end.

use std::iter::Peekable;
use std::vec;

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_signals::front_end::FrontEnd;
use stimcore_signals::recording::Source;
use stimcore_signals::triggers::Pulses;

use super::closed::{ClosedLoop, Observation, front_end};
use super::{Cue, Feedback, Layout};
use crate::replay::{Cleaned, Engine, Method, Plan, Replay, Request, Scale, sizing};
use crate::{Design, flags};

/// Pulses that keep one phase to within this many samples all start on the same tap.
const LOCKED_JITTER: f64 = 0.05;

/// Sizes `design`, whose parameters are a `P`, to a recording.
pub fn plan<P: Feedback>(
    design: &Design,
    source: &mut dyn Source,
    request: &Request,
) -> Result<Plan> {
    let asked: &P = design.params()?;
    let mut needs = Needs::of(asked.layout(), design, source, request)?;
    let design = sizing::resized(design, request, &asked.sizes(design, &needs))?;
    let params: &P = design.params()?;
    let mut replayer = needs.replayer(params, request.engine)?;
    let (FrontEnd { dac_bits, adc_bits, adc_step, delay, .. }, step) =
        (replayer.front_end, needs.inputs[0].1.step);
    let mut notes = std::mem::take(&mut needs.pulses.notes);
    notes.push(format!(
        "The loop is closed through a model of the front end: a {dac_bits}-bit DAC with mismatch, \
         whose step is {step:.4e} on the first channel, an amplifier that saturates at {} steps, \
         and a {adc_bits}-bit ADC that answers {delay} frames late. The recording brings its own \
         noise and hum. Until the table has learned, artifacts may saturate that amplifier, and \
         those samples are flagged as clipped.",
        adc_step * f64::from(adc_bits - 1).exp2()
    ));
    notes.extend(needs.warnings(params.layout(), params.settling_pulses()));
    notes.extend(params.host(&mut replayer, &needs, source)?);
    let (pulses, replay) = (needs.pulses.times, Box::new(replayer));
    Ok(Plan { design, registers: Vec::new(), notes, pulses, replay })
}

/// What a recording asks of the table and the converters.
pub struct Needs {
    pulses: Pulses,
    locked: bool,
    /// Each channel's column and DAC steps.
    inputs: Vec<(usize, Scale)>,
    width: usize,
    /// Stimulators or templates.
    pub banks: usize,
    /// The ADC ought to reach 2^`range_bits` DAC steps, in steps of 2^-`ratio_bits`.
    range_bits: u32,
    pub ratio_bits: u32,
}

impl Needs {
    fn of(
        asked: &Layout,
        design: &Design,
        source: &mut dyn Source,
        request: &Request,
    ) -> Result<Self> {
        let mut pulses = sizing::pulses(design, source, request, &[])?;
        let locked = pulses.lock_to_samples(LOCKED_JITTER);
        if pulses.has_one_stimulator() {
            pulses.stimulators.fill(0);
        }
        let mut inputs = Vec::new();
        // Channels that share a DAC share its step.
        for group in pulses.levels.chunks(asked.channels_per_dac) {
            let reach = 1.05 * group.iter().map(|level| level.reach()).fold(0.0, f64::max);
            inputs.extend(group.iter().map(|level| match request.full_scale {
                Some(full_scale) => Scale::new(asked.dac(), 0.0, full_scale),
                None => Scale::new(asked.dac(), level.median, reach),
            }));
        }
        let channels = || pulses.levels.iter().zip(&inputs);
        let range = channels().map(|(level, scale)| 10.0 * level.spread / scale.step);
        // Pulses that wander against the sample clock leave much of their artifact.
        let least = if locked { 4.0 } else { asked.dac().max() as f64 };
        let ratio = channels().map(|(level, scale)| scale.step / level.noise);
        let bits = |steps: f64| steps.log2().ceil() as u32;
        Ok(Self {
            range_bits: bits(range.fold(least, f64::max)).min(asked.dac_bits),
            ratio_bits: bits(ratio.fold(32.0, f64::max)).min(8),
            banks: pulses.stimulators.iter().max().map_or(1, |last| last + 1),
            inputs: request.channels.iter().copied().zip(inputs).collect(),
            width: source.info().channels.len(),
            locked,
            pulses,
        })
    }

    /// The taps that cover the artifact, as far as `most` and the table's room allow.
    pub fn taps(&self, layout: &Layout, most: usize) -> usize {
        self.pulses.length.min(most).min(layout.room_for_taps(self.inputs.len()))
    }

    /// The ADC's width for that range in those steps, with its sign.
    pub fn adc_bits(&self) -> u32 {
        self.range_bits + self.ratio_bits + 1
    }

    /// The loop, in units of one DAC step.
    pub fn replayer(&self, params: &dyn Feedback, engine: Engine) -> Result<Replayer> {
        let (layout, most) = (*params.layout(), self.banks - 1);
        ensure!(
            most < layout.banks,
            "the triggers name stimulator {most}, and the design's last is {}; number them from 0, \
             or use a lut-canceller with enough stimulators",
            layout.banks - 1
        );
        let to_reach_range = f64::from(self.range_bits) + 1.0 - f64::from(layout.adc_bits);
        let adc_step = params.adc_step().unwrap_or(to_reach_range.exp2());
        let front_end = FrontEnd { adc_step, ..front_end(params, layout.dac().max() as f64) };
        let cue = |(time, &bank): (&f64, &usize)| {
            // Banks are either lanes of their own or chosen by a pin.
            let (bit, template) = if layout.lanes > 1 { (bank, 0) } else { (0, bank) };
            (time.floor() as i64 + 1, Cue { triggers: 1 << bit, template })
        };
        let cues = self.pulses.times.iter().zip(&self.pulses.stimulators).map(cue);
        Ok(Replayer {
            closed: ClosedLoop::around(params, engine, &front_end)?,
            cues: cues.filter(|cue| cue.0 >= 0).collect::<Vec<_>>().into_iter().peekable(),
            inputs: self.inputs.clone(),
            width: self.width,
            now: 0,
            steps: vec![0.0; layout.channels],
            last: vec![0.0; layout.channels],
            front_end,
            rebuild: None,
        })
    }

    fn warnings(&self, layout: &Layout, settling: usize) -> Vec<String> {
        let (length, taps, count) = (self.pulses.length, layout.taps, self.pulses.times.len());
        let unlocked = "The pulses are not locked to the sample clock, and a DAC's table has one \
                        entry a sample, so much of the artifact stays; use template.";
        let varied = "The pulses differ in size, and this table holds one size; use template.";
        let warnings = [
            (!self.locked, unlocked.into()),
            (self.pulses.amplitudes.is_some() && self.banks == 1, varied.into()),
            (
                length > taps,
                format!("The artifact lasts about {length} samples, and the table covers {taps}."),
            ),
            (
                count < settling,
                format!("Learning may take {settling} pulses, and the recording has {count}."),
            ),
        ];
        warnings.into_iter().filter_map(|(applies, warning)| applies.then_some(warning)).collect()
    }
}

/// Makes one channel's output, in DAC steps, from what the loop shows.
pub type Rebuild = Box<dyn FnMut(usize, Observation) -> f64>;

pub struct Replayer {
    closed: ClosedLoop,
    pub front_end: FrontEnd,
    /// In place of the core's own output.
    pub rebuild: Option<Rebuild>,
    cues: Peekable<vec::IntoIter<(i64, Cue)>>,
    inputs: Vec<(usize, Scale)>,
    width: usize,
    now: i64,
    /// The last frame in, in DAC steps, and each channel's last output at the usual gain.
    steps: Vec<f64>,
    last: Vec<f64>,
}

impl Replayer {
    /// Passes one frame of the recording, or else the last one again.
    pub fn observe(&mut self, frame: Option<&[f64]>) -> Result<&[Observation]> {
        for (steps, (column, scale)) in self.steps.iter_mut().zip(&self.inputs) {
            *steps = frame.map_or(*steps, |frame| (frame[*column] - scale.centre) / scale.step);
        }
        let mut cue = Cue::default();
        while let Some((_, due)) = self.cues.next_if(|(frame, _)| *frame <= self.now) {
            cue = Cue { triggers: cue.triggers | due.triggers, ..due };
        }
        self.now += 1;
        self.closed.frame(cue, &self.steps)
    }

    fn clean(&mut self, frame: Option<&[f64]>, out: &mut Cleaned) -> Result<()> {
        for (channel, seen) in self.observe(frame)?.to_vec().into_iter().enumerate() {
            let mut flags = seen.flags;
            match &mut self.rebuild {
                Some(rebuild) => self.last[channel] = rebuild(channel, seen),
                None if flags & flags::TRAINING != 0 => flags |= flags::HELD,
                None => self.last[channel] = seen.output * self.front_end.adc_step,
            }
            if self.now > self.front_end.delay as i64 {
                out.values.push(self.inputs[channel].1.value(self.last[channel]));
                out.flags.push(flags);
            }
        }
        Ok(())
    }
}

impl Replay for Replayer {
    fn process(&mut self, frames: &[f64], out: &mut Cleaned) -> Result<()> {
        frames.chunks(self.width).try_for_each(|frame| self.clean(Some(frame), out))
    }

    fn finish(&mut self, out: &mut Cleaned) -> Result<()> {
        (0..self.front_end.delay).try_for_each(|_| self.clean(None, out))
    }

    fn method(&self) -> Method {
        Method::Triggered
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        self.closed.simulator()
    }
}

//! The one way from a recording, through a stream model, back to values aligned with it.

use std::collections::VecDeque;
use std::ops::Range;

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::{Source, for_each_block_in};

use super::{BLOCK, Cleaned, Coding, Method, Remit, Replay, Scale, Wiring, pass_block};
use crate::flags::{BLANKED, CLIPPED, HELD, TRAINING};
use crate::framework::model::{Alignment, Beat, Pulse, StreamModel};

/// The first frame is repeated until the core has settled, and the last until all is out. Each
/// frame of a slower output is repeated over the input frames that it is centred on.
pub struct Player {
    model: Box<dyn StreamModel>,
    alignment: Alignment,
    wiring: Wiring,
    method: Method,
    /// The recording's number of channels.
    width: usize,
    position: Position,
    buffers: Buffers,
}

#[derive(Default)]
struct Buffers {
    last_frame: Vec<f64>,
    /// The values that are missing: among the frames to come, and as columns of the newest.
    missing: VecDeque<usize>,
    missing_now: Vec<usize>,
    beats: Vec<Beat>,
    answers: Vec<Beat>,
    /// The inputs of the verbatim outputs, for the frames that are inside the core.
    originals: VecDeque<f64>,
}

/// How far one pass over the recording has come.
#[derive(Default)]
struct Position {
    /// The next frame to go in. It starts below zero.
    now: i64,
    /// The frames from this one to zero are flagged as held.
    held_from: i64,
    /// The next of the wiring's pulses and blanked ranges.
    pulse: usize,
    blanked: usize,
    /// Frames from the recording, and frames back to the caller.
    taken: usize,
    given: usize,
    /// Frames still to come out from before the recording's start.
    unwanted: usize,
}

impl Player {
    pub fn new(
        model: Box<dyn StreamModel>,
        alignment: Alignment,
        wiring: Wiring,
        method: Method,
        source: &mut dyn Source,
    ) -> Result<Self> {
        let (width, position, buffers) =
            (source.info().channels.len(), <_>::default(), <_>::default());
        let mut player = Self { model, alignment, wiring, method, width, position, buffers };
        player.rewind(0);
        if let Some((frames, rest)) = player.wiring.lead_in.clone() {
            player.lead_in(source, frames)?;
            player.rewind(rest);
        }
        if let Some(rest) = player.wiring.priming {
            source.rewind()?;
            while pass_block(&mut player, source, BLOCK, &mut Vec::new(), &mut Cleaned::default())?
            {
            }
            player.rewind(rest);
        }
        Ok(player)
    }

    /// Plays `wanted` as if it were a recording without pulses or faults.
    fn lead_in(&mut self, source: &mut dyn Source, wanted: Range<usize>) -> Result<()> {
        let plain = Wiring {
            pulses: Vec::new(),
            blanked: Vec::new(),
            faults: Vec::new(),
            ..self.wiring.clone()
        };
        let wiring = std::mem::replace(&mut self.wiring, plain);
        self.rewind(0);
        let process = |_, frames: &[f64]| self.process(frames, &mut Cleaned::default());
        for_each_block_in(source, wanted, process)?;
        self.wiring = wiring;
        Ok(())
    }

    /// Begins a pass, with at least `held` held frames before it.
    fn rewind(&mut self, held: usize) {
        let Alignment { ratio, lag, settling } = self.alignment;
        let held_from = self.wiring.pulses.first().map_or(0, |first| first.0).min(-(held as i64));
        let least = settling + lag + held_from.unsigned_abs() as usize;
        // A decimated frame is centred on an input frame, to half a period; any other on its block.
        let is_aligned = |unwanted: &usize| match self.wiring.decimates {
            true => (2 * (unwanted % ratio)).abs_diff(ratio - 1) <= 1,
            false => unwanted.is_multiple_of(ratio),
        };
        let unwanted = (least..).find(is_aligned).expect("one of any `ratio` in a row is aligned");
        let now = lag as i64 - unwanted as i64;
        self.buffers.originals.clear();
        self.position = Position { now, held_from, unwanted, ..Position::default() };
    }

    fn push(&mut self, frame: &[f64]) -> Result<()> {
        let now = self.position.now;
        while let Some(&(_, pulse)) =
            self.wiring.pulses.get(self.position.pulse).filter(|due| due.0 <= now)
        {
            self.work()?;
            self.model.pulse(pulse)?;
            self.position.pulse += 1;
        }
        let (Wiring { inputs, spare_lanes, coding, blanked, faults, .. }, at) =
            (&self.wiring, &mut self.position);
        let sample = (now.max(0) as usize).min(at.taken - 1);
        at.blanked += blanked[at.blanked..].iter().take_while(|gap| gap.end <= sample).count();
        let is_blanked = blanked.get(at.blanked).is_some_and(|gap| gap.contains(&sample));
        let marks =
            BLANKED * u8::from(is_blanked) + HELD * u8::from((at.held_from..0).contains(&now));
        let lanes = inputs.len() + spare_lanes;
        for (lane, &(column, scale)) in inputs.iter().enumerate() {
            let (value, shape) = (frame[column], scale.shape);
            let (code, clipped) = scale.code(value);
            let code = match coding {
                Coding::Exact if !clipped => (value - scale.centre) / scale.step,
                Coding::Raw(names) => {
                    let (name, least, most) = (&names[lane], shape.min(), shape.max());
                    ensure!(
                        code as f64 == value,
                        "{name}, sample {sample}: {value} is not a raw code, a whole number from \
                         {least} to {most}"
                    );
                    value
                }
                _ => code as f64,
            };
            let mut flags = marks | (CLIPPED * u8::from(clipped));
            if let Some(faults) = faults.get(lane) {
                flags |= if faults.is_empty() { 0 } else { faults.flags(sample, value) };
                flags |= HELD * u8::from(self.buffers.missing_now.contains(&column));
            }
            self.buffers.beats.push(Beat::new(lane, lanes, code, flags));
        }
        let spare = |lane| Beat::new(lane, lanes, inputs[0].1.shape.middle() as f64, marks);
        self.buffers.beats.extend((inputs.len()..lanes).map(spare));
        at.now += 1;
        Ok(())
    }

    fn work(&mut self) -> Result<()> {
        self.model.process(&self.buffers.beats, &mut self.buffers.answers)?;
        self.buffers.beats.clear();
        Ok(())
    }

    fn collect(&mut self, out: &mut Cleaned) -> Result<()> {
        self.work()?;
        let (Wiring { inputs, spare_lanes, outputs, verbatim, .. }, at) =
            (&self.wiring, &mut self.position);
        for frame in self.buffers.answers.chunks_exact(inputs.len() + spare_lanes) {
            for _ in 0..self.alignment.ratio {
                if at.unwanted > 0 {
                    at.unwanted -= 1;
                } else if at.given < at.taken {
                    let value = |&(lane, scale): &(usize, Scale)| scale.value(frame[lane].value);
                    out.values.extend(outputs.iter().map(value));
                    out.flags.extend(outputs.iter().map(|&(lane, _)| frame[lane].flags));
                    let first = out.values.len() - outputs.len();
                    for (output, original) in
                        verbatim.iter().zip(self.buffers.originals.drain(..verbatim.len()))
                    {
                        out.values[first + output] = original;
                        out.flags[first + output] &= TRAINING;
                    }
                    at.given += 1;
                }
            }
        }
        self.buffers.answers.clear();
        Ok(())
    }
}

impl Replay for Player {
    fn process(&mut self, frames: &[f64], out: &mut Cleaned) -> Result<()> {
        for (first, frame) in (0..).step_by(self.width).zip(frames.chunks_exact(self.width)) {
            self.position.taken += 1;
            let here = self.buffers.missing.partition_point(|&value| value < first + self.width);
            self.buffers.missing_now.clear();
            self.buffers
                .missing_now
                .extend(self.buffers.missing.drain(..here).map(|value| value - first));
            let Wiring { inputs, outputs, verbatim, .. } = &self.wiring;
            self.buffers
                .originals
                .extend(verbatim.iter().map(|&output| frame[inputs[outputs[output].0].0]));
            while self.position.now < self.position.taken as i64 {
                self.push(frame)?;
            }
        }
        if let Some(frame) = frames.rchunks_exact(self.width).next() {
            self.buffers.last_frame = frame.to_vec();
        }
        self.collect(out)
    }

    fn expect_missing(&mut self, values: &[usize]) {
        self.buffers.missing = values.iter().copied().collect();
    }

    fn needs_pulses(&self) -> bool {
        !self.wiring.pulses.is_empty() || !self.wiring.blanked.is_empty()
    }

    fn add_pulse(&mut self, time: f64) -> Result<()> {
        let (frame, pulses) = (time.floor() as i64 + 1, &mut self.wiring.pulses);
        let last = pulses.last().filter(|last| frame >= last.0.max(self.position.now));
        let Some(&(_, last)) = last else { anyhow::bail!("the pulse at {time} came too late") };
        pulses.drain(..std::mem::take(&mut self.position.pulse));
        pulses.push((frame, Pulse { phase: time - time.floor(), ..last }));
        Ok(())
    }

    fn finish(&mut self, out: &mut Cleaned) -> Result<()> {
        let (frame, Alignment { ratio, lag, .. }) =
            (self.buffers.last_frame.clone(), self.alignment);
        if self.position.taken > 0 {
            (1..lag + ratio).try_for_each(|_| self.push(&frame))?;
        }
        self.collect(out)
    }

    fn unit(&self) -> Option<&str> {
        self.wiring.unit.as_deref()
    }

    fn method(&self) -> Method {
        self.method
    }

    fn remit(&self) -> Remit {
        let Wiring { references, window, verbatim, inner_warnings, .. } = &self.wiring;
        let (references, window, spared) = (references.clone(), window.clone(), verbatim.clone());
        Remit { references, window, spared, inner_warnings: inner_warnings.clone() }
    }

    fn decimation(&self) -> usize {
        if self.wiring.decimates { self.alignment.ratio } else { 1 }
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        self.model.simulator()
    }
}

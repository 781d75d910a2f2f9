//! The one way from a recording, through a stream model, back to values aligned with it.

use std::ops::Range;

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::{Source, for_each_block};

use super::{Cleaned, Method, Replay, Scale};
use crate::flags::{BLANKED, CLIPPED, HELD};
use crate::framework::model::{Alignment, Beat, Pulse, StreamModel};

/// How values become codes.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Coding {
    /// To the nearest, but for the float engine.
    #[default]
    Rounded,
    /// With their fractions.
    Exact,
    /// They must be codes already. These are the lanes' names in the error.
    Raw(Vec<String>),
}

/// How a recording is joined to a core. A lane is a channel of the core.
#[derive(Clone, Debug, Default)]
pub struct Wiring {
    /// The recording's column and the scale of each lane.
    pub inputs: Vec<(usize, Scale)>,
    /// Lanes after those, which are given mid-scale.
    pub spare_lanes: usize,
    /// The lane and the scale of each output channel.
    pub outputs: Vec<(usize, Scale)>,
    pub coding: Coding,
    /// The output's unit, if it is not the input's.
    pub unit: Option<String>,
    /// Each pulse with the first frame after it, in order. That may be before the start.
    pub pulses: Vec<(i64, Pulse)>,
    /// The frames taken while sensing was off, in order.
    pub blanked: Vec<Range<usize>>,
    /// The output is meant to be kept at the core's own rate.
    pub decimates: bool,
    /// The core first learns from the whole recording, and is then given this many held frames,
    /// in which to forget its end.
    pub priming: Option<usize>,
}

impl Wiring {
    /// A lane for each column, which goes in and comes out on its scale.
    pub fn straight(columns: &[usize], scales: impl IntoIterator<Item = Scale>) -> Self {
        let inputs: Vec<_> = columns.iter().copied().zip(scales).collect();
        let outputs = inputs.iter().map(|input| input.1).enumerate().collect();
        Self { inputs, outputs, ..Self::default() }
    }
}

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
    last_frame: Vec<f64>,
    beats: Vec<Beat>,
    answers: Vec<Beat>,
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
        let (width, position) = (source.info().channels.len(), Position::default());
        let (last_frame, beats, answers) = Default::default();
        let mut player =
            Self { model, alignment, wiring, method, width, position, last_frame, beats, answers };
        player.rewind(0);
        if let Some(rest) = player.wiring.priming {
            for_each_block(source, |_, frames| player.process(frames, &mut Cleaned::default()))?;
            player.finish(&mut Cleaned::default())?;
            player.rewind(rest);
        }
        Ok(player)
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
        let (Wiring { inputs, spare_lanes, coding, blanked, .. }, at) =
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
            self.beats.push(Beat::new(lane, lanes, code, marks | (CLIPPED * u8::from(clipped))));
        }
        let spare = |lane| Beat::new(lane, lanes, inputs[0].1.shape.middle() as f64, marks);
        self.beats.extend((inputs.len()..lanes).map(spare));
        at.now += 1;
        Ok(())
    }

    fn work(&mut self) -> Result<()> {
        self.model.process(&self.beats, &mut self.answers)?;
        self.beats.clear();
        Ok(())
    }

    fn collect(&mut self, out: &mut Cleaned) -> Result<()> {
        self.work()?;
        let (Wiring { inputs, spare_lanes, outputs, .. }, at) = (&self.wiring, &mut self.position);
        for frame in self.answers.chunks_exact(inputs.len() + spare_lanes) {
            for _ in 0..self.alignment.ratio {
                if at.unwanted > 0 {
                    at.unwanted -= 1;
                } else if at.given < at.taken {
                    let value = |&(lane, scale): &(usize, Scale)| scale.value(frame[lane].value);
                    out.values.extend(outputs.iter().map(value));
                    out.flags.extend(outputs.iter().map(|&(lane, _)| frame[lane].flags));
                    at.given += 1;
                }
            }
        }
        self.answers.clear();
        Ok(())
    }
}

impl Replay for Player {
    fn process(&mut self, frames: &[f64], out: &mut Cleaned) -> Result<()> {
        for frame in frames.chunks_exact(self.width) {
            self.position.taken += 1;
            while self.position.now < self.position.taken as i64 {
                self.push(frame)?;
            }
        }
        if let Some(frame) = frames.rchunks_exact(self.width).next() {
            self.last_frame = frame.to_vec();
        }
        self.collect(out)
    }

    fn finish(&mut self, out: &mut Cleaned) -> Result<()> {
        let (frame, Alignment { ratio, lag, .. }) = (self.last_frame.clone(), self.alignment);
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

    fn decimation(&self) -> usize {
        if self.wiring.decimates { self.alignment.ratio } else { 1 }
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        self.model.simulator()
    }
}

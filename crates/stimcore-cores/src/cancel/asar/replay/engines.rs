//! The three engines behind one [`Replay`].

use anyhow::Result;
use stimcore_hdl::prelude::*;

use super::Inputs;
use crate::Design;
use crate::asar::{Command, Driver, Fixed, Golden, Model, Params, Settings};
use crate::flags;
use crate::replay::{Cleaned, Engine, Replay};

enum Core {
    Rtl(Box<Simulator>),
    Fixed(Model<Fixed>),
    Float(Model<Golden>),
}

pub struct Player {
    core: Core,
    inputs: Inputs,
    /// The lane of each output channel.
    outputs: Vec<usize>,
    delay: usize,
    /// Frames out that come from before the recording and are still to be dropped.
    early: usize,
    last_frame: Vec<f64>,
}

impl Player {
    pub fn new(
        design: &Design,
        engine: Engine,
        settings: &[Settings],
        inputs: Inputs,
        outputs: Vec<usize>,
    ) -> Result<Self> {
        let params: &Params = design.params()?;
        let mut core = match engine {
            Engine::Rtl => Core::Rtl(Box::new(design.simulator()?)),
            Engine::Fixed => Core::Fixed(Model::new(params)),
            Engine::Float => Core::Float(Model::new(params)),
        };
        let driver = Driver::new(params);
        for (lane, &settings) in settings.iter().enumerate() {
            match &mut core {
                Core::Rtl(sim) => driver.configure(&mut **sim, lane, settings, Command::None)?,
                Core::Fixed(model) => model.configure(lane, settings, Command::None),
                Core::Float(model) => model.configure(lane, settings, Command::None),
            }
        }
        let delay = params.delay();
        Ok(Self { core, inputs, outputs, delay, early: delay, last_frame: Vec::new() })
    }
}

impl Replay for Player {
    fn process(&mut self, frames: &[f64], out: &mut Cleaned) -> Result<()> {
        let (width, lanes) = (self.inputs.width, self.inputs.lanes.len());
        let mut codes = Vec::with_capacity(frames.len() / width * lanes);
        frames.chunks(width).for_each(|frame| codes.extend(self.inputs.codes(frame)));
        if let Some(frame) = frames.rchunks(width).next() {
            self.last_frame = frame.to_vec();
        }
        let real = |(code, flags): (i64, u8)| (code as f64, flags);
        let cleaned: Vec<(f64, u8)> = match &mut self.core {
            Core::Rtl(sim) => {
                let beats = StreamBench::new(sim, Stalls::NONE)
                    .exchange(flags::flagged_beats(&codes, lanes))?;
                beats.iter().map(|beat| real((beat.data, beat.user as u8))).collect()
            }
            Core::Fixed(model) => model.process(&codes).into_iter().map(real).collect(),
            Core::Float(model) => model.process(&codes.into_iter().map(real).collect::<Vec<_>>()),
        };
        let dropped = self.early.min(cleaned.len() / lanes);
        self.early -= dropped;
        for frame in cleaned.chunks(lanes).skip(dropped) {
            for &lane in &self.outputs {
                out.values.push(self.inputs.lanes[lane].scale.value(frame[lane].0));
                out.flags.push(frame[lane].1);
            }
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Cleaned) -> Result<()> {
        self.process(&self.last_frame.repeat(self.delay), out)
    }

    fn simulator(&mut self) -> Option<&mut Simulator> {
        if let Core::Rtl(sim) = &mut self.core { Some(sim) } else { None }
    }
}

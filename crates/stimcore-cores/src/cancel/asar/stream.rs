//! The core as `run`, a system and the test bench take it.

use anyhow::Result;
use num_traits::AsPrimitive;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{self, Bus};
use stimcore_signals::recording::Source;

use super::{Command, Driver, Fixed, Golden, Lane, Model, Params, Settings, replay};
use crate::design::{Core, Design};
use crate::framework::model::{Beat, Pulse, PulseSignals, RegisterFile, StreamCore, StreamModel};
use crate::replay::{Fit, Request};

impl StreamCore for Params {
    fn fixed_model(&self) -> Box<dyn StreamModel> {
        Box::new(Streamed::fixed(self))
    }

    fn golden_model(&self) -> Box<dyn StreamModel> {
        Box::new(Streamed::<Golden>::new(self, |_, _, _, _| None))
    }

    fn fit(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
        replay::fit(design, source, request)
    }

    fn drive_pulse(&self, sim: &mut Simulator, _: Pulse) -> Result<()> {
        if self.triggered {
            sim.set("trigger", 1);
            sim.tick()?;
            sim.set("trigger", 0);
        }
        Ok(())
    }

    fn connect(&self, instance: &Instance, pulses: &PulseSignals) {
        if self.triggered {
            instance.set("trigger", pulses.any_onset);
        }
    }

    fn bypass(&self, bus: &mut dyn Bus, bypassed: bool) -> Result<()> {
        self.set_every_channel(bus, "bypass", bypassed.into())
    }

    /// Whether its first channel is.
    fn is_bypassed(&self, bus: &mut dyn Bus) -> Result<bool> {
        Ok(Driver::new(self).settings(bus, 0)?.bypass)
    }

    fn restart(&self, bus: &mut dyn Bus) -> Result<u64> {
        self.set_every_channel(bus, "command", Command::Restart.code()).map(|()| 0)
    }

    fn is_training(&self, bus: &mut dyn Bus) -> Result<bool> {
        Ok(self.registers().read(bus, "status", 0, "training")? == 1)
    }
}

impl Params {
    fn set_every_channel(&self, bus: &mut dyn Bus, field: &str, value: i64) -> Result<()> {
        let map = self.registers();
        (0..self.channels).try_for_each(|n| map.modify(bus, "channel", n, &[(field, value)]))
    }
}

/// The value of an element of a read-only register, if the model knows it.
type Status<L> = fn(&Params, &Model<L>, &str, usize) -> Option<i64>;

/// A model behind the core's streams and registers.
pub struct Streamed<L: Lane> {
    params: Params,
    model: Model<L>,
    registers: RegisterFile,
    status: Status<L>,
    /// The frame that is not yet whole.
    gathered: Vec<(L::Value, u8)>,
    /// The addresses of the channels whose command has not been done.
    commanded: Vec<u32>,
}

impl Streamed<Fixed> {
    pub fn fixed(params: &Params) -> Self {
        Self::new(params, |params, model, register, index| {
            let stride = params.taps.next_power_of_two();
            match register {
                "status" => Some((0..params.channels).any(|n| model.lane(n).was_training()).into()),
                "training" => Some(model.lane(index).is_training().into()),
                _ => model.lane(index / stride).weights().get(index % stride).copied(),
            }
        })
    }
}

impl<L: Lane> Streamed<L> {
    fn new(params: &Params, status: Status<L>) -> Self {
        let (mut registers, driver) = (RegisterFile::new(params.registers()), Driver::new(params));
        for channel in 0..params.channels {
            let settings = Settings::initial(channel, params.channels);
            let written = driver.configure(&mut registers, channel, settings, Command::None);
            written.expect("the initial settings are legal");
        }
        let (model, gathered, commanded) = (Model::new(params), Vec::new(), Vec::new());
        Self { params: params.clone(), model, registers, status, gathered, commanded }
    }

    fn flag_error(&mut self, field: &str) -> Result<()> {
        let mask = self.registers.map().register("errors")?.field(field)?.mask();
        self.registers.set("errors", self.registers.get("errors") | mask);
        Ok(())
    }
}

impl<L: Lane> Bus for Streamed<L> {
    fn access(&mut self, request: registers::Request) -> Result<u32> {
        let Some(register) = self.registers.map().at(request.address) else { return Ok(0) };
        let index = (request.address - register.address) as usize;
        if register.access == Access::ReadOnly
            && request.write.is_none()
            && let Some(value) = (self.status)(&self.params, &self.model, &register.name, index)
        {
            return register.fields[0].encode(0, value);
        }
        let ("channel", Some(word)) = (register.name.as_str(), request.write) else {
            return self.registers.access(request);
        };
        let is_legal = |field: &Field| field.encode(0, field.decode(word)).is_ok();
        if !register.fields.iter().all(is_legal)
            || register.field("reference")?.decode(word) >= self.params.channels as i64
        {
            return self.flag_error("setting").map(|()| 0);
        }
        let command = Command::from_code(register.field("command")?.decode(word));
        self.registers.apply(request);
        let settings = Driver::new(&self.params).settings(&mut self.registers, index)?;
        self.model.configure(index, settings, command.unwrap_or(Command::None));
        self.commanded.push(request.address);
        Ok(0)
    }
}

impl<L: Lane> StreamModel for Streamed<L>
where
    L::Value: AsPrimitive<f64>,
    f64: AsPrimitive<L::Value>,
{
    /// A frame that has begun is not the next.
    fn pulse(&mut self, _: Pulse) -> Result<()> {
        self.model.trigger_after(usize::from(!self.gathered.is_empty()));
        Ok(())
    }

    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        let channels = self.params.channels;
        let mut turn = self.gathered.len();
        for beat in beats {
            if usize::from(beat.channel) != turn {
                self.flag_error("framing")?;
                continue;
            }
            self.gathered.push((beat.value.as_(), beat.flags));
            turn = if turn + 1 == channels { 0 } else { turn + 1 };
        }
        let whole = self.gathered.len() - turn;
        if whole == 0 {
            return Ok(());
        }
        let answers = (0..channels).cycle().zip(self.model.process(&self.gathered[..whole]));
        out.extend(answers.map(|(n, (value, flags))| Beat::new(n, channels, value.as_(), flags)));
        self.gathered.drain(..whole);
        for address in self.commanded.drain(..) {
            let command = self.registers.map().register("channel")?.field("command")?.mask();
            let word = self.registers.read(address)?;
            self.registers.write(address, word & !command)?;
        }
        Ok(())
    }
}

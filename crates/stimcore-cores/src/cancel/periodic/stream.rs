//! The core as `run`, a system and the test bench take it.

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{self, Bus};
use stimcore_signals::recording::Source;

use super::algorithm::variables::*;
use super::language::{FULL_SCALE, TURN, Variable};
use super::model::{Arithmetic, Model, Setup};
use super::params::{MAX_BLOCK, MIN_BLOCK, NOISE_FRAMES, TRIGGER_PHASE};
use super::registers::{RATE_FRACTION, SCALED, SWITCHES, least_limits, radian};
use super::{Params, replay};
use crate::design::{Core, Design};
use crate::flags::{self, BLANKED, CLIPPED, TRAINING};
use crate::framework::model::{Beat, Pulse, PulseSignals, RegisterFile, StreamCore, StreamModel};
use crate::replay::{Fit, Request};

/// A sample with one of these flags is no measurement.
pub const MISSING_FLAGS: u8 = flags::HELD | CLIPPED | BLANKED;

impl StreamCore for Params {
    fn fixed_model(&self) -> Box<dyn StreamModel> {
        Box::new(Streamed::<i64>::new(self))
    }

    fn golden_model(&self) -> Box<dyn StreamModel> {
        Box::new(Streamed::<f64>::new(self))
    }

    fn fit(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
        replay::fit(self, design, source, request)
    }

    /// A recording comes without the stimulator that made it.
    fn in_system(&self, _used: usize) -> (Vec<(String, String)>, Vec<String>) {
        (Vec::from_iter(self.triggered.then(|| ("control.triggered".into(), "0".into()))), vec![])
    }

    fn drive_pulse(&self, sim: &mut Simulator, pulse: Pulse) -> Result<()> {
        if self.triggered {
            sim.set("trigger_phase", phase_code(pulse));
            for pin in ["trigger", "sample_strobe"] {
                sim.set(pin, 1);
                sim.tick()?;
                sim.set(pin, 0);
            }
        }
        Ok(())
    }

    fn connect(&self, instance: &Instance, pulses: &PulseSignals) {
        if self.triggered {
            let phase = (pulses.phase << TRIGGER_PHASE.width) >> pulses.phase.width();
            instance.set("sample_strobe", pulses.strobe).set("trigger", pulses.onset);
            instance.set("trigger_phase", phase);
        }
    }

    fn restart(&self, bus: &mut dyn Bus) -> Result<u64> {
        self.registers().write(bus, "command", 0, &[("restart", 1)]).map(|()| 0)
    }
}

fn phase_code(pulse: Pulse) -> i64 {
    (pulse.phase * f64::from(1 << TRIGGER_PHASE.width)) as i64
}

/// A model behind the core's streams and registers.
pub struct Streamed<W> {
    params: Params,
    pub model: Model<W>,
    registers: RegisterFile,
    /// From the registers.
    skipped: Vec<bool>,
    tracked: usize,
    block: usize,
    /// The frames of the block that are still to come.
    left: usize,
    is_between_frames: bool,
    restarts: bool,
    /// The phase of a pulse that comes before the next frame.
    pub pulse: Option<i64>,
}

impl<W: Arithmetic> Streamed<W> {
    pub fn new(params: &Params) -> Self {
        let setup = Setup { omitted: vec![false; params.harmonics], coarse: 0 };
        let mut streamed = Self {
            params: params.clone(),
            model: Model::new(params.channels, setup),
            registers: RegisterFile::new(params.registers()),
            skipped: Vec::new(),
            tracked: 0,
            block: 0,
            left: 0,
            is_between_frames: true,
            restarts: true,
            pulse: None,
        };
        streamed.configure();
        streamed
    }

    fn configure(&mut self) {
        let Self { params, model, registers, .. } = self;
        let get = |register, field| {
            let found = registers.map().register(register).and_then(|found| found.field(field));
            found.map_or(0, |field| field.decode(registers.get(register)))
        };
        let mask = |register, count: usize| -> Vec<bool> {
            (0..count).map(|n| registers.array(register)[n / 32] >> (n % 32) & 1 == 1).collect()
        };
        for (port, register, field, factor) in SCALED {
            model.drive(port, get(register, field) as f64 * factor);
        }
        for (port, field) in SWITCHES.into_iter().chain([(TRIGGERED, "triggered")]) {
            model.drive_condition(port, get("control", field) == 1);
        }
        let coarse = get("pull_in", "harmonics") as usize;
        model.drive_condition(STAGED, coarse < params.harmonics);
        model.drive(LEAST_STEP, 0.5_f64.powi(get("learning", "memory_log2") as i32));
        model.drive(LEAST_LIMIT, least_limits(params)[usize::from(get("guard", "factor") == 0)]);
        model.drive(RADIAN, radian(params));
        model.set_up(Setup { omitted: mask("omit", params.harmonics), coarse });
        self.skipped = mask("skip", params.channels);
        self.skipped.iter_mut().for_each(|skipped| *skipped |= registers.bypass());
        self.tracked = get("learning", "channel") as usize;
        self.block = get("learning", "block") as usize;
    }

    /// Writes the register `omit`.
    pub fn omit(&mut self, words: &[u32]) -> Result<()> {
        let map = self.params.registers();
        let write = |(index, &word): (usize, &u32)| {
            map.write(self, "omit", index, &[("bits", word.into())])
        };
        words.iter().enumerate().try_for_each(write)
    }

    pub fn holds(&self, condition: Variable) -> bool {
        self.model.get(0, condition) < 0.0
    }

    fn start_frame(&mut self) {
        let restarts = std::mem::take(&mut self.restarts);
        self.model.drive_condition(RESETTING, restarts);
        let from = if restarts || self.left == 0 { self.block } else { self.left };
        self.left = from.wrapping_sub(1) & MAX_BLOCK;
        self.model.drive_condition(PULSED, self.pulse.is_some());
        if let Some(phase) = self.pulse.take() {
            let steps = f64::from(1 << TRIGGER_PHASE.width);
            self.model.drive(PULSE_AGE, (TRIGGER_PHASE.max() - phase) as f64 / steps);
        }
    }

    pub fn cancel(&mut self, beat: Beat) -> Beat {
        let starts_frame = std::mem::replace(&mut self.is_between_frames, beat.last);
        if starts_frame {
            self.start_frame();
        }
        let (channel, model) = (usize::from(beat.channel), &mut self.model);
        let codes = f64::from(1 << (self.params.sample_bits - 1));
        model.drive(INPUT, beat.value * FULL_SCALE / codes);
        model.drive_condition(MISSING, beat.flags & MISSING_FLAGS != 0);
        model.drive_condition(STARTS_FRAME, starts_frame);
        model.drive_condition(ENDS_BLOCK, self.left == channel % MIN_BLOCK);
        model.drive_condition(GAUGES_NOISE, self.left % NOISE_FRAMES == channel % NOISE_FRAMES);
        model.drive_condition(TRACKED, channel == self.tracked);
        model.drive_condition(SKIPPED, self.skipped[channel]);
        model.step(channel);

        let exact = W::code(model.get(channel, OUTPUT) / FULL_SCALE * codes);
        let value = exact.clamp(-codes, codes - 1.0);
        let flags = (flags::HELD * u8::from(self.holds(HELD)))
            | (TRAINING * u8::from(self.holds(UNSURE)))
            | (CLIPPED * u8::from(value != exact));
        Beat { value, flags: beat.flags | flags, ..beat }
    }
}

impl<W: Arithmetic> Bus for Streamed<W> {
    fn access(&mut self, request: registers::Request) -> Result<u32> {
        let status = u32::from(self.holds(LOCKED)) | u32::from(self.holds(ACQUIRING)) << 1;
        let rate = self.model.get(0, RATE) / TURN * f64::from(1 << RATE_FRACTION);
        self.registers.set("status", status);
        self.registers.set("measured_rate", rate.floor() as i64 as u32);
        let reply = self.registers.apply(request);
        if let Some(word) = request.write {
            let command = self.registers.map().register("command")?;
            self.restarts |=
                request.address == command.address && command.field("restart")?.decode(word) == 1;
            self.configure();
        }
        Ok(reply)
    }
}

impl<W: Arithmetic> StreamModel for Streamed<W> {
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        out.extend(beats.iter().map(|&beat| self.cancel(beat)));
        Ok(())
    }

    fn pulse(&mut self, pulse: Pulse) -> Result<()> {
        self.pulse = self.params.triggered.then(|| phase_code(pulse));
        Ok(())
    }
}

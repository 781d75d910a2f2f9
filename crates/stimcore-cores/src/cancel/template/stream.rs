//! The core as `run`, a system and the test bench take it.

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{self, Bus};
use stimcore_signals::recording::Source;

use super::golden::Golden;
use super::{Fixed, Params, Pulse, Settings, replay};
use crate::design::{Core, Design};
use crate::framework::model::{self, Beat, PulseSignals, RegisterFile, StreamCore, StreamModel};
use crate::replay::{Fit, Request};

impl StreamCore for Params {
    fn fixed_model(&self) -> Box<dyn StreamModel> {
        Box::new(Streamed::<Fixed>::new(self))
    }

    fn golden_model(&self) -> Box<dyn StreamModel> {
        Box::new(Streamed::<Golden>::new(self))
    }

    fn fit(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
        replay::fit(design, source, request)
    }

    fn start(&self, sim: &mut Simulator) -> Result<()> {
        Ok(sim.run(self.entries() as u64)?)
    }

    fn drive_pulse(&self, sim: &mut Simulator, pulse: model::Pulse) -> Result<()> {
        for (pulse, strobe) in [(Some((pulse.table, self.pulse_codes(pulse))), false), (None, true)]
        {
            drive_trigger(sim, self, pulse, strobe);
            sim.tick()?;
        }
        sim.set("sample_strobe", 0);
        Ok(())
    }

    fn connect(&self, instance: &Instance, pulses: &PulseSignals) {
        let &PulseSignals { mut onset, mut anodic, onsets, ref amplitudes, ref codes, .. } = pulses;
        let mut code = pulses.amplitude.unwrap_or(pulses.code);
        if self.tables > 1 {
            // Of engines that fire at once, the first counts.
            let all = || 0..onsets.width();
            let first = |later, n: u32| mux(onsets.bit(n), n as usize, later);
            let engine = all().rev().fold(constant(0, indexing(codes.len())), first);
            instance.set("trigger_table", engine.wrap(indexing(self.tables)));
            let codes = if amplitudes.is_empty() { codes } else { amplitudes };
            (onset, code) = (pulses.any_onset, pick(engine, codes.iter().copied()));
            anodic = pick(engine, all().map(|n| pulses.anodics.bit(n)));
        }
        instance.set("sample_strobe", pulses.strobe).set("trigger", onset);
        let top_bits = |value: Signal, bits: u32| (value << bits) >> value.width();
        if self.phase_bits > 0 {
            instance.set("trigger_phase", top_bits(pulses.phase, self.phase_bits));
        }
        if self.amplitude_bits > 0 {
            instance.set("trigger_amplitude", top_bits(code, self.amplitude_bits));
        }
        if self.signed_amplitude {
            instance.set("trigger_negative", anodic);
        }
    }

    fn restart(&self, bus: &mut dyn Bus) -> Result<u64> {
        self.registers().write(bus, "command", 0, &[("clear", 1)])?;
        Ok(self.entries() as u64)
    }
}

impl Params {
    /// `pulse` on the trigger's pins.
    pub(super) fn pulse_codes(&self, pulse: model::Pulse) -> Pulse {
        let amplitude = if self.scales() { pulse.amplitude } else { pulse.amplitude.signum() };
        let amplitude = if self.signed_amplitude { amplitude } else { amplitude.abs() };
        Pulse {
            phase: (pulse.phase * f64::from(1 << self.phase_bits)) as i64,
            amplitude: (amplitude * self.full_amplitude() as f64).round() as i64,
        }
    }
}

/// Sets the strobe and the pins of the trigger. A pulse comes with its table.
pub fn drive_trigger(
    sim: &mut Simulator,
    params: &Params,
    pulse: Option<(usize, Pulse)>,
    strobe: bool,
) {
    sim.set("sample_strobe", strobe);
    sim.set("trigger", pulse.is_some());
    let (table, Pulse { phase, amplitude }) = pulse.unwrap_or_default();
    if params.phase_bits > 0 {
        sim.set("trigger_phase", phase);
    }
    if params.scales() {
        sim.set("trigger_amplitude", amplitude.abs());
    }
    if params.tables > 1 {
        sim.set("trigger_table", (table % params.tables) as i64);
    }
    if params.signed_amplitude {
        sim.set("trigger_negative", amplitude < 0);
    }
}

/// Either model.
pub trait Canceller {
    fn new(params: &Params) -> Self;
    fn configure(&mut self, settings: Settings, clear: bool);
    fn trigger_on(&mut self, table: usize, pulse: Pulse);
    fn cancel(&mut self, beat: Beat) -> Beat;
}

impl Canceller for Fixed {
    fn new(params: &Params) -> Self {
        Fixed::new(params)
    }

    fn configure(&mut self, settings: Settings, clear: bool) {
        self.settings = settings;
        if clear {
            self.clear();
        }
    }

    fn trigger_on(&mut self, table: usize, pulse: Pulse) {
        Fixed::trigger_on(self, table, pulse);
    }

    fn cancel(&mut self, beat: Beat) -> Beat {
        self.process(beat.into()).into()
    }
}

/// A model behind the core's streams and registers.
pub struct Streamed<C> {
    params: Params,
    pub model: C,
    pub registers: RegisterFile,
}

impl<C: Canceller> Streamed<C> {
    pub fn new(params: &Params) -> Self {
        let registers = RegisterFile::new(params.registers());
        Self { params: params.clone(), model: C::new(params), registers }
    }
}

impl<C: Canceller> Bus for Streamed<C> {
    fn access(&mut self, request: registers::Request) -> Result<u32> {
        let reply = self.registers.apply(request);
        if let Some(word) = request.write {
            let command = self.registers.map().register("command")?;
            let clear =
                request.address == command.address && command.field("clear")?.decode(word) == 1;
            let settings = Settings::read(&self.params, &mut self.registers)?;
            self.model.configure(settings, clear);
        }
        Ok(reply)
    }
}

impl<C: Canceller> StreamModel for Streamed<C> {
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        out.extend(beats.iter().map(|&beat| self.model.cancel(beat)));
        Ok(())
    }

    fn pulse(&mut self, pulse: model::Pulse) -> Result<()> {
        self.model.trigger_on(pulse.table, self.params.pulse_codes(pulse));
        Ok(())
    }
}

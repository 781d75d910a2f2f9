//! What a stage supplies, and the [`Core`] that follows from it.

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;
use stimcore_signals::recording::Source;

use super::{Filter, Format, Framed, Settings, exercise, replay};
use crate::design::{Core, Design, Throughput};
use crate::framework::model::{Alignment, StreamCore, StreamModel};
use crate::replay::{Fit, Request};
use crate::verify::{Check, Effort, Proof};

const ADDRESS_WIDTH: u32 = 4;

/// The checked parameters of a small stream core.
pub trait Stage: Sized + Send + Sync + 'static {
    /// The most by which the fixed-point model may differ from the golden one, in codes.
    const TOLERANCE: f64;

    /// When a write to a setting takes effect.
    const EFFECT: &str = "At the next frame";

    /// The keys whose values `run` chooses.
    const FITTED_KEYS: &[&str] = &["bits"];

    /// Its samples.
    fn format(&self) -> Format;

    /// Its own registers, from word 2 up. All are settings.
    fn settings(&self) -> Vec<Register>;

    /// The circuit.
    fn circuit(&self) -> Result<Module, BuildError>;

    /// Its timing.
    fn timing(&self) -> Timing;

    /// How its output lies against its input, with these settings.
    fn alignment_with(&self, _settings: &Settings) -> Alignment {
        Alignment::NONE
    }

    /// The model in integers.
    fn fixed(&self) -> Box<dyn Filter<i64>>;

    /// The model in `f64`.
    fn golden(&self) -> Box<dyn Filter<f64>>;

    /// Whole sentences on what it does to a recording.
    fn describe(&self) -> String;

    /// As [`StreamCore::in_system`].
    fn for_channels(&self, _used: usize) -> (Vec<(String, String)>, Vec<String>) {
        (Vec::new(), vec![self.describe()])
    }

    /// A copy that is small enough for a prover.
    fn narrowed(&self) -> Option<Self>;

    /// Changes `settings` if a test of only `frames` frames would see too little with them.
    fn hasten(&self, _settings: &mut Settings, _frames: usize) {}

    /// A second output stream: its prefix, and the settings with which `m_axis` carries the same.
    fn second_output(&self) -> Option<(&'static str, Settings)> {
        None
    }

    /// Exercises any pins that other stages lack.
    fn exercise_pins(&self, _sim: &mut Simulator) -> Result<Vec<Check>> {
        Ok(Vec::new())
    }

    /// Sizes `design` to a recording.
    fn fit_to(design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
        request.uses_only(design, &["--full-scale"])?;
        replay::fit::<Self>(design, source, request)
    }
}

/// How long a stage takes.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub cycles_per_sample: f64,
    pub latency_cycles: u64,
}

impl Timing {
    /// For a stage that gives a sample for each, and is done with it in `cycles`.
    pub fn each_in(cycles: usize) -> Self {
        Self { cycles_per_sample: cycles as f64, latency_cycles: cycles as u64 - 1 }
    }
}

impl<S: Stage> Core for S {
    fn module(&self) -> Result<Module, BuildError> {
        self.circuit()
    }

    fn registers(&self) -> RegisterMap {
        let control = Register::new("control", 0, Access::ReadWrite, "Switches the core out.")
            .with(Field::flag("bypass", 0, "Samples and flags pass unchanged."));
        let doc = "A beat's tid was not the next channel, and the beat was dropped.";
        let events = Register::new("events", 1, Access::WriteOneToClear, "What has gone wrong.")
            .with(Field::flag("out_of_turn", 0, doc));
        let settings = [control].into_iter().chain(self.settings());
        let mut all: Vec<_> = settings.map(|setting| setting.effect(S::EFFECT)).collect();
        all.insert(1, events);
        RegisterMap::new(ADDRESS_WIDTH, all)
    }

    fn throughput(&self) -> Option<Throughput> {
        let Format { channels, rate_hz, .. } = self.format();
        let Timing { cycles_per_sample, latency_cycles } = self.timing();
        let lag = self.alignment_with(&Settings::new(self.registers())).lag;
        Some(Throughput { channels, rate_hz, cycles_per_sample, latency_cycles, delay_frames: lag })
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        let Some(narrow) = self.narrowed() else { return Ok(Vec::new()) };
        let name = "the output keeps the stream rules";
        Ok(vec![Proof::new(name, narrow.circuit()?, 32)])
    }

    fn fitted_keys(&self) -> Vec<String> {
        S::FITTED_KEYS.iter().map(|&key| key.into()).collect()
    }

    fn stream_core(self: Arc<Self>) -> Option<Arc<dyn StreamCore>> {
        Some(self)
    }
}

impl<S: Stage> StreamCore for S {
    fn fixed_model(&self) -> Box<dyn StreamModel> {
        Box::new(Framed::new(self, self.fixed()))
    }

    fn golden_model(&self) -> Box<dyn StreamModel> {
        Box::new(Framed::new(self, self.golden()))
    }

    fn fit(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Fit> {
        S::fit_to(design, source, request)
    }

    fn in_system(&self, used: usize) -> (Vec<(String, String)>, Vec<String>) {
        self.for_channels(used)
    }

    fn alignment(&self, bus: &mut dyn Bus) -> Result<Alignment> {
        let mut settings = Settings::new(self.registers());
        for register in self.registers().registers {
            settings.write(register.address, bus.read(register.address)?)?;
        }
        Ok(self.alignment_with(&settings))
    }

    fn start(&self, sim: &mut Simulator) -> Result<()> {
        if let Some((prefix, _)) = self.second_output() {
            sim.set(&format!("{prefix}_tready"), 1);
        }
        Ok(())
    }
}

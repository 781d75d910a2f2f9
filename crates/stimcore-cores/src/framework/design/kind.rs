//! What a core gives the rest of the project.

use std::any::Any;
use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::Source;

use super::{Design, Keys};
use crate::framework::model::StreamCore;
use crate::replay::{Plan, Request};
use crate::verify::{Check, Effort, Part, Proof};

/// A core with checked parameters.
pub trait Core: Any + Send + Sync {
    /// The circuit.
    fn module(&self) -> Result<Module, BuildError>;

    /// Its registers, if it has any.
    fn registers(&self) -> RegisterMap {
        RegisterMap::default()
    }

    /// How fast it must work, if it processes samples.
    fn throughput(&self) -> Option<Throughput> {
        None
    }

    /// Drives a freshly reset simulation of [`module`](Self::module) through its pins, and
    /// compares it with the models. It must be deterministic, and must suit any parameters.
    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>>;

    /// The sub-modules that are checked on their own as well.
    fn parts(&self) -> Result<Vec<Part>> {
        Ok(Vec::new())
    }

    /// What formal tools ought to prove of it.
    fn proofs(&self) -> Result<Vec<Proof>> {
        Ok(Vec::new())
    }

    /// Sizes `design`, which is this core's, to a recording. It may read `source` any number of
    /// times, in bounded memory.
    fn plan(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Plan> {
        design.stream_core()?.fit(design, source, request)?.plan(source, request)
    }

    /// The keys whose values `run` chooses, unless the user has written them.
    #[doc(hidden)]
    fn fitted_keys(&self) -> Vec<String> {
        Vec::new()
    }

    /// The stream cores in it, in order, each with the address of its first register.
    #[doc(hidden)]
    fn stream_stages(self: Arc<Self>) -> Vec<(u32, Arc<dyn StreamCore>)> {
        self.stream_core().map(|core| (0, core)).into_iter().collect()
    }

    /// Itself, if it is a stream core.
    #[doc(hidden)]
    fn stream_core(self: Arc<Self>) -> Option<Arc<dyn StreamCore>> {
        None
    }

    /// Itself as the shared base of its family takes it, in a type that only that base knows.
    #[doc(hidden)]
    fn family(&self) -> Option<Box<dyn Any>> {
        None
    }
}

/// The work that a core must get through.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Throughput {
    /// Channels.
    pub channels: usize,
    /// Samples a second on each.
    pub rate_hz: f64,
    /// Clock cycles for one sample of one channel, at worst, without stalls.
    pub cycles_per_sample: f64,
    /// Clock cycles from the last beat of a frame going in to the last beat coming out, at worst.
    pub latency_cycles: u64,
    /// Frames by which the output lags the input on top of that.
    pub delay_frames: usize,
}

impl Throughput {
    /// The slowest clock that keeps up.
    pub fn least_clock_hz(&self) -> f64 {
        self.channels as f64 * self.rate_hz * self.cycles_per_sample
    }
}

/// Reads a core's parameters. It sees the design's clock, in hertz.
pub type Parse = fn(&mut Keys, f64) -> Result<Box<dyn Core>>;

/// One value of a design's `core` key.
#[derive(Debug)]
pub struct Kind {
    /// That value.
    pub name: &'static str,
    /// One paragraph on what the core does, for the top of a generated datasheet.
    pub operation: &'static str,
    /// Reads its parameters. It must ask for every key, whatever the values of the others.
    pub parse: Parse,
    /// Its presets.
    pub presets: &'static [Preset],
}

/// A named design.
#[derive(Debug)]
pub struct Preset {
    /// Its name on the command line.
    pub name: &'static str,
    /// One line on what it is for.
    pub summary: &'static str,
    /// A JSON object of the keys that differ from their defaults.
    pub keys: &'static str,
    /// The boards that it is routed for in CI, and what it may take on each.
    pub budgets: &'static [Budget],
}

/// The most that a preset may take on one board.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    /// `icebreaker` or `ulx3s`.
    pub target: &'static str,
    /// Four-input look-up tables.
    pub lut4: u32,
    /// Multiplier blocks.
    pub dsp: u32,
    /// The least clock that it must route at.
    pub fmax_mhz: f64,
}

//! The logic of a range-adapting SAR converter, which skips the top bits while a signal is small.

mod analog;
mod exercise;
mod model;
mod params;
mod replay;
mod rtl;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::Source;

pub use self::analog::{Conversion, convert};
use self::model::Model;
pub use self::params::Params;
use crate::design::{Core, Design, Kind, Preset, Throughput};
use crate::replay::{Plan, Request};
use crate::verify::{Check, Effort, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "sar",
    operation: "Controls the DAC and the comparator of a successive-approximation converter. It \
        finds the sign, checks that the sample is within the range that earlier ones needed, \
        widens the range if not, and searches only the bits below it. A timer or a pin narrows \
        the range again. The code is always that of a full search.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[Preset {
        name: "sar",
        summary: "Range-adapting controller for a 10-bit SAR converter at 4 kS/s",
        keys: "{}",
        budgets: &[],
    }],
}];

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        rtl::module(self)
    }

    fn throughput(&self) -> Option<Throughput> {
        let latency_cycles = u64::from(self.most_comparisons() * (self.settle_cycles + 1) + 1);
        Some(Throughput {
            channels: 1,
            rate_hz: self.rate_hz,
            cycles_per_sample: (latency_cycles + 1) as f64,
            latency_cycles,
            delay_frames: 0,
        })
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        let quick = Self { settle_cycles: 1, narrowing_period: 3, ..*self };
        let name = "every input gives its own code, from every range";
        Ok(vec![Proof::new(name, analog::with_ideal_comparator(&quick)?, 40)])
    }

    fn plan(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Plan> {
        replay::plan(design, source, request)
    }
}

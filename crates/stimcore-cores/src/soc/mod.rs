//! The whole interface: a converter's samples through a chain of stages, beside the stimulator,
//! under one register map.
//!
//! ```
//! use stimcore_cores::Design;
//! use stimcore_cores::link::Host;
//! use stimcore_cores::soc::{Driver, Params, Stage};
//!
//! let design = Design::preset("soc-icebreaker")?;
//! let params: &Params = design.params()?;
//! let mut host = Host::connect(params.wire(design.simulator()?)?)?;
//! params.check(&mut host)?;
//!
//! // A frame fed in after the last stage comes back as it is.
//! let mut streams = Driver::new(params, &mut host).replay(Stage::Output)?;
//! let frame: Vec<(i64, u8)> = (0..8).map(|channel| (channel - 4, 0)).collect();
//! let mut back = streams.feed(&mut host, &frame)?;
//! back.extend(streams.drain(&mut host)?);
//! assert_eq!(back, frame);
//! # Ok::<(), anyhow::Error>(())
//! ```

mod actor;
mod capacity;
mod chain;
mod checks;
mod closed_loop;
mod driver;
mod events;
mod exercise;
pub mod loop_replay;
mod loop_review;
mod model;
mod params;
mod registers;
mod replay;
mod rtl;
mod upstream;

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording;

pub use self::actor::{Actor, Frame, Onset};
pub use self::chain::Stage;
pub use self::checks::Tested;
pub use self::closed_loop::ListFeed;
pub use self::driver::Driver;
pub use self::events::{Event, EventKind, Events, Timeline};
pub use self::model::Model;
pub use self::params::Params;
pub use self::registers::Source;
use crate::design::{Budget, Core, Design, Kind, Preset, Throughput};
use crate::framework::model::StreamCore;
use crate::replay::{Plan, Request};
use crate::verify::{Check, Effort};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "soc",
    operation: "The whole interface. Samples from a converter, from the host or from a built-in \
        artifact source pass through linearisation, a common average, a canceller, filters and a \
        decimator, beside the stimulator. Each stage can be left out or bypassed, and the host can \
        feed samples in ahead of any. One register map covers it all.",
    parse: |keys, clock_hz| Ok(Box::new(Params::parse(keys, clock_hz)?)),
    presets: &[
        Preset {
            name: "soc-icebreaker",
            summary: "The whole interface on an iCEBreaker: 8 channels and 2 engines",
            keys: r#"{"engines": 2, "timer_bits": 16, "asar_training_log2": 11,
                      "decimator_ratio": 8, "buffer_samples": 512}"#,
            budgets: &[Budget { target: "icebreaker", lut4: 4300, dsp: 8, fmax_mhz: 12.0 }],
        },
        Preset {
            name: "soc-ulx3s",
            summary: "The whole interface on a ULX3S: 32 channels and 8 engines",
            keys: r#"{"clock_hz": 24000000, "channels": 32, "common_average": true,
                      "asar_training_log2": 11, "high_pass": true, "decimator_ratio": 8,
                      "buffer_samples": 8192}"#,
            budgets: &[Budget { target: "ulx3s", lut4: 7700, dsp: 8, fmax_mhz: 24.0 }],
        },
        Preset {
            name: "soc-icebreaker-guarded",
            summary: "The same on an iCEBreaker with 1 engine, cautious ceilings and fail-safe pins",
            keys: r#"{"engines": 1, "timer_bits": 16, "asar_training_log2": 11,
                      "decimator_ratio": 8, "buffer_samples": 512, "max_amplitude_ua": 4000,
                      "max_phase_us": 2000, "max_phase_charge_nc": 500, "max_net_charge_nc": 50,
                      "max_rate_hz": 250, "stop_active_low": true, "heartbeat": true,
                      "compliance": true, "bridge_active_low": true}"#,
            budgets: &[],
        },
        Preset {
            name: "soc-rhs-icebreaker",
            summary: "An Intan RHS2116 on an iCEBreaker: 16 channels at 5 kS/s, and 2 engines",
            keys: r#"{"pins": "rhs2116", "channels": 16, "rate_hz": 5000, "engines": 2,
                      "tick_us": 100, "code_ua": 10, "timer_bits": 16, "nlc": false,
                      "canceller": "template", "template_phase_bits": 1, "decimator_ratio": 2,
                      "decimator_max_ratio": 4, "buffer_samples": 1024, "channel_mask": true}"#,
            budgets: &[Budget { target: "icebreaker", lut4: 3700, dsp: 2, fmax_mhz: 12.0 }],
        },
        Preset {
            name: "soc-rhs-ulx3s",
            summary: "Two Intan RHS2116 on a ULX3S: 32 channels at 20 kS/s, 2 engines and a closed loop",
            keys: r#"{"clock_hz": 48076923, "pins": "rhs2116", "channels": 32, "rate_hz": 20032,
                      "engines": 2, "tick_us": 24.96, "code_ua": 1, "nlc": false,
                      "canceller": "template", "template_taps": 128, "template_phase_bits": 1,
                      "decimator_ratio": 16, "buffer_samples": 8192, "channel_mask": true,
                      "detector": true, "closed_loop": true}"#,
            budgets: &[Budget { target: "ulx3s", lut4: 10_300, dsp: 8, fmax_mhz: 48.07 }],
        },
    ],
}];

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        rtl::module(self)
    }

    fn registers(&self) -> RegisterMap {
        registers::map(self)
    }

    fn throughput(&self) -> Option<Throughput> {
        Some(self.work())
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn plan(
        &self,
        design: &Design,
        source: &mut dyn recording::Source,
        request: &Request,
    ) -> Result<Plan> {
        replay::plan(design, source, request)
    }

    fn fitted_keys(&self) -> Vec<String> {
        self.keys_to_fit()
    }

    fn stream_stages(self: Arc<Self>) -> Vec<(u32, Arc<dyn StreamCore>)> {
        self.chain.at_addresses()
    }
}

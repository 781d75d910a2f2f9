//! Watches one or two features of the signal, and decides on each frame whether to act.
//!
//! ```
//! use stimcore_cores::{Design, detector};
//! use stimcore_hdl::registers::Bus;
//!
//! let design = Design::preset("detector-power")?;
//! let settings: detector::Settings = serde_json::from_str(
//!     r#"{"features": [{"kind": "power", "band_hz": [13, 30], "threshold": 12}],
//!         "uv_per_code": 0.195}"#,
//! )?;
//! let mut sim = design.simulator()?;
//! for (address, word) in settings.writes(design.params()?, 0.0)? {
//!     sim.write(address, word)?;
//! }
//! assert!(detector::Decision::read(&mut sim)?.blind);
//! # Ok::<(), anyhow::Error>(())
//! ```

mod decision;
mod exercise;
mod filters;
mod fixed;
mod gauge;
mod golden;
mod params;
mod readings;
mod registers;
mod replay;
mod rtl;
mod settings;
mod stream;
mod tuning;

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;

pub use self::decision::Decision;
pub(crate) use self::gauge::Gauge;
pub use self::params::Params;
pub use self::readings::{Driver, Measurement};
pub use self::replay::{Choices, Reading, Replay, Trace};
pub use self::settings::{Combine, Feature, FeatureKind, Settings};
use crate::design::{Core, Kind, Preset, Throughput};
use crate::framework::model::StreamCore;
use crate::stage::Format;
use crate::verify::{Check, Effort, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "detector",
    operation: "Passes samples on unchanged, and follows one or two features of chosen channels: \
        the amplitude and phase in a band, line length, or spikes. After each frame it compares \
        them with fixed or relative thresholds, and puts its decision on pins. Flagged samples \
        enter no feature. Registers set all of it, and the keys give their values after reset.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[
        Preset {
            name: "detector-power",
            summary: "Decides on the power in a band, such as beta, through a stimulator's gaps",
            keys: "{}",
            budgets: &[],
        },
        Preset {
            name: "detector-phase",
            summary: "Fires at a chosen phase of a rhythm, while the rhythm is strong",
            keys: r#"{"event": "phase", "band_low_hz": 6, "band_high_hz": 10, "smoothing_ms": 0,
                      "threshold": 100}"#,
            budgets: &[],
        },
        Preset {
            name: "detector-line-length",
            summary: "Decides on line length, as for the onset of a seizure",
            keys: r#"{"feature": "line_length", "threshold": 20}"#,
            budgets: &[],
        },
        Preset {
            name: "detector-spike",
            summary: "Fires within a frame of a spike's threshold crossing: 32 channels at 30 kS/s",
            keys: r#"{"feature": "spike", "threshold": -50, "channels": 32, "rate_hz": 30000,
                      "clock_hz": 48000000}"#,
            budgets: &[],
        },
    ],
}];

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        rtl::module(self)
    }

    fn registers(&self) -> RegisterMap {
        registers::map(&self.reset)
    }

    fn throughput(&self) -> Option<Throughput> {
        let (channels, work) = (self.format.channels, rtl::decision_cycles(registers::FEATURES));
        Some(Throughput {
            channels,
            rate_hz: self.format.rate_hz,
            cycles_per_sample: 2.0 + (work as f64 / channels as f64).ceil(),
            latency_cycles: 1,
            delay_frames: 0,
        })
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        let narrow = rtl::module(&Params::switched_off(Format::narrowest()))?;
        Ok(vec![Proof::new("the output keeps the stream rules", narrow, 8)])
    }

    fn fitted_keys(&self) -> Vec<String> {
        self.keys_to_fit()
    }

    fn stream_core(self: Arc<Self>) -> Option<Arc<dyn StreamCore>> {
        Some(self)
    }
}

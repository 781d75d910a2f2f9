//! Adaptive stimulation artifact rejection: a blind canceller that learns how an artifact on a
//! neighbouring channel maps onto the channel to clean.

mod accuracy;
mod drift;
mod exercise;
mod fixed;
mod golden;
mod model;
mod params;
mod registers;
mod replay;
mod rtl;
mod spoil;
mod stream;
mod wrapper;

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;

pub use self::fixed::Fixed;
pub use self::golden::Golden;
pub use self::model::{Lane, Model};
pub use self::params::{Algorithm, Params};
pub use self::registers::{Command, Driver, Gate, Settings};
pub use self::wrapper::Asar;
use crate::design::{Budget, Core, Kind, Preset, Throughput};
use crate::framework::model::StreamCore;
use crate::verify::{Check, Effort};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "asar",
    operation: "Removes stimulation artifacts without knowing the stimulus. For each channel it \
        detects artifacts on a reference channel, learns the filter that maps them onto this \
        channel, and subtracts the result. One datapath serves all channels in turn, with their \
        state in RAM.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[
        Preset {
            name: "asar-lfp",
            summary: "Blind artifact canceller for field potentials: 32 channels, 16 bits, 6 kS/s",
            keys: "{}",
            budgets: &[
                Budget { target: "icebreaker", lut4: 2200, dsp: 4, fmax_mhz: 30.0 },
                Budget { target: "ulx3s", lut4: 2600, dsp: 4, fmax_mhz: 25.0 },
            ],
        },
        Preset {
            name: "asar-spike",
            summary: "The same for spikes: 16 channels, 12 bits, 24 kS/s",
            keys: r#"{"channels": 16, "bits": 12, "rate_hz": 24000}"#,
            budgets: &[],
        },
        Preset {
            name: "asar-lfp-published",
            summary: "asar-lfp as the thesis has it, a baseline that erases the signal under a pulse",
            keys: r#"{"algorithm": "published"}"#,
            budgets: &[],
        },
        Preset {
            name: "asar-spike-published",
            summary: "asar-spike as the thesis has it",
            keys: r#"{"algorithm": "published", "channels": 16, "bits": 12, "rate_hz": 24000}"#,
            budgets: &[],
        },
        Preset {
            name: "asar-lfp-ls",
            summary: "asar-lfp with a least-squares solver and 8 ms of delay: keeps the most signal",
            keys: r#"{"algorithm": "least_squares", "clock_hz": 25000000}"#,
            budgets: &[Budget { target: "ulx3s", lut4: 4500, dsp: 6, fmax_mhz: 25.0 }],
        },
        Preset {
            name: "asar-spike-ls",
            summary: "The same for spikes, with 24 taps",
            keys: r#"{"algorithm": "least_squares", "channels": 16, "bits": 12, "rate_hz": 24000,
                      "taps": 24, "hangover_us": 2500, "clock_hz": 43750000}"#,
            budgets: &[],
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
        let slot = rtl::slot_cycles(self) as u64;
        // A lone channel must wait a slot for its own update.
        let slots_per_sample = if self.channels == 1 { 2 } else { 1 };
        Some(Throughput {
            channels: self.channels,
            rate_hz: self.rate_hz,
            cycles_per_sample: (slots_per_sample * slot) as f64,
            latency_cycles: (self.channels as u64 + 3) * slot,
            delay_frames: self.delay(),
        })
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn fitted_keys(&self) -> Vec<String> {
        ["training_log2", "triggered", "trigger_us", "heed_flags"].map(String::from).into()
    }

    fn stream_core(self: Arc<Self>) -> Option<Arc<dyn StreamCore>> {
        Some(self)
    }
}

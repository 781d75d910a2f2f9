//! The all-digital canceller: it learns the artifact that follows a trigger, and subtracts it.

mod exercise;
mod fixed;
mod golden;
mod params;
mod registers;
mod replay;
mod rtl;
mod stream;
mod window;

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;

pub use self::fixed::Fixed;
pub use self::params::{Params, Update};
pub use self::registers::Settings;
pub use self::window::Pulse;
use crate::design::{Budget, Core, Kind, Preset, Throughput};
use crate::framework::model::StreamCore;
use crate::triggered::control::stream_proof;
use crate::verify::{Check, Effort, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "template",
    operation: "Subtracts the artifact that follows each trigger of the stimulator. A table holds
        the artifact for each channel and each fraction of a sample since the trigger, as a mean
        over past pulses, and is scaled by the commanded amplitude. Samples whose part of the table
        is not yet learned are held and flagged.",
    parse: |keys, _| {
        let (channels, rate_hz) = (keys.channels(1024, 2)?, keys.rate_hz(6000.0)?);
        let sample_bits = keys.integer("sample_bits", 8..=24, 16, "The width of a sample.")?;
        Ok(Box::new(Params::parse(keys, channels, rate_hz, sample_bits)?.with_pulse_kinds(keys)?))
    },
    presets: &[
        Preset {
            name: "template",
            summary: "Digital template subtraction on the stimulator's trigger, at any phase",
            keys: r#"{"phase_bits": 8}"#,
            budgets: &[Budget { target: "icebreaker", lut4: 1400, dsp: 2, fmax_mhz: 12.0 }],
        },
        Preset {
            name: "template-mean",
            summary: "The same with the mean of the last 20 pulses, locked to the sample clock",
            keys: r#"{"update": "mean", "phase_bits": 0}"#,
            budgets: &[],
        },
    ],
}];

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        rtl::build(self).0
    }

    fn registers(&self) -> RegisterMap {
        registers::map(self)
    }

    fn throughput(&self) -> Option<Throughput> {
        let (cycles, channels) = (rtl::build(self).1, self.channels);
        // The reciprocal of the amplitude is worked out in the first frame of a pulse.
        let extra = if self.scales() { self.inverse_bits() } else { 0 };
        Some(Throughput {
            channels,
            rate_hz: self.rate_hz,
            cycles_per_sample: cycles as f64 + f64::from(extra) / channels as f64,
            latency_cycles: cycles as u64 + if channels == 1 { extra.into() } else { 0 },
            delay_frames: 0,
        })
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        stream_proof(&self.small())
    }

    fn fitted_keys(&self) -> Vec<String> {
        let sizes = ["sample_bits", "taps", "phase_bits", "phases", "amplitude_bits", "pulses"];
        sizes
            .into_iter()
            .chain(["tables", "signed_amplitude", "tail_ms"])
            .map(String::from)
            .collect()
    }

    fn stream_core(self: Arc<Self>) -> Option<Arc<dyn StreamCore>> {
        Some(self)
    }
}

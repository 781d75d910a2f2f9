//! The canceller that locks itself to periodic stimulation, with neither reference nor trigger.

mod algorithm;
mod exercise;
mod fixed;
mod golden;
mod language;
mod model;
mod params;
mod registers;
mod replay;
mod rtl;
mod stream;

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;

pub use self::params::Params;
pub(crate) use self::params::Role;
use crate::design::{Budget, Core, Kind, Preset, Throughput};
use crate::framework::model::StreamCore;
use crate::stage::Format;
use crate::verify::{Check, Effort};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "periodic",
    operation: "Removes the artifact of periodic stimulation, given only its nominal rate. It locks
        to the stimulation on one channel, learns each channel's waveform as a sum of harmonics,
        and follows the phase and each channel's gain. It passes the input while stimulation is
        off. What it has not learned is held and flagged.",
    parse: |keys, _| {
        let (channels, rate_hz) = (keys.channels(params::MAX_CHANNELS, 1)?, keys.rate_hz(6000.0)?);
        let bits = keys.integer("sample_bits", 8..=24, 16, "The width of a sample.")?;
        Ok(Box::new(Params::for_stream(keys, Format { channels, rate_hz, bits }, Role::Alone)?))
    },
    presets: &[Preset {
        name: "periodic",
        summary: "Locks to periodic stimulation and subtracts it, with no reference or trigger",
        keys: r#"{"channels": 16, "clock_hz": 24000000}"#,
        budgets: &[Budget { target: "icebreaker", lut4: 2500, dsp: 7, fmax_mhz: 24.0 }],
    }],
}];

impl Core for Params {
    fn module(&self) -> Result<Module, BuildError> {
        Module::build("periodic", |m| rtl::describe(m, self))
    }

    fn registers(&self) -> RegisterMap {
        registers::map(self)
    }

    fn throughput(&self) -> Option<Throughput> {
        let (frame, sample) = rtl::timing::frame_cycles(self);
        Some(Throughput {
            channels: self.channels,
            rate_hz: self.rate_hz,
            cycles_per_sample: frame as f64 / self.channels as f64,
            latency_cycles: sample as u64,
            delay_frames: 0,
        })
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn fitted_keys(&self) -> Vec<String> {
        replay::FITTED_KEYS.map(String::from).into()
    }

    fn stream_core(self: Arc<Self>) -> Option<Arc<dyn StreamCore>> {
        Some(self)
    }
}

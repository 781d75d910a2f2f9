//! Nonlinearity correction: a polynomial for each channel makes a VCO converter's codes linear.
//!
//! ```
//! use stimcore_cores::nlc::{Calibration, Curve, Fixed, Params};
//! use stimcore_cores::{Design, flags};
//!
//! let design = Design::preset("nlc")?;
//! let params: &Params = design.params()?;
//! // y = x / 2 + x^3 / 4, with x from -1 to 1 over the 21-bit codes.
//! let curve = Curve::new(1048576.0, 1.0 / 1048576.0, vec![vec![0.0, 0.5, 0.0, 0.25]])?;
//!
//! // The model is a `Bus`, like a simulator or a link to a board.
//! let mut model = Fixed::new(params);
//! params.load(&mut model, &Calibration::new(params.input(), vec![curve]))?;
//! let corrected = model.process(flags::beats(&[3 << 19], 32).next().unwrap());
//! assert_eq!(corrected.data, 9216);
//! # Ok::<(), anyhow::Error>(())
//! ```

mod calibration;
mod exercise;
mod fixed;
mod golden;
mod params;
mod registers;
mod replay;
mod rtl;
mod stream;

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_signals::recording::Source;

pub use self::calibration::{Calibration, FitOptions, Measurement, Range};
pub use self::fixed::Fixed;
pub use self::golden::Curve;
pub use self::params::{Arithmetic, Params};
pub(crate) use self::replay::fit;

use crate::design::{Budget, Core, Design, Kind, Preset, Throughput};
use crate::framework::model::StreamCore;
use crate::replay::{Plan, Request};
use crate::verify::{Check, Effort, Part, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "nlc",
    operation: "Makes the raw codes of a VCO converter linear. Each channel has a centre, a scale \
                and a polynomial in RAM, and one multiply-accumulate unit evaluates Horner's form \
                for several samples at once. A channel's words are written to a draft and take \
                effect together. `stimcore calibrate` fits them.",
    parse: |keys, _| Ok(Box::new(Params::parse(keys)?)),
    presets: &[
        Preset {
            name: "nlc",
            summary: "Converter linearisation in fixed point: 32 channels, order 5",
            keys: "{}",
            budgets: &[Budget { target: "icebreaker", lut4: 900, dsp: 4, fmax_mhz: 12.0 }],
        },
        Preset {
            name: "nlc-float",
            summary: "Converter linearisation in single precision, as published",
            keys: r#"{"arithmetic": "float", "clock_hz": 25000000}"#,
            budgets: &[Budget { target: "ulx3s", lut4: 4500, dsp: 4, fmax_mhz: 50.0 }],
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
        Some(Throughput {
            channels: self.channels,
            rate_hz: self.rate_hz,
            cycles_per_sample: rtl::timing::cycles_per_sample(self),
            latency_cycles: rtl::timing::latency(self),
            delay_frames: 0,
        })
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn parts(&self) -> Result<Vec<Part>> {
        match self.arithmetic {
            Arithmetic::Fixed => Ok(Vec::new()),
            Arithmetic::Float => exercise::float::parts(),
        }
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        // The same control round the smallest table, whose start-up a prover can get past.
        let (channels, arithmetic) = (self.engines.min(2), Arithmetic::Fixed);
        let small =
            Self { channels, engines: channels, arithmetic, order: 1, sections: 1, ..*self };
        let name = "updates are atomic and the output keeps the stream rules";
        Ok(vec![Proof::new(name, small.module()?, 32)])
    }

    fn plan(&self, design: &Design, source: &mut dyn Source, request: &Request) -> Result<Plan> {
        replay::plan(design, source, request)
    }

    fn fitted_keys(&self) -> Vec<String> {
        ["order", "sections", "engines", "input_bits", "input_signed"].map(String::from).into()
    }

    fn stream_core(self: Arc<Self>) -> Option<Arc<dyn StreamCore>> {
        Some(self)
    }
}

//! The controller of Intan's RHS2116, which records and stimulates, and of the RHD2132, which
//! records.
//!
//! ```
//! use stimcore_cores::Design;
//! use stimcore_cores::rhs2116::Params;
//!
//! let design = Design::preset("rhs2116-pair")?;
//! assert_eq!(design.params::<Params>()?.chips(), 2);
//! // The chip has no such step.
//! assert!(design.with("code_ua", 3).is_err());
//! # Ok::<(), anyhow::Error>(())
//! ```

mod chip;
mod driver;
mod exercise;
mod impedance;
mod model;
mod options;
mod params;
mod proofs;
mod registers;
mod rtl;

use anyhow::Result;
use stimcore_hdl::prelude::*;

pub use self::chip::{CODE_UV, Chip};
pub use self::driver::{Corners, Driver, Fault, Status};
pub use self::impedance::Impedance;
pub(crate) use self::model::Controller;
pub(crate) use self::options::Options;
pub use self::params::Params;
pub(crate) use self::params::{Needs, TICKS_IN_A_FRAME};
pub(crate) use self::rtl::samples::CLIPPED_FROM;
use crate::design::{Core, Kind, Preset};
use crate::verify::{Check, Effort, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "rhs2116",
    operation: "The SPI master of one or two Intan RHS2116 or RHD2132. It starts the chips, finds \
        each cable's delay, and checks the link in every tick. Samples leave in whole frames, in \
        codes of 0.195 µV. The stimulator's pins become register writes, so that the chip delivers \
        each current for whole ticks. It also drives and records the chips' impedance test.",
    parse: |keys, clock_hz| Ok(Box::new(Params::parse(keys, clock_hz)?)),
    presets: &[
        Preset {
            name: "rhs2116",
            summary: "Controller of an Intan RHS2116: 16 channels at 5 kS/s, and 2 engines",
            keys: "{}",
            budgets: &[],
        },
        Preset {
            name: "rhs2116-pair",
            summary: "The same for two chips: 32 channels at 20 kS/s",
            keys: r#"{"clock_hz": 48000000, "channels": 32, "rate_hz": 20000, "tick_us": 25,
                      "code_ua": 1}"#,
            budgets: &[],
        },
        Preset {
            name: "rhd2132",
            summary: "Controller of an Intan RHD2132, which only records: 32 channels at 5 kS/s",
            keys: r#"{"chip": "rhd2132"}"#,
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

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        proofs::all(self)
    }
}

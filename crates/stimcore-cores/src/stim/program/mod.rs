//! Stimulation programs: JSON in physical units, compiled for one design.
//!
//! ```
//! use stimcore_cores::Design;
//! use stimcore_cores::stim::{Driver, Program, Stimulator};
//!
//! let design = Design::preset("stim")?;
//! let params = design.params::<Stimulator>()?.params();
//! let program = Program::from_json(
//!     r#"{"version": 1, "engines": [{"rate_hz": 130, "phases": [
//!         {"amplitude_ua": 2000, "duration_us": 60},
//!         {"amplitude_ua": "balance", "duration_us": 240}
//!     ]}]}"#,
//! )?
//! .compile(params)?;
//!
//! let mut sim = design.simulator()?;
//! let mut driver = Driver::new(params, &mut sim);
//! driver.load(&program)?;
//! driver.arm()?;
//! driver.start(program.engine_mask())?;
//! sim.wait_for("pulse_trigger", 1000)?;
//! assert_eq!(sim.get("dac0"), 100);
//! # Ok::<(), anyhow::Error>(())
//! ```

mod compile;
mod format;
mod quantise;
mod shape;
mod simulate;
mod train;

use std::path::Path;

use anyhow::{Context, Result};
use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use stimcore_signals::text;

pub use self::compile::{Compiled, EngineProgram};
pub use self::format::schema;
pub use self::quantise::Figure;
pub use self::simulate::{Point, Waveform};
use super::Params;

/// The format of program files.
pub const VERSION: u32 = 1;

/// A program whose keys and types have been checked.
#[derive(Clone, Debug)]
pub struct Program(ProgramKeys);

impl Program {
    /// Reads a file. Errors name it.
    pub fn load(path: &Path) -> Result<Self> {
        Self::from_json(&text::read_small(path, "a program")?)
            .with_context(|| path.display().to_string())
    }

    /// The program that this JSON text describes.
    pub fn from_json(text: &str) -> Result<Self> {
        let value: Value = serde_json::from_str(text).context("not a JSON program")?;
        format::check(&value)?;
        // A `Value` keeps only the last of two equal keys, and the text still has both.
        serde_json::from_str::<ProgramKeys>(text).map(Self).context("not a valid program")
    }

    /// Fits it to a design, or says why it cannot be delivered.
    pub fn compile(&self, params: &Params) -> Result<Compiled> {
        compile::program(&self.0, params)
    }
}

/// A whole number that [`format::check`] has passed, however it was written.
#[derive(Clone, Copy, Debug)]
struct Whole(u32);

impl<'de> Deserialize<'de> for Whole {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(f64::deserialize(deserializer)? as u32))
    }
}

/// These structs deny unknown fields, so that no key of [`format`] can be accepted and then lost.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ProgramKeys {
    #[serde(rename = "$schema")]
    _schema: IgnoredAny,
    #[serde(rename = "version")]
    _version: IgnoredAny,
    #[serde(rename = "description")]
    _description: IgnoredAny,
    tolerance_percent: Option<f64>,
    watchdog_ms: Option<f64>,
    sensing: SensingKeys,
    engines: Vec<EngineKeys>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SensingKeys {
    sources: Option<Vec<Whole>>,
    force_all: bool,
    off: Vec<Whole>,
    concurrent: Vec<Whole>,
    forced: Vec<Whole>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct EngineKeys {
    engine: Option<Whole>,
    electrodes: Option<[Whole; 2]>,
    first: Option<String>,
    phases: Vec<PhaseKeys>,
    lead_us: Option<f64>,
    recovery_us: Option<f64>,
    tail_us: Option<f64>,
    rate_hz: Option<f64>,
    pulses: Option<Whole>,
    burst_rate_hz: Option<f64>,
    bursts: Option<Whole>,
    start: Option<String>,
    trigger_polarity: Option<String>,
    delay_us: Option<f64>,
    refractory_us: Option<f64>,
    lock_to_samples: bool,
    limits: LimitKeys,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PhaseKeys {
    shape: shape::Shape,
    /// A number, or "balance".
    amplitude_ua: Option<Value>,
    duration_us: f64,
    gap_us: Option<f64>,
    time_constant_us: Option<f64>,
    reversed: bool,
    samples_ua: Option<Vec<f64>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct LimitKeys {
    amplitude_ua: Option<f64>,
    phase_charge_nc: Option<f64>,
    net_charge_nc: Option<f64>,
}

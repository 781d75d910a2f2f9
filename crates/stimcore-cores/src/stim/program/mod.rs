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
mod exposure;
mod keys;
mod list;
mod quantise;
mod schema;
mod shape;
mod simulate;
mod stand_in;
mod steering;
mod train;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::Value;
use stimcore_signals::text;

pub use self::compile::{Compiled, EngineProgram};
use self::keys::ProgramKeys;
pub(crate) use self::keys::{optional_whole, whole};
pub use self::quantise::Figure;
pub(super) use self::quantise::{SLACK, tidy};
pub use self::schema::schema;
pub use self::simulate::{Point, Waveform};
use super::Params;
use crate::detector;

/// The format of program files.
pub const VERSION: u32 = 1;

/// A program whose keys and types have been checked.
#[derive(Clone, Debug)]
pub struct Program {
    keys: ProgramKeys,
    /// Where its lists are found from.
    folder: PathBuf,
}

impl Program {
    /// Reads a file. Errors name it.
    pub fn load(path: &Path) -> Result<Self> {
        let program = Self::from_json(&text::read_small(path, "a program")?);
        let folder = path.parent().map(Path::to_owned).unwrap_or_default();
        Ok(Self { folder, ..program.with_context(|| path.display().to_string())? })
    }

    /// The program that this JSON text describes. Its lists are found from the working directory.
    pub fn from_json(text: &str) -> Result<Self> {
        let value: Value = serde_json::from_str(text).context("not a JSON program")?;
        if let Some(newer) =
            value["version"].as_u64().filter(|&version| version > u64::from(VERSION))
        {
            bail!("version must be {VERSION}, not {newer}; a newer stimcore may read this program");
        }
        schema::check(&value, &schema(), "")?;
        // A `Value` keeps only the last of two equal keys, and the text still has both.
        let keys = serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text));
        Ok(Self { keys: keys.context("not a valid program")?, folder: PathBuf::new() })
    }

    /// With its lists found from `folder`.
    pub fn with_lists_in(self, folder: &Path) -> Self {
        Self { folder: folder.into(), ..self }
    }

    /// What its loop looks for, if it has one.
    pub fn detector(&self) -> Option<&detector::Settings> {
        self.keys.closed_loop.as_ref().map(|keys| &keys.detector)
    }

    /// Fits it to a design, or says why it cannot be delivered. This reads its lists.
    pub fn compile(&self, params: &Params) -> Result<Compiled> {
        compile::program(&self.keys, &self.folder, params)
    }
}

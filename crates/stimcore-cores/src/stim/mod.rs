//! The stimulator: pulse engines with checked, double-buffered settings, and their programs.

mod ceilings;
mod closed_loop;
mod driver;
mod exercise;
mod fault;
mod model;
mod params;
pub mod program;
mod proofs;
mod registers;
mod rtl;
mod settings;
mod stimulator;

use anyhow::Result;

use stimcore_hdl::prelude::*;

pub use self::driver::{Driver, Status};
pub use self::fault::Fault;
pub(crate) use self::model::hosted::{Hosted, Outputs};
pub(crate) use self::model::ticks::{Change, TickModel};
pub(crate) use self::params::Aftermath;
pub use self::params::Params;
pub use self::program::Program;
pub(crate) use self::registers::WATCHDOG_SHIFT;
pub(crate) use self::rtl::response::DecisionPins;
pub use self::settings::{Phase, SenseMode, Settings, Start, Step};
pub use self::stimulator::Stimulator;
use crate::design::{Budget, Core, Kind, Preset};

use crate::verify::{Check, Effort, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "stim",
    operation: "Independent pulse engines that drive H-bridges and current DACs from waveform \
        tables. The host writes a draft of an engine's settings and commits it. The hardware checks \
        its amplitude and charge, and makes it active whole, between pulses. No current flows \
        unless the stimulator is armed, and a watchdog stops it if the host falls silent. A monitor \
        on the pins trips at ceilings that no program can raise.",
    parse: |keys, clock_hz| Ok(Box::new(Stimulator::parse(keys, clock_hz)?)),
    presets: &[
        Preset {
            name: "stim",
            summary: "Eight pulse engines on a register port",
            keys: "{}",
            budgets: &[Budget { target: "icebreaker", lut4: 1600, dsp: 0, fmax_mhz: 12.0 }],
        },
        Preset {
            name: "stim-spi",
            summary: "Eight pulse engines, switch matrices for 64 electrodes and an SPI slave",
            keys: r#"{"electrodes": 64, "link": "four_wire"}"#,
            budgets: &[],
        },
        Preset {
            name: "stim-guarded",
            summary: "Eight pulse engines with cautious ceilings, a fail-safe stop and a heartbeat",
            keys: r#"{"max_amplitude_ua": 4000, "max_phase_us": 2000, "max_phase_charge_nc": 500,
                      "max_net_charge_nc": 50, "max_rate_hz": 250, "stop_active_low": true,
                      "heartbeat": true, "compliance": true}"#,
            budgets: &[],
        },
        Preset {
            name: "stim-loop",
            summary: "Two pulse engines that a detector or a list of pulses can steer",
            keys: r#"{"engines": 2, "closed_loop": true, "queue_depth": 256}"#,
            budgets: &[],
        },
    ],
}];

impl Params {
    /// The engines on a plain register port, for a system to place.
    pub fn module(&self) -> Result<Module, BuildError> {
        rtl::stimulator(self, false)
    }

    /// The same with a board's pins too: `dac_code`, `dac_latch` and the switches `pin_*`.
    pub(crate) fn module_with_dac_bus(&self) -> Result<Module, BuildError> {
        rtl::stimulator(self, true)
    }

    /// Their registers.
    pub fn registers(&self) -> RegisterMap {
        registers::map(self)
    }
}

impl Core for Stimulator {
    fn module(&self) -> Result<Module, BuildError> {
        match &self.spi {
            None => self.params.module(),
            Some(spi) => Module::build("spi_stimulator", |m| self.behind(m, spi)),
        }
    }

    fn registers(&self) -> RegisterMap {
        self.params.registers()
    }

    fn exercise(&self, sim: &mut Simulator, effort: Effort) -> Result<Vec<Check>> {
        exercise::run(self, sim, effort)
    }

    fn proofs(&self) -> Result<Vec<Proof>> {
        let mut proofs = proofs::all(&self.params)?;
        // The first is the slave's own. The others are the same for every slave.
        proofs.extend(self.spi.map(|spi| spi.proofs()).transpose()?.into_iter().flatten().take(1));
        Ok(proofs)
    }
}

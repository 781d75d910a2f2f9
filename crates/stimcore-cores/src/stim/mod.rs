//! The stimulator: pulse engines with checked, double-buffered settings, and their programs.

mod driver;
mod exercise;
mod model;
mod params;
pub mod program;
mod proofs;
mod registers;
mod rtl;
mod settings;

use anyhow::Result;

use stimcore_hdl::prelude::*;

pub use driver::{Driver, Status};
pub use params::Params;
pub use program::Program;
pub use registers::Fault;
pub use settings::{Phase, SenseMode, Settings, Start, Step};

use crate::design::{Budget, Core, Keys, Kind, Preset};
use crate::spi::{self, Wiring};
use crate::verify::{Check, Effort, Proof};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "stim",
    operation: "Independent pulse engines that drive H-bridges and current DACs from waveform \
        tables. The host writes a draft of an engine's settings and commits it. The hardware checks \
        its amplitude and charge, and makes it active whole, between pulses. No current flows \
        unless the stimulator is armed, and a watchdog stops it if the host falls silent.",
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
    ],
}];

enumeration! {
    enum Link { Registers, FourWire, ThreeWire }
}

/// The `stim` core: the engines, on a register port or behind an SPI slave.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stimulator {
    params: Params,
    spi: Option<spi::Params>,
}

impl Stimulator {
    fn parse(keys: &mut Keys, clock_hz: f64) -> Result<Self> {
        let rate_hz = keys.rate_hz(6000.0)?;
        let params = Params::parse(keys, clock_hz, rate_hz)?;
        let doc = "The host's way in: a register port, or an SPI slave on four wires or three.";
        let link = keys.choice("link", Link::Registers, doc)?;
        let wiring = if link == Link::ThreeWire { Wiring::ThreeWire } else { Wiring::FourWire };
        let spi = spi::Params::parse(keys, clock_hz, wiring, registers::ADDRESS_WIDTH)?;
        Ok(Self { params, spi: (link != Link::Registers).then_some(spi) })
    }

    /// The engines.
    pub fn params(&self) -> &Params {
        &self.params
    }

    fn behind(&self, m: &Builder, spi: &spi::Params) {
        let engines = m.instance("engines", self.params.module());
        engines.set("link_reset", spi.front(m, &engines));
        engines.bring_out(m, |port| !port.starts_with("reg_") && port != "link_reset");
    }
}

impl Params {
    /// The engines on a plain register port, for a system to place.
    pub fn module(&self) -> Result<Module, BuildError> {
        rtl::stimulator(self)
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
        proofs::all(&self.params)
    }
}

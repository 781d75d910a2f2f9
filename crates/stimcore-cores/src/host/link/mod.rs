//! The UART link: registers and both streams of samples over two wires, and the host's side.
//!
//! ```
//! use stimcore_cores::Design;
//! use stimcore_cores::link::{Host, Params, Wire};
//!
//! let design = Design::preset("link")?;
//! let uart = design.params::<Params>()?.uart();
//! let mut host = Host::connect(Wire::new(design.simulator()?, uart.bit_cycles(), 12e6))?;
//! host.loop_back(&[0x1234_5678, u32::MAX])?;
//! # Ok::<(), anyhow::Error>(())
//! ```

pub(crate) mod exercise;
mod host;
mod params;
pub(crate) mod protocol;
pub(crate) mod registers;
pub(crate) mod rtl;
mod streams;
mod wire;

use anyhow::Result;
use stimcore_hdl::prelude::*;

pub use self::host::{Host, Transport};
pub use self::params::{Buffer, Params, Uart};
pub use self::registers::Identity;
pub use self::streams::{Batch, Port, Streams};
pub use self::wire::Wire;
use crate::design::{Budget, Core, Kind, Preset};
use crate::verify::{Check, Effort};

/// The kinds of core in this folder.
pub const KINDS: &[Kind] = &[Kind {
    name: "link",
    operation: "A UART that masters a register port and carries samples both ways. The host sends \
        a packet of operations, which run only after its CRC has passed, and gets one reply. It \
        may repeat a packet without repeating its writes, and samples wait in a ring until they \
        are overwritten, so a damaged byte loses nothing.",
    parse: |keys, clock_hz| Ok(Box::new(Params::parse(keys, clock_hz)?)),
    presets: &[Preset {
        name: "link",
        summary: "UART link with CRC-32, for a register port and samples both ways",
        keys: "{}",
        budgets: &[Budget { target: "icebreaker", lut4: 520, dsp: 0, fmax_mhz: 12.0 }],
    }],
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
}

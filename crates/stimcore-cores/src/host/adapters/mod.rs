//! Other ways into a core: Wishbone or AXI4-Lite in front of its register port, and bit-serial
//! pins in place of its streams.
//!
//! ```
//! use stimcore_cores::adapters::{WishboneHost, wishbone};
//! use stimcore_cores::{Design, flags};
//! use stimcore_hdl::prelude::*;
//!
//! let design = Design::preset("decimator")?;
//! let top = Module::build("my_decimator", |m| {
//!     let core = m.instance("core", design.core().module());
//!     wishbone(m, &core);
//!     core.feed("s_axis", m.stream_input("s_axis", flags::sample_layout(signed(16), 8)));
//!     m.stream_output("m_axis", core.samples("m_axis"));
//! })?;
//! let mut sim = Simulator::new(&top)?;
//! let registers = design.core().registers();
//! assert_eq!(registers.read(&mut WishboneHost(&mut sim), "ratio", 0, "log2")?, 4);
//! # Ok::<(), anyhow::Error>(())
//! ```

mod axi4_lite;
mod hosts;
mod serial;
mod wishbone;

pub use self::axi4_lite::axi4_lite;
pub use self::hosts::{AxiLiteHost, SerialHost, WishboneHost};
pub use self::serial::{serial_input, serial_output};
pub use self::wishbone::wishbone;

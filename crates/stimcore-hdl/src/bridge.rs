//! Built circuits as rust-hdl blocks.
//!
//! [`Circuit`] makes any module a block. [`wrapper!`](crate::wrapper) declares one with real
//! `Signal` ports, to nest in a `#[derive(LogicBlock)]` design.

pub use rust_hdl;
use rust_hdl::core::signal::get_signal_id;
use rust_hdl::prelude::{
    Atom, AtomKind, Bits, Block, Logic, PinConstraint, Probe, Synth, ToBits, TypeDescriptor,
    TypeKind, VCDValue, Verilog, VerilogLiteral, Wrapper,
};

use crate::sim::{SimError, Simulator};
use crate::{BIT, BuildError, Direction, Module, Port, Shape, VerilogOptions};

/// A port as rust-hdl sees it: plain bits, since its signed type is not dependable.
struct Pin {
    port: Port,
    id: usize,
    bits: u64,
    changed: bool,
}

impl Atom for Pin {
    fn bits(&self) -> usize {
        self.port.shape.width as usize
    }

    fn connected(&self) -> bool {
        true
    }

    fn changed(&self) -> bool {
        self.changed
    }

    fn kind(&self) -> AtomKind {
        match self.port.direction {
            Direction::Input => AtomKind::InputParameter,
            Direction::Output => AtomKind::OutputParameter,
        }
    }

    fn descriptor(&self) -> TypeDescriptor {
        TypeDescriptor {
            name: format!("Bits::<{}>", self.bits()),
            kind: TypeKind::Bits(self.bits()),
        }
    }

    fn vcd(&self) -> VCDValue {
        let bit = |index: usize| vcd::Value::from(self.bits >> index & 1 == 1);
        match self.bits() {
            1 => VCDValue::Single(bit(0)),
            width => VCDValue::Vector((0..width).rev().map(bit).collect()),
        }
    }

    fn id(&self) -> usize {
        self.id
    }

    fn verilog(&self) -> VerilogLiteral {
        self.bits.into()
    }

    fn constraints(&self) -> Vec<PinConstraint> {
        Vec::new()
    }
}

/// A module that rust-hdl can check, simulate, trace and write out. Its pins are the module's
/// ports, `clk` and a synchronous `rst`.
pub struct Circuit {
    name: String,
    verilog: String,
    sim: Simulator,
    pins: Vec<Pin>,
    clock_was_high: bool,
}

const CLOCK: usize = 0;
const RESET: usize = 1;

impl Circuit {
    /// `name` is the module's name in the Verilog that rust-hdl writes.
    #[track_caller]
    pub fn new(name: &str, module: &Module) -> Result<Self, SimError> {
        if !module.domains().is_empty() {
            let message = "rust-hdl blocks have one clock".to_owned();
            Err(BuildError::new(module.name(), message, std::panic::Location::caller()))?;
        }
        let control = |name: &str| Port {
            name: name.to_owned(),
            direction: Direction::Input,
            shape: BIT,
            doc: String::new(),
        };
        let ports = ["clk", "rst"].map(control).into_iter().chain(module.ports());
        Ok(Self {
            name: name.to_owned(),
            verilog: module.verilog(&VerilogOptions::new(name))?,
            sim: Simulator::new(module)?,
            pins: ports
                .map(|port| Pin { port, id: get_signal_id(), bits: 0, changed: false })
                .collect(),
            clock_was_high: false,
        })
    }

    /// Drives an input with these bits. Panics if there is no such pin.
    #[track_caller]
    pub fn set(&mut self, pin: &str, bits: u64) {
        let pin = self.index(pin);
        self.pins[pin].bits = bits & self.pins[pin].port.shape.mask();
    }

    /// A pin's bits as of the last update. Panics if there is no such pin.
    #[track_caller]
    pub fn get(&self, pin: &str) -> u64 {
        self.pins[self.index(pin)].bits
    }

    /// Refuses a wrapper whose pins, given as name and width, are not exactly the module's.
    pub fn check_pins(&self, declared: &[(&str, usize)]) -> anyhow::Result<()> {
        for Pin { port: Port { name, shape: Shape { width, .. }, .. }, .. } in
            &self.pins[RESET + 1..]
        {
            let found = declared.iter().find(|(other, _)| other == name).map(|pin| pin.1);
            anyhow::ensure!(
                found == Some(*width as usize),
                "{name} has {width} bits in the design {}, but {} in its wrapper",
                self.name,
                found.unwrap_or(0)
            );
        }
        let count = self.pins.len() - 2;
        anyhow::ensure!(declared.len() == count, "the design {} has only {count} ports", self.name);
        Ok(())
    }

    #[track_caller]
    fn index(&self, name: &str) -> usize {
        let found = self.pins.iter().position(|pin| pin.port.name == name);
        found.unwrap_or_else(|| panic!("{} has no pin {name}", self.name))
    }
}

impl Logic for Circuit {
    /// Panics if a property fails, which is how rust-hdl's simulations report failure.
    fn update(&mut self) {
        let (controls, ports) = self.pins.split_at_mut(RESET + 1);
        for pin in ports.iter().filter(|pin| pin.port.direction == Direction::Input) {
            self.sim.set(&pin.port.name, pin.port.shape.wrap(pin.bits as i64));
        }
        let clock_is_high = controls[CLOCK].bits == 1;
        if clock_is_high && !self.clock_was_high {
            let edge = if controls[RESET].bits == 1 { self.sim.reset() } else { self.sim.tick() };
            edge.unwrap_or_else(|error| panic!("{}: {error}", self.name));
        }
        self.clock_was_high = clock_is_high;
        for pin in ports.iter_mut().filter(|pin| pin.port.direction == Direction::Output) {
            let bits = self.sim.get(&pin.port.name) as u64 & pin.port.shape.mask();
            pin.changed = bits != std::mem::replace(&mut pin.bits, bits);
        }
    }

    fn hdl(&self) -> Verilog {
        let name = &self.name;
        let joins: Vec<String> =
            self.pins.iter().map(|pin| format!("    .{0}({0})", pin.port.name)).collect();
        Verilog::Wrapper(Wrapper {
            code: format!("{name} u_core (\n{}\n);", joins.join(",\n")),
            // rust-hdl repeats this text for each instance.
            cores: format!("`ifndef {name}__V\n`define {name}__V\n{}`endif\n", self.verilog),
        })
    }
}

impl Block for Circuit {
    fn connect_all(&mut self) {}

    fn update_all(&mut self) {
        self.update();
    }

    fn has_changed(&self) -> bool {
        self.pins.iter().any(|pin| pin.changed)
    }

    fn accept(&self, name: &str, probe: &mut dyn Probe) {
        probe.visit_start_scope(name, self);
        self.pins.iter().for_each(|pin| probe.visit_atom(&pin.port.name, pin));
        probe.visit_end_scope(name, self);
    }
}

/// A type that a wrapper's pin can have: `Bit` or `Bits<N>`.
pub trait PinType: Synth {
    /// Its bits.
    fn to_word(self) -> u64;
    /// The value with these bits.
    fn from_word(word: u64) -> Self;
}

impl PinType for bool {
    fn to_word(self) -> u64 {
        self.into()
    }

    fn from_word(word: u64) -> Self {
        word != 0
    }
}

impl<const N: usize> PinType for Bits<N> {
    fn to_word(self) -> u64 {
        self.to_u64()
    }

    fn from_word(word: u64) -> Self {
        word.to_bits()
    }
}

/// Declares a rust-hdl block with `clk`, `rst` and the listed `Signal` ports, around a module.
///
/// ```
/// use stimcore_hdl::bridge::rust_hdl::prelude::{Bit, Bits};
///
/// stimcore_hdl::wrapper! {
///     /// A counter of `N` bits.
///     pub struct Counter<const N> {
///         inputs { enable: Bit }
///         outputs { count: Bits<N> }
///     }
/// }
///
/// use stimcore_hdl::{BIT, Module, unsigned};
/// let module = Module::build("counter", |m| {
///     let count = m.reg("count", unsigned(8), 0);
///     count.set_wrapped(count + m.input("enable", BIT));
///     m.output("count", count);
/// })?;
/// assert!(Counter::<8>::around("counter", &module).is_ok());
/// assert!(Counter::<9>::around("counter", &module).is_err());
/// # Ok::<(), anyhow::Error>(())
/// ```
#[macro_export]
macro_rules! wrapper {
    ($(#[$meta:meta])* $vis:vis struct $name:ident $(<$(const $generic:ident),+>)? {
        inputs { $($input:ident: $input_type:ty),* $(,)? }
        outputs { $($output:ident: $output_type:ty),* $(,)? }
    }) => {
        $(#[$meta])*
        $vis struct $name $(<$(const $generic: usize),+>)? {
            /// The clock.
            pub clk: $crate::bridge::Input<$crate::bridge::rust_hdl::prelude::Clock>,
            /// The synchronous reset.
            pub rst: $crate::bridge::Input<bool>,
            $(#[doc = "The input of this name."] pub $input: $crate::bridge::Input<$input_type>,)*
            $(#[doc = "The output of this name."] pub $output: $crate::bridge::Output<$output_type>,)*
            circuit: $crate::bridge::Circuit,
        }

        const _: () = {
            use $crate::bridge::rust_hdl::prelude::{Block, Logic, Probe, Synth, Verilog};
            use $crate::bridge::{Circuit, PinType, Result};

            impl $(<$(const $generic: usize),+>)? $name $(<$($generic),+>)? {
                /// Wraps `module`, whose ports must be these. `name` is its name in Verilog.
                pub fn around(name: &str, module: &$crate::Module) -> Result<Self> {
                    let circuit = Circuit::new(name, module)?;
                    circuit.check_pins(&[
                        $((stringify!($input), <$input_type as Synth>::BITS),)*
                        $((stringify!($output), <$output_type as Synth>::BITS),)*
                    ])?;
                    Ok(Self {
                        clk: Default::default(),
                        rst: Default::default(),
                        $($input: Default::default(),)*
                        $($output: Default::default(),)*
                        circuit,
                    })
                }
            }

            impl $(<$(const $generic: usize),+>)? Logic for $name $(<$($generic),+>)? {
                fn update(&mut self) {
                    self.circuit.set("clk", self.clk.val().clk.into());
                    self.circuit.set("rst", self.rst.val().into());
                    $(self.circuit.set(stringify!($input), self.$input.val().to_word());)*
                    self.circuit.update();
                    $(self.$output.next = PinType::from_word(self.circuit.get(stringify!($output)));)*
                }

                fn connect(&mut self) {
                    $(self.$output.connect();)*
                }

                fn hdl(&self) -> Verilog {
                    self.circuit.hdl()
                }
            }

            impl $(<$(const $generic: usize),+>)? Block for $name $(<$($generic),+>)? {
                fn connect_all(&mut self) {
                    self.connect();
                }

                fn update_all(&mut self) {
                    self.update();
                    self.clk.update_all();
                    self.rst.update_all();
                    $(self.$input.update_all();)*
                    $(self.$output.update_all();)*
                }

                fn has_changed(&self) -> bool {
                    self.clk.has_changed() || self.rst.has_changed()
                        $(|| self.$input.has_changed())* $(|| self.$output.has_changed())*
                }

                fn accept(&self, name: &str, probe: &mut dyn Probe) {
                    probe.visit_start_scope(name, self);
                    self.clk.accept("clk", probe);
                    self.rst.accept("rst", probe);
                    $(self.$input.accept(stringify!($input), probe);)*
                    $(self.$output.accept(stringify!($output), probe);)*
                    probe.visit_end_scope(name, self);
                }
            }
        };
    };
}

/// A wrapper's input pin.
pub type Input<T> = rust_hdl::prelude::Signal<rust_hdl::prelude::In, T>;
/// A wrapper's output pin.
pub type Output<T> = rust_hdl::prelude::Signal<rust_hdl::prelude::Out, T>;
#[doc(hidden)]
pub use anyhow::Result;

//! The RTL that a description yields.

use std::cell::RefCell;

use super::{Access, Field, Register, RegisterMap};
use crate::{BIT, Builder, Instance, Signal, bundle, cat, constant, indexing, pick, unsigned};

bundle! {
    /// The wires of a register port.
    pub struct RegisterPins {
        /// A request is waiting.
        valid,
        /// It is a write.
        write,
        /// Its word address.
        address,
        /// The word to write.
        wdata,
        /// It completes in this cycle. The target sets this.
        ready,
        /// The word read. The target sets this.
        rdata,
    }
}

/// The values of a register's fields in a circuit, by name.
#[derive(Clone, Debug)]
pub struct Fields<'m> {
    builder: &'m Builder,
    values: Vec<(Field, Signal)>,
}

impl Fields<'_> {
    /// One field.
    #[track_caller]
    pub fn get(&self, name: &str) -> Signal {
        let found = self.values.iter().find(|(field, _)| field.name == name);
        found.map(|&(_, value)| value).unwrap_or_else(|| {
            self.builder.fail(format!("this register has no field {name}"));
            constant(0, BIT)
        })
    }

    /// The fields in their places in a 32-bit word.
    pub fn word(&self) -> Signal {
        let mut sorted: Vec<&(Field, Signal)> = self.values.iter().collect();
        sorted.sort_by_key(|(field, _)| field.low);
        let (mut parts, mut next) = (Vec::new(), 0);
        for (field, value) in sorted {
            if field.low > next {
                parts.push(constant(0, unsigned(field.low - next)));
            }
            parts.push(value.widen(field.shape));
            next = field.low + field.shape.width;
        }
        parts.reverse();
        if parts.is_empty() { constant(0, unsigned(32)) } else { cat(parts).wrap(unsigned(32)) }
    }
}

/// A register that the core serves itself, such as one that lives in a RAM.
pub struct Window<'p, 'm> {
    /// A request for this register is waiting.
    pub selected: Signal,
    /// That request is a write.
    pub write: Signal,
    /// The element that it names.
    pub index: Signal,
    /// What it would write.
    pub data: Fields<'m>,
    port: &'p RegisterPort<'m>,
    register: Register,
}

impl Window<'_, '_> {
    /// Completes the request in a cycle in which `done` is high, a read getting these fields.
    #[track_caller]
    pub fn respond(self, done: Signal, values: &[(&str, Signal)]) {
        let m = self.port.builder;
        let field = |&(name, value): &(&str, Signal)| match self.register.field(name) {
            Ok(field) => Some((field.clone(), value)),
            Err(error) => {
                m.fail(error.to_string());
                None
            }
        };
        let fields = Fields { builder: m, values: values.iter().filter_map(field).collect() };
        let reply =
            Reply { name: self.register.name, selected: self.selected, done, word: fields.word() };
        self.port.replies.borrow_mut().push(reply);
    }
}

struct Reply {
    name: String,
    selected: Signal,
    done: Signal,
    word: Signal,
}

/// The target side of a register port. Implement each register, then [`finish`](Self::finish).
pub struct RegisterPort<'m> {
    builder: &'m Builder,
    map: RegisterMap,
    pins: RegisterPins,
    replies: RefCell<Vec<Reply>>,
}

impl Builder {
    /// The `reg_*` ports, for a core that passes them on rather than serving them.
    pub fn register_pins(&self, address_width: u32) -> RegisterPins {
        let pins = RegisterPins {
            valid: self
                .input("reg_valid", BIT)
                .doc("A request is waiting. Hold it until reg_ready."),
            write: self.input("reg_write", BIT).doc("The request is a write."),
            address: self.input("reg_address", unsigned(address_width)).doc("Its word address."),
            wdata: self.input("reg_wdata", unsigned(32)).doc("The word to write."),
            ready: self.wire("reg_done", BIT),
            rdata: self.wire("reg_reply", unsigned(32)),
        };
        self.output("reg_ready", pins.ready).doc("The request completes in this cycle.");
        self.output("reg_rdata", pins.rdata).doc("The word read, with reg_ready. Otherwise zero.");
        let waiting = self.delay("reg_waiting", pins.valid & !pins.ready);
        let request = cat([pins.write, pins.address]);
        let same = self.stage("reg_last_request", request).eq(request)
            & self.stage("reg_last_wdata", pins.wdata).eq(pins.wdata);
        self.assume("reg_request_is_held", waiting.implies(pins.valid & same));
        pins
    }

    /// The `reg_*` ports, serving `map`.
    #[track_caller]
    pub fn register_port(&self, map: &RegisterMap) -> RegisterPort<'_> {
        self.serve_registers(map, self.register_pins(map.address_width))
    }

    /// Serves `map` on a register port inside this module.
    #[track_caller]
    pub fn serve_registers(&self, map: &RegisterMap, pins: RegisterPins) -> RegisterPort<'_> {
        if let Err(error) = map.check() {
            self.fail(format!("{error:#}"));
        }
        RegisterPort { builder: self, map: map.clone(), pins, replies: RefCell::default() }
    }
}

impl Instance {
    /// Joins `pins` to the sub-module's register port.
    #[track_caller]
    pub fn join_registers(&self, pins: RegisterPins) -> &Self {
        pins.ready.set(self.port("reg_ready"));
        pins.rdata.set(self.port("reg_rdata"));
        self.set("reg_valid", pins.valid).set("reg_write", pins.write);
        self.set("reg_address", pins.address).set("reg_wdata", pins.wdata)
    }
}

impl<'m> RegisterPort<'m> {
    /// A register that the caller serves, and must [`respond`](Window::respond) for.
    #[track_caller]
    pub fn window(&self, name: &str) -> Window<'_, 'm> {
        let m = self.builder;
        let register = self.map.register(name).cloned().unwrap_or_else(|error| {
            m.fail(error.to_string());
            Register::new(name, 0, Access::ReadOnly, "")
        });
        let index_bits = register.count.next_power_of_two().ilog2();
        let address = self.pins.address;
        let index =
            if index_bits == 0 { constant(0, BIT) } else { address.wrap(indexing(register.count)) };
        let here = (address.wrap(address.shape().wider(1)) >> index_bits)
            .eq(register.address >> index_bits);
        let selected = self.pins.valid & here & index.lt(register.count);
        Window {
            selected: m.named(&format!("reg_{name}_selected"), selected),
            write: self.pins.write,
            index,
            data: self.fields(&register, |field| {
                self.pins.wdata.bits(field.low..field.low + field.shape.width).wrap(field.shape)
            }),
            port: self,
            register,
        }
    }

    /// A setting held in flip-flops.
    #[track_caller]
    pub fn setting(&self, name: &str) -> Fields<'m> {
        self.settings(name).swap_remove(0)
    }

    /// An array of settings held in flip-flops.
    #[track_caller]
    pub fn settings(&self, name: &str) -> Vec<Fields<'m>> {
        let (m, window) = (self.builder, self.window(name));
        let element = |index: usize| {
            let suffix = if window.register.count > 1 { index.to_string() } else { String::new() };
            let written = window.selected & window.write & window.index.eq(index);
            self.fields(&window.register, |field| {
                let stored =
                    m.reg(&format!("{name}{suffix}_{}", field.name), field.shape, field.reset);
                m.when(written, || stored.set(window.data.get(&field.name)));
                stored.doc(&field.doc)
            })
        };
        let elements: Vec<Fields> = (0..window.register.count).map(element).collect();
        let word = pick(window.index, elements.iter().map(Fields::word));
        self.answer_at_once(window, word);
        elements
    }

    /// A read-only register that shows these fields.
    #[track_caller]
    pub fn status(&self, name: &str, values: &[(&str, Signal)]) {
        self.window(name).respond(constant(1, BIT), values);
    }

    /// A read-only register whose fields always show their values after reset.
    #[track_caller]
    pub fn constant(&self, name: &str) {
        let fields = self.map.register(name).into_iter().flat_map(|register| &register.fields);
        let values: Vec<_> =
            fields.map(|field| (field.name.as_str(), field.reset.into())).collect();
        self.status(name, &values);
    }

    /// A write-only register. Each field is zero except in the cycle in which it is written.
    #[track_caller]
    pub fn command(&self, name: &str) -> Fields<'m> {
        let window = self.window(name);
        let written = window.selected & window.write;
        let fields = self.fields(&window.register, |field| {
            let pulse = window.data.get(&field.name).only_if(written);
            self.builder.named(&format!("{name}_{}", field.name), pulse)
        });
        window.respond(constant(1, BIT), &[]);
        fields
    }

    /// Sticky flags. `events` sets them, and wins over a write that clears them.
    #[track_caller]
    pub fn sticky(&self, name: &str, events: &[(&str, Signal)]) -> Fields<'m> {
        let (m, window) = (self.builder, self.window(name));
        let written = window.selected & window.write;
        let flags = self.fields(&window.register, |field| {
            let flag = m.reg(&format!("{name}_{}", field.name), field.shape, field.reset);
            let kept = flag & !window.data.get(&field.name).only_if(written);
            match events.iter().find(|(name, _)| *name == field.name) {
                Some(&(_, event)) => flag.set(kept | event),
                None => m.fail(format!("nothing sets the flag {} of {name}", field.name)),
            }
            flag.doc(&field.doc)
        });
        self.answer_at_once(window, flags.word());
        flags
    }

    /// Drives the reply. It is an error if a register of the map has not been implemented.
    #[track_caller]
    pub fn finish(self) {
        let (m, replies) = (self.builder, self.replies.into_inner());
        for register in &self.map.registers {
            if !replies.iter().any(|reply| reply.name == register.name) {
                m.fail(format!("register {} is described but not implemented", register.name));
            }
        }
        let (mut waiting, mut word) = (constant(0, BIT), constant(0, unsigned(32)));
        for reply in replies {
            waiting = waiting | (reply.selected & !reply.done);
            word = word | reply.word.only_if(reply.selected & reply.done & !self.pins.write);
        }
        self.pins.ready.set(self.pins.valid & !waiting);
        self.pins.rdata.set(word);
    }

    fn answer_at_once(&self, window: Window, word: Signal) {
        let (name, selected) = (window.register.name, window.selected);
        self.replies.borrow_mut().push(Reply { name, selected, done: constant(1, BIT), word });
    }

    fn fields(&self, register: &Register, mut value: impl FnMut(&Field) -> Signal) -> Fields<'m> {
        let values = register.fields.iter().map(|field| (field.clone(), value(field))).collect();
        Fields { builder: self.builder, values }
    }
}

//! Sub-modules.

use std::panic::Location;

use super::draft::{fail, with_draft};
use crate::ir::{Child, NetKind};
use crate::{BIT, BuildError, Builder, Bundle, Direction, Module, Port, Signal, constant};

/// A sub-module in its parent. Every input must be set.
#[derive(Clone, Debug)]
pub struct Instance {
    name: String,
    ports: Vec<(String, Signal)>,
    declared: Vec<Port>,
}

impl Instance {
    /// A port: a wire to set if it is an input, a value to read if it is an output.
    #[track_caller]
    pub fn port(&self, name: &str) -> Signal {
        let found = self.ports.iter().find(|(port, _)| port == name);
        found.map(|&(_, signal)| signal).unwrap_or_else(|| {
            let ports: Vec<&str> = self.ports.iter().map(|(port, _)| port.as_str()).collect();
            fail(format!("{} has no port {name}, only {}", self.name, ports.join(", ")));
            constant(0, BIT)
        })
    }

    /// Drives an input.
    #[track_caller]
    pub fn set(&self, port: &str, value: impl Into<Signal>) -> &Self {
        self.port(port).set(value);
        self
    }

    /// Joins each port whose name is `wanted` to a new port of `m`, of the same name.
    #[track_caller]
    pub fn bring_out(&self, m: &Builder, wanted: impl Fn(&str) -> bool) {
        for port in self.declared.iter().filter(|port| wanted(&port.name)) {
            let inner = self.port(&port.name);
            match port.direction {
                Direction::Input => inner.set(m.input(&port.name, port.shape).doc(&port.doc)),
                Direction::Output => _ = m.output(&port.name, inner).doc(&port.doc),
            }
        }
    }
}

impl Builder {
    /// Places `module` inside this one. If it failed to build, so does this one.
    #[track_caller]
    pub fn instance(&self, name: &str, module: Result<Module, BuildError>) -> Instance {
        self.place(name, module, None)
    }

    /// As [`instance`](Self::instance), on the clock `DOMAIN_clk` and the reset `DOMAIN_rst`.
    ///
    /// Nothing synchronises the signals that cross for you.
    #[track_caller]
    pub fn instance_in(
        &self,
        domain: &str,
        name: &str,
        module: Result<Module, BuildError>,
    ) -> Instance {
        if let Err(message) = crate::check_identifier(domain) {
            self.fail(message);
        }
        self.place(name, module, Some(domain.to_owned()))
    }

    /// Makes a sub-module of what `describe` builds from `inputs`, and returns its outputs.
    ///
    /// The fields of the two bundles become the ports `FIELD_i` and `FIELD_o`.
    #[track_caller]
    pub fn block<I, O>(&self, name: &str, inputs: I, describe: impl FnOnce(&Builder, I) -> O) -> O
    where
        I: Bundle<Signal, Of<Signal> = I>,
        O: Bundle<Signal, Of<Signal> = O>,
    {
        let mut outputs = None;
        let module = Module::build(name, |m| {
            let inputs = inputs.map(|field, outer| m.input(&format!("{field}_i"), outer.shape()));
            let output = |field, value| m.output(&format!("{field}_o"), value);
            outputs = Some(describe(m, inputs).map(output));
        });
        let instance = self.instance(name, module);
        inputs.map(|field, value| _ = instance.set(&format!("{field}_i"), value));
        let outputs = outputs.unwrap_or_else(|| panic!("{name:?} is not a legal module name"));
        outputs.map(|field, _| instance.port(&format!("{field}_o")))
    }

    #[track_caller]
    fn place(
        &self,
        name: &str,
        module: Result<Module, BuildError>,
        domain: Option<String>,
    ) -> Instance {
        let place = Location::caller();
        let declared = module.as_ref().map(Module::ports).unwrap_or_default();
        with_draft(|draft| {
            let name = format!("{}{name}", draft.prefix);
            let mut ports = Vec::new();
            match module {
                Err(error) => draft.adopt(error),
                Ok(module) => {
                    let instance = draft.body.children.len();
                    let mut connections = Vec::new();
                    for (inner, port) in module.0.nets.iter().enumerate() {
                        let kind = match port.kind {
                            NetKind::Input => NetKind::Wire,
                            NetKind::Output => NetKind::Driven { instance, inner },
                            _ => continue,
                        };
                        connections.push((inner, draft.body.nets.len()));
                        let wire = format!("{name}_{}", port.name);
                        ports.push((port.name.clone(), draft.net(wire, port.shape, kind, place)));
                    }
                    let name = format!("u_{name}");
                    draft.claim(&name, place);
                    draft.body.children.push(Child { name, module, domain, connections });
                }
            }
            Instance { name, ports, declared }
        })
    }
}

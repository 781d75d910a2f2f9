//! Ports, wires, registers, conditions and properties.

use std::marker::PhantomData;
use std::panic::Location;

use super::draft::{self, Guard, Unset, with_draft};
use crate::ir::{NetKind, Property};
use crate::{BuildError, Module, PropertyKind, Shape, Signal, constant};

/// Declares the parts of the module that [`Module::build`] is building.
#[derive(Debug)]
pub struct Builder(PhantomData<*const ()>);

impl Module {
    /// Builds a module from what `describe` declares.
    ///
    /// A value that does not fit its target, an undriven or doubly driven signal, an illegal name
    /// and a combinational loop are all errors.
    #[track_caller]
    pub fn build(name: &str, describe: impl FnOnce(&Builder)) -> Result<Module, BuildError> {
        draft::build(name, || describe(&Builder(PhantomData)))
    }
}

impl Builder {
    /// Says what the module is for, in a comment above it.
    pub fn doc(&self, text: &str) {
        with_draft(|draft| draft.body.doc = text.to_owned());
    }

    /// Makes the build fail with `message`.
    #[track_caller]
    pub fn fail(&self, message: impl Into<String>) {
        draft::fail(message.into());
    }

    /// An input port. Scopes do not change a port's name.
    #[track_caller]
    pub fn input(&self, name: &str, shape: Shape) -> Signal {
        let place = Location::caller();
        with_draft(|draft| draft.net(name.to_owned(), shape, NetKind::Input, place))
    }

    /// An output port that carries `value`.
    #[track_caller]
    pub fn output(&self, name: &str, value: impl Into<Signal>) -> Signal {
        let (place, value) = (Location::caller(), value.into());
        let port =
            with_draft(|draft| draft.net(name.to_owned(), value.shape(), NetKind::Output, place));
        port.always(value)
    }

    /// A combinational signal, to be [`set`](Signal::set) later and in every case.
    #[track_caller]
    pub fn wire(&self, name: &str, shape: Shape) -> Signal {
        self.net(name, shape, NetKind::Wire)
    }

    /// A wire that carries `default` wherever nothing sets it.
    #[track_caller]
    pub fn wire_or(&self, name: &str, shape: Shape, default: impl Into<Signal>) -> Signal {
        self.wire(name, shape).always(default.into())
    }

    /// A wire whose value does not matter where nothing sets it, which saves a multiplexer.
    #[track_caller]
    pub fn wire_or_any(&self, name: &str, shape: Shape) -> Signal {
        self.wire(name, shape).unset_is(Unset::Any)
    }

    /// Gives `value` a name in Verilog and in waveforms.
    #[track_caller]
    pub fn named(&self, name: &str, value: impl Into<Signal>) -> Signal {
        let value = value.into();
        self.wire_or(name, value.shape(), value)
    }

    /// A register that resets to `reset`, and keeps its value wherever nothing sets it.
    #[track_caller]
    pub fn reg(&self, name: &str, shape: Shape, reset: impl Into<Signal>) -> Signal {
        let reset = reset.into().constant_value();
        let register = self.net(name, shape, NetKind::Reg { reset });
        if !reset.is_some_and(|value| register.shape().holds(value)) {
            self.fail(format!("the reset value of {name} must be a constant that is {shape}"));
        }
        register
    }

    /// A register without a reset, for data that is written before it is used.
    ///
    /// Simulation starts it at a random value.
    #[track_caller]
    pub fn data_reg(&self, name: &str, shape: Shape) -> Signal {
        self.net(name, shape, NetKind::Reg { reset: None })
    }

    /// `value` one cycle later, or as it was when the enclosing `when` last held. Resets to zero.
    #[track_caller]
    pub fn delay(&self, name: &str, value: Signal) -> Signal {
        let register = self.reg(name, value.shape(), 0);
        register.set(value);
        register
    }

    /// As [`delay`](Self::delay), without a reset: a stage of a datapath.
    #[track_caller]
    pub fn stage(&self, name: &str, value: Signal) -> Signal {
        let register = self.data_reg(name, value.shape());
        register.set(value);
        register
    }

    /// `value` and its next `cycles` delays: element `n` is `value` as it was `n` cycles ago.
    #[track_caller]
    pub fn pipeline(&self, name: &str, value: Signal, cycles: usize) -> Vec<Signal> {
        let mut taps = vec![value];
        for cycle in 1..=cycles {
            taps.push(self.delay(&format!("{name}_{cycle}"), taps[cycle - 1]));
        }
        taps
    }

    /// Starts every name declared in `describe` with `name_`.
    pub fn scope<T>(&self, name: &str, describe: impl FnOnce() -> T) -> T {
        let outer = with_draft(|draft| {
            let inner = format!("{}{name}_", draft.prefix);
            std::mem::replace(&mut draft.prefix, inner)
        });
        let result = describe();
        with_draft(|draft| draft.prefix = outer);
        result
    }

    /// What `describe` sets takes effect only while `condition` is high.
    ///
    /// Where several sets of one signal are in effect, the last one wins.
    #[track_caller]
    pub fn when(&self, condition: Signal, describe: impl FnOnce()) -> When {
        When { passed: Vec::new() }.else_when(condition, describe)
    }

    /// Returns what `describe` declares, its registers loading only while `condition` is high.
    #[track_caller]
    pub fn enabled<T>(&self, condition: Signal, describe: impl FnOnce() -> T) -> T {
        guarded(&[new_guard(condition)], describe)
    }

    /// `condition` holds in every cycle out of reset in which the enclosing `when`s do.
    ///
    /// Simulation checks it and formal tools prove it. Logic that feeds only properties is left
    /// out of the Verilog for synthesis.
    #[track_caller]
    pub fn assert(&self, name: &str, condition: Signal) {
        self.property(PropertyKind::Assert, name, self.active().implies(condition));
    }

    /// A promise from whatever drives this module: assumed at the top of a proof, otherwise checked.
    #[track_caller]
    pub fn assume(&self, name: &str, condition: Signal) {
        self.property(PropertyKind::Assume, name, self.active().implies(condition));
    }

    /// `condition` can be reached, which shows that a proof is not vacuous.
    #[track_caller]
    pub fn cover(&self, name: &str, condition: Signal) {
        self.property(PropertyKind::Cover, name, self.active() & condition);
    }

    /// High while all the enclosing `when`s hold.
    fn active(&self) -> Signal {
        with_draft(|draft| draft.guards.clone())
            .iter()
            .fold(constant(1, crate::BIT), |all, guard| {
                all & if guard.taken { guard.condition } else { !guard.condition }
            })
    }

    #[track_caller]
    fn property(&self, kind: PropertyKind, name: &str, condition: Signal) {
        let (place, condition) = (Location::caller(), condition.condition());
        with_draft(|draft| {
            let name = format!("{}{name}", draft.prefix);
            draft.claim(&name, place);
            let condition = draft.id_of(condition, place);
            draft.body.properties.push(Property { kind, name, condition });
        });
    }

    #[track_caller]
    pub(super) fn net(&self, name: &str, shape: Shape, kind: NetKind) -> Signal {
        let place = Location::caller();
        with_draft(|draft| draft.net(format!("{}{name}", draft.prefix), shape, kind, place))
    }
}

/// A chain of conditions, of which only the first that holds takes effect.
pub struct When {
    passed: Vec<Guard>,
}

impl When {
    /// Applies while `condition` is high and no earlier one is.
    #[track_caller]
    pub fn else_when(mut self, condition: Signal, describe: impl FnOnce()) -> When {
        self.passed.push(new_guard(condition));
        guarded(&self.passed, describe);
        self.passed.iter_mut().for_each(|guard| guard.taken = false);
        self
    }

    /// Applies while no condition of the chain is high.
    pub fn otherwise(self, describe: impl FnOnce()) {
        guarded(&self.passed, describe);
    }
}

#[track_caller]
fn new_guard(condition: Signal) -> Guard {
    let (place, mut condition) = (Location::caller(), condition.condition());
    with_draft(|draft| {
        condition.node = draft.id_of(condition, place);
        draft.branches += 1;
        Guard { branch: draft.branches, condition, taken: true }
    })
}

fn guarded<T>(guards: &[Guard], describe: impl FnOnce() -> T) -> T {
    with_draft(|draft| draft.guards.extend(guards));
    let result = describe();
    with_draft(|draft| draft.guards.truncate(draft.guards.len() - guards.len()));
    result
}

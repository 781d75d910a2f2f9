//! The module under construction.
//!
//! It lives in a thread-local stack, so that a [`Signal`] can be a small `Copy` handle and
//! `a + b` needs neither borrows nor lifetimes.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::ir::{Body, Net, NetId, NetKind, Node, NodeId, Op, Place, Statement};
use crate::netlist::Netlist;
use crate::{BIT, MAX_WIDTH, Module, Shape, Signal, check_identifier};

/// A mistake in a circuit, with the line of Rust that made it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("module {module}: {message} ({place})")]
pub struct BuildError {
    /// The module that was being built.
    pub module: String,
    /// What is wrong, and how to mend it.
    pub message: String,
    /// File and line.
    pub place: String,
}

impl BuildError {
    pub(crate) fn new(module: &str, message: String, place: Place) -> Self {
        let place = format!("{}:{}", place.file(), place.line());
        Self { module: module.to_owned(), message, place }
    }
}

/// One level of `when`: which one, its condition, and which of its two arms we are in.
#[derive(Clone, Copy)]
pub(super) struct Guard {
    pub branch: usize,
    pub condition: Signal,
    pub taken: bool,
}

/// What a wire carries in the cases in which nothing sets it.
#[derive(Clone, Copy)]
pub(super) enum Unset {
    Zero,
    /// Whichever of its other values costs least.
    Any,
}

#[derive(Default)]
pub(super) struct Draft {
    pub body: Body,
    pub guards: Vec<Guard>,
    pub branches: usize,
    pub prefix: String,
    pub defaults: Vec<(NetId, Unset)>,
    id: u32,
    known: HashMap<Node, NodeId>,
    identifiers: HashSet<String>,
    error: Option<BuildError>,
}

thread_local!(static DRAFTS: RefCell<Vec<Draft>> = const { RefCell::new(Vec::new()) });

pub(super) fn with_draft<T>(f: impl FnOnce(&mut Draft) -> T) -> T {
    DRAFTS.with_borrow_mut(|drafts| {
        f(drafts.last_mut().expect("signals can be used only inside Module::build"))
    })
}

#[track_caller]
pub(super) fn fail(message: String) {
    let place = Location::caller();
    with_draft(|draft| draft.fail(message, place));
}

/// Runs `describe` on a new draft and checks the result.
#[track_caller]
pub(super) fn build(name: &str, describe: impl FnOnce()) -> Result<Module, BuildError> {
    static NEXT_ID: AtomicU32 = AtomicU32::new(0);
    let place = Location::caller();
    check_identifier(name).map_err(|message| BuildError::new(name, message, place))?;
    let mut draft = Draft { id: NEXT_ID.fetch_add(1, Ordering::Relaxed), ..Draft::default() };
    draft.body.name = name.to_owned();
    draft.identifiers.extend(["clk", "rst", "rst_n", "unused_bits"].map(String::from));
    DRAFTS.with_borrow_mut(|drafts| drafts.push(draft));
    describe();
    DRAFTS.with_borrow_mut(Vec::pop).expect("pushed above").finish()
}

impl Draft {
    /// Keeps the first error only: later ones tend to follow from it.
    pub fn fail(&mut self, message: String, place: Place) {
        let error = BuildError::new(&self.body.name, message, place);
        self.adopt(error);
    }

    pub fn adopt(&mut self, error: BuildError) {
        self.error.get_or_insert(error);
    }

    pub fn id_of(&mut self, signal: Signal, place: Place) -> NodeId {
        if signal.module == self.id {
            return signal.node;
        }
        self.fail("this signal belongs to another module; pass it through a port".into(), place);
        self.node(Op::Const(0), signal.shape(), place).node
    }

    pub fn node(&mut self, op: Op, shape: Shape, place: Place) -> Signal {
        if self.legal(shape, place) != shape {
            return self.node(Op::Const(0), BIT, place);
        }
        let id = Node { op, shape }.intern(&mut self.body.nodes, &mut self.known);
        Signal { module: self.id, node: id, shape }
    }

    /// A constant that keeps its name in Verilog, so it is not merged with an equal number.
    pub fn label(&mut self, name: String, value: i64, shape: Shape) -> Signal {
        let known = self.body.labels.iter().find(|&(&node, label)| {
            *label == name && self.body.nodes[node] == Node { op: Op::Const(value), shape }
        });
        let node = known.map(|(&node, _)| node).unwrap_or_else(|| {
            self.claim(&name, Location::caller());
            self.body.nodes.push(Node { op: Op::Const(value), shape });
            self.body.labels.insert(self.body.nodes.len() - 1, name);
            self.body.nodes.len() - 1
        });
        Signal { module: self.id, node, shape }
    }

    pub fn net(&mut self, name: String, shape: Shape, kind: NetKind, place: Place) -> Signal {
        let shape = self.legal(shape, place);
        if let NetKind::Reg { .. } = kind {
            self.claim(&format!("{name}_q"), place);
            self.claim(&format!("{name}_d"), place);
        } else {
            self.claim(&name, place);
        }
        let (doc, drivers) = Default::default();
        self.body.nets.push(Net { name, shape, kind, doc, drivers, place });
        self.node(Op::Net(self.body.nets.len() - 1), shape, place)
    }

    pub fn net_of(&mut self, signal: Signal, place: Place) -> Option<NetId> {
        let node = self.id_of(signal, place);
        match self.body.nodes[node].op {
            Op::Net(net) => Some(net),
            _ => None,
        }
    }

    pub fn claim(&mut self, identifier: &str, place: Place) {
        if let Err(message) = check_identifier(identifier) {
            self.fail(message, place);
        } else if !self.identifiers.insert(identifier.to_owned()) {
            self.fail(format!("the name {identifier} is taken; rename it or use a scope"), place);
        }
    }

    /// Drives `target` under the enclosing `when`s, or always if not `guarded`.
    pub fn assign(&mut self, target: Signal, value: Signal, guarded: bool, place: Place) {
        let settable = self.net_of(target, place).filter(|&net| {
            !matches!(self.body.nets[net].kind, NetKind::Input | NetKind::Driven { .. })
        });
        let Some(net) = settable else {
            return self.fail("only a wire or a register can be set".into(), place);
        };
        let node = self.id_of(value, place);
        let name = self.body.nets[net].name.clone();
        let fits = match self.body.nodes[node].op {
            Op::Const(constant) => target.shape.holds(constant),
            _ => target.shape.covers(value.shape),
        };
        if !fits {
            let (target, value) = (target.shape, value.shape);
            let message = format!("{name} is {target} and cannot hold a value that is {value}");
            return self.fail(format!("{message}; wrap or saturate it"), place);
        }
        let guards = if guarded { self.guards.as_slice() } else { &[] };
        let arm = guards.iter().fold(&mut self.body.nets[net].drivers, arm_of);
        if arm.is_empty() {
            arm.push(Statement::Set(node));
        } else {
            self.fail(format!("{name} is driven twice: this hides an earlier set"), place);
        }
    }

    fn legal(&mut self, shape: Shape, place: Place) -> Shape {
        if (1..=MAX_WIDTH).contains(&shape.width) {
            return shape;
        }
        self.fail(format!("a signal must be 1 to {MAX_WIDTH} bits, not {}", shape.width), place);
        BIT
    }

    fn finish(mut self) -> Result<Module, BuildError> {
        let zero = self.node(Op::Const(0), BIT, Location::caller()).node;
        for &(net, unset) in &self.defaults {
            let drivers = &mut self.body.nets[net].drivers;
            let default = match unset {
                _ if always_sets(drivers) => None,
                Unset::Zero => Some(Statement::Set(zero)),
                Unset::Any => take_first_set(drivers),
            };
            drivers.splice(..0, default);
        }
        let undriven = self.body.nets.iter().find_map(|net| {
            let problem = match net.kind {
                _ if self.body.memory.is_some() => return None,
                NetKind::Input | NetKind::Driven { .. } => return None,
                _ if net.drivers.is_empty() => "is never driven",
                NetKind::Wire if !always_sets(&net.drivers) => {
                    "is not driven in every case; set a default before the `when`"
                }
                _ => return None,
            };
            Some((format!("{} {problem}", net.name), net.place))
        });
        if let Some((message, place)) = undriven {
            self.fail(message, place);
        }
        if let Some(error) = self.error {
            return Err(error);
        }
        let module = Module(Arc::new(self.body));
        // Loops can pass through sub-modules, so only the flattened circuit shows them.
        Netlist::of(&module)?;
        Ok(module)
    }
}

/// The arm of `statements` that `guard` stands for, added if this net has none yet.
fn arm_of<'a>(statements: &'a mut Vec<Statement>, guard: &Guard) -> &'a mut Vec<Statement> {
    if !matches!(statements.last(), Some(Statement::If { branch, .. }) if *branch == guard.branch) {
        let (branch, condition) = (guard.branch, guard.condition.node);
        statements.push(Statement::If { branch, condition, then: vec![], otherwise: vec![] });
    }
    match statements.last_mut() {
        Some(Statement::If { then, .. }) if guard.taken => then,
        Some(Statement::If { otherwise, .. }) => otherwise,
        _ => unreachable!("the last statement is this guard's"),
    }
}

fn always_sets(statements: &[Statement]) -> bool {
    statements.iter().any(|statement| match statement {
        Statement::Set(_) => true,
        Statement::If { then, otherwise, .. } => always_sets(then) && always_sets(otherwise),
    })
}

/// Removes the set that every other overrides, so that it can become the default.
fn take_first_set(statements: &mut Vec<Statement>) -> Option<Statement> {
    let Statement::If { then, otherwise, .. } = statements.first_mut()? else {
        return Some(statements.remove(0));
    };
    let first = take_first_set(then).or_else(|| take_first_set(otherwise));
    if then.is_empty() && otherwise.is_empty() {
        statements.remove(0);
    }
    first
}

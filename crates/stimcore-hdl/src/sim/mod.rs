//! Cycle-accurate, two-state simulation.

mod bench;
mod compiled;
mod interpreted;
mod replay;
mod trace;
mod upset;
mod waves;

use std::io::Write;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub use self::bench::{Bench, PATIENCE, Stalls, StreamBench, StreamSink, StreamSource};
pub use self::trace::{Event, Trace};
pub use self::upset::{Cell, Snapshot};
use crate::netlist::{Netlist, Start};
use crate::{BuildError, Direction, Module, Port};

/// Why a simulation stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SimError {
    /// The circuit could not be flattened.
    #[error(transparent)]
    Build(#[from] BuildError),
    /// An assertion or an assumption did not hold.
    #[error("property {property} failed in cycle {cycle}")]
    Property {
        /// Its path and name.
        property: String,
        /// Clock edges since the simulator was made.
        cycle: u64,
    },
    /// An output is not what a trace says.
    #[error("{port} is {actual}, not {expected}, in cycle {cycle}")]
    Differs {
        /// The output.
        port: String,
        /// Its value.
        actual: i64,
        /// Its value in the trace.
        expected: i64,
        /// Clock edges since the simulator was made.
        cycle: u64,
    },
    /// The circuit did not answer.
    #[error("gave up waiting for {0}")]
    Stuck(String),
    /// The waveform could not be written.
    #[error("cannot write the waveform: {0}")]
    Waves(#[from] std::io::Error),
}

/// A port, found once so that a fast loop need not look up its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortId(usize);

/// A port's name or its [`PortId`].
pub trait PortRef {
    /// Finds the port. Panics if the module has none of this name.
    fn resolve(self, sim: &Simulator) -> PortId;
}

impl PortRef for PortId {
    #[inline]
    fn resolve(self, _: &Simulator) -> PortId {
        self
    }
}

impl<T: AsRef<str> + ?Sized> PortRef for &T {
    #[track_caller]
    fn resolve(self, sim: &Simulator) -> PortId {
        let name = self.as_ref();
        let Some(port) = sim.find_port(name) else { panic!("{} has no port {name}", sim.name) };
        port
    }
}

/// Runs a module one clock cycle at a time.
///
/// Registers without a reset and RAMs start with random contents, as silicon does.
pub struct Simulator {
    name: String,
    ports: Vec<Port>,
    netlist: Netlist,
    state: Vec<i64>,
    /// The interpreter's value of every node.
    values: Vec<i64>,
    compiled: Option<compiled::Engine>,
    outputs_are_stale: bool,
    cycle: u64,
    recorder: Option<trace::Recorder>,
    waves: Option<waves::Waves>,
}

impl Simulator {
    /// Compiles the module to machine code and resets it, with every input at zero.
    ///
    /// On a processor that the compiler does not know, it interprets instead.
    pub fn new(module: &Module) -> Result<Self, SimError> {
        let mut sim = Self::interpreted(module)?;
        sim.compiled = compiled::Engine::compile(&sim.netlist);
        Ok(sim)
    }

    /// As [`new`](Self::new), with the plain interpreter: slower to run and quicker to start.
    pub fn interpreted(module: &Module) -> Result<Self, SimError> {
        let netlist = Netlist::of(module)?;
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let mut start = |start: &Start| match *start {
            Start::Value(value) => value,
            Start::Unknown(shape) => shape.wrap(rng.r#gen()),
        };
        let mut sim = Self {
            name: module.name().to_owned(),
            ports: module.ports(),
            state: netlist.state.iter().map(&mut start).collect(),
            values: vec![0; netlist.nodes.len()],
            netlist,
            compiled: None,
            outputs_are_stale: true,
            cycle: 0,
            recorder: None,
            waves: None,
        };
        sim.reset()?;
        Ok(sim)
    }

    /// Whether it runs compiled code.
    pub fn is_compiled(&self) -> bool {
        self.compiled.is_some()
    }

    /// The module's ports.
    pub fn ports(&self) -> &[Port] {
        &self.ports
    }

    /// The port of this name, if there is one.
    pub fn find_port(&self, name: &str) -> Option<PortId> {
        self.ports.iter().position(|port| port.name == name).map(PortId)
    }

    /// The port of this name. Panics if there is none.
    #[track_caller]
    pub fn port(&self, name: &str) -> PortId {
        name.resolve(self)
    }

    /// Drives an input. Panics if the port is an output or cannot hold `value`.
    #[inline]
    #[track_caller]
    pub fn set(&mut self, port: impl PortRef, value: impl Into<i64>) {
        let (PortId(word), value) = (port.resolve(self), value.into());
        if self.state[word] != value {
            let Port { name, direction, shape, .. } = &self.ports[word];
            assert!(*direction == Direction::Input, "{name} is an output");
            assert!(shape.holds(value), "{name} is {shape} and cannot hold {value}");
            self.state[word] = value;
            self.outputs_are_stale = true;
        }
    }

    /// A port's value with the inputs as they are now. Signed ports read as signed.
    #[inline]
    #[track_caller]
    pub fn get(&mut self, port: impl PortRef) -> i64 {
        let PortId(word) = port.resolve(self);
        self.settle();
        self.state[word]
    }

    /// Whether a port is not zero.
    #[inline]
    #[track_caller]
    pub fn is_high(&mut self, port: impl PortRef) -> bool {
        self.get(port) != 0
    }

    /// Any named signal, by its path in Verilog, such as `u_divider.quotient_q`. Slow.
    pub fn probe(&mut self, path: &str) -> Option<i64> {
        let (scope, name) = path.rsplit_once('.').unwrap_or(("", path));
        let scope = self.netlist.scopes.iter().find(|other| other.path == scope)?;
        let &(_, node) = scope.nets.iter().find(|(other, _)| other == name)?;
        interpreted::evaluate(&self.netlist, &self.state, &mut self.values);
        Some(self.values[node])
    }

    /// Clock edges so far.
    pub fn cycle(&self) -> u64 {
        self.cycle
    }

    /// One rising edge of every clock.
    #[inline]
    pub fn tick(&mut self) -> Result<(), SimError> {
        self.step(false)
    }

    /// One rising edge of only these clocks: `""` for the main one, or a domain's name.
    pub fn tick_only(&mut self, domains: &[&str]) -> Result<(), SimError> {
        for domain in &self.netlist.domains {
            self.state[domain.ticks] = domains.contains(&domain.name.as_str()).into();
        }
        let result = if domains.is_empty() { Ok(()) } else { self.tick() };
        self.choose_clocks(!0);
        result
    }

    /// That many ticks.
    pub fn run(&mut self, cycles: u64) -> Result<(), SimError> {
        (0..cycles).try_for_each(|_| self.tick())
    }

    /// Ticks until `port` is high, for at most `limit` cycles. Returns how many it took.
    pub fn wait_for(&mut self, port: impl PortRef, limit: u64) -> Result<u64, SimError> {
        let port = port.resolve(self);
        for waited in 0..=limit {
            if self.is_high(port) {
                return Ok(waited);
            }
            self.tick()?;
        }
        Err(SimError::Stuck(format!("{} after {limit} cycles", self.ports[port.0].name)))
    }

    /// Holds every reset for one edge. Memories and registers without a reset keep their contents.
    pub fn reset(&mut self) -> Result<(), SimError> {
        let ticking: Vec<i64> = self.netlist.domains.iter().map(|d| self.state[d.ticks]).collect();
        for domain in &self.netlist.domains {
            (self.state[domain.ticks], self.state[domain.reset]) = (1, 1);
        }
        let result = self.step(true);
        for (domain, ticks) in self.netlist.domains.iter().zip(ticking) {
            (self.state[domain.ticks], self.state[domain.reset]) = (ticks, 0);
        }
        result
    }

    /// Resets the circuit and records its pins from then on, for other simulators to replay.
    pub fn record(&mut self) -> Result<(), SimError> {
        self.recorder = Some(trace::Recorder::new(&self.ports, &self.netlist.domains));
        self.reset()
    }

    /// Ends a recording and returns it.
    pub fn take_trace(&mut self) -> Option<Trace> {
        self.recorder.take().map(trace::Recorder::finish)
    }

    /// Writes every named signal to `out` as a VCD from now on, at the interpreter's speed.
    pub fn dump_waves(
        &mut self,
        out: Box<dyn Write + Send>,
        clock_hz: f64,
    ) -> Result<(), SimError> {
        self.waves = Some(waves::Waves::start(out, &self.name, &self.netlist, clock_hz)?);
        Ok(())
    }

    /// Ends and flushes a waveform.
    pub fn finish_waves(&mut self) -> Result<(), SimError> {
        Ok(self.waves.take().map_or(Ok(()), waves::Waves::finish)?)
    }

    /// Bit 0 is the main clock.
    fn choose_clocks(&mut self, clocks: u64) {
        for (index, domain) in self.netlist.domains.iter().enumerate() {
            self.state[domain.ticks] = (clocks >> index & 1) as i64;
        }
    }

    #[inline]
    fn settle(&mut self) {
        if std::mem::take(&mut self.outputs_are_stale) {
            match &self.compiled {
                Some(engine) => engine.settle(&mut self.state),
                None => interpreted::settle(&self.netlist, &mut self.state, &mut self.values),
            }
        }
    }

    #[inline]
    fn step(&mut self, resetting: bool) -> Result<(), SimError> {
        if self.recorder.is_some() || self.waves.is_some() {
            self.observe(resetting)?;
        }
        match &self.compiled {
            // Compiled code leaves out the resets.
            Some(engine) if !resetting => engine.tick(&mut self.state),
            _ => interpreted::tick(&self.netlist, &mut self.state, &mut self.values),
        }
        self.outputs_are_stale = true;
        self.cycle += 1;
        match self.state[self.netlist.violation] {
            0 => Ok(()),
            code => Err(self.violation(code as usize - 1)),
        }
    }

    #[cold]
    fn violation(&self, property: usize) -> SimError {
        let property = self.netlist.properties[property].clone();
        SimError::Property { property, cycle: self.cycle - 1 }
    }

    fn observe(&mut self, resetting: bool) -> Result<(), SimError> {
        self.settle();
        if let Some(recorder) = &mut self.recorder {
            recorder.edge(&self.state, &self.netlist.domains, resetting);
        }
        if let Some(waves) = &mut self.waves {
            interpreted::evaluate(&self.netlist, &self.state, &mut self.values);
            waves.cycle(&self.values, &self.state)?;
        }
        Ok(())
    }
}

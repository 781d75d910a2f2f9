//! A recording of a module's pins, which any other simulator can replay and check.

use crate::netlist::Domain;
use crate::{Direction, Port};

/// One step of a [`Trace`]. Ports are indices into [`Trace::ports`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// From now on this input has this value.
    Drive(usize, i64),
    /// From now on this output must have this value just before each clock edge.
    Expect(usize, i64),
    /// From now on these clocks tick: bit 0 is the main one, then [`Trace::domains`] in order.
    Clocks(u64),
    /// This many edges, with the outputs checked before each.
    Run(u64),
    /// One edge of every clock with every reset asserted. Outputs are not checked.
    Reset,
}

/// What a module's pins did. Before the first event every port is zero and every clock ticks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// The module's ports.
    pub ports: Vec<Port>,
    /// The clock domains beside the main one.
    pub domains: Vec<String>,
    /// What happened, starting with a reset.
    pub events: Vec<Event>,
}

impl Trace {
    /// Clock edges in all.
    pub fn cycles(&self) -> u64 {
        let edges = |event: &Event| match event {
            Event::Run(cycles) => *cycles,
            Event::Reset => 1,
            _ => 0,
        };
        self.events.iter().map(edges).sum()
    }
}

pub(super) struct Recorder {
    trace: Trace,
    last: Vec<i64>,
    clocks: u64,
}

impl Recorder {
    pub fn new(ports: &[Port], domains: &[Domain]) -> Self {
        let names = domains[1..].iter().map(|domain| domain.name.clone()).collect();
        let trace = Trace { ports: ports.to_vec(), domains: names, events: Vec::new() };
        Self { trace, last: vec![0; ports.len()], clocks: (1 << domains.len()) - 1 }
    }

    pub fn edge(&mut self, state: &[i64], domains: &[Domain], resetting: bool) {
        let events = &mut self.trace.events;
        for (index, port) in self.trace.ports.iter().enumerate() {
            let is_input = port.direction == Direction::Input;
            if state[index] != self.last[index] && (is_input || !resetting) {
                self.last[index] = state[index];
                let event = if is_input { Event::Drive } else { Event::Expect };
                events.push(event(index, state[index]));
            }
        }
        if resetting {
            return events.push(Event::Reset);
        }
        let clocks =
            domains.iter().rev().fold(0, |all, domain| all << 1 | state[domain.ticks] as u64);
        if clocks != std::mem::replace(&mut self.clocks, clocks) {
            events.push(Event::Clocks(clocks));
        }
        match events.last_mut() {
            Some(Event::Run(cycles)) => *cycles += 1,
            _ => events.push(Event::Run(1)),
        }
    }

    pub fn finish(self) -> Trace {
        self.trace
    }
}

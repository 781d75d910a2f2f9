//! Plays a [`Trace`] back, as the test benches for other simulators do.

use super::{Event, SimError, Simulator, Trace};

impl Simulator {
    /// Drives the inputs as `trace` says, and fails at the first output that differs from it.
    ///
    /// Panics if the trace is of a module with other ports.
    pub fn replay(&mut self, trace: &Trace) -> Result<(), SimError> {
        assert!(trace.ports == self.ports, "the trace is not of {}", self.name);
        let mut pins = vec![0; self.ports.len()];
        self.state[..pins.len()].fill(0);
        self.outputs_are_stale = true;
        let result = trace.events.iter().try_for_each(|&event| self.play(event, &mut pins));
        self.choose_clocks(!0);
        result
    }

    #[inline]
    fn play(&mut self, event: Event, pins: &mut [i64]) -> Result<(), SimError> {
        match event {
            Event::Drive(port, value) => {
                pins[port] = value;
                self.set(super::PortId(port), value);
            }
            Event::Expect(port, value) => pins[port] = value,
            Event::Clocks(clocks) => self.choose_clocks(clocks),
            Event::Reset => self.reset()?,
            Event::Run(cycles) => {
                for _ in 0..cycles {
                    self.settle();
                    if self.state[..pins.len()] != *pins {
                        return Err(self.difference(pins));
                    }
                    self.tick()?;
                }
            }
        }
        Ok(())
    }

    #[cold]
    fn difference(&self, pins: &[i64]) -> SimError {
        let port = (0..pins.len()).find(|&port| self.state[port] != pins[port]).unwrap_or(0);
        SimError::Differs {
            port: self.ports[port].name.clone(),
            actual: self.state[port],
            expected: pins[port],
            cycle: self.cycle,
        }
    }
}

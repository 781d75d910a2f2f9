//! Drives streams and registers of a simulated module, with random stalls.

use std::collections::VecDeque;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{PortId, SimError, Simulator};
use crate::Bundle;
use crate::registers::{Bus, Request, RequestDriver};
use crate::stream::Sample;

/// A circuit that moves nothing for this many cycles is taken to be stuck.
pub const PATIENCE: u64 = 1 << 22;

/// A simulation, with whatever surrounds its other pins.
pub trait Bench {
    /// The simulation.
    fn sim(&mut self) -> &mut Simulator;

    /// One clock cycle.
    fn tick(&mut self) -> anyhow::Result<()>;
}

impl Bench for Simulator {
    fn sim(&mut self) -> &mut Simulator {
        self
    }

    fn tick(&mut self) -> anyhow::Result<()> {
        Ok(Simulator::tick(self)?)
    }
}

/// How the two ends of a test hold a stream up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stalls {
    /// The chance, in each cycle that is not in one, that a pause begins.
    pub chance: f64,
    /// The longest pause, in cycles.
    pub longest: u32,
    /// Picks the pattern.
    pub seed: u64,
}

impl Stalls {
    /// Full speed.
    pub const NONE: Stalls = Stalls { chance: 0.0, longest: 0, seed: 0 };

    /// Mostly brief pauses, and some long enough to fill or drain any pipeline.
    pub fn random(seed: u64) -> Stalls {
        Stalls { chance: 0.15, longest: 150, seed }
    }
}

struct Pauses {
    stalls: Stalls,
    rng: ChaCha8Rng,
    remaining: u32,
}

impl Pauses {
    fn new(stalls: Stalls, stream: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(stalls.seed);
        rng.set_stream(stream);
        Self { stalls, rng, remaining: 0 }
    }

    #[inline]
    fn is_paused(&mut self) -> bool {
        if self.remaining == 0 && self.stalls.chance > 0.0 && self.rng.gen_bool(self.stalls.chance)
        {
            let longest = if self.rng.gen_ratio(1, 12) { self.stalls.longest } else { 3 };
            self.remaining = self.rng.gen_range(1..=longest.min(self.stalls.longest).max(1));
        }
        let paused = self.remaining > 0;
        self.remaining -= u32::from(paused);
        paused
    }
}

struct StreamPorts {
    valid: PortId,
    ready: PortId,
    payload: Vec<PortId>,
}

impl StreamPorts {
    #[track_caller]
    fn find(sim: &Simulator, prefix: &str, payload: impl Bundle<i64>) -> Self {
        let port = |field: &str| sim.port(&format!("{prefix}_t{field}"));
        let payload = payload.fields().into_iter().map(|(field, _)| port(field)).collect();
        Self { valid: port("valid"), ready: port("ready"), payload }
    }
}

/// Feeds a stream input. In each cycle call [`drive`](Self::drive), then
/// [`observe`](Self::observe) once every input is set, then tick.
pub struct StreamSource<B = Sample<i64>> {
    /// What has not been accepted yet.
    pub queue: VecDeque<B>,
    ports: StreamPorts,
    pauses: Pauses,
    offering: bool,
}

impl<B: Bundle<i64> + Default> StreamSource<B> {
    /// For the ports `PREFIX_tvalid`, `PREFIX_tready` and one `PREFIX_tFIELD` per field.
    #[track_caller]
    pub fn new(sim: &Simulator, prefix: &str, stalls: Stalls) -> Self {
        let ports = StreamPorts::find(sim, prefix, B::default());
        Self { queue: VecDeque::new(), ports, pauses: Pauses::new(stalls, 0), offering: false }
    }

    /// Offers the next beat, unless it is pausing.
    #[inline]
    pub fn drive(&mut self, sim: &mut Simulator) {
        if self.offering {
            return;
        }
        let next = self.queue.front().filter(|_| !self.pauses.is_paused());
        if let Some(beat) = next {
            let mut ports = self.ports.payload.iter();
            beat.map(|_, value| ports.next().map(|&port| sim.set(port, value)));
            self.offering = true;
        }
        sim.set(self.ports.valid, self.offering);
    }

    /// Whether a beat is accepted at the coming edge.
    #[inline]
    pub fn observe(&mut self, sim: &mut Simulator) -> bool {
        let accepted = self.offering && sim.is_high(self.ports.ready);
        if accepted {
            self.queue.pop_front();
            self.offering = false;
        }
        accepted
    }

    /// Withdraws everything, as after a reset.
    pub fn clear(&mut self, sim: &mut Simulator) {
        self.queue.clear();
        self.offering = false;
        sim.set(self.ports.valid, 0);
    }
}

/// Drains a stream output. It is called like a [`StreamSource`].
pub struct StreamSink<B = Sample<i64>> {
    /// What has arrived.
    pub received: Vec<B>,
    ports: StreamPorts,
    pauses: Pauses,
    ready: bool,
}

impl<B: Bundle<i64, Of<i64> = B> + Default> StreamSink<B> {
    /// For the ports that start with `PREFIX_t`.
    #[track_caller]
    pub fn new(sim: &Simulator, prefix: &str, stalls: Stalls) -> Self {
        let ports = StreamPorts::find(sim, prefix, B::default());
        Self { received: Vec::new(), ports, pauses: Pauses::new(stalls, 1), ready: false }
    }

    /// Is ready, unless it is pausing.
    #[inline]
    pub fn drive(&mut self, sim: &mut Simulator) {
        self.ready = !self.pauses.is_paused();
        sim.set(self.ports.ready, self.ready);
    }

    /// Whether a beat arrives at the coming edge.
    #[inline]
    pub fn observe(&mut self, sim: &mut Simulator) -> bool {
        let arrives = self.ready && sim.is_high(self.ports.valid);
        if arrives {
            let mut ports = self.ports.payload.iter();
            self.received
                .push(B::default().map(|_, _| ports.next().map_or(0, |&port| sim.get(port))));
        }
        arrives
    }
}

/// A simulator with `s_axis` fed, `m_axis` drained and, if it has one, its register port driven.
///
/// As a [`Bus`] it keeps the streams moving while an access is under way.
pub struct StreamBench<'a> {
    /// The simulator, for any other pins.
    pub sim: &'a mut Simulator,
    /// Feeds `s_axis`.
    pub source: StreamSource,
    /// Drains `m_axis`.
    pub sink: StreamSink,
    registers: Option<RequestDriver>,
    idle_cycles: u64,
}

impl<'a> StreamBench<'a> {
    /// Panics if the module lacks either stream.
    #[track_caller]
    pub fn new(sim: &'a mut Simulator, stalls: Stalls) -> Self {
        let source = StreamSource::new(sim, "s_axis", stalls);
        let sink = StreamSink::new(sim, "m_axis", stalls);
        Self { registers: RequestDriver::find(sim).ok(), sim, source, sink, idle_cycles: 0 }
    }

    /// One clock cycle.
    #[inline]
    pub fn step(&mut self) -> Result<(), SimError> {
        self.step_with(None).map(drop)
    }

    /// Sends `samples`, and returns what arrives until there are as many.
    pub fn exchange(
        &mut self,
        samples: impl IntoIterator<Item = Sample<i64>>,
    ) -> Result<Vec<Sample<i64>>, SimError> {
        let queued = self.source.queue.len();
        self.source.queue.extend(samples);
        self.receive(self.source.queue.len() - queued)
    }

    /// Runs until everything is sent and `count` samples have arrived, and returns all that have.
    pub fn receive(&mut self, count: usize) -> Result<Vec<Sample<i64>>, SimError> {
        self.idle_cycles = 0;
        while self.sink.received.len() < count || !self.source.queue.is_empty() {
            self.step()?;
            if self.idle_cycles > PATIENCE {
                let (arrived, unsent) = (self.sink.received.len(), self.source.queue.len());
                let state = format!("{count} samples: {arrived} arrived, {unsent} are not sent");
                return Err(SimError::Stuck(state));
            }
        }
        self.source.drive(self.sim);
        Ok(std::mem::take(&mut self.sink.received))
    }

    /// Resets the circuit and forgets what was under way.
    pub fn reset(&mut self) -> Result<(), SimError> {
        self.source.clear(self.sim);
        self.sink.received.clear();
        self.sim.reset()
    }

    /// Returns the reply if `request` completes in this cycle.
    #[inline]
    fn step_with(&mut self, request: Option<&RequestDriver>) -> Result<Option<u32>, SimError> {
        self.source.drive(self.sim);
        self.sink.drive(self.sim);
        let moved = self.source.observe(self.sim) | self.sink.observe(self.sim);
        self.idle_cycles = if moved { 0 } else { self.idle_cycles + 1 };
        let reply = request.and_then(|driver| driver.reply(self.sim));
        self.sim.tick()?;
        Ok(reply)
    }
}

impl Bus for StreamBench<'_> {
    fn access(&mut self, request: Request) -> anyhow::Result<u32> {
        let driver = self.registers.ok_or_else(RequestDriver::missing)?;
        driver.begin(self.sim, request)?;
        for _ in 0..PATIENCE {
            if let Some(reply) = self.step_with(Some(&driver))? {
                driver.end(self.sim);
                self.source.drive(self.sim);
                return Ok(reply);
            }
        }
        Err(RequestDriver::stuck(request))
    }
}

impl Bus for Simulator {
    fn access(&mut self, request: Request) -> anyhow::Result<u32> {
        RequestDriver::find(self)?.access(self, request)
    }
}

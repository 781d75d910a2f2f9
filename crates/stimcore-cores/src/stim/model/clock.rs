//! The model's tick, and its lock to the samples.

use super::engine::{Activity, EngineModel};
use crate::stim::params::{DEAD_TIMES, Params};

#[derive(Default)]
pub struct Clock {
    /// The cycles of the last tick and of the next.
    pub last_tick: Option<u64>,
    pub next_tick: u64,
    /// An engine waits for a strobe, and none is timing anything.
    is_wanted: bool,
    is_exact: bool,
    /// That strobe came in this tick, and in the last.
    is_caught: bool,
    pub sampled: bool,
}

impl Clock {
    pub fn new(first_tick: u64) -> Self {
        Self { next_tick: first_tick, ..Self::default() }
    }

    /// The cycle in which the scan of this tick begins.
    pub fn scan(&self, params: &Params) -> Option<u64> {
        Some(self.last_tick? + u64::from(DEAD_TIMES * params.dead_cycles) - 1)
    }

    /// The clock edge of cycle `now`. Those with neither a tick nor a strobe may be left out.
    pub fn step(&mut self, params: &Params, now: u64, sample: bool, engines: &mut [EngineModel]) {
        use Activity::{AwaitingSample, AwaitingTrigger, Idle};
        let (ticks, caught) = (now == self.next_tick, sample && self.is_wanted && !self.is_caught);
        if ticks || caught && self.is_exact {
            self.next_tick = now + u64::from(params.tick_cycles);
        }
        if ticks {
            (self.is_wanted, self.is_exact) = (false, true);
            for engine in engines {
                (engine.before, engine.now) = (engine.now, engine.next);
                self.is_wanted |= engine.now == AwaitingSample && !self.is_caught;
                self.is_exact &= matches!(engine.now, Idle | AwaitingTrigger | AwaitingSample);
            }
            (self.sampled, self.is_caught, self.last_tick) = (self.is_caught, false, Some(now));
        }
        self.is_caught |= caught;
    }
}

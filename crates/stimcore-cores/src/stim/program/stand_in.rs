//! What a simulation of the stimulator alone needs in place of a detector and a host.

use stimcore_hdl::sim::Simulator;

use super::Compiled;
use crate::stim::closed_loop::{Action, QUEUE, QUEUED, SLOPE_BITS};

/// Cycles between two looks at the queue. Its entries leave far more slowly.
const FEEDING_CYCLES: u64 = 4;

/// A detector that is always above its threshold and always fires, which is a loop's worst case,
/// and a host that keeps the queue full.
pub struct StandIn {
    has_loop: bool,
    sample_cycles: u64,
    depth: i64,
    unsent: std::vec::IntoIter<(u32, u32)>,
}

impl StandIn {
    /// For after the program's start.
    pub fn new(program: &Compiled, sim: &mut Simulator) -> Self {
        let (params, mut writes) = (program.params(), program.list_writes().0);
        writes.drain(..writes.len().min(params.queue_depth()));
        if program.has_loop() {
            sim.set("decision_level", 2);
            sim.set("decision_active", 1);
            sim.set("decision_fire", 1);
        }
        Self {
            has_loop: program.has_loop(),
            sample_cycles: params.sample_cycles().into(),
            depth: params.queue_depth() as i64,
            unsent: writes.into_iter(),
        }
    }

    /// Sets the pins for this cycle. Both registers of the queue answer at once.
    pub fn drive(&mut self, sim: &mut Simulator, cycle: u64) {
        if self.has_loop && cycle % self.sample_cycles < 2 {
            sim.set("decided", cycle.is_multiple_of(self.sample_cycles));
        }
        if cycle % FEEDING_CYCLES == 1 && self.depth > 0 {
            sim.set("reg_valid", 0);
        } else if cycle.is_multiple_of(FEEDING_CYCLES) && self.unsent.len() > 0 {
            sim.set("reg_valid", 1);
            sim.set("reg_write", 0);
            sim.set("reg_address", QUEUED);
            if sim.get("reg_rdata") < self.depth
                && let Some((_, word)) = self.unsent.next()
            {
                sim.set("reg_write", 1);
                sim.set("reg_address", QUEUE);
                sim.set("reg_wdata", word);
            }
        }
    }
}

impl Compiled {
    /// The ticks that its lists take, or that its loop's ramp takes to rise.
    pub(super) fn steered_ticks(&self) -> f64 {
        let ramp = self.loop_settings().filter(|settings| settings.action == Action::Ramp);
        let rising = ramp.map_or(0, |ramp| {
            let ticks = (u64::from(ramp.upper - ramp.lower) << SLOPE_BITS) / u64::from(ramp.rise);
            ticks.min(u64::from(ramp.limit.on_ticks) / 2)
        });
        rising.max(self.entries().iter().map(|entry| u64::from(entry.wait)).sum()) as f64
    }
}

//! The model's monitor, and its registers.

use stimcore_hdl::prelude::*;

use crate::stim::ceilings::Ceilings;
use crate::stim::registers::LOCKED;
use crate::stim::{Fault, Params};

/// What one engine's pins show in a cycle.
#[derive(Clone, Copy)]
pub struct Pins {
    /// Whether the current is anodic, and its code.
    pub current: Option<(bool, u8)>,
    pub connected: bool,
    pub is_unbalanced: bool,
}

#[derive(Clone, Default)]
struct Tally {
    is_anodic: Option<bool>,
    length: u32,
    charge: u32,
    in_pulse: bool,
    net: i64,
    may_leave_charge: bool,
    since_onset: Option<u32>,
    too_soon: bool,
    pulses: u32,
}

pub struct Monitor {
    params: Params,
    /// Each ceiling, in the order of their registers, and whether it has been written.
    ceilings: [(u32, bool); 5],
    tallies: Vec<Tally>,
    /// The engine visited in this cycle, with its count of pulses before that.
    pub visit: Option<(usize, u32)>,
}

impl Monitor {
    pub fn new(params: &Params) -> Self {
        let built_in = params.ceilings.fields();
        let ceilings = std::array::from_fn(|index| (built_in[index].1, false));
        Self {
            params: *params,
            ceilings,
            tallies: vec![Tally::default(); params.engines],
            visit: None,
        }
    }

    pub fn read(&self, index: usize) -> u32 {
        self.ceilings.get(index).map_or(0, |&(value, locked)| value | u32::from(locked) << LOCKED)
    }

    /// The ceiling on the rate, in ticks.
    pub fn shortest_period(&self) -> u32 {
        self.ceilings[3].0
    }

    /// Returns false if a write to a ceiling is ignored.
    pub fn write(&mut self, index: usize, word: u32) -> bool {
        let Some(&(old, locked)) = self.ceilings.get(index) else { return true };
        let (name, shape) = Ceilings::layout(self.params.timer_bits).fields()[index];
        let value = shape.wrap(word.into()) as u32;
        let takes = !locked && if name == "period" { value >= old } else { value <= old };
        if takes {
            self.ceilings[index] = (value, true);
        }
        takes
    }

    /// The trips of this cycle, as flags: of the highest code, and of the last cycle's visit.
    pub fn judge(&self, highest: u8) -> u32 {
        let [amplitude, length, charge, _, net] = self.ceilings.map(|(value, _)| value);
        let unvisited = Tally::default();
        let tally = self.visit.map_or(&unvisited, |(engine, _)| &self.tallies[engine]);
        let left = match tally.may_leave_charge {
            true => net != Ceilings::OPEN.net_charge && tally.net.abs() > net.into(),
            false => tally.net != 0,
        };
        let trips = [
            (Fault::TripAmplitude, u32::from(highest) > amplitude),
            (Fault::TripPhaseLength, tally.length > length),
            (Fault::TripPhaseCharge, tally.charge > charge),
            (Fault::TripRate, tally.too_soon),
            (Fault::TripNetCharge, left && !tally.in_pulse),
        ];
        trips.into_iter().fold(0, |flags, (fault, trips)| flags | u32::from(trips) << fault as u32)
    }

    /// Counts a tick of one engine, if this cycle has a visit.
    pub fn count(&mut self, visit: Option<(usize, Pins)>, armed: bool) {
        self.visit = visit.map(|(engine, _)| (engine, self.tallies[engine].pulses));
        let Some((engine, pins)) = visit else { return };
        let (period, tally) = (self.shortest_period(), &mut self.tallies[engine]);
        let (is_anodic, code) = (pins.current.map(|c| c.0), pins.current.map_or(0, |c| c.1));
        if is_anodic != tally.is_anodic {
            (tally.is_anodic, tally.length, tally.charge) = (is_anodic, 0, 0);
        }
        tally.length += u32::from(is_anodic.is_some());
        tally.charge += u32::from(code);
        let net = tally.net + i64::from(code) * if is_anodic == Some(true) { 1 } else { -1 };
        let wide = Ceilings::layout(self.params.timer_bits).phase_charge.width + 4;
        tally.net = if armed { signed(wide).wrap(net) } else { 0 };
        tally.may_leave_charge = pins.is_unbalanced || tally.may_leave_charge && armed;

        let onset = is_anodic.is_some() && !tally.in_pulse;
        tally.in_pulse = pins.connected && (tally.in_pulse || onset);
        tally.since_onset = tally.since_onset.map(|ticks| ticks.saturating_add(1));
        tally.too_soon = onset && tally.since_onset.is_some_and(|ticks| ticks < period);
        if onset {
            tally.since_onset = Some(0);
            tally.pulses = tally.pulses.wrapping_add(1) & self.params.timer_max();
        }
    }
}

//! The model's pins.

use super::engine::{Activity, EngineModel};
use super::{Model, Shared};
use crate::stim::params::{DEAD_TIMES, MAX_ENGINES, Params};
use crate::stim::settings::SenseMode;

/// The outputs that change only at a tick.
#[derive(Default)]
pub struct Sensing {
    pub sense_off: bool,
    stim_enable: u64,
    pub sense_enable: u64,
    electrodes: [[u8; 2]; MAX_ENGINES],
}

impl Model {
    /// The names of the outputs, in the order of [`outputs`](Self::outputs).
    pub fn output_names(params: &Params) -> Vec<String> {
        let mut names: Vec<String> = "a_high b_low a_low b_high recovery connect blanking \
            pulse_trigger running armed fault sense_off pulse_phase"
            .split_whitespace()
            .map(String::from)
            .collect();
        names.extend(params.has_heartbeat.then(|| "heartbeat".into()));
        names.extend((0..params.engines).map(|engine| format!("dac{engine}")));
        if params.electrodes > 0 {
            names.extend(["stim_enable", "sense_enable"].map(String::from));
            let sides = |engine| ["a", "b"].map(|side| format!("electrode{engine}_{side}"));
            names.extend((0..params.engines).flat_map(sides));
        }
        names
    }

    /// Replaces `values` with the outputs in this cycle.
    pub fn outputs(&self, values: &mut Vec<i64>) {
        let (age, dead) = (self.age(), u64::from(self.params.dead_cycles));
        let current = |engine: &EngineModel| self.current(engine);
        let flows =
            |wanted: bool| self.mask(|e| current(e).is_some_and(|(anodic, _)| anodic == wanted));
        let (anodic, cathodic) = (flows(true), flows(false));
        let settled = age > u64::from(DEAD_TIMES) * dead;
        let shorted = self.mask(|e| e.now == Activity::Recovery && (settled || e.before == e.now));
        let begins = self.mask(|e| e.before == Activity::Lead && age == dead + 1);
        let (connected, blanking) =
            (self.mask(|e| e.now.is_connected()), self.mask(|e| e.now.is_blanking()));
        let phase = 16 * (self.now - self.last_sample) / u64::from(self.params.sample_cycles);
        values.clear();
        values.extend(
            [anodic, anodic, cathodic, cathodic, shorted, connected, blanking].map(i64::from),
        );
        values.extend(
            [begins & (anodic | cathodic), self.mask(EngineModel::is_running)].map(i64::from),
        );
        values.extend([self.armed, self.faults != 0, self.sensing.sense_off].map(i64::from));
        values.push(phase.min(15) as i64);
        values.extend(self.params.has_heartbeat.then_some(i64::from(self.heartbeat)));
        values
            .extend(self.engines.iter().map(|e| current(e).map_or(0, |(_, code)| i64::from(code))));
        if self.params.electrodes > 0 {
            values.extend([self.sensing.stim_enable as i64, self.sensing.sense_enable as i64]);
            let electrodes = self.sensing.electrodes[..self.params.engines].iter().flatten();
            values.extend(electrodes.copied().map(i64::from));
        }
    }

    /// Whether an engine's current is anodic in this cycle, and its code.
    pub(super) fn current(&self, engine: &EngineModel) -> Option<(bool, u8)> {
        let has_moved = |phase: u32| self.age() > u64::from(phase * self.params.dead_cycles);
        match (engine.before, engine.now) {
            _ if !self.armed => None,
            (_, Activity::Current { phase, anodic, code }) if has_moved(phase) => {
                Some((anodic, code))
            }
            (Activity::Current { phase, anodic, code }, _) if !has_moved(phase) => {
                Some((anodic, code))
            }
            _ => None,
        }
    }

    pub(super) fn next_sensing(&self) -> Sensing {
        let Shared { sources, forced, ref modes, .. } = self.shared;
        let blanking = self.mask(|engine| engine.next.is_blanking());
        let mut sensing = Sensing {
            sense_off: blanking & sources != 0 && !forced,
            electrodes: self.sensing.electrodes,
            ..Sensing::default()
        };
        for (shown, engine) in sensing.electrodes.iter_mut().zip(&self.engines) {
            if engine.next.is_blanking() {
                *shown = engine.settings.electrodes;
            }
        }
        for (electrode, &mode) in (0..).zip(&modes[..self.params.electrodes]) {
            let users = self.mask(|engine| engine.settings.electrodes.contains(&electrode));
            let sensed = match mode {
                SenseMode::Off => false,
                SenseMode::Blanked => forced || blanking == 0,
                SenseMode::Concurrent => forced || blanking & users == 0,
                SenseMode::Forced => true,
            };
            let connected = users & self.mask(|engine| engine.next.is_connected()) != 0;
            sensing.sense_enable |= u64::from(sensed) << electrode;
            sensing.stim_enable |= u64::from(connected) << electrode;
        }
        sensing
    }
}

//! The model's register port: what each access does, and when it completes.

use stimcore_hdl::Enumeration;
use stimcore_hdl::registers::Request;

use super::{Commands, EngineModel, Model};
use crate::stim::Fault;
use crate::stim::params::MAX_ENGINES;
use crate::stim::registers::*;
use crate::stim::settings::{SenseMode, Settings, Start, WORDS};

const SET_SIZE: u32 = (WORDS * MAX_ENGINES) as u32;
/// The cycle of a commit in which it is compared with what the engine is doing.
const MODE_CYCLE: u64 = 2;

impl Model {
    pub(super) fn serve(&mut self, request: Request, commands: &mut Commands) -> Option<u32> {
        let Request { address, write } = request;
        let (engine, word) =
            (address as usize % MAX_ENGINES, (address % SET_SIZE) as usize / MAX_ENGINES);
        let cleared_at = (WORDS * self.params.engines) as u64;
        // Cycles for which the request has had the shadow to itself.
        let served = self.now.checked_sub(cleared_at).map(|since| since.min(self.waited));
        match (address / SET_SIZE * SET_SIZE, write) {
            (DRAFT, Some(value)) => {
                served?;
                if let Some(shadow) = self.shadows.get_mut(engine) {
                    shadow[word] = value & self.masks[word];
                }
                Some(0)
            }
            (DRAFT, None) => (served? > 0).then(|| self.shadows.get(engine).map_or(0, |d| d[word])),
            (ACTIVE, None) => (self.scan_begins() && self.waited > 0).then(|| {
                self.engines.get(engine).and_then(|e| e.active).map_or(0, |active| active[word])
            }),
            (_, Some(value)) if address == COMMIT + engine as u32 => {
                let applies = value & 1 == 1 && engine < self.params.engines;
                (!applies || self.commit(engine, served?, commands)).then_some(0)
            }
            (_, None) if address == DELIVERED + engine as u32 && engine < self.params.engines => {
                self.monitor.visit.filter(|&(visited, _)| visited == engine).map(|(_, count)| count)
            }
            (_, Some(value)) => self.write(address, value, commands).then_some(0),
            (_, None) => Some(self.read(address)),
        }
    }

    fn electrode(&self, address: u32) -> Option<usize> {
        Some(address.checked_sub(SENSE_MODE)? as usize).filter(|&n| n < self.params.electrodes)
    }

    fn read(&self, address: u32) -> u32 {
        let pair = |low: u16, high: u16| u32::from(low) | u32::from(high) << UPPER;
        match address {
            CONTROL => self.armed.into(),
            WATCHDOG => self.shared.timeout.into(),
            FAULTS => self.faults,
            CEILINGS..COMMIT => self.monitor.read((address - CEILINGS) as usize),
            STATUS => pair(self.mask(EngineModel::is_running), self.mask(|e| e.pending.is_some())),
            SENSING => pair(self.shared.sources, self.shared.forced.into()),
            _ => self.electrode(address).map_or(0, |number| self.shared.modes[number] as u32),
        }
    }

    /// Returns whether the write completes.
    fn write(&mut self, address: u32, value: u32, commands: &mut Commands) -> bool {
        let (flag, all) = (value & 1 == 1, self.params.all_engines());
        if (address == RUN || address == CONTROL && flag) && !self.scan_begins() {
            return false;
        }
        match address {
            CONTROL => (commands.arm, commands.disarm) = (flag, !flag),
            RUN => (commands.start, commands.stop) = (value as u16 & all, (value >> UPPER) as u16),
            EMERGENCY => commands.emergency = flag,
            FEED => commands.feed = flag,
            WATCHDOG => (self.shared.timeout, commands.feed) = (value as u16, true),
            FAULTS => commands.cleared = value,
            CEILINGS..COMMIT => {
                let takes = self.monitor.write((address - CEILINGS) as usize, value);
                commands.flagged = u32::from(!takes) << Fault::Refused as u32;
            }
            SENSING => {
                (self.shared.sources, self.shared.forced) =
                    (value as u16 & all, value >> UPPER & 1 == 1);
            }
            _ => {
                if let Some(number) = self.electrode(address) {
                    self.shared.modes[number] = SenseMode::VARIANTS[value as usize % 4].0;
                }
            }
        }
        true
    }

    /// Returns whether the commit completes, `served` cycles into it.
    fn commit(&mut self, engine: usize, served: u64, commands: &mut Commands) -> bool {
        commands.committing = Some(engine).filter(|_| served > 0);
        if served < MODE_CYCLE || served > MODE_CYCLE && served < self.commit.0 {
            return false;
        }
        let (settings, state) =
            (Settings::from_words(&self.shadows[engine]), &mut self.engines[engine]);
        let is_triggered = settings.start != Start::Command;
        if served == MODE_CYCLE {
            let changes = self.armed && state.goes_on() && state.is_triggered != is_triggered;
            let faults = refusal(&settings) | u32::from(changes) << Fault::StartMode as u32;
            let played = settings.phases.iter().map(|p| p.ticks() as usize + p.steps.len() + 2);
            let copying = if faults == 0 { 2 * WORDS } else { 2 };
            self.commit = ((6 + played.sum::<usize>() + copying) as u64, faults);
            return false;
        }
        (commands.flagged, state.may_start) = (self.commit.1, self.commit.1 == 0);
        if state.may_start {
            state.pending = Some(self.shadows[engine]);
            (state.is_triggered, state.is_unbalanced) = (is_triggered, settings.net_charge() != 0);
        }
        true
    }
}

/// The faults that a commit of these settings flags for their limits.
fn refusal(settings: &Settings) -> u32 {
    let amplitude = settings.phases.iter().any(|phase| phase.peak() > settings.amplitude_limit);
    let phase = settings.phases.iter().any(|phase| phase.charge() > settings.phase_limit);
    let net = !phase && settings.net_charge().abs() > settings.net_limit.into();
    u32::from(amplitude) << Fault::Amplitude as u32
        | u32::from(phase) << Fault::PhaseCharge as u32
        | u32::from(net) << Fault::NetCharge as u32
}

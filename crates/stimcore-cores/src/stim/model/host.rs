//! The model's register port: what each access does, and when it completes.

use stimcore_hdl::Enumeration;
use stimcore_hdl::registers::Request;

use super::{Commands, EngineModel, Model};
use crate::stim::params::MAX_ENGINES;
use crate::stim::registers::*;
use crate::stim::settings::{SenseMode, Settings, WORDS};

const SET_SIZE: u32 = (WORDS * MAX_ENGINES) as u32;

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
            FAULTS => self.faults.into(),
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
            FAULTS => commands.cleared = value as u8,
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
        if served == 0 {
            let settings = Settings::from_words(&self.shadows[engine]);
            let played = settings.phases.iter().map(|p| p.ticks() as usize + p.steps.len() + 2);
            let copying = if refusal(&settings) == 0 { 2 * WORDS } else { 2 };
            self.commit_cycles = (6 + played.sum::<usize>() + copying) as u64;
            return false;
        }
        commands.committing = Some(engine);
        if served < self.commit_cycles {
            return false;
        }
        commands.flagged = refusal(&Settings::from_words(&self.shadows[engine]));
        if commands.flagged == 0 {
            self.engines[engine].pending = Some(self.shadows[engine]);
        }
        true
    }
}

/// The faults that a commit of these settings flags.
fn refusal(settings: &Settings) -> u8 {
    let amplitude = settings.phases.iter().any(|phase| phase.peak() > settings.amplitude_limit);
    let phase = settings.phases.iter().any(|phase| phase.charge() > settings.phase_limit);
    let net = !phase && settings.net_charge().abs() > settings.net_limit.into();
    u8::from(amplitude) << Fault::Amplitude as u8
        | u8::from(phase) << Fault::PhaseCharge as u8
        | u8::from(net) << Fault::NetCharge as u8
}

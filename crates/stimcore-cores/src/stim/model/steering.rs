//! The model of a loop and of a list, a scan at a time.

use std::collections::VecDeque;

use super::engine::{Activity, EngineModel};
use crate::detector::Decision;
use crate::stim::Fault;
use crate::stim::closed_loop::*;

/// What the loop or the list asks of an engine in one scan.
#[derive(Clone, Copy)]
pub struct Order {
    pub trigger: bool,
    pub stop: bool,
    pub amplitude: u8,
}

impl Order {
    pub const NONE: Self = Self { trigger: false, stop: false, amplitude: u8::MAX };
}

#[derive(Default)]
pub struct Response {
    settings: LoopSettings,
    latest: Decision,
    has_fired: bool,
    is_live: bool,
    is_lost: bool,
    /// Sample periods since the last decision.
    silence: u32,
    /// The ramp's amplitude, and the time spent stimulating, each with its fraction.
    place: i64,
    spent: u64,
}

impl Response {
    pub fn new(settings: LoopSettings) -> Self {
        Self { settings, place: i64::from(settings.lower) << SLOPE_BITS, ..Self::default() }
    }

    /// Takes what comes in one cycle, while the engines that follow are running.
    pub fn hear(&mut self, sample: bool, decision: Option<Decision>) {
        self.silence += u32::from(sample);
        if let Some(decision) = decision {
            self.is_lost |= self.is_live && decision.blind;
            self.is_live |= !decision.blind;
            self.has_fired |= decision.fire;
            (self.latest, self.silence) = (decision, 0);
        }
        self.is_lost |= self.is_live && self.silence >= SILENT_SAMPLES;
    }

    /// The register `loop_status`.
    pub fn status(&self) -> u32 {
        u32::from(self.is_live) | ((self.place >> SLOPE_BITS) as u32) << LOWER
    }

    pub fn scan<'e>(
        &mut self,
        mut followers: impl Iterator<Item = &'e EngineModel>,
    ) -> (Order, Option<Fault>) {
        let LoopSettings { action, lower, upper, rise, fall, limit } = self.settings;
        let (sees, code) = (self.is_live && !self.is_lost, (self.place >> SLOPE_BITS) as u8);
        let has_fired = std::mem::take(&mut self.has_fired);
        let (trigger, amplitude) = match action {
            Action::Trigger | Action::Phase => (has_fired, u8::MAX),
            Action::Gate => (self.latest.active, u8::MAX),
            Action::Ramp => (code > 0, code),
        };
        let [lowest, highest] = [lower, upper].map(|code| i64::from(code) << SLOPE_BITS);
        self.place = match self.latest.level {
            _ if !sees => lowest,
            0 => lowest.max(self.place - i64::from(fall)),
            1 => self.place,
            _ => highest.min(self.place + i64::from(rise)),
        };

        let counts = |engine: &EngineModel| {
            engine.now.is_in_train() || action == Action::Phase && engine.now == Activity::Holdoff
        };
        let is_on = followers.any(counts) && (action != Action::Ramp || code > lower);
        let is_over = is_on && self.spent >> SPENT_BITS >= u64::from(limit.on_ticks);
        self.spent = match is_on {
            true => self.spent + (1 << SPENT_BITS),
            false => self.spent.saturating_sub(limit.recovery.into()),
        };
        let fault = self.is_lost.then_some(Fault::LoopBlind).or(is_over.then_some(Fault::LoopTime));
        (Order { trigger: trigger && sees, stop: false, amplitude }, fault)
    }
}

/// The queue of a list.
pub struct List {
    entries: VecDeque<Entry>,
    /// Scans since the last entry.
    elapsed: u32,
    /// The engines and amplitudes of the pulses that are due in this scan.
    due: Vec<(usize, u8)>,
    ends: bool,
}

impl List {
    pub fn new(entries: &[Entry]) -> Self {
        Self { entries: entries.iter().copied().collect(), elapsed: 0, due: vec![], ends: false }
    }

    pub fn push(&mut self, entry: Entry) {
        self.entries.push_back(entry);
    }

    pub fn queued(&self) -> usize {
        self.entries.len()
    }

    /// Whether it has run out of entries before its end.
    pub fn has_run_dry(&self) -> bool {
        self.entries.is_empty() && !self.ends
    }

    /// Moves on to the next scan after the start.
    pub fn scan(&mut self) {
        self.due.clear();
        while let Some(&entry) = self.entries.front().filter(|entry| entry.wait == self.elapsed) {
            self.entries.pop_front();
            self.elapsed = 0;
            match entry.kind {
                EntryKind::Pulse => self.due.push((entry.engine.into(), entry.amplitude)),
                EntryKind::Wait => {}
                EntryKind::End => self.ends = true,
            }
        }
        self.elapsed += u32::from(!self.entries.is_empty());
    }

    pub fn order(&self, engine: usize) -> Order {
        let due = self.due.iter().find(|due| due.0 == engine);
        Order { trigger: due.is_some(), stop: self.ends, amplitude: due.map_or(0, |due| due.1) }
    }
}

//! The same engines running one program, without the cycles in which nothing happens.
//!
//! It has no host, no trigger pins and no monitor: a program that compiles keeps the ceilings.

use super::clock::Clock;
use super::engine::{Activity, EngineModel, TickInputs};
use super::steering::{List, Order, Response};
use crate::detector::Decision;
use crate::stim::closed_loop::TriggerSource;
use crate::stim::program::Compiled;
use crate::stim::{Fault, Params};

/// A change of an engine's current.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    /// The first cycle in which the pins show it.
    pub cycle: u64,
    pub engine: usize,
    /// The code out of side A, so that cathodic is negative.
    pub code: i16,
    /// If a pulse begins: its highest code.
    pub onset: Option<u8>,
}

pub struct TickModel {
    params: Params,
    /// The program's engines: each one's model, its number and source, and its last trigger.
    engines: Vec<EngineModel>,
    places: Vec<(usize, TriggerSource, bool)>,
    /// The engines that raise `sense_off`.
    sources: u16,
    response: Response,
    list: List,
    clock: Clock,
    /// The first cycle that is still to come.
    now: u64,
    has_started: bool,
    /// These two are for the caller to take. They may be a few dead times ahead of the last step.
    pub changes: Vec<Change>,
    pub has_blanked: bool,
    /// The first fault that the loop flagged.
    pub fault: Option<Fault>,
}

impl TickModel {
    /// Loaded and armed. The engines start in the scan that follows `first_tick`.
    pub fn new(program: &Compiled, first_tick: u64) -> Self {
        let parts = program.engines().iter();
        Self {
            params: *program.params(),
            engines: parts.clone().map(|part| EngineModel::loaded(&part.settings)).collect(),
            places: parts.map(|part| (part.engine, part.source, false)).collect(),
            sources: program.sense_off_sources(),
            response: Response::new(program.loop_settings().unwrap_or_default()),
            list: List::new(program.entries()),
            clock: Clock::new(first_tick),
            now: first_tick,
            has_started: false,
            changes: Vec::new(),
            has_blanked: false,
            fault: None,
        }
    }

    /// Runs up to and through `cycle`, which has these inputs.
    pub fn step(&mut self, cycle: u64, sample: bool, decision: Option<Decision>) {
        while self.now <= cycle {
            let scan = self.clock.scan(&self.params).filter(|&scan| scan >= self.now);
            let now = scan.unwrap_or(self.clock.next_tick).min(cycle);
            let listens = self.has_started && now == cycle;
            if scan == Some(now) {
                self.scan();
            }
            if listens && self.places.iter().any(|place| place.1 == TriggerSource::Detector) {
                self.response.hear(sample, decision);
            }
            let ticks = now == self.clock.next_tick;
            self.clock.step(&self.params, now, sample && now == cycle, &mut self.engines);
            if ticks {
                self.note_changes(now);
            }
            self.now = now + 1;
        }
    }

    /// Whether a train is under way.
    pub fn is_stimulating(&self) -> bool {
        self.engines.iter().any(|engine| engine.now.is_in_train())
    }

    pub fn is_sense_off(&self) -> bool {
        let mut engines = self.engines.iter().zip(&self.places);
        engines.any(|(engine, place)| engine.now.is_blanking() && self.sources >> place.0 & 1 == 1)
    }

    fn scan(&mut self) {
        let engines = self.engines.iter().zip(&self.places);
        let followers = engines.filter(|(_, place)| place.1 == TriggerSource::Detector);
        let (response, fault) = self.response.scan(followers.map(|(engine, _)| engine));
        if self.has_started {
            self.list.scan();
        }
        for (engine, (number, source, trigger)) in self.engines.iter_mut().zip(&mut self.places) {
            let order = match source {
                TriggerSource::Pin => Order::NONE,
                TriggerSource::Detector => response,
                TriggerSource::List => self.list.order(*number),
            };
            engine.decide(&TickInputs {
                armed: true,
                halt: self.fault.is_some(),
                start: !self.has_started,
                stop: order.stop,
                may_swap: false,
                trigger: order.trigger,
                trigger_changed: std::mem::replace(trigger, order.trigger) != order.trigger,
                sampled: self.clock.sampled,
                amplitude: order.amplitude,
            });
        }
        (self.has_started, self.fault) = (true, self.fault.or(fault));
    }

    fn note_changes(&mut self, tick: u64) {
        let flow = |activity| match activity {
            Activity::Current { phase, anodic, code } => {
                Some((phase, if anodic { i16::from(code) } else { -i16::from(code) }))
            }
            _ => None,
        };
        for (model, &(engine, ..)) in self.engines.iter().zip(&self.places) {
            if model.before == model.now {
                continue;
            }
            let mut change = |phase: u32, code, onset| {
                let cycle = tick + u64::from(phase * self.params.dead_cycles) + 1;
                self.changes.push(Change { cycle, engine, code, onset });
            };
            let (before, now) = (flow(model.before), flow(model.now));
            if let Some((phase, code)) = before
                && code != 0
                && now.is_none_or(|now| now.0 != phase)
            {
                change(phase, 0, None);
            }
            let onset = (model.before == Activity::Lead).then(|| model.highest());
            if let Some((phase, code)) = now
                && (code != 0 || onset.is_some() || before.is_some_and(|before| before.0 == phase))
            {
                change(phase, code, onset);
            }
        }
        self.has_blanked |= self.is_sense_off();
    }
}

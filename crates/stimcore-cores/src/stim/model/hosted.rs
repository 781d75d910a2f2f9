//! The model behind a host, without the cycles in which nothing happens. Its trigger pins are low.

use stimcore_hdl::registers::Request;

use super::engine::{Activity, EngineModel};
use super::steering::{List, Order, Response};
use super::{ELECTRODES_CYCLE, Inputs, Model};
use crate::detector::Decision;
use crate::stim::closed_loop::{self as at, Entry, LoopSettings, TriggerSource};
use crate::stim::params::SLOT_CYCLES;
use crate::stim::{Fault, Params};

/// What one engine does to its electrodes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Drive {
    pub electrodes: [u8; 2],
    /// The code out of side A, so that cathodic is negative.
    pub code: i16,
    pub is_shorted: bool,
    /// If a pulse begins: its highest code.
    pub onset: Option<u8>,
}

/// The pins from one tick on.
#[derive(Clone, Debug, Default)]
pub struct Outputs {
    pub cycle: u64,
    pub drives: Vec<Drive>,
    pub sense_off: bool,
    /// A bit for each electrode that is cut off from its amplifier.
    pub unsensed: u64,
}

pub struct Hosted {
    model: Model,
    /// The words of the registers that steer engines.
    steering: [u32; (at::ADDRESSES.end - at::LOOP) as usize],
    response: Response,
    list: List,
    triggers: u16,
    unsensed: u64,
    /// Ticks since the last write or the last running engine.
    resting_ticks: u32,
    /// For the caller to take.
    pub changes: Vec<Outputs>,
}

impl Hosted {
    pub fn new(params: &Params) -> Self {
        Self {
            model: Model::new(params),
            steering: [0; _],
            response: Response::default(),
            list: List::new(&[]),
            triggers: 0,
            unsensed: 0,
            resting_ticks: 0,
            changes: Vec::new(),
        }
    }

    /// The first cycle that is still to come. The last one of each sample period has the strobe.
    pub fn now(&self) -> u64 {
        self.model.now
    }

    pub fn is_armed(&self) -> bool {
        self.model.armed
    }

    pub fn flag(&mut self, fault: Fault) {
        self.model.faults |= 1 << fault as u32;
    }

    pub fn hear(&mut self, decision: Decision) {
        self.response.hear(false, Some(decision));
    }

    pub fn access(&mut self, request: Request) -> u32 {
        if request.write.is_some() {
            self.resting_ticks = 0;
        }
        if self.model.params.has_closed_loop() && at::ADDRESSES.contains(&request.address) {
            return self.serve_steering(request);
        }
        loop {
            if let Some(answer) = self.step(Some(request)) {
                return answer;
            }
        }
    }

    /// Runs every cycle before `end`.
    pub fn run_until(&mut self, end: u64) {
        // Once the monitor's wait between pulses is over, a resting stimulator has only its clock.
        let period = self.model.monitor.shortest_period();
        let tick_cycles = u64::from(self.model.params.tick_cycles);
        while self.model.now < end {
            let skipped = (end - self.model.now) / tick_cycles * tick_cycles;
            if self.resting_ticks > period.saturating_add(2) && skipped > 0 {
                let Model { now, clock, .. } = &mut self.model;
                (*now, clock.next_tick) = (*now + skipped, clock.next_tick + skipped);
                clock.last_tick = clock.last_tick.map(|tick| tick + skipped);
            }
            self.model.now = self.next_busy_cycle().min(end);
            if self.model.now < end {
                self.step(None);
            }
        }
    }

    /// Of a strobe, a tick, a scan, or one of the visits that follow a scan.
    fn next_busy_cycle(&self) -> u64 {
        let Model { now, params, clock, .. } = &self.model;
        let period = u64::from(params.sample_cycles);
        let usual = clock.next_tick.min(now / period * period + period - 1);
        let Some(scan) = clock.scan(params) else { return usual };
        if *now <= scan + 1 + params.engines as u64 {
            return usual.min(scan.max(*now));
        }
        let slots = 1..if params.electrodes > 0 { params.engines as u64 } else { 0 };
        let compared = |slot| scan + 1 + slot * u64::from(SLOT_CYCLES) + ELECTRODES_CYCLE as u64;
        slots.map(compared).find(|cycle| cycle >= now).map_or(usual, |cycle| cycle.min(usual))
    }

    fn step(&mut self, request: Option<Request>) -> Option<u32> {
        let Model { now, params, .. } = self.model;
        let sample = (now + 1).is_multiple_of(params.sample_cycles.into());
        if params.has_closed_loop() {
            self.response.hear(sample, None);
            if self.model.scan_begins() {
                self.steer();
            }
        }
        let ticks = now == self.model.clock.next_tick;
        let inputs = Inputs { request, sample, trigger: self.triggers, ..Inputs::default() };
        let answer = self.model.step(inputs);
        if ticks {
            self.note_outputs(now);
        }
        answer
    }

    fn note_outputs(&mut self, cycle: u64) {
        let Model { engines, sensing, armed, params, .. } = &self.model;
        let is_resting = !armed && !engines.iter().any(EngineModel::is_running);
        self.resting_ticks = if is_resting { self.resting_ticks.saturating_add(1) } else { 0 };
        let all = u64::MAX.checked_shr(64 - params.electrodes as u32).unwrap_or(0);
        let unsensed = all & !sensing.sense_enable;
        let is_same = std::mem::replace(&mut self.unsensed, unsensed) == unsensed;
        if is_same && engines.iter().all(|engine| engine.before == engine.now) {
            return;
        }
        let drive = |engine: &EngineModel| {
            let code = match engine.now {
                Activity::Current { anodic, code, .. } if *armed => {
                    Some(if anodic { i16::from(code) } else { -i16::from(code) })
                }
                _ => None,
            };
            Drive {
                electrodes: engine.settings.electrodes,
                code: code.unwrap_or(0),
                is_shorted: engine.now == Activity::Recovery,
                onset: code.filter(|_| engine.before == Activity::Lead).map(|_| engine.highest()),
            }
        };
        let drives = engines.iter().map(drive).collect();
        self.changes.push(Outputs { cycle, drives, sense_off: sensing.sense_off, unsensed });
    }

    fn word(&self, address: u32) -> u32 {
        self.steering[(address - at::LOOP) as usize]
    }

    /// The running engines that take their triggers from `source`.
    fn running(&self, source: TriggerSource) -> u16 {
        let is_own = |n: &usize| self.word(at::TRIGGER_SOURCE + *n as u32) == source as u32;
        let own = (0..self.model.engines.len()).filter(is_own).fold(0, |mask, n| mask | 1 << n);
        own & self.model.mask(EngineModel::is_running)
    }

    fn steer(&mut self) {
        let [looped, listed] =
            [TriggerSource::Detector, TriggerSource::List].map(|source| self.running(source));
        let (mut response, mut fault) = (Order::NONE, None);
        if looped == 0 {
            self.response = Response::new(LoopSettings::from_words(|address| self.word(address)));
        } else {
            let engines = self.model.engines.iter().enumerate();
            let followers = engines.filter(|(n, _)| looped >> n & 1 == 1).map(|(_, engine)| engine);
            (response, fault) = self.response.scan(followers);
        }
        if listed != 0 {
            self.list.scan();
            fault = fault.or(self.list.has_run_dry().then_some(Fault::QueueEmpty));
        }
        fault.into_iter().for_each(|fault| self.flag(fault));
        self.triggers = 0;
        for (n, order) in self.model.orders.iter_mut().enumerate() {
            *order = match (looped >> n & 1, listed >> n & 1) {
                (1, _) => response,
                (_, 1) => self.list.order(n),
                _ => Order::NONE,
            };
            self.triggers |= u16::from(order.trigger) << n;
        }
        // These triggers pass no synchroniser.
        self.model.history.iter_mut().for_each(|inputs| inputs.trigger = self.triggers);
    }

    fn serve_steering(&mut self, Request { address, write }: Request) -> u32 {
        let is_running = |engine: u32| self.model.mask(EngineModel::is_running) >> engine & 1 == 1;
        match (address, write) {
            (at::LOOP_STATUS, None) => return self.response.status(),
            (at::QUEUED, None) => return self.list.queued() as u32,
            (_, None) => return self.word(address),
            (at::QUEUE, Some(word)) if self.list.queued() < self.model.params.queue_depth() => {
                self.list.push(Entry::from_word(word));
            }
            (at::QUEUE_CLEAR, Some(1)) => self.list = List::new(&[]),
            (at::QUEUE | at::QUEUE_CLEAR, _) => {}
            (at::TRIGGER_SOURCE.., _) if is_running(address - at::TRIGGER_SOURCE) => {}
            (_, Some(word)) => self.steering[(address - at::LOOP) as usize] = word,
        }
        0
    }
}

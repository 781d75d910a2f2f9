//! One engine, tick by tick. Unlike the circuit, it lays each pulse out whole before playing it.

use std::collections::VecDeque;

use super::ramp::{Ramp, Scaler};
use crate::stim::settings::{Settings, Start, WORDS};

/// What an engine does for one tick.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Activity {
    #[default]
    Idle,
    AwaitingTrigger,
    AwaitingSample,
    Delay,
    Rest,
    Pause,
    Holdoff,
    Lead,
    Current {
        phase: u32,
        anodic: bool,
        code: u8,
    },
    Gap,
    Recovery,
    Tail,
}

use Activity::*;

impl Activity {
    pub fn is_blanking(self) -> bool {
        self.is_connected() || matches!(self, Lead | Tail)
    }

    /// From the first pulse's lead, or its wait for a strobe, to the last one's tail.
    pub fn is_in_train(self) -> bool {
        !matches!(self, Idle | AwaitingTrigger | Delay | Holdoff)
    }

    pub fn is_connected(self) -> bool {
        matches!(self, Current { .. } | Gap | Recovery)
    }
}

/// What an engine learns once a tick.
pub struct TickInputs {
    pub armed: bool,
    /// Every engine must stop, and no pulse may begin.
    pub halt: bool,
    pub start: bool,
    pub stop: bool,
    /// The host is not in the middle of a commit to it.
    pub may_swap: bool,
    pub trigger: bool,
    pub trigger_changed: bool,
    pub sampled: bool,
    /// The most that the highest code of a pulse that begins now may be.
    pub amplitude: u8,
}

#[derive(Clone, Default)]
pub struct EngineModel {
    /// In the last tick, this one and the next.
    pub before: Activity,
    pub now: Activity,
    pub next: Activity,
    pub active: Option<[u32; WORDS]>,
    pub pending: Option<[u32; WORDS]>,
    pub settings: Settings,
    /// Its last commit passed.
    pub may_start: bool,
    /// Of the last commit that passed.
    pub is_triggered: bool,
    pub is_unbalanced: bool,
    ramp: Ramp,
    /// What was last asked for outside a pulse, and the ratio that gives this pulse that.
    amplitude: u8,
    scaler: Scaler,
    refractory: bool,
    starting: bool,
    stopping: bool,
    /// The rest of the pulse, with the ticks of each part.
    plan: VecDeque<(Activity, u32)>,
    /// Ticks of the interval under way, with this one.
    waited: u32,
    pulses: u32,
    bursts: u32,
}

impl EngineModel {
    /// With these settings active.
    pub fn loaded(settings: &Settings) -> Self {
        Self { settings: settings.clone(), may_start: true, ..Self::default() }
    }

    /// The highest code of the pulse under way.
    pub fn highest(&self) -> u8 {
        self.ramp.scaler.of(self.scaler.of(self.settings.peak().max(1)))
    }

    pub fn is_running(&self) -> bool {
        self.now != Idle || self.starting
    }

    /// It is running, and has not been told to stop.
    pub fn goes_on(&self) -> bool {
        self.starting || self.now != Idle && !self.stopping
    }

    /// Decides [`next`](Self::next).
    pub fn decide(&mut self, inputs: &TickInputs) {
        let winds_down = self.stopping && self.now != Idle;
        let (asked, stop) =
            (self.starting || inputs.start && self.may_start, inputs.stop || inputs.halt);
        self.starting = asked && !stop && (self.now == Idle || self.stopping);
        self.stopping = stop || winds_down;
        let swaps = inputs.may_swap && !self.now.is_blanking() && !winds_down;
        if let Some(words) = self.pending.take_if(|_| swaps) {
            (self.active, self.settings) = (Some(words), Settings::from_words(&words));
        }
        if !self.now.is_blanking() {
            self.amplitude = inputs.amplitude;
        }
        match self.now {
            Lead if inputs.halt => self.plan.retain(|&(part, _)| part == Tail),
            Lead => {
                let peak = self.settings.peak().max(1);
                self.scaler = Scaler::new(self.amplitude.min(peak).into(), peak.into());
                self.ramp.begin_pulse();
            }
            Current { .. } | Gap if !inputs.armed => {
                self.plan.retain(|&(part, _)| part == Tail || part == Recovery);
            }
            _ => {}
        }

        let Settings { start, ramp, delay, rest, pause, .. } = self.settings;
        let in_train = self.now.is_in_train();
        let is_soft = ramp > 0 && in_train && !inputs.halt;
        let asserted = inputs.trigger != self.settings.trigger_low;
        let waits = match self.now {
            Delay => self.waited < delay,
            Rest => self.waited < rest,
            Pause | Holdoff => self.waited < pause,
            _ => self.refractory && self.waited < pause,
        };
        let (mut must_end, mut stops) = (self.stopping || start == Start::Gate && !asserted, false);
        let after_train = if start == Start::Command { Idle } else { Holdoff };
        self.next = match self.play() {
            Some(Current { phase, anodic, code }) => {
                let soft = self.ramp.scaler.scale(code, phase);
                Current { phase, anodic, code: self.scaler.scale(soft, phase) }
            }
            Some(part) => part,
            None if self.stopping && (self.ramp.faded || !is_soft) => {
                stops = true;
                Idle
            }
            None if is_soft && self.ramp.faded => after_train,
            None if self.now == Tail => {
                let (interval, train_ends) = self.count_pulse();
                must_end |= train_ends;
                if train_ends && !is_soft { after_train } else { interval }
            }
            None if waits && !self.refractory => self.now,
            None => self.between_pulses(inputs, asserted, is_soft),
        };
        self.ramp.advance(ramp, in_train, is_soft, must_end);
        let has_pulsed = in_train || self.now == Holdoff;
        self.refractory =
            start != Start::Command && (stops && has_pulsed || self.refractory && waits);
        self.waited = if waits { self.waited + 1 } else { 1 };
    }

    fn play(&mut self) -> Option<Activity> {
        self.plan.retain(|&(_, ticks)| ticks > 0);
        let (part, ticks) = self.plan.front_mut()?;
        *ticks -= 1;
        Some(*part)
    }

    /// What follows a wait that is over, or that has no set time.
    fn between_pulses(&mut self, inputs: &TickInputs, asserted: bool, is_soft: bool) -> Activity {
        let settings = &self.settings;
        let fires = match settings.start {
            _ if self.refractory => false,
            Start::Command => true,
            Start::Edge => asserted && inputs.trigger_changed,
            Start::Level | Start::Gate => asserted,
        };
        if self.now == AwaitingTrigger {
            (self.pulses, self.bursts) = (0, 0);
        }
        let is_shut = settings.start == Start::Gate && !asserted && !is_soft;
        match self.now {
            Idle if self.starting => AwaitingTrigger,
            AwaitingTrigger if fires && settings.delay > 0 => Delay,
            AwaitingTrigger if fires => self.launch(),
            AwaitingSample if inputs.sampled || !settings.locked => self.lay_out(),
            Holdoff => AwaitingTrigger,
            Delay | Rest | Pause if is_shut => AwaitingTrigger,
            Delay | Rest | Pause => self.launch(),
            unchanged => unchanged,
        }
    }

    fn launch(&mut self) -> Activity {
        if self.settings.locked { AwaitingSample } else { self.lay_out() }
    }

    fn lay_out(&mut self) -> Activity {
        let settings = &self.settings;
        self.plan.push_back((Lead, settings.lead.max(1) - 1));
        for (number, phase) in (1..).zip(&settings.phases) {
            let anodic = settings.anodic_first == (number % 2 == 1);
            self.plan.extend(phase.steps.iter().map(|step| {
                (Current { phase: number, anodic, code: step.code }, step.ticks.into())
            }));
            self.plan.push_back((Gap, phase.gap));
        }
        self.plan.extend([(Recovery, settings.recovery.max(1)), (Tail, settings.tail.max(1))]);
        Lead
    }

    /// Returns the interval that would follow, and whether the count of the train is complete.
    fn count_pulse(&mut self) -> (Activity, bool) {
        let completes = |count: &mut u32, wanted: u32| {
            *count = if *count + 1 >= wanted { 0 } else { *count + 1 };
            *count == 0 && wanted > 0
        };
        let burst_ends = completes(&mut self.pulses, self.settings.pulses);
        let train_ends = burst_ends && completes(&mut self.bursts, self.settings.bursts);
        (if burst_ends && self.settings.bursts != 1 { Pause } else { Rest }, train_ends)
    }
}

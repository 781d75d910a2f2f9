//! One engine, tick by tick. Unlike the circuit, it lays each pulse out whole before playing it.

use std::collections::VecDeque;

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

    pub fn is_connected(self) -> bool {
        matches!(self, Current { .. } | Gap | Recovery)
    }
}

/// What an engine learns once a tick.
pub struct TickInputs {
    pub armed: bool,
    pub start: bool,
    pub stop: bool,
    /// The host is not in the middle of a commit to it.
    pub may_swap: bool,
    pub trigger: bool,
    pub trigger_changed: bool,
    pub sampled: bool,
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
    starting: bool,
    stopping: bool,
    /// The rest of the pulse, with the ticks of each part.
    plan: VecDeque<(Activity, u32)>,
    waited: u32,
    pulses: u32,
    bursts: u32,
}

impl EngineModel {
    pub fn is_running(&self) -> bool {
        self.now != Idle || self.starting
    }

    pub fn has_settings(&self) -> bool {
        self.active.or(self.pending).is_some()
    }

    /// Decides [`next`](Self::next).
    pub fn decide(&mut self, inputs: &TickInputs) {
        let asked = self.starting || inputs.start && self.has_settings();
        self.starting = asked && !inputs.stop && (self.now == Idle || self.stopping);
        self.stopping = inputs.stop || self.stopping && self.now != Idle;
        if let Some(words) = self.pending.take_if(|_| inputs.may_swap && !self.now.is_blanking()) {
            (self.active, self.settings) = (Some(words), Settings::from_words(&words));
        }
        if !inputs.armed && matches!(self.now, Lead | Current { .. } | Gap) {
            let recovers = self.now != Lead;
            self.plan.retain(|&(part, _)| part == Tail || part == Recovery && recovers);
        }
        self.next = match self.play() {
            Some(part) => part,
            None if self.stopping => Idle,
            None => self.between_pulses(inputs),
        };
        self.waited = if self.next == self.now { self.waited.saturating_add(1) } else { 1 };
    }

    fn play(&mut self) -> Option<Activity> {
        self.plan.retain(|&(_, ticks)| ticks > 0);
        let (part, ticks) = self.plan.front_mut()?;
        *ticks -= 1;
        Some(*part)
    }

    fn between_pulses(&mut self, inputs: &TickInputs) -> Activity {
        let settings = &self.settings;
        let asserted = inputs.trigger != settings.trigger_low;
        let fires = match settings.start {
            Start::Command => true,
            Start::Edge => asserted && inputs.trigger_changed,
            Start::Level | Start::Gate => asserted,
        };
        if self.now == AwaitingTrigger {
            (self.pulses, self.bursts) = (0, 0);
        }
        match self.now {
            Idle if self.starting => AwaitingTrigger,
            AwaitingTrigger if fires && settings.delay > 0 => Delay,
            AwaitingTrigger if fires => self.launch(),
            AwaitingSample if inputs.sampled || !settings.locked => self.lay_out(),
            Delay if self.waited < settings.delay => Delay,
            Rest if self.waited < settings.rest => Rest,
            Pause | Holdoff if self.waited < settings.pause => self.now,
            Holdoff => AwaitingTrigger,
            Delay | Rest | Pause if settings.start == Start::Gate && !asserted => AwaitingTrigger,
            Delay | Rest | Pause => self.launch(),
            Tail => self.count_pulse(),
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

    fn count_pulse(&mut self) -> Activity {
        let completes = |count: &mut u32, wanted: u32| {
            *count = if *count + 1 >= wanted { 0 } else { *count + 1 };
            *count == 0 && wanted > 0
        };
        if !completes(&mut self.pulses, self.settings.pulses) {
            Rest
        } else if !completes(&mut self.bursts, self.settings.bursts) {
            Pause
        } else if self.settings.start == Start::Command {
            Idle
        } else {
            Holdoff
        }
    }
}

//! One engine's settings, in the hardware's units, and the 64 words that hold them.

use anyhow::{Result, bail, ensure};
use stimcore_hdl::prelude::*;

use super::params::{Params, Table};

/// Words in a set: sixteen of [`Word`], then a table for each phase.
pub(super) const WORDS: usize = 64;
/// The most phases in a pulse.
pub(super) const PHASES: usize = 3;
/// The most steps in a phase.
pub(super) const STEPS: usize = Table::FULL.steps;
/// The most ticks in a step.
pub(super) const STEP_TICKS: u8 = (1 << Table::FULL.tick_bits) - 1;

/// The places of fields in the word [`Word::Mode`]. [`Start`] is at the bottom.
pub(super) mod mode {
    pub const TRIGGER_LOW: u32 = 2;
    pub const ANODIC_FIRST: u32 = 3;
    pub const TRIPHASIC: u32 = 4;
    pub const LOCKED: u32 = 5;
    pub const RAMP: u32 = 6;
}

/// A ramp has two to this power steps of gain.
pub(super) const GAIN_BITS: u32 = 4;
/// The unit of a ramp's time. Where its field lies in the word, it is the ticks of one step.
pub(super) const RAMP_TICKS: u32 = 1 << (mode::RAMP + GAIN_BITS);
pub(super) const MAX_RAMP: u16 = (1 << Table::FULL.ramp_bits) - 1;

/// The places of fields in a step. Its ticks are at the bottom.
pub(super) mod step {
    pub const LAST: u32 = 7;
    pub const CODE: u32 = 8;
}

/// The width of an electrode's number, and the place of the second in [`Word::Electrodes`].
pub(super) const ELECTRODE_BITS: u32 = 6;
pub(super) const SECOND_ELECTRODE: u32 = 8;

enumeration! {
    pub(super) enum Word {
        Mode, Electrodes, Delay, Lead, Gap1, Gap2, Gap3, Recovery, Tail, Rest, Pause, Pulses,
        Bursts, AmplitudeLimit, PhaseLimit, NetLimit,
    }
}

/// The word that holds a step of a phase, both counted from zero.
pub(super) const fn step_word(phase: usize, step: usize) -> usize {
    (phase + 1) * STEPS + step
}

enumeration! {
    /// What begins a train once its engine has been started.
    #[derive(Default)]
    pub enum Start {
        /// Nothing more: the engine runs one train and stops.
        #[default]
        Command,
        /// Each change of the trigger to its active level.
        Edge,
        /// The active level, so that trains repeat while it lasts.
        Level,
        /// As `Level`, and a train ends early when the level does.
        Gate,
    }
}

enumeration! {
    /// When an electrode is connected to its amplifier.
    pub enum SenseMode {
        /// Never.
        Off,
        /// Unless any engine is blanking.
        Blanked,
        /// Unless an engine that uses this electrode is blanking.
        Concurrent,
        /// Always.
        Forced,
    }
}

/// A stretch of constant current.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// The DAC code.
    pub code: u8,
    /// Its length, 1 to 127.
    pub ticks: u8,
}

/// Current in one direction, and the silence after it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Phase {
    /// 1 to 16 steps.
    pub steps: Vec<Step>,
    /// Ticks without current that follow. It may be zero.
    pub gap: u32,
}

impl Phase {
    /// Its length, without the gap.
    pub fn ticks(&self) -> u32 {
        self.steps.iter().map(|step| u32::from(step.ticks)).sum()
    }

    /// Its charge, in codes times ticks.
    pub fn charge(&self) -> u32 {
        self.steps.iter().map(|step| u32::from(step.code) * u32::from(step.ticks)).sum()
    }

    /// Its highest code.
    pub fn peak(&self) -> u8 {
        self.steps.iter().map(|step| step.code).max().unwrap_or(0)
    }
}

/// What a commit makes active. Times are in ticks, and charges in codes times ticks.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// What begins a train.
    pub start: Start,
    /// The trigger is active when low.
    pub trigger_low: bool,
    /// In the first phase, current leaves electrode A.
    pub anodic_first: bool,
    /// Each pulse waits for a sample strobe.
    pub locked: bool,
    /// The time of a soft start and stop, in units of 1,024 ticks. The way down follows a stop, a
    /// closed gate or the last counted pulse, so it adds pulses to those. It may be zero.
    pub ramp: u16,
    /// Electrodes A and B, if the design has matrices.
    pub electrodes: [u8; 2],
    /// From the start or the trigger to the first pulse. It may be zero.
    pub delay: u32,
    /// Blanking before the first phase.
    pub lead: u32,
    /// Two or three phases, of alternating direction.
    pub phases: Vec<Phase>,
    /// The recovery short.
    pub recovery: u32,
    /// Blanking after it.
    pub tail: u32,
    /// From the end of one tail to the next lead, within a burst.
    pub rest: u32,
    /// The same between bursts, and after a triggered train.
    pub pause: u32,
    /// Pulses in a burst. Zero is continuous.
    pub pulses: u32,
    /// Bursts in a train. Zero is continuous.
    pub bursts: u32,
    /// The highest code that a commit accepts.
    pub amplitude_limit: u8,
    /// The most charge in a phase that it accepts.
    pub phase_limit: u32,
    /// The most net charge in a pulse that it accepts.
    pub net_limit: u32,
}

impl Settings {
    /// The charge that a pulse leaves behind, in the direction of its first phase.
    pub fn net_charge(&self) -> i64 {
        let signs = [1, -1].into_iter().cycle();
        self.phases.iter().zip(signs).map(|(phase, sign)| sign * i64::from(phase.charge())).sum()
    }

    /// From the start of the lead to the end of the tail.
    pub fn pulse_ticks(&self) -> u64 {
        let phases = self.phases.iter().flat_map(|phase| [phase.ticks(), phase.gap]);
        let others = [self.lead, self.recovery, self.tail].map(|ticks| ticks.max(1));
        phases.chain(others).map(u64::from).sum()
    }

    /// The highest code of any phase.
    pub(crate) fn peak(&self) -> u8 {
        self.phases.iter().map(Phase::peak).max().unwrap_or(0)
    }

    /// The counted pulses of a train, unless it is endless.
    pub(super) fn pulses_in_train(&self) -> Option<u64> {
        Some(u64::from(self.pulses) * u64::from(self.bursts)).filter(|&count| count > 0)
    }

    /// The fewest ticks from one pulse to the next, whatever the trigger does, unless there is none.
    pub(super) fn shortest_period(&self) -> Option<u64> {
        let [rest, pause] = [self.rest, self.pause].map(|ticks| u64::from(ticks.max(1)));
        let retriggers = self.start != Start::Command && self.pulses_in_train().is_some();
        let intervals = [
            (self.pulses != 1 || self.ramp > 0 && self.bursts == 1, rest),
            (self.pulses > 0 && self.bursts != 1, pause),
            (retriggers, pause + 1 + u64::from(self.delay)),
        ];
        let least =
            intervals.into_iter().filter_map(|(occurs, ticks)| occurs.then_some(ticks)).min();
        least.map(|ticks| self.pulse_ticks() + ticks)
    }

    /// Refuses what the registers of this design cannot hold.
    pub(super) fn check(&self, params: &Params) -> Result<()> {
        ensure!(self.ramp <= MAX_RAMP, "ramp must be at most {MAX_RAMP}, not {}", self.ramp);
        let count = self.phases.len();
        ensure!((2..=PHASES).contains(&count), "a pulse must have 2 or 3 phases, not {count}");
        for Phase { steps, .. } in &self.phases {
            let count = steps.len();
            ensure!((1..=STEPS).contains(&count), "a phase must have 1 to 16 steps, not {count}");
            if let Some(step) = steps.iter().find(|step| !(1..=STEP_TICKS).contains(&step.ticks)) {
                bail!("a step must last 1 to {STEP_TICKS} ticks, not {}", step.ticks);
            }
        }
        for electrode in self.electrodes.into_iter().filter(|_| params.electrodes > 0) {
            let last = params.electrodes - 1;
            ensure!(
                usize::from(electrode) <= last,
                "an electrode must be 0 to {last}, not {electrode}"
            );
        }
        for (&(word, _), (_, value)) in Word::VARIANTS.iter().zip(self.words()) {
            let most = params.timer_max();
            ensure!(value <= most, "{} must be at most {most}, not {value}", word.keyword());
        }
        Ok(())
    }

    /// The words that matter, as (place, value).
    pub(super) fn words(&self) -> Vec<(usize, u32)> {
        let mode = self.start.code() as u32
            | u32::from(self.trigger_low) << mode::TRIGGER_LOW
            | u32::from(self.anodic_first) << mode::ANODIC_FIRST
            | u32::from(self.phases.len() == PHASES) << mode::TRIPHASIC
            | u32::from(self.locked) << mode::LOCKED
            | u32::from(self.ramp) << mode::RAMP;
        let [a, b] = self.electrodes.map(u32::from);
        let gap = |phase: usize| self.phases.get(phase).map_or(0, |phase| phase.gap);
        let value = |word| match word {
            Word::Mode => mode,
            Word::Electrodes => a | b << SECOND_ELECTRODE,
            Word::Delay => self.delay,
            Word::Lead => self.lead,
            Word::Gap1 => gap(0),
            Word::Gap2 => gap(1),
            Word::Gap3 => gap(2),
            Word::Recovery => self.recovery,
            Word::Tail => self.tail,
            Word::Rest => self.rest,
            Word::Pause => self.pause,
            Word::Pulses => self.pulses,
            Word::Bursts => self.bursts,
            Word::AmplitudeLimit => self.amplitude_limit.into(),
            Word::PhaseLimit => self.phase_limit,
            Word::NetLimit => self.net_limit,
        };
        let mut words: Vec<_> =
            Word::VARIANTS.iter().map(|&(word, _)| (word as usize, value(word))).collect();
        for (index, phase) in self.phases.iter().enumerate() {
            words.extend(phase.steps.iter().enumerate().map(|(place, &Step { code, ticks })| {
                let last = u32::from(place + 1 == phase.steps.len()) << step::LAST;
                (step_word(index, place), u32::from(code) << step::CODE | last | u32::from(ticks))
            }));
        }
        words
    }

    /// What the hardware makes of any words.
    pub(super) fn from_words(words: &[u32; WORDS]) -> Self {
        let word = |word: Word| words[word as usize];
        let flag = |bit: u32| word(Word::Mode) >> bit & 1 == 1;
        let phase = |index: usize| {
            let table = &words[step_word(index, 0)..][..STEPS];
            let last = table.iter().position(|word| word >> step::LAST & 1 == 1);
            let steps = table[..=last.unwrap_or(STEPS - 1)].iter().map(|word| Step {
                code: (word >> step::CODE) as u8,
                ticks: (word % (1 << step::LAST)).max(1) as u8,
            });
            Phase { steps: steps.collect(), gap: words[Word::Gap1 as usize + index] }
        };
        Self {
            start: Start::VARIANTS[word(Word::Mode) as usize % Start::VARIANTS.len()].0,
            trigger_low: flag(mode::TRIGGER_LOW),
            anodic_first: flag(mode::ANODIC_FIRST),
            locked: flag(mode::LOCKED),
            ramp: (word(Word::Mode) >> mode::RAMP) as u16,
            electrodes: [0, SECOND_ELECTRODE].map(|low| (word(Word::Electrodes) >> low) as u8),
            delay: word(Word::Delay),
            lead: word(Word::Lead),
            phases: (0..2 + usize::from(flag(mode::TRIPHASIC))).map(phase).collect(),
            recovery: word(Word::Recovery),
            tail: word(Word::Tail),
            rest: word(Word::Rest),
            pause: word(Word::Pause),
            pulses: word(Word::Pulses),
            bursts: word(Word::Bursts),
            amplitude_limit: word(Word::AmplitudeLimit) as u8,
            phase_limit: word(Word::PhaseLimit),
            net_limit: word(Word::NetLimit),
        }
    }
}

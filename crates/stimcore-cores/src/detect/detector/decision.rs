//! Which samples count, and how comparisons become a decision. Both models use this.

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::Bus;

use super::registers::{Config, Count, Event, FeatureConfig, Measure, STATUS};

/// The baseline is the mean of its steps so far, and later of about this many.
pub const BASELINE_STEPS: i64 = 256;
/// A relative threshold is not used before the baseline has had this many.
pub const LEAST_BASELINE_STEPS: i64 = 32;
/// The flagged frames that one good frame cancels in the count towards blindness.
pub const GOOD_FRAME_CREDIT: i64 = 16;

/// What a detector made of one frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decision {
    /// 0 below the lower threshold, 1 between the two, and 2 above the upper.
    pub level: u8,
    /// Set at level 2, and cleared at level 0.
    pub active: bool,
    /// The frame is an event.
    pub fire: bool,
    /// It is off, settling, or short of good samples. The others are then zero.
    pub blind: bool,
}

impl Decision {
    pub(crate) const BLIND: Self = Self { level: 0, active: false, fire: false, blind: true };

    /// That on the last frame, from a core whose registers start at address 0.
    pub fn read(bus: &mut dyn Bus) -> Result<Self> {
        let word = bus.read(STATUS)?;
        let [active, fire, blind] = [2, 3, 4].map(|bit| (word >> bit) & 1 == 1);
        Ok(Self { level: word as u8 & 3, active, fire, blind })
    }

    pub(super) fn word(self) -> u32 {
        let Self { level, active, fire, blind } = self;
        u32::from(level) | u32::from(active) << 2 | u32::from(fire) << 3 | u32::from(blind) << 4
    }
}

/// What one frame may change of a feature's filters.
#[derive(Clone, Copy)]
pub struct Step {
    /// No good sample has come before, so the filters start from this one.
    pub fresh: bool,
    /// 0 for a flagged sample. 2 or 4 while it makes up for such.
    pub weight: i64,
    /// The feature's mean moves.
    pub measures: bool,
    /// The baseline moves by two to minus this power.
    pub baseline_shift: Option<u32>,
    /// The frame tells something new about the feature.
    usable: bool,
}

/// What the filters found.
#[derive(Clone, Copy, Default)]
pub struct Comparison {
    /// The lower and the upper threshold.
    pub above: [bool; 2],
    pub in_phase_is_positive: bool,
    pub quadrature_is_negative: bool,
}

/// Whether a threshold is passed, and for how long the comparison has said otherwise.
#[derive(Clone, Copy, Default)]
struct Persistence {
    passed: bool,
    frames: i64,
}

/// The counters of one feature.
#[derive(Clone, Default)]
pub struct Judge {
    started: bool,
    was_good: bool,
    /// Flagged frames that have not been made up for.
    owed: i64,
    age: i64,
    since_baseline: i64,
    baseline_steps: i64,
    missing: i64,
    starved: bool,
    thresholds: [Persistence; 2],
}

impl Judge {
    pub fn step(&self, config: &FeatureConfig, good: bool, active: bool) -> Step {
        // A slope needs two good samples in a row.
        let usable = good && (self.was_good || !config.is(Measure::LineLength));
        let learns = usable
            && self.is_settled(config)
            && self.since_baseline >= config.count(Count::BaselineInterval)
            && !(config.hold_baseline && active);
        // Coasting keeps the image of one moment, to which a long gap would draw the mean.
        let coasts = config.is(Measure::Power) && self.owed < config.count(Count::CatchUp);
        Step {
            fresh: !self.started,
            weight: i64::from(good) << (self.owed.min(3) + 1).ilog2(),
            measures: usable || coasts,
            baseline_shift: learns.then(|| (self.baseline_steps + 1).ilog2()),
            usable,
        }
    }

    pub fn finish(&mut self, config: &FeatureConfig, patience: i64, step: Step, above: [bool; 2]) {
        let (blind, good) = (self.is_blind(config), step.weight > 0);
        for (threshold, above) in self.thresholds.iter_mut().zip(above) {
            let Persistence { passed, frames } = *threshold;
            let needed = config.count(if passed { Count::Termination } else { Count::Onset });
            *threshold = match (above != config.below) != passed {
                _ if blind => Persistence::default(),
                false => Persistence { passed, frames: 0 },
                true if frames < needed => Persistence { passed, frames: frames + 1 },
                true if step.usable => Persistence { passed: !passed, frames: 0 },
                true => *threshold,
            };
        }
        let up_to = |count: i64, limit: i64| count + i64::from(count < limit);
        (self.started, self.was_good) = (self.started || good, good);
        self.owed = match good {
            true => self.owed - (step.weight - 1),
            false => up_to(self.owed, config.count(Count::CatchUp)),
        };
        self.since_baseline = up_to(self.since_baseline, config.count(Count::BaselineInterval));
        if step.baseline_shift.is_some() {
            self.since_baseline = 0;
            self.baseline_steps = up_to(self.baseline_steps, BASELINE_STEPS - 1);
        }
        if step.usable {
            self.age = up_to(self.age, config.count(Count::Settling));
            self.missing = (self.missing - GOOD_FRAME_CREDIT).max(0);
            self.starved &= self.missing > 0;
        } else {
            self.starved |= self.missing >= patience;
            self.missing = up_to(self.missing, patience);
        }
    }

    fn is_settled(&self, config: &FeatureConfig) -> bool {
        self.started && self.age >= config.count(Count::Settling)
    }

    fn is_blind(&self, config: &FeatureConfig) -> bool {
        let lacks_baseline = config.relative && self.baseline_steps < LEAST_BASELINE_STEPS;
        !self.is_settled(config) || self.starved || lacks_baseline
    }

    /// `None` while it is blind.
    pub fn level(&self, config: &FeatureConfig) -> Option<u8> {
        let level = self.thresholds.iter().map(|threshold| u8::from(threshold.passed)).sum();
        (!self.is_blind(config)).then_some(level)
    }
}

/// Joins the features' levels, and makes events of them.
#[derive(Clone, Default)]
pub struct Decider {
    pub active: bool,
    dead: i64,
    quadrature_was_negative: bool,
}

impl Decider {
    /// `levels` are of the features that are on, and `first` is the first feature's comparison.
    pub fn decide(
        &mut self,
        config: &Config,
        levels: impl Iterator<Item = Option<u8>>,
        first: Comparison,
    ) -> Decision {
        let join = if config.either { u8::max } else { u8::min };
        let joined = levels.reduce(|a, b| Some(join(a?, b?))).flatten();
        let level = joined.unwrap_or(0);
        let active = level == 2 || (level == 1 && self.active);
        let is_due = if config.event == Event::Phase.code() {
            self.quadrature_was_negative
                && !first.quadrature_is_negative
                && first.in_phase_is_positive
        } else {
            config.event == Event::Repeat.code() || !self.active
        };
        let fire = active && is_due && self.dead == 0;
        self.dead = if fire { config.dead_time } else { (self.dead - 1).max(0) };
        (self.active, self.quadrature_was_negative) = (active, first.quadrature_is_negative);
        Decision { level, active, fire, blind: joined.is_none() }
    }
}

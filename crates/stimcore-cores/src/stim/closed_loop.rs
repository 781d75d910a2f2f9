//! What lets a detector or a list steer the engines: its keys, its settings and its registers.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use super::Params;
use super::params::MAX_ENGINES;
use super::program::{SLACK, tidy};
use crate::design::Keys;

pub const LOOP: u32 = 0x80;
pub const RISE: u32 = 0x81;
pub const FALL: u32 = 0x82;
pub const ON_LIMIT: u32 = 0x83;
pub const RECOVERY: u32 = 0x84;
pub const LOOP_STATUS: u32 = 0x85;
pub const QUEUE: u32 = 0x86;
pub const QUEUED: u32 = 0x87;
pub const QUEUE_CLEAR: u32 = 0x88;
pub const TRIGGER_SOURCE: u32 = 0x90;
pub const ADDRESSES: std::ops::Range<u32> = LOOP..TRIGGER_SOURCE + MAX_ENGINES as u32;

/// The fraction bits of a ramped amplitude, and so of its slopes.
pub const SLOPE_BITS: u32 = 32;
/// The fraction bits of the time spent stimulating, and so of what a tick of rest takes off it.
pub const SPENT_BITS: u32 = 10;
pub const RECOVERY_BITS: u32 = 20;
/// The highest share of the time that a loop can be allowed.
pub const MAX_DUTY_PERCENT: f64 = 99.0;
/// A detector that decides nothing in this many sample periods has stopped.
pub const SILENT_SAMPLES: u32 = 16;
/// The width of an entry's wait.
pub const WAIT_BITS: u32 = 18;

/// The places of fields in the register `loop`, and in an entry of the queue.
pub const LOWER: u32 = 8;
const UPPER: u32 = 16;
const AMPLITUDE: u32 = WAIT_BITS;
const ENGINE: u32 = AMPLITUDE + 8;
const KIND: u32 = ENGINE + 4;
/// The default of `max_on_s`: beyond the range of any design.
const UNLIMITED: f64 = 1e9;

enumeration! {
    /// What drives an engine's trigger.
    pub enum TriggerSource { Pin, Detector, List }
}

enumeration! {
    /// What a decision does.
    #[derive(Default)]
    pub enum Action { #[default] Trigger, Gate, Phase, Ramp }
}

enumeration! {
    /// What an entry of the queue does once its wait is over.
    pub enum EntryKind { Pulse, Wait, End }
}

/// What is fixed at generation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClosedLoop {
    pub queue_depth: usize,
    /// The ceiling on time spent stimulating, which no program can raise.
    pub most: TimeLimit,
}

/// A ceiling on time spent stimulating.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TimeLimit {
    /// The most ticks of stimulation that rest has not yet made up for.
    pub on_ticks: u32,
    /// What a tick of rest takes off them, with [`SPENT_BITS`] of fraction.
    pub recovery: u32,
}

impl TimeLimit {
    /// Both are rounded to the stricter side.
    pub fn new(on_s: f64, duty_percent: f64, tick_hz: f64) -> Self {
        let ratio = duty_percent / (100.0 - duty_percent);
        Self {
            on_ticks: (on_s * tick_hz * (1.0 + SLACK)) as u32,
            recovery: (ratio * f64::from(1 << SPENT_BITS) + SLACK) as u32,
        }
    }

    /// The share of a long time that may be spent stimulating.
    pub fn duty(&self) -> f64 {
        f64::from(self.recovery) / f64::from(self.recovery + (1 << SPENT_BITS))
    }
}

impl ClosedLoop {
    pub fn parse(keys: &mut Keys, tick_hz: f64) -> Result<Option<Self>> {
        let doc = "A detector or a list of pulses can steer the engines.";
        let is_present = keys.flag("closed_loop", false, doc)?;
        let doc = "With `closed_loop`: the entries of a list that can wait. A power of two.";
        let queue_depth: usize = keys.integer("queue_depth", 16..=16384, 1024, doc)?;
        let doc = "With `closed_loop`: the highest `max_on_s` of a program. The default is any.";
        let on_s = keys.number("max_on_s", 0.0..=UNLIMITED, UNLIMITED, doc)?;
        let doc = "With `closed_loop`: the highest `max_duty_percent` of a program.";
        let duty =
            keys.number("max_duty_percent", 0.0..=MAX_DUTY_PERCENT, MAX_DUTY_PERCENT, doc)?;

        ensure!(
            queue_depth.is_power_of_two(),
            "queue_depth must be a power of two, not {queue_depth}"
        );
        ensure!(
            is_present || on_s == UNLIMITED && duty == MAX_DUTY_PERCENT,
            "max_on_s and max_duty_percent bound only a loop, and need closed_loop to be true"
        );
        let most = TimeLimit::new(on_s, duty, tick_hz);
        ensure!(
            most.on_ticks > 0,
            "max_on_s must be at least {} here, not {on_s}",
            tidy(1.0 / tick_hz)
        );
        Ok(is_present.then_some(Self { queue_depth, most }))
    }
}

/// How decisions steer the engines that follow the detector.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LoopSettings {
    pub action: Action,
    /// The limits of a ramp, in codes.
    pub lower: u8,
    pub upper: u8,
    /// Its slopes, in codes a tick with [`SLOPE_BITS`] of fraction.
    pub rise: u32,
    pub fall: u32,
    pub limit: TimeLimit,
}

impl LoopSettings {
    /// From the word at each address.
    pub fn from_words(word: impl Fn(u32) -> u32) -> Self {
        Self {
            action: Action::VARIANTS[Action::shape().wrap(word(LOOP).into()) as usize].0,
            lower: (word(LOOP) >> LOWER) as u8,
            upper: (word(LOOP) >> UPPER) as u8,
            rise: word(RISE),
            fall: word(FALL),
            limit: TimeLimit { on_ticks: word(ON_LIMIT), recovery: word(RECOVERY) },
        }
    }

    pub fn writes(&self) -> [(u32, u32); 5] {
        let limits = u32::from(self.lower) << LOWER | u32::from(self.upper) << UPPER;
        [
            (LOOP, self.action as u32 | limits),
            (RISE, self.rise),
            (FALL, self.fall),
            (ON_LIMIT, self.limit.on_ticks),
            (RECOVERY, self.limit.recovery),
        ]
    }
}

/// One entry of the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// Ticks since the entry before, or since the start.
    pub wait: u32,
    pub kind: EntryKind,
    pub engine: u8,
    /// The pulse's highest code.
    pub amplitude: u8,
}

impl Entry {
    pub fn from_word(word: u32) -> Self {
        Self {
            wait: word % (1 << WAIT_BITS),
            kind: EntryKind::from_code((word >> KIND).into()).unwrap_or(EntryKind::End),
            engine: (word >> ENGINE) as u8 % MAX_ENGINES as u8,
            amplitude: (word >> AMPLITUDE) as u8,
        }
    }

    pub fn word(&self) -> u32 {
        (self.kind as u32) << KIND
            | u32::from(self.engine) << ENGINE
            | u32::from(self.amplitude) << AMPLITUDE
            | self.wait
    }
}

/// None, unless the design has `closed_loop`.
pub fn registers(params: &Params) -> Vec<Register> {
    use Access::{ReadOnly, ReadWrite, WriteOnly};
    let Some(ClosedLoop { queue_depth, .. }) = params.closed_loop else { return Vec::new() };
    let code = |name, low, doc| Field::new(name, low, unsigned(params.table.code_bits), doc);
    let setting = |name, address, doc| {
        Register::new(name, address, ReadWrite, doc).effect("At the next tick")
    };
    let slope = Field::new("slope", 0, unsigned(SLOPE_BITS), "Codes a tick, times 2^32.");
    let ticks = "More of them flag loop_time. The design's max_on_s holds too.";
    let share = "In 1,024ths of a tick. The design's max_duty_percent holds too.";
    vec![
        setting("loop", LOOP, "How decisions steer the engines that follow the detector.")
            .with(Field::choice("action", 0, Action::Trigger, "What a decision does."))
            .with(code("lower", LOWER, "The lowest amplitude of a ramp."))
            .with(code("upper", UPPER, "Its highest. No pulse exceeds its own tables.")),
        setting("loop_rise", RISE, "A ramp's way up, at level 2.").with(slope.clone()),
        setting("loop_fall", FALL, "Its way down, at level 0.").with(slope),
        setting("loop_on_limit", ON_LIMIT, "The ceiling on time spent stimulating since arming.")
            .with(Field::new("ticks", 0, unsigned(32), ticks)),
        setting("loop_recovery", RECOVERY, "What a tick of rest takes off that time.")
            .with(Field::new("share", 0, unsigned(RECOVERY_BITS), share)),
        Register::new("loop_status", LOOP_STATUS, ReadOnly, "What the loop is doing.")
            .with(Field::flag("live", 0, "A decision that was not blind came since the start."))
            .with(code("amplitude", LOWER, "Where a ramp stands.")),
        Register::new("queue", QUEUE, WriteOnly, "Adds an entry to the list, unless it is full.")
            .with(Field::new("wait", 0, unsigned(WAIT_BITS), "Ticks since the entry before."))
            .with(code("amplitude", AMPLITUDE, "The pulse's highest code, up to its tables'."))
            .with(Field::new("engine", ENGINE, indexing(MAX_ENGINES), "The pulse's engine."))
            .with(Field::choice("kind", KIND, EntryKind::Pulse, "`end` stops the list's engines.")),
        Register::new("queued", QUEUED, ReadOnly, "How full the queue is.").with(Field::new(
            "entries",
            0,
            holding(queue_depth as i64),
            "Up to queue_depth.",
        )),
        Register::new("queue_clear", QUEUE_CLEAR, WriteOnly, "Completes once it is done.")
            .with(Field::flag("now", 0, "Empties the queue.")),
        Register::new("trigger_source", TRIGGER_SOURCE, ReadWrite, "For each engine.")
            .array(params.engines)
            .effect("At once. A change to a running engine is ignored")
            .with(Field::choice("select", 0, TriggerSource::Pin, "What drives its trigger.")),
    ]
}

//! What is fixed at generation.

use anyhow::{Result, ensure};
use stimcore_hdl::sim::Simulator;

use super::ceilings::Ceilings;
use super::closed_loop::ClosedLoop;
use crate::design::Keys;

/// The most engines, and the stride of the register arrays that have an element for each.
pub(super) const MAX_ENGINES: usize = 16;
/// Cycles that the sequencer spends on one engine in each tick.
pub(super) const SLOT_CYCLES: u32 = 7;
/// Cycles after its slot in which an engine's code is scaled, in a design with `closed_loop`.
pub(super) const SCALING_CYCLES: u32 = 7;
/// Dead times from the start of a tick to the last moment at which a switch may move.
pub(super) const DEAD_TIMES: u32 = 4;
const MAX_TICK_CYCLES: u32 = 4096;
const SAMPLE_CYCLES: std::ops::RangeInclusive<f64> = 32.0..=16e6;

/// The widths of a waveform table. Only proofs use other ones than [`Table::FULL`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Table {
    pub steps: usize,
    pub tick_bits: u32,
    pub code_bits: u32,
    pub ramp_bits: u32,
}

impl Table {
    pub const FULL: Table = Table { steps: 16, tick_bits: 7, code_bits: 8, ramp_bits: 10 };
}

/// What a front-end chip does after a pulse, which a program must allow for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Aftermath {
    /// How long an amplifier must go on being settled after the current ends.
    pub settling_us: f64,
    /// The most that charge recovery can drive into an electrode that is at rest.
    pub recovery_na: f64,
}

impl Aftermath {
    pub const NONE: Self = Self { settling_us: 0.0, recovery_na: 0.0 };
}

/// A stimulator's checked parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Params {
    pub(super) engines: usize,
    pub(super) electrodes: usize,
    pub(super) timer_bits: u32,
    pub(super) table: Table,
    pub(super) clock_hz: f64,
    pub(super) tick_cycles: u32,
    pub(super) dead_cycles: u32,
    pub(super) sample_cycles: u32,
    pub(super) code_ua: f64,
    pub(super) ceilings: Ceilings<u32>,
    pub(super) closed_loop: Option<ClosedLoop>,
    pub(crate) stop_active_low: bool,
    pub(crate) has_heartbeat: bool,
    pub(crate) has_compliance: bool,
    /// A front-end chip's faults trip it. Any electrodes are that chip's.
    pub(crate) has_front_end: bool,
    pub(super) aftermath: Aftermath,
}

impl Params {
    /// Reads the stimulator's own keys. `rate_hz` is that of the strobes on its `sample` pin.
    pub fn parse(keys: &mut Keys, clock_hz: f64, rate_hz: f64) -> Result<Self> {
        let engines = keys.integer("engines", 1..=MAX_ENGINES, 8, "Independent pulse engines.")?;
        let doc = "Electrodes of the switch matrices. 0 leaves the matrices out.";
        let electrodes = keys.integer("electrodes", 0..=64, 0, doc)?;
        let doc = "The unit of time. It is rounded to whole clock cycles.";
        let tick_us = keys.number("tick_us", 0.01..=100e3, 10.0, doc)?;
        let doc = "The least time from opening one switch of a bridge to closing another.";
        let dead_ns = keys.number("dead_ns", 1.0..=100e3, 100.0, doc)?;
        let doc = "The width of intervals, counts and charge limits.";
        let timer_bits = keys.integer("timer_bits", 16..=32, 24, doc)?;
        let doc = "The current of one DAC code. Programs and ceilings use it.";
        let code_ua = keys.number("code_ua", 0.001..=1000.0, 20.0, doc)?;
        let doc = "`emergency_stop_n` replaces `emergency_stop`, so that a broken wire stops.";
        let stop_active_low = keys.flag("stop_active_low", false, doc)?;
        let doc = "Adds the output `heartbeat`, for an outside watchdog.";
        let has_heartbeat = keys.flag("heartbeat", false, doc)?;
        let doc = "Adds the input `out_of_compliance`, which trips while current flows.";
        let has_compliance = keys.flag("compliance", false, doc)?;

        ensure!(electrodes != 1, "electrodes must be 0, or 2 to 64, not 1");
        let dead_cycles = (dead_ns * clock_hz / 1e9 - 1e-9).ceil().max(1.0);
        let tick_cycles = (tick_us * clock_hz / 1e6).round();
        let closed_loop = ClosedLoop::parse(keys, clock_hz / tick_cycles)?;
        let slots = engines as u32 * SLOT_CYCLES + closed_loop.map_or(0, |_| SCALING_CYCLES);
        let least = f64::from(DEAD_TIMES) * dead_cycles + f64::from(slots);
        ensure!(
            tick_cycles >= least,
            "a tick must be at least {least} clock cycles, not {tick_cycles}: {SLOT_CYCLES} for \
             each engine{} and {DEAD_TIMES} dead times; raise tick_us or clock_hz, or lower engines \
             or dead_ns",
            closed_loop.map_or(String::new(), |_| format!(", {SCALING_CYCLES} for closed_loop"))
        );
        ensure!(
            tick_cycles <= MAX_TICK_CYCLES.into(),
            "a tick must be at most {MAX_TICK_CYCLES} clock cycles, not {tick_cycles}; lower \
             tick_us or clock_hz"
        );
        let sample_cycles = (clock_hz / rate_hz).round();
        ensure!(
            SAMPLE_CYCLES.contains(&sample_cycles),
            "a sample period must be {} to {} clock cycles, not {sample_cycles}; change rate_hz or \
             clock_hz",
            SAMPLE_CYCLES.start(),
            SAMPLE_CYCLES.end()
        );
        let open = Self {
            engines,
            electrodes,
            timer_bits,
            table: Table::FULL,
            clock_hz,
            tick_cycles: tick_cycles as u32,
            dead_cycles: dead_cycles as u32,
            sample_cycles: sample_cycles as u32,
            code_ua,
            ceilings: Ceilings::OPEN,
            closed_loop,
            stop_active_low,
            has_heartbeat,
            has_compliance,
            has_front_end: false,
            aftermath: Aftermath::NONE,
        };
        Ok(Self { ceilings: Ceilings::parse(keys, &open)?, ..open })
    }

    /// The same engines, for front-end chips that stimulate on this many electrodes in all.
    pub(crate) fn on_front_end(self, electrodes: usize, aftermath: Aftermath) -> Result<Self> {
        ensure!(
            [0, electrodes].contains(&self.electrodes),
            "electrodes must be {electrodes}, as channels is, or be left out; not {}",
            self.electrodes
        );
        Ok(Self { electrodes, has_front_end: true, aftermath, ..self })
    }

    /// Pulse engines.
    pub fn engines(&self) -> usize {
        self.engines
    }

    /// Electrodes of the switch matrices, or zero without them.
    pub fn electrodes(&self) -> usize {
        self.electrodes
    }

    /// Whether a detector or a list of pulses can steer the engines.
    pub fn has_closed_loop(&self) -> bool {
        self.closed_loop.is_some()
    }

    /// The entries of a list that can wait, or zero without `closed_loop`.
    pub fn queue_depth(&self) -> usize {
        self.closed_loop.map_or(0, |design| design.queue_depth)
    }

    /// Clock cycles in a tick.
    pub fn tick_cycles(&self) -> u32 {
        self.tick_cycles
    }

    /// Clock cycles of break before make.
    pub fn dead_cycles(&self) -> u32 {
        self.dead_cycles
    }

    /// Clock cycles between strobes on `sample`.
    pub fn sample_cycles(&self) -> u32 {
        self.sample_cycles
    }

    /// A tick as the clock makes it, in microseconds.
    pub fn tick_us(&self) -> f64 {
        f64::from(self.tick_cycles) * 1e6 / self.clock_hz
    }

    /// The current of one DAC code, in microamperes.
    pub fn code_ua(&self) -> f64 {
        self.code_ua
    }

    /// The stop pin's name, and the level at which it lets the stimulator run.
    pub(crate) fn stop_pin(&self) -> (&'static str, bool) {
        (
            if self.stop_active_low { "emergency_stop_n" } else { "emergency_stop" },
            self.stop_active_low,
        )
    }

    /// Holds the stop pin of a simulation as a closed stop loop would.
    pub(crate) fn release_stop(&self, sim: &mut Simulator) {
        let (pin, idle) = self.stop_pin();
        sim.set(pin, idle);
    }

    pub(super) fn tick_hz(&self) -> f64 {
        self.clock_hz / f64::from(self.tick_cycles)
    }

    /// The charge of one code for one tick, in nanocoulombs.
    pub(super) fn charge_nc(&self) -> f64 {
        self.code_ua * self.tick_us() / 1e3
    }

    /// The largest interval, count or charge limit.
    pub(super) fn timer_max(&self) -> u32 {
        u32::MAX >> (32 - self.timer_bits)
    }

    /// A mask of every engine.
    pub(super) fn all_engines(&self) -> u16 {
        u16::MAX >> (MAX_ENGINES - self.engines)
    }
}

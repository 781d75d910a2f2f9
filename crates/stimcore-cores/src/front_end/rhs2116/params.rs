//! What is fixed at generation.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;
use stimcore_signals::numbers::significant;

use super::chip::Chip;
use super::options::{Codes, Options, codes};
use crate::design::Keys;

/// A signal's round trip, in nanoseconds: through the chip and our pins, and for a metre of cable.
const ROUND_TRIP_NS: [f64; 2] = [22.0, 12.0];
pub const TICKS_IN_A_FRAME: [u32; 5] = [1, 2, 4, 8, 16];
const MAX_FRAME_CYCLES: u32 = 1 << 17;

/// What a system decides for its controller. The last three matter only to an RHS2116.
#[derive(Clone, Copy, Debug)]
pub struct Needs {
    pub chip: Chip,
    pub channels: usize,
    pub clock_hz: f64,
    pub frame_cycles: u32,
    pub tick_cycles: u32,
    pub engines: usize,
    pub code_ua: f64,
}

/// The checked parameters of an `rhs2116` core.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Params {
    pub(super) chip: Chip,
    pub(super) chips: usize,
    /// None with a chip that only records.
    pub(super) engines: usize,
    pub(super) code_ua: f64,
    pub(super) clock_hz: f64,
    /// Ticks in a frame. Each sends the same words, but for the channels that it converts.
    pub(super) ticks: u32,
    pub(super) tick_cycles: u32,
    pub(super) half_cycles: u32,
    /// The delays of MISO that start-up tries, a clock cycle apart.
    pub(super) lags: u32,
    pub(super) options: Options,
    pub(super) codes: Codes,
}

impl Params {
    pub(super) fn parse(keys: &mut Keys, clock_hz: f64) -> Result<Self> {
        let chip = keys.choice("chip", Chip::Rhs2116, "The part on the bus.")?;
        let channels = keys.channels(64, chip.channels())?;
        let rate_hz = keys.rate_hz(5000.0)?;
        let engines = keys.integer("engines", 1..=16, 2, "The stimulator's engines.")?;
        let doc = "The stimulator's tick. A sample period must be 1, 2, 4, 8 or 16 of them.";
        let tick_us = keys.number("tick_us", 0.01..=100e3, 100.0, doc)?;
        let code_ua = keys.number("code_ua", 0.01..=10.0, 10.0, "The chip's step of current.")?;
        let options = Options::ask(keys, "", clock_hz, rate_hz)?;
        let [frame, tick] = [clock_hz / rate_hz, tick_us * clock_hz / 1e6].map(f64::round);
        let (frame_cycles, tick_cycles) = (frame as u32, tick as u32);
        let needs = Needs { chip, channels, clock_hz, frame_cycles, tick_cycles, engines, code_ua };
        Self::new(needs, options)
    }

    pub(crate) fn new(needs: Needs, options: Options) -> Result<Self> {
        let Needs { chip, channels, clock_hz, frame_cycles, code_ua, .. } = needs;
        let (each, half_cycles) = (chip.channels(), options.half_cycles);
        ensure!(
            [each, 2 * each].contains(&channels),
            "channels must be {each} for one {}, or {} for two, not {channels}",
            chip.keyword().to_uppercase(),
            2 * each
        );
        ensure!(
            frame_cycles <= MAX_FRAME_CYCLES,
            "a sample period must be at most {MAX_FRAME_CYCLES} clock cycles, not {frame_cycles}; \
             raise rate_hz or lower clock_hz"
        );
        let least = cycles(chip.timing().half_period, clock_hz);
        ensure!(
            half_cycles.is_power_of_two() && half_cycles >= least,
            "{} must be 1, 2, 4 or 8, and at least {least} at this clock_hz, not {half_cycles}",
            options.key("half_cycles")
        );
        let round_trip = ROUND_TRIP_NS[0] + ROUND_TRIP_NS[1] * options.cable_m;
        let one_tick = Self {
            chip,
            chips: channels / each,
            engines: if chip.stimulates() { needs.engines } else { 0 },
            code_ua,
            clock_hz,
            ticks: 1,
            tick_cycles: frame_cycles,
            half_cycles,
            // The longest cable's last good moment must be tried too, to find its middle.
            lags: cycles(round_trip, clock_hz) + 2 * half_cycles,
            options,
            codes: codes(chip, &options, code_ua)?,
        };
        one_tick.divided(needs.tick_cycles)
    }

    /// Divides a frame of one tick into the stimulator's ticks. Without a stimulator they only
    /// smooth the impedance test's wave, so it takes up to four.
    fn divided(self, wanted_cycles: u32) -> Result<Self> {
        let frame = self.tick_cycles;
        let divided = |ticks| Self { ticks, tick_cycles: frame / ticks, ..self };
        let possible = TICKS_IN_A_FRAME.into_iter().filter(|&ticks| frame.is_multiple_of(ticks));
        let possible: Vec<Self> =
            possible.map(divided).filter(|p| p.word_cycles() >= p.least_word_cycles()).collect();
        let remedy = if self.engines > 1 { " or engines" } else { "" };
        ensure!(
            !possible.is_empty(),
            "rate_hz must be at most {:.0} here, since a frame takes {} words of {} clock cycles; \
             lower it{remedy}, or raise clock_hz",
            (self.clock_hz / f64::from(self.words() * self.least_word_cycles())).floor(),
            self.words(),
            self.least_word_cycles()
        );
        let is_wanted = |params: &&Self| match self.chip.stimulates() {
            true => params.tick_cycles == wanted_cycles,
            false => params.ticks <= 4,
        };
        possible.iter().rfind(is_wanted).copied().ok_or_else(|| {
            let tick_us = |params: &Self| significant(params.tick_us(), 6).to_string();
            anyhow::anyhow!(
                "tick_us must be {} here: a sample period is 1, 2, 4, 8 or 16 ticks of whole clock \
                 cycles, and each must hold its words; for a shorter one lower rate_hz{remedy}, or \
                 raise clock_hz",
                possible.iter().map(tick_us).collect::<Vec<_>>().join(" or ")
            )
        })
    }

    /// The part on the bus.
    pub fn chip(&self) -> Chip {
        self.chip
    }

    /// How many of them.
    pub fn chips(&self) -> usize {
        self.chips
    }

    /// Their electrodes, the first chip's first.
    pub fn channels(&self) -> usize {
        self.chips * self.chip.channels()
    }

    /// Frames a second, as the clock makes them.
    pub fn rate_hz(&self) -> f64 {
        self.clock_hz / f64::from(self.frame_cycles())
    }

    /// Words on the bus in a tick.
    pub fn words(&self) -> u32 {
        self.writes() + self.conversions() + 1
    }

    /// Clock cycles from one word to the next. A tick's last word also takes what is left over.
    pub fn word_cycles(&self) -> u32 {
        self.tick_cycles / self.words()
    }

    /// Microseconds from the start of a stimulator's tick until the chip delivers its current.
    pub fn delay_us(&self) -> f64 {
        f64::from(self.tick_cycles + self.edge_cycles()) * 1e6 / self.clock_hz
    }

    /// The most clock cycles for which current flows after a stop, if `stim_en` is not wired.
    pub fn stop_cycles(&self) -> u32 {
        self.tick_cycles + self.reset_cycles()
    }

    /// The same after a reset.
    pub fn reset_cycles(&self) -> u32 {
        4 * self.last_word_cycles() + 4
    }

    /// From `sample` until the frame is ready to leave: the echo of the next write must come first.
    pub(crate) fn frame_lag_cycles(&self) -> u32 {
        4 * self.word_cycles()
    }

    pub(super) fn tick_us(&self) -> f64 {
        f64::from(self.tick_cycles) * 1e6 / self.clock_hz
    }

    pub(super) fn frame_cycles(&self) -> u32 {
        self.ticks * self.tick_cycles
    }

    /// The words that open a tick. On an RHS2116, a magnitude for each side of each engine and
    /// four masks; on an RHD2132, the impedance test's three registers.
    pub(super) fn writes(&self) -> u32 {
        if self.chip.stimulates() { 2 * self.engines as u32 + 4 } else { 3 }
    }

    pub(super) fn conversions(&self) -> u32 {
        self.chip.channels() as u32 / self.ticks
    }

    pub(super) fn last_word_cycles(&self) -> u32 {
        self.word_cycles() + self.tick_cycles % self.words()
    }

    /// Cycles of a word for which SCLK runs.
    pub(super) fn clocked_cycles(&self) -> u32 {
        2 * self.chip.word_bits() * self.half_cycles
    }

    /// From the start of a tick until its currents change. Its last write is on the bus a word
    /// after its slot, and acts at the 17th fall of SCLK in the next.
    pub(super) fn edge_cycles(&self) -> u32 {
        (self.writes() + 1) * self.word_cycles() + 34 * self.half_cycles + 1
    }

    /// The chip's own timing, and time to take in the answer over the longest cable.
    pub(super) fn least_word_cycles(&self) -> u32 {
        let (timing, half) = (self.chip.timing(), self.half_cycles);
        let deselected = cycles(timing.deselected, self.clock_hz).max(3);
        let answered = self.clocked_cycles() - 2 * half + self.lags + 3;
        (self.clocked_cycles() + half + deselected)
            .max(cycles(timing.word, self.clock_hz))
            .max(answered)
    }
}

/// The fewest clock cycles that last this many nanoseconds.
fn cycles(ns: f64, clock_hz: f64) -> u32 {
    (ns * clock_hz / 1e9 - 1e-9).ceil() as u32
}

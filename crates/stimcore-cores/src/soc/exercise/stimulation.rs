//! Pulses on the pins of each engine, and in the artifact source that follows it.

use std::collections::VecDeque;

use anyhow::{Context, Result};
use serde_json::json;
use stimcore_hdl::prelude::*;
use stimcore_hdl::sim::Bench;

use super::Session;
use crate::flags::{BLANKED, HELD};
use crate::front_end::model::Headstage;
use crate::link::registers::CAPTURED;
use crate::soc::params::Pins;
use crate::soc::{EventKind, Events, Params, Source};
use crate::stim::program::Compiled;
use crate::stim::{Fault, Program};
use crate::verify::Check;

const PERIOD_TICKS: u32 = 43;
const NOISE: i64 = 8;
/// An RHS2116's registers for its two kinds of charge recovery.
const RECOVERY_MASKS: [usize; 2] = [46, 48];

/// The codes and ticks of two phases, and the count of pulses.
#[derive(Clone, Copy, Default)]
struct Train {
    codes: [i64; 2],
    ticks: [u32; 2],
    pulses: u32,
}

/// The first that a design's ceilings allow is used. In two, each code has the bits that the other lacks.
const TRAINS: [Train; 3] = [
    Train { codes: [0xa5, 0x5a], ticks: [6, 11], pulses: 3 },
    Train { codes: [0xa5, 0x5a], ticks: [6, 11], pulses: 1 },
    Train { codes: [1, 1], ticks: [1, 1], pulses: 1 },
];

/// Follows the pins of one engine, and works out what the artifact source makes of them.
#[derive(Default)]
pub struct Watch {
    engine: usize,
    train: Train,
    latched: i64,
    /// The bridge's current and `sense_off` in the last cycles, since a board's pins are late.
    recent: VecDeque<(i64, bool)>,
    /// For the cathodic and the anodic phase: cycles of current, and those at the right code.
    cycles: [[u32; 2]; 2],
    recovery_cycles: u32,
    charge: i64,
    sensing_was_off: bool,
    /// Each frame's number, its artifact, and whether it is blanked.
    frames: Vec<(u64, i64, bool)>,
}

impl Watch {
    /// `cycle` counts from reset.
    pub fn observe(&mut self, params: &Params, sim: &mut Simulator, cycle: u64) {
        let (engine, is_board) = (self.engine, params.pins.has_dac_bus());
        let switches = if is_board {
            if sim.get("dac_latch") == 1 << engine {
                self.latched = sim.get("dac_code");
            }
            ["cathodic", "anodic", "recovery"].map(|name| params.switch_port(name))
        } else {
            self.latched = sim.get(&format!("dac{engine}"));
            ["a_low", "a_high", "recovery"].map(String::from)
        };
        let open = i64::from(params.bridge_active_low) * ((1 << params.stimulator.engines()) - 1);
        let closed = switches.iter().position(|pin| sim.get(pin) ^ open == 1 << engine);
        let lag = |phase| {
            if is_board { params.stimulator.dac_bus_lag(engine, phase) as usize } else { 0 }
        };
        self.recent.push_front((0, sim.is_high("sense_off")));
        match closed {
            Some(phase @ 0..2) => {
                self.cycles[phase][0] += 1;
                self.cycles[phase][1] += u32::from(self.latched == self.train.codes[phase]);
                self.recent[lag(phase)].0 = [-self.train.codes[0], self.train.codes[1] / 2][phase];
            }
            other => self.recovery_cycles += u32::from(other.is_some()),
        }
        if self.recent.len() > lag(1) {
            let (current, sense_off) = self.recent.pop_back().unwrap_or_default();
            self.follow_source(params, cycle - lag(1) as u64, current, sense_off);
        }
    }

    /// The same where a chip delivers the current, from its first electrode to its second.
    pub fn observe_chip(&mut self, params: &Params, headstage: &Headstage) {
        let steps = |n| (headstage.amperes(n) * 1e6 / params.stimulator.code_ua()).round() as i64;
        let (out, back) = (steps(0), steps(1));
        if out != 0 {
            let phase = usize::from(out > 0);
            self.cycles[phase][0] += 1;
            self.cycles[phase][1] +=
                u32::from(out.abs() == self.train.codes[phase] && back == -out);
        }
        let is_recovering = RECOVERY_MASKS.iter().any(|&mask| headstage.register(0, mask) == 0b11);
        self.recovery_cycles += u32::from(is_recovering);
    }

    fn follow_source(&mut self, params: &Params, cycle: u64, current: i64, sense_off: bool) {
        self.sensing_was_off |= sense_off;
        let period = u64::from(params.stimulator.sample_cycles());
        if cycle % period == period - 1 {
            let level = signed(params.format.bits - 1);
            let scaled = (self.charge * -level.min()) >> (7 + indexing(period as usize).width);
            self.frames.push((cycle / period + 1, level.saturate(scaled), false));
            self.charge >>= 1;
        }
        self.charge += current;
        let (bit_cycles, bits) = params.read_out();
        let is_offered = cycle % period == u64::from(bit_cycles * (bits + 1));
        if let Some(frame) = self.frames.last_mut().filter(|_| is_offered) {
            frame.2 = std::mem::take(&mut self.sensing_was_off);
        }
    }

    /// Each sample without its noise, and whether it is blanked.
    fn samples(&self, channels: usize) -> Vec<(i64, bool)> {
        let sample = |&(number, level, blanked): &(u64, i64, bool), channel: usize| {
            let ramp = (number % 256) as i64 / NOISE * NOISE;
            let falls = (number / 256 % 2 == 1) != (channel / 2 % 2 == 1);
            let triangle = if falls { 128 - NOISE - ramp } else { ramp - 128 };
            (if channel % 2 == 1 { level } else { (level >> 1) + triangle }, blanked)
        };
        self.frames.iter().flat_map(|frame| (0..channels).map(move |c| sample(frame, c))).collect()
    }
}

fn program(params: &Params, engine: usize, train: Train) -> Result<Compiled> {
    let stimulator = &params.stimulator;
    let tick_us = stimulator.tick_us();
    let phases = [0, 1].map(|phase| {
        let amplitude_ua = train.codes[phase] as f64 * stimulator.code_ua();
        json!({"amplitude_ua": amplitude_ua, "duration_us": f64::from(train.ticks[phase]) * tick_us})
    });
    let mut keys = json!({
        "engine": engine, "phases": phases, "pulses": train.pulses, "start": "edge",
        "refractory_us": f64::from(u16::MAX) * tick_us,
        "lead_us": tick_us, "recovery_us": tick_us,
        "rate_hz": 1e6 / (f64::from(PERIOD_TICKS) * tick_us),
    });
    if stimulator.electrodes() > 0 {
        keys["electrodes"] = json!([0, 1]);
    }
    let program = json!({"version": 1, "watchdog_ms": 0, "engines": [keys]});
    Program::from_json(&program.to_string())?.compile(stimulator)
}

impl Session<'_> {
    /// It leaves the chain bypassed, and out of step with its model.
    pub(super) fn stimulate(&mut self, engine: usize, has_frames: bool) -> Result<()> {
        let params = self.params;
        let fits = |train| Some((train, program(params, engine, train).ok()?));
        let (train, program) = TRAINS.into_iter().find_map(fits).context("no pulse compiles")?;
        let (stimulator, has_frames) =
            (&params.stimulator, has_frames && params.has_artifact_source);
        let period = f64::from(stimulator.sample_cycles());
        self.rig().stop_stalling();
        if let Some(mut front_end) = params.front_end_driver(self.port()) {
            front_end.wait_until_ready()?;
        }
        let log = Events::open(params, self.port())?;
        let mut driver = self.driver();
        if has_frames {
            params.chain.stages().try_for_each(|(stage, _)| driver.bypass(stage, true))?;
            driver.select(Source::Artifact)?;
        }
        driver.load(&program)?;
        driver.stimulator().arm()?;
        driver.stimulator().start(program.engine_mask())?;
        // A bypass may wait for the end of a block of frames.
        self.wait(if has_frames { 8.0 * period } else { 0.0 })?;

        self.rig().watch = Some(Watch { engine, train, ..Watch::default() });
        self.wait(
            f64::from(4 * stimulator.tick_cycles()) + if has_frames { 6.0 * period } else { 0.0 },
        )?;
        self.rig().sim().set("trigger", program.engine_mask());
        self.wait(f64::from((train.pulses + 1) * PERIOD_TICKS * stimulator.tick_cycles()))?;
        let lag = params.lag_frames();
        let mut known = 0;
        if has_frames {
            self.wait((lag + 16) as f64 * period)?;
            known = self.rig().watch.as_ref().map_or(0, |watch| watch.frames.len() - lag - 2);
            self.driver().select(Source::Off)?;
            self.driver().settle()?;
        }
        let watch = self.rig().watch.take().unwrap_or_default();
        self.check_pulses(&watch);
        if has_frames {
            self.check_artifacts(&watch, known)?;
        }
        log.map_or(Ok(()), |log| self.check_log(log, &watch))
    }

    fn check_log(&mut self, mut log: Events, watch: &Watch) -> Result<()> {
        let mut found: Vec<_> = log.poll(self.port())?.iter().map(|event| event.kind).collect();
        found.retain(|kind| !matches!(kind, EventKind::Decision(_)));
        let amplitude_ua = watch.train.codes[0] as f64 * self.params.stimulator.code_ua();
        let pulse = EventKind::Pulse { engine: watch.engine, amplitude_ua };
        let expected = vec![pulse; watch.train.pulses as usize];
        self.checks.push(Check::equal("the log has each of those pulses", &found, &expected));
        Ok(())
    }

    fn check_pulses(&mut self, watch: &Watch) {
        let stimulator = &self.params.stimulator;
        let is_right = |([all, right], ticks): ([u32; 2], u32)| {
            all == watch.train.pulses * ticks * stimulator.tick_cycles() && right == all
        };
        let passed = watch.cycles.into_iter().zip(watch.train.ticks).all(is_right)
            && watch.recovery_cycles > 0;
        let finding = format!("cycles of each phase, and those at its code: {:?}", watch.cycles);
        let claim = format!("engine {}'s triggered pulses reach the pins", watch.engine);
        self.checks.push(Check::new(&claim, passed, finding));
    }

    /// The last frames captured must be some stretch of those worked out.
    fn check_artifacts(&mut self, watch: &Watch, known: usize) -> Result<()> {
        let (buffer, channels) = (self.params.buffer, self.params.channels());
        let expected = watch.samples(channels);
        let frames = (buffer.capacity().min(2048) / channels).min(known);
        let from = self.port().read(CAPTURED)?.wrapping_sub((frames * channels) as u32);
        let (words, _) = self.port().exchange(&buffer, &[], from)?;
        let found: Vec<_> = words.into_iter().map(|word| buffer.decode(word)).collect();
        // A converter narrower than a sample loses its low bits.
        let lost = (1 << buffer.sample().width.saturating_sub(self.params.raw().width)) - 1;
        let agrees = |(&(code, user), &(clean, blanked)): (&(i64, u8), &(i64, bool))| {
            (-lost..NOISE).contains(&(code - clean))
                && user & (BLANKED | HELD) == BLANKED * u8::from(blanked)
        };
        let mut stretches = expected.windows(found.len().max(1)).step_by(channels);
        let stretch = stretches.find(|stretch| found.iter().zip(*stretch).all(agrees));
        let noise = stretch.into_iter().flat_map(|stretch| found.iter().zip(stretch));
        let values =
            noise.fold(0_u8, |seen, (found, clean)| seen | 1 << (found.0 - clean.0).max(0));
        let passed = stretch.is_some() && (lost > 0 || found.len() < 128 || values == u8::MAX);
        let finding =
            format!("{} samples, with {} levels of noise", found.len(), values.count_ones());
        self.checks.push(Check::new("the artifact source follows the pins", passed, finding));
        Ok(())
    }

    pub(super) fn check_stops(&mut self) -> Result<()> {
        let is_board = self.params.pins != Pins::Parallel;
        let lights = |sim: &mut Simulator| match is_board {
            true => sim.get("led"),
            false => sim.get("armed") << 1 | sim.get("fault"),
        };
        let (mut found, mut expected) = (Vec::new(), Vec::new());
        let (stop_pin, idle) = self.params.stimulator.stop_pin();
        for (pin, active) in
            [(stop_pin, i64::from(!idle)), ("button_n", 0)].into_iter().take(1 + is_board as usize)
        {
            found.push(lights(self.rig().sim()));
            for level in [active, 1 - active] {
                self.rig().sim().set(pin, level);
                self.wait(f64::from(4 * self.params.stimulator.tick_cycles()))?;
            }
            found.push(lights(self.rig().sim()));
            expected.extend([2, 1]);
            self.driver().stimulator().clear_faults(&[Fault::Emergency])?;
            self.driver().stimulator().arm()?;
        }
        self.checks.push(Check::equal("a stop pin disarms, and shows a fault", &found, &expected));
        Ok(())
    }
}

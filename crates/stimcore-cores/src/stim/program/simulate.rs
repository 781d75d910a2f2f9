//! The current that the RTL delivers for a program.

use anyhow::{Result, ensure};
use stimcore_hdl::registers::Bus;
use stimcore_hdl::sim::Simulator;

use super::quantise::tidy;
use super::stand_in::StandIn;
use super::{Compiled, EngineProgram};
use crate::stim::Driver;
use crate::stim::Fault;
use crate::stim::registers::WATCHDOG;
use crate::stim::settings::RAMP_TICKS;

/// The longest simulation, and the longest that is chosen unasked.
const MAX_CYCLES: f64 = 240e6;
const MAX_DEFAULT_CYCLES: f64 = 15e6;
/// The most changes that are kept.
const MAX_POINTS: usize = 1_000_000;
/// Ticks from the start to the trigger, which let the engines get ready for it.
const TRIGGER_TICKS: u64 = 2;

/// An engine's outputs from one moment until the next point.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// Time since the start command.
    pub time_us: f64,
    /// The current out of side A, so that cathodic is negative.
    pub current_ua: f64,
    /// The engine is blanking.
    pub blanking: bool,
    /// Its recovery short is closed.
    pub recovery: bool,
}

/// One engine's outputs: a point at the start, at each change and at the end.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Waveform {
    /// The engine's number.
    pub engine: usize,
    /// The points, in order.
    pub points: Vec<Point>,
}

impl Compiled {
    /// Loads, arms and starts the RTL through its registers, and records its pins.
    ///
    /// The watchdog is off, sample strobes are regular, and each trigger turns active after two
    /// ticks and stays so. Without a duration it runs for a few pulses or two bursts, and
    /// for any ramps or lists. A loop's detector always asks for the most. A fault is an error.
    pub fn simulate(&self, duration_ms: Option<f64>) -> Result<Vec<Waveform>> {
        let params = self.params();
        let cycles = duration_ms.map_or(self.default_cycles(), |ms| ms * params.clock_hz / 1e3);
        ensure!(
            (1.0..=MAX_CYCLES).contains(&cycles),
            "the duration must be above zero and at most {} ms, not {}",
            tidy(MAX_CYCLES * 1e3 / params.clock_hz),
            duration_ms.unwrap_or_default()
        );
        let low = self.engines().iter().filter(|part| part.settings.trigger_low);
        let inactive = low.fold(0, |mask, part| mask | 1 << part.engine);
        let mut sim = Simulator::new(&params.module()?)?;
        sim.set("trigger", inactive);
        params.release_stop(&mut sim);
        Driver::new(params, &mut sim).load(self)?;
        sim.write(WATCHDOG, 0)?;
        self.start_writes().send(&mut sim)?;
        let waveforms = self.record(&mut sim, cycles as u64, inactive ^ self.engine_mask())?;
        let faults = Driver::new(params, &mut sim).faults()?;
        ensure!(
            faults.is_empty(),
            "the stimulator stopped in that time.{}",
            Fault::explain(&faults)
        );
        Ok(waveforms)
    }

    fn record(&self, sim: &mut Simulator, cycles: u64, triggers: u16) -> Result<Vec<Waveform>> {
        let params = self.params();
        let [sample, anodic, blanking, recovery] =
            ["sample", "a_high", "blanking", "recovery"].map(|name| sim.port(name));
        let trace = |part: &EngineProgram| {
            (
                sim.port(&format!("dac{}", part.engine)),
                Waveform { engine: part.engine, points: vec![] },
            )
        };
        let mut traces: Vec<_> = self.engines().iter().map(trace).collect();
        let (mut kept, mut stand_in) = (0, StandIn::new(self, sim));
        for cycle in 0..=cycles {
            sim.set(sample, cycle.is_multiple_of(params.sample_cycles.into()));
            stand_in.drive(sim, cycle);
            if cycle == TRIGGER_TICKS * u64::from(params.tick_cycles) {
                sim.set("trigger", triggers);
            }
            for (dac, Waveform { engine, points }) in &mut traces {
                let [anodic, blanking, recovery] =
                    [anodic, blanking, recovery].map(|port| sim.get(port) >> *engine & 1 == 1);
                let code = if anodic { sim.get(*dac) } else { -sim.get(*dac) };
                let time_us = cycle as f64 * 1e6 / params.clock_hz;
                let point =
                    Point { time_us, current_ua: code as f64 * params.code_ua, blanking, recovery };
                if cycle == cycles
                    || points.last().is_none_or(|&last| Point { time_us, ..last } != point)
                {
                    points.push(point);
                    kept += 1;
                }
            }
            ensure!(
                kept <= MAX_POINTS,
                "the current changes over {MAX_POINTS} times; shorten the duration"
            );
            sim.tick()?;
        }
        Ok(traces.into_iter().map(|(_, waveform)| waveform).collect())
    }

    fn default_cycles(&self) -> f64 {
        let params = self.params();
        let ticks = |EngineProgram { settings, .. }: &EngineProgram| {
            let lock =
                f64::from(u32::from(settings.locked) * params.sample_cycles / params.tick_cycles);
            let pulse = settings.pulse_ticks() as f64 + lock;
            let pulses = if settings.pulses == 0 { 4.0 } else { settings.pulses.into() };
            let burst = pulses * pulse + (pulses - 1.0) * f64::from(settings.rest);
            let repeats = settings.pulses != 0 && settings.bursts != 1;
            let train = if repeats { 2.0 * burst + f64::from(settings.pause) } else { burst };
            f64::from(settings.delay)
                + train
                + 8.0
                + f64::from(u32::from(settings.ramp) * RAMP_TICKS)
        };
        let longest = self.engines().iter().map(ticks).fold(0.0, f64::max) + self.steered_ticks();
        (1.05 * longest * f64::from(params.tick_cycles)).min(MAX_DEFAULT_CYCLES)
    }
}

//! Rates and counts into the intervals between pulses.

use anyhow::{Context, Result, ensure};
use stimcore_hdl::Enumeration;

use super::keys::{EngineKeys, Polarity};
use super::quantise::{Quantiser, tidy};
use crate::stim::{Params, Settings, Start};

/// A sample period must be longer than this many ticks for a pulse to find the right strobe.
const LOCK_TICKS: u32 = 3;

/// What periods are whole numbers of: ticks, or samples for a locked engine.
struct Grid<'a> {
    params: &'a Params,
    locked: bool,
    pulse_ticks: f64,
}

impl Grid<'_> {
    fn hertz(&self) -> f64 {
        let cycles = if self.locked { self.params.sample_cycles } else { self.params.tick_cycles };
        self.params.clock_hz / f64::from(cycles)
    }

    fn period(&self, q: &mut Quantiser, key: &str, rate_hz: f64) -> Result<f64> {
        let exact = self.hertz() / rate_hz;
        let period = exact.round().max(1.0);
        ensure!(
            q.is_close(rate_hz, self.hertz() / period),
            "{key} is {rate_hz}, but a period is a whole number of {}; use {} or {}, or raise \
             tolerance_percent",
            if self.locked { "samples" } else { "ticks" },
            tidy(self.hertz() / exact.ceil()),
            tidy(self.hertz() / exact.floor().max(1.0))
        );
        q.note(key, Some(rate_hz), self.hertz() / period);
        Ok(period)
    }

    /// The ticks to wait after a pulse, for the next to begin `period` after it did.
    fn interval(&self, key: &str, period: f64) -> Result<u32> {
        let per_sample = f64::from(self.params.sample_cycles) / f64::from(self.params.tick_cycles);
        // A locked engine wakes half a sample early, and takes about a tick to act on a strobe.
        let ticks = if self.locked { ((period - 0.5) * per_sample - 1.0).round() } else { period };
        let (interval, tick) = (ticks - self.pulse_ticks, self.params.tick_us());
        ensure!(
            interval >= 1.0,
            "{key} is too high by {} µs of its period: each pulse takes {} µs from lead to tail, \
             and a tick of rest; lower it, or shorten the pulses",
            tidy((1.0 - interval) * tick),
            tidy(self.pulse_ticks * tick)
        );
        ensure!(
            interval <= self.params.timer_max().into(),
            "{key} is too low: this design waits at most {} s; raise it, or the design's timer_bits",
            tidy(f64::from(self.params.timer_max()) * tick / 1e6)
        );
        Ok(interval as u32)
    }
}

/// Fills in what begins a train.
pub fn start(q: &mut Quantiser, keys: &EngineKeys, settings: &mut Settings) -> Result<()> {
    let mut starts = Start::VARIANTS.iter().map(|&(start, _)| start);
    settings.start = starts.find(|start| Some(start.keyword()) == keys.start).unwrap_or_default();
    let for_triggers = [
        ("trigger_polarity", keys.trigger_polarity.is_some()),
        ("refractory_us", keys.refractory_us.is_some()),
    ];
    for (key, given) in for_triggers {
        ensure!(
            !given || settings.start != Start::Command,
            "{key} needs a start other than \"command\""
        );
    }
    settings.trigger_low = keys.trigger_polarity == Some(Polarity::Low);
    settings.delay = q.optional_ticks("delay_us", keys.delay_us)?;
    settings.locked = keys.lock_to_samples;
    ensure!(
        !settings.locked || q.params.sample_cycles > LOCK_TICKS * q.params.tick_cycles,
        "lock_to_samples needs a sample period of over {LOCK_TICKS} ticks; lower the design's \
         tick_us or rate_hz"
    );
    Ok(())
}

/// Fills in the counts and the intervals, once the pulse is known.
pub fn repeat(q: &mut Quantiser, keys: &EngineKeys, settings: &mut Settings) -> Result<()> {
    let grid = Grid {
        params: q.params,
        locked: settings.locked,
        pulse_ticks: settings.pulse_ticks() as f64,
    };
    settings.pulses = keys.pulses.map_or(0, |count| count.0);
    settings.bursts = keys.bursts.map_or(keys.burst_rate_hz.is_none().into(), |count| count.0);
    let mut period = 0.0;
    settings.rest = 1;
    if keys.rate_hz.is_some() || settings.pulses != 1 {
        let rate_hz =
            keys.rate_hz.context("the key rate_hz is missing; add it, or \"pulses\": 1")?;
        period = grid.period(q, "rate_hz", rate_hz)?;
        settings.rest = grid.interval("rate_hz", period)?;
    }
    settings.pause = match (keys.burst_rate_hz, keys.refractory_us) {
        (Some(rate_hz), refractory) => {
            ensure!(settings.pulses > 0, "burst_rate_hz needs pulses, the number in each burst");
            ensure!(
                refractory.is_none(),
                "give refractory_us or burst_rate_hz: they share a timer"
            );
            let whole = grid.period(q, "burst_rate_hz", rate_hz)?;
            grid.interval("burst_rate_hz", whole - f64::from(settings.pulses - 1) * period)?
        }
        (None, Some(refractory)) => q.ticks("refractory_us", Some(refractory), 0.0)?,
        (None, None) => settings.rest,
    };
    ensure!(settings.bursts == 1 || keys.burst_rate_hz.is_some(), "bursts needs burst_rate_hz");
    for (key, asked, count) in
        [("pulses", keys.pulses, settings.pulses), ("bursts", keys.bursts, settings.bursts)]
    {
        q.note(key, asked.map(|_| count.into()), count.into());
    }
    Ok(())
}

//! Rates and counts into the intervals between pulses.

use anyhow::{Context, Result, ensure};
use stimcore_hdl::Enumeration;

use super::keys::{EngineKeys, Polarity};
use super::quantise::{Quantiser, tidy};
use crate::stim::settings::{MAX_RAMP, RAMP_TICKS};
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

/// Fills in the ramp. The hardware's way down follows the last counted pulse, so a train's count
/// gives up as many as that adds. Returns any warning.
pub fn ramp(
    q: &mut Quantiser,
    asked_ms: Option<f64>,
    settings: &mut Settings,
) -> Result<Option<String>> {
    let Some(asked) = asked_ms.filter(|&ms| ms > 0.0) else { return Ok(None) };
    let unit_ms = f64::from(RAMP_TICKS) * q.params.tick_us() / 1e3;
    let units = (asked / unit_ms).round();
    ensure!(
        (1.0..=MAX_RAMP.into()).contains(&units),
        "ramp_ms must be 0, or {} to {} on this design, not {asked}",
        tidy(unit_ms),
        tidy(f64::from(MAX_RAMP) * unit_ms)
    );
    settings.ramp = units as u16;
    q.note("ramp_ms", Some(asked), units * unit_ms);

    let (ticks, pulse) = (u64::from(settings.ramp) * u64::from(RAMP_TICKS), settings.pulse_ticks());
    let [rest, pause] = [settings.rest, settings.pause].map(u64::from);
    let burst = u64::from(settings.pulses.max(1) - 1) * (pulse + rest) + pulse + pause;
    let (is_counted, is_locked) = (settings.pulses_in_train().is_some(), settings.locked);
    let (key, count, interval, period, least) = match settings.bursts == 1 || settings.pulses == 0 {
        true => ("pulses", &mut settings.pulses, rest, pulse + rest, 1),
        false => ("bursts", &mut settings.bursts, pause, burst, 2),
    };
    let warning = (ticks <= period).then(|| {
        let ms = tidy(period as f64 * q.params.tick_us() / 1e3);
        format!("{key} are {ms} ms apart, so the ramp is over before the second; raise ramp_ms")
    });
    if !is_counted {
        return Ok(warning);
    }
    ensure!(!is_locked, "a train with a count cannot have both ramp_ms and lock_to_samples");
    let falling = ticks.checked_sub(interval).map_or(0, |left| left / period + 1);
    let needed = falling + (ticks + interval).div_ceil(period).max(least);
    ensure!(
        u64::from(*count) >= needed,
        "the train is too short to rise and fall in a ramp_ms of {asked}; lower that, or raise \
         {key} to {needed}"
    );
    *count -= falling as u32;
    Ok(warning)
}

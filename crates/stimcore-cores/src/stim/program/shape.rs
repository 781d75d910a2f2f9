//! One phase of a program into a table of steps.

use std::f64::consts::PI;

use anyhow::{Context, Result, bail, ensure};
use schemars::JsonSchema;
use serde::Deserialize;
use stimcore_signals::numbers::mean;

use super::keys::PhaseKeys;
use super::quantise::{Quantiser, tidy};
use crate::stim::settings::{Phase, STEP_TICKS, STEPS, Step};

const MAX_CODE: u32 = u8::MAX as u32;

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Shape {
    #[default]
    Rectangular,
    Sine,
    Exponential,
    Sawtooth,
    Triangle,
    Custom,
}

impl PhaseKeys {
    /// The area under the shape up to the fraction `x` of the phase, for a peak and length of one.
    fn area(&self, x: f64) -> f64 {
        let tau = self.time_constant_us.map_or(1.0 / 3.0, |tau| tau / self.duration_us);
        match self.shape {
            Shape::Rectangular | Shape::Custom => x,
            Shape::Sine => (1.0 - (PI * x).cos()) / PI,
            Shape::Exponential => -tau * (-x / tau).exp_m1(),
            Shape::Sawtooth => x * x / 2.0,
            Shape::Triangle if x < 0.5 => x * x,
            Shape::Triangle => 0.5 - (1.0 - x).powi(2),
        }
    }

    /// Steps of nearly equal length. Each makes up for the rounding of those before it.
    fn staircase(&self, ticks: u32, most_steps: usize, peak: f64) -> Vec<Step> {
        let count = match self.shape {
            Shape::Rectangular => ticks.div_ceil(STEP_TICKS.into()),
            _ => ticks.min(most_steps as u32).max(ticks.div_ceil(STEP_TICKS.into())),
        };
        let (mut elapsed, mut charge) = (0, 0.0);
        let step = |index: u32| {
            let end = (2 * index * ticks + count) / (2 * count);
            let length = f64::from(end - std::mem::replace(&mut elapsed, end));
            let due = peak * f64::from(ticks) * self.area(f64::from(end) / f64::from(ticks));
            let code =
                ((due - charge) / length).round().clamp(0.0, peak.ceil().min(MAX_CODE.into()));
            charge += code * length;
            Step { code: code as u8, ticks: length as u8 }
        };
        (1..=count).map(step).collect()
    }
}

/// Returns the phase and the charge that it asks for, in nanocoulombs.
///
/// `owed` is the charge that would balance the pulse, if this is its last phase.
pub fn phase(
    q: &mut Quantiser,
    path: &str,
    keys: &PhaseKeys,
    owed: Option<i64>,
) -> Result<(Phase, Option<f64>)> {
    ensure!(
        keys.time_constant_us.is_none() || keys.shape == Shape::Exponential,
        "{path}.time_constant_us needs \"shape\": \"exponential\""
    );
    let longest = STEPS as u32 * u32::from(STEP_TICKS);
    let ticks =
        q.round(&format!("{path}.duration_us"), keys.duration_us, q.params.tick_us(), 1..=longest)?;
    let asked_ua = keys.amplitude_ua.as_ref().map(|value| value.as_f64());
    let (mut steps, mean_ua) = match (keys.shape, asked_ua, &keys.samples_ua) {
        (Shape::Custom, None, Some(samples)) => {
            let mean = mean(samples);
            (custom(q, path, samples, ticks)?, Some(mean))
        }
        (Shape::Custom, ..) => bail!("{path}: a custom shape takes samples_ua and no amplitude_ua"),
        (_, _, Some(_)) => bail!("{path}.samples_ua needs \"shape\": \"custom\""),
        (_, None, _) => bail!("{path}: the key amplitude_ua is missing"),
        (_, Some(Some(peak)), _) => {
            (shaped(q, path, keys, ticks, peak)?, Some(peak * keys.area(1.0)))
        }
        (_, Some(None), _) => {
            let owed = owed.with_context(|| format!("{path}: only the last phase can balance"))?;
            (
                balancing(q, keys, ticks, owed)
                    .with_context(|| format!("{path} cannot balance the pulse"))?,
                None,
            )
        }
    };
    if keys.reversed {
        steps.reverse();
    }
    let mut phase = Phase { steps, gap: 0 };
    let highest_sample = keys.samples_ua.iter().flatten().copied().reduce(f64::max);
    let peak_ua = f64::from(phase.peak()) * q.params.code_ua;
    q.note(&format!("{path}.amplitude_ua"), asked_ua.flatten().or(highest_sample), peak_ua);
    let asked_nc = mean_ua.map(|mean| mean * keys.duration_us / 1e3);
    q.note(
        &format!("{path}.charge_nc"),
        asked_nc.map(tidy),
        f64::from(phase.charge()) * q.params.charge_nc(),
    );
    phase.gap = q.optional_ticks(&format!("{path}.gap_us"), keys.gap_us)?;
    Ok((phase, asked_nc))
}

fn shaped(
    q: &Quantiser,
    path: &str,
    keys: &PhaseKeys,
    ticks: u32,
    peak_ua: f64,
) -> Result<Vec<Step>> {
    let (key, unit) = (format!("{path}.amplitude_ua"), q.params.code_ua);
    if keys.shape == Shape::Rectangular {
        return Ok(keys.staircase(
            ticks,
            STEPS,
            q.count(&key, peak_ua, unit, 0..=MAX_CODE)?.into(),
        ));
    }
    let most = tidy(f64::from(MAX_CODE) * unit);
    ensure!(peak_ua <= most, "{key} must be 0 to {most} on this design, not {peak_ua}");
    let steps = keys.staircase(ticks, STEPS, peak_ua / unit);
    let asked = peak_ua / unit * f64::from(ticks) * keys.area(1.0);
    let delivered = f64::from(Phase { steps: steps.clone(), gap: 0 }.charge());
    ensure!(
        q.is_close(asked, delivered),
        "{key} is too small for this shape in steps of {unit} µA: its charge would be {} nC, not \
         {}; raise it, or raise tolerance_percent",
        tidy(delivered * q.params.charge_nc()),
        tidy(asked * q.params.charge_nc())
    );
    Ok(steps)
}

fn custom(q: &Quantiser, path: &str, samples: &[f64], ticks: u32) -> Result<Vec<Step>> {
    let (count, tick) = (samples.len() as u32, q.params.tick_us());
    ensure!(
        ticks.is_multiple_of(count) && ticks / count <= STEP_TICKS.into(),
        "{path}.duration_us must be a multiple of {} up to {}, to give each of {count} samples \
         whole ticks",
        tidy(f64::from(count) * tick),
        tidy(f64::from(count * u32::from(STEP_TICKS)) * tick)
    );
    let step = |(index, &sample): (usize, &f64)| {
        let key = format!("{path}.samples_ua[{index}]");
        let code = q.count(&key, sample, q.params.code_ua, 0..=MAX_CODE)?;
        Ok(Step { code: code as u8, ticks: (ticks / count) as u8 })
    };
    samples.iter().enumerate().map(step).collect()
}

/// The shape scaled to `owed`. One step is split, a code apart, to take up the remainder.
fn balancing(q: &Quantiser, keys: &PhaseKeys, ticks: u32, owed: i64) -> Result<Vec<Step>> {
    ensure!(owed >= 0, "the first phase already has more charge than the second");
    let peak = owed as f64 / f64::from(ticks) / keys.area(1.0);
    ensure!(
        peak <= MAX_CODE.into(),
        "that takes {} µA, and this design has {}; lengthen the phase",
        tidy(peak * q.params.code_ua),
        tidy(f64::from(MAX_CODE) * q.params.code_ua)
    );
    let mut phase = Phase { steps: keys.staircase(ticks, STEPS - 1, peak), gap: 0 };
    let remainder = owed - i64::from(phase.charge());
    if remainder != 0 {
        let trimmed = |step: &Step| {
            let code = u8::try_from(i64::from(step.code) + remainder.signum()).ok()?;
            u8::try_from(remainder.abs())
                .ok()
                .filter(|&n| n <= step.ticks)
                .map(|ticks| Step { code, ticks })
        };
        let found =
            phase.steps.iter().enumerate().rev().find_map(|(n, step)| Some((n, trimmed(step)?)));
        let room = phase.steps.len() < STEPS;
        let (place, part) =
            found.filter(|_| room).context("no table has that charge; change its duration_us")?;
        phase.steps[place].ticks -= part.ticks;
        phase.steps.insert(place + 1, part);
        phase.steps.retain(|step| step.ticks > 0);
    }
    Ok(phase.steps)
}

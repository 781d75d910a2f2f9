//! Sharp events on a channel, and edges on a channel of triggers.

use anyhow::{Result, ensure};

use super::scan::{self, Bend};
use super::{Level, MAX_PULSES};
use crate::recording::Source;

/// How far a second difference must exceed that of the noise.
const DEVIATIONS: f64 = 10.0;

/// A run of sharp samples.
#[derive(Clone, Copy)]
pub(super) struct Burst {
    pub first: usize,
    pub last: usize,
    pub energy: f64,
    /// The energy's first moment about `first`.
    moment: f64,
}

impl Burst {
    pub fn centre(&self) -> f64 {
        self.first as f64 + self.moment / self.energy
    }
}

/// The pause that ends a pulse: longer than the flat parts within one.
pub(super) fn pause(rate: f64) -> usize {
    ((rate * 0.8e-3) as usize).max(4)
}

pub(super) fn bursts(
    source: &mut dyn Source,
    channel: usize,
    level: &Level,
    rate: f64,
) -> Result<Vec<Burst>> {
    let threshold = (DEVIATIONS * 6_f64.sqrt() * level.noise).max(level.sharpest / 1000.0);
    let (mut found, mut bend, pause) = (Vec::<Burst>::new(), Bend::default(), pause(rate));
    scan::samples(source, channel, |index, value| {
        let energy = bend.next(value).powi(2);
        if energy > threshold * threshold {
            match found.last_mut().filter(|burst| index - burst.last <= pause) {
                Some(burst) => {
                    burst.last = index;
                    burst.energy += energy;
                    burst.moment += energy * (index - burst.first) as f64;
                }
                None => found.push(Burst { first: index, last: index, energy, moment: 0.0 }),
            }
        }
        check_count(found.len())
    })?;
    Ok(found)
}

/// The last resting sample before each departure, of either sign, from the resting level.
pub(super) fn edges(source: &mut dyn Source, channel: usize, rate: f64) -> Result<Vec<f64>> {
    let level = super::survey(source, &[channel], rate)?[0].0;
    let (threshold, pause) = (level.reach() / 4.0, pause(rate));
    ensure!(
        level.high > level.low && level.spread < threshold / 4.0,
        "channel {channel} has no pulses that stand clear of a resting level; choose the channel \
         that carries the triggers"
    );
    let (mut times, mut last_away) = (Vec::new(), None);
    scan::samples(source, channel, |index, value| {
        if (value - level.median).abs() > threshold
            && last_away.replace(index).is_none_or(|last| index - last > pause)
        {
            times.push(index as f64 - 1.0);
        }
        check_count(times.len())
    })?;
    Ok(times)
}

fn check_count(pulses: usize) -> Result<()> {
    ensure!(pulses <= MAX_PULSES, "there are over {MAX_PULSES} pulses; split the recording");
    Ok(())
}

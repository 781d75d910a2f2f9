//! Sharp events in a recording, and edges on a channel of triggers.

use anyhow::{Result, ensure};

use super::witness::{Member, Witness};
use super::{Level, MAX_PULSES, scan};
use crate::recording::Source;

/// How far a second difference must exceed that of the noise.
const DEVIATIONS: f64 = 10.0;

/// A high rate spreads a smooth artifact over many samples, so it is also sought in the second
/// differences of samples this far apart. Those must be larger, to leave out most spikes.
const WIDE_SECONDS: f64 = 0.25e-3;
const WIDE_FACTOR: f64 = 4.0;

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
    /// Its middle, as an index of first differences.
    pub fn centre(&self) -> f64 {
        // A second difference is centred half a sample before the first difference of its index.
        self.first as f64 + self.moment / self.energy - 0.5
    }
}

/// The pause that ends a pulse: longer than the flat parts within one.
pub(super) fn pause(rate: f64) -> usize {
    ((rate * 0.8e-3) as usize).max(4)
}

/// The second difference from which a sample is sharp.
pub(super) fn threshold(level: &Level) -> f64 {
    DEVIATIONS * 6_f64.sqrt() * level.noise
}

/// The runs of samples that are sharp on any channel of the panel, but for the joins that are known.
pub(super) fn bursts(witness: &mut Witness) -> Result<Vec<Burst>> {
    const STRETCH: i64 = 4096;
    // The others only stand in for the first, so their lesser events do not count.
    let limit = |(place, member): (usize, &Member)| {
        let share = if place == 0 { 1e-3 } else { 0.05 };
        (threshold(&member.level).max(share * member.level.sharpest) / member.level.noise).powi(2)
    };
    let limits: Vec<f64> = witness.panel.iter().enumerate().map(limit).collect();
    let (mut found, pause) = (Vec::<Burst>::new(), pause(witness.rate));
    let joins = witness.source.details().joins.clone();
    let follows_join = |index: usize, within: usize| {
        joins[..joins.partition_point(|&join| join <= index)]
            .last()
            .is_some_and(|join| index - join < within)
    };
    let starts = (0..witness.source.info().samples as i64).step_by(STRETCH as usize);
    let wide = ((WIDE_SECONDS * witness.rate) as usize).clamp(1, 64);
    let (ahead, length) = (2 * wide, 2 * wide + STRETCH as usize);
    witness.windows(
        starts.map(|start| start - ahead as i64..start + STRETCH),
        |stretch, window| {
            for n in 0..STRETCH as usize {
                let (mut narrow, mut broad) = (0.0, 0.0);
                for (member, limit) in limits.iter().enumerate() {
                    let at = member * length + ahead + n;
                    let power = |step: usize, least: f64| {
                        let bend = window[at] - 2.0 * window[at - step] + window[at - 2 * step];
                        if bend * bend > least { bend * bend } else { 0.0 }
                    };
                    narrow += power(1, *limit);
                    broad +=
                        if wide > 1 { power(wide, WIDE_FACTOR * WIDE_FACTOR * limit) } else { 0.0 };
                }
                let index = stretch * STRETCH as usize + n;
                if narrow + broad == 0.0 || found.len() > MAX_PULSES || follows_join(index, ahead) {
                    continue;
                }
                if found.last().is_none_or(|burst| index - burst.last > pause.max(ahead)) {
                    found.push(Burst { first: index, last: index, energy: 0.0, moment: 0.0 });
                }
                let burst = found.last_mut().expect("there is one now");
                let age = (index - burst.first) as f64;
                burst.last = burst.last.max(if narrow > 0.0 { index } else { index + 1 - wide });
                burst.energy += narrow + broad;
                burst.moment += narrow * age + broad * (age + 1.0 - wide as f64);
            }
        },
    )?;
    check_count(found.len()).map(|()| found)
}

/// The last resting sample before each departure, of either sign, from the resting level.
pub(super) fn edges(source: &mut dyn Source, channel: usize, rate: f64) -> Result<Vec<f64>> {
    let info = source.info();
    if info.format.starts_with("BDF") && info.channels[channel].name == "Status" {
        return status_edges(source, channel, rate);
    }
    let level = super::survey(source, &[channel], rate)?[0].0;
    let threshold = level.reach() / 4.0;
    ensure!(
        level.high > level.low && level.spread < threshold / 4.0,
        "channel {channel} has no pulses that stand clear of a resting level; choose the channel \
         that carries the triggers"
    );
    departures(source, channel, rate, |value| (value - level.median).abs() > threshold)
}

/// BioSemi's trigger code is the low 16 bits, and rests at its commonest value. The other bits
/// are the recorder's own state.
fn status_edges(source: &mut dyn Source, channel: usize, rate: f64) -> Result<Vec<f64>> {
    let code = |value: f64| usize::from(value as i32 as u16);
    let mut counts = vec![0_u64; 1 << 16];
    scan::samples(source, channel, |_, value| {
        counts[code(value)] += 1;
        Ok(())
    })?;
    let rest = (0..counts.len()).rev().max_by_key(|&code| counts[code]);
    let times = departures(source, channel, rate, |value| Some(code(value)) != rest)?;
    ensure!(
        !times.is_empty(),
        "the trigger code in the Status channel never changes; choose the channel that carries \
         the triggers"
    );
    Ok(times)
}

fn departures(
    source: &mut dyn Source,
    channel: usize,
    rate: f64,
    is_away: impl Fn(f64) -> bool,
) -> Result<Vec<f64>> {
    let (mut times, mut last_away, pause) = (Vec::new(), None, pause(rate));
    scan::samples(source, channel, |index, value| {
        if is_away(value) && last_away.replace(index).is_none_or(|last| index - last > pause) {
            times.push(index as f64 - 1.0);
        }
        check_count(times.len())
    })?;
    Ok(times)
}

pub(super) fn check_count(pulses: usize) -> Result<()> {
    ensure!(pulses <= MAX_PULSES, "there are over {MAX_PULSES} pulses; split the recording");
    Ok(())
}

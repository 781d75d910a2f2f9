//! Whether given triggers are where the artifacts are.

use anyhow::{Result, bail, ensure};

use super::witness::Witness;
use super::{Nature, Pulses, counted, detect, extent, median, refine};

/// The most that two clocks may differ by, for that to be corrected.
const MOST_DRIFT: f64 = 0.01;
/// Fewer artifacts than this could meet the triggers by chance.
const LEAST_MET: usize = 4;

/// The place in `sorted`, which is not empty, that is nearest to `time`.
pub(super) fn nearest_index(sorted: &[f64], time: f64) -> usize {
    let after = sorted.partition_point(|&other| other < time);
    let (low, high) = (after.saturating_sub(1), after.min(sorted.len() - 1));
    if time - sorted[low] <= sorted[high] - time { low } else { high }
}

pub(super) fn nearest(sorted: &[f64], time: f64) -> f64 {
    sorted[nearest_index(sorted, time)]
}

/// The onsets of the artifacts, and how near a trigger must come to count as theirs.
struct Onsets {
    times: Vec<f64>,
    tolerance: f64,
}

/// A straight line from the triggers' time to the recording's.
#[derive(Clone, Copy)]
struct Clock {
    factor: f64,
    offset: f64,
}

impl Clock {
    fn shifted(offset: f64) -> Self {
        Self { factor: 1.0, offset }
    }
}

/// The first few and the last few.
fn ends(times: &[f64]) -> [&[f64]; 2] {
    let count = times.len().min(4);
    [&times[..count], &times[times.len() - count..]]
}

impl Onsets {
    /// How many onsets have a trigger near them, judged by every `stride`th.
    fn met(&self, triggers: &[f64], clock: Clock, stride: usize) -> usize {
        let is_met = |onset: &&f64| {
            let wanted = (*onset - clock.offset) / clock.factor;
            (wanted - nearest(triggers, wanted)).abs() * clock.factor <= self.tolerance
        };
        stride * self.times.iter().step_by(stride).filter(is_met).count()
    }

    /// How far the nearest onset usually comes after a trigger that has been moved by `offset`.
    fn lag(&self, triggers: &[f64], offset: f64) -> f64 {
        let (Some(first), Some(last)) = (self.times.first(), self.times.last()) else { return 0.0 };
        let reach = 8.0 * self.tolerance;
        let moved = triggers.iter().map(|time| time + offset);
        let among = moved.filter(|time| (first - reach..=last + reach).contains(time));
        median(among.map(|time| nearest(&self.times, time) - time))
    }

    /// The constant that takes most triggers to an onset, if it takes half of them there.
    fn offset(&self, triggers: &[f64]) -> Option<f64> {
        let residue = |offset: f64| offset + self.lag(triggers, offset);
        let met = |offset: f64| self.met(triggers, Clock::shifted(offset), 1);
        // In a regular train only the ends tell an offset from one a period longer.
        let mut best = (residue(0.0), met(residue(0.0)));
        for (onsets, firsts) in ends(&self.times).iter().zip(ends(triggers)) {
            for offset in onsets.iter().flat_map(|onset| firsts.iter().map(move |t| onset - t)) {
                let met = met(offset);
                if met > best.1 + best.1 / 2000 && met >= LEAST_MET {
                    best = (offset, met);
                }
            }
        }
        let believable =
            best.1 >= LEAST_MET || (best.1 > 0 && best.0.abs() <= 2.0 * self.tolerance);
        (believable && 2 * best.1 >= triggers.len().min(self.times.len())).then(|| residue(best.0))
    }

    /// The clock that takes the ends of the triggers to those of the onsets, if it meets nearly
    /// all between them, and clearly more than `offset` does.
    fn stretch(&self, triggers: &[f64], offset: Option<f64>) -> Option<Clock> {
        let pairs = |side: usize| {
            let (onsets, triggers) = (ends(&self.times)[side], ends(triggers)[side]);
            onsets.iter().flat_map(move |&onset| triggers.iter().map(move |&time| (onset, time)))
        };
        let through = |(first, last): ((f64, f64), (f64, f64))| {
            let factor = (last.0 - first.0) / (last.1 - first.1);
            Clock { factor, offset: first.0 - factor * first.1 }
        };
        let clocks = pairs(0).flat_map(|first| pairs(1).map(move |last| through((first, last))));
        let stride = self.times.len().div_ceil(500).max(1);
        let clock = clocks
            .filter(|clock| clock.factor.is_normal() && clock.factor > 0.0)
            .max_by_key(|&clock| self.met(triggers, clock, stride))?;
        let met = self.met(triggers, clock, 1);
        let otherwise = offset.map_or(0, |offset| self.met(triggers, Clock::shifted(offset), 1));
        let nearly_all = 10 * met >= 8 * triggers.len().max(self.times.len());
        (nearly_all && met >= otherwise + otherwise / 4 + 2 * LEAST_MET).then_some(clock)
    }
}

/// Corrects an offset or a drift, with a note, and refuses triggers that miss the artifacts.
/// Those that are `exact` need only lie in the recording.
pub(super) fn check(mut pulses: Pulses, witness: &mut Witness, exact: bool) -> Result<Pulses> {
    pulses.shapes = pulses.stimulators.clone();
    pulses.number_shapes();
    if exact {
        return drop_outside(&mut pulses, witness).map(|()| pulses);
    }
    let rate = witness.rate;
    let onsets = Onsets { times: witness.onsets(), tolerance: 1.5 + 1e-4 * rate };
    let offset = onsets.offset(&pulses.times);
    let stretch = onsets.stretch(&pulses.times, offset);
    // What another canceller left of an artifact may be sharpest far from its start.
    if stretch.is_none()
        && offset.is_some()
        && !is_prompt(onsets.lag(&pulses.times, 0.0), rate)
        && extent::starts_at_triggers(&pulses, witness)?
    {
        return drop_outside(&mut pulses, witness).map(|()| pulses);
    }
    let given = pulses.times.clone();
    let miss = |witness: &Witness| explain_miss(&given, &onsets, stretch, witness);
    match (stretch, offset) {
        (Some(clock), _) if (clock.factor - 1.0).abs() > MOST_DRIFT => bail!(miss(witness)),
        (Some(clock), _) => remove_drift(&mut pulses, clock),
        (None, Some(offset)) if !is_prompt(offset, rate) => {
            remove_offset(&mut pulses, offset, rate)
        }
        (None, _) => {}
    }
    drop_outside(&mut pulses, witness)?;
    if stretch.is_none() && offset.is_none() && !extent::follows_triggers(&pulses, witness)? {
        let has_artifacts = onsets.times.len() >= LEAST_MET && are_pulses(&onsets.times, witness)?;
        ensure!(!has_artifacts, miss(witness));
        pulses.notes.push(format!(
            "Nothing on channel {}{} follows the triggers, so there is no artifact to remove \
             there; check the channel, and the unit and origin of the times.",
            witness.channel(),
            if witness.all.len() > 1 { " or any other" } else { "" }
        ));
        return Ok(pulses);
    }
    refine::correct(&mut pulses, witness)?;
    Ok(pulses)
}

pub(super) fn nature(times: &[f64], witness: &mut Witness) -> Result<Nature> {
    let events = witness.transients(times, &vec![0; times.len()])?.concat();
    Ok(Nature::of(&events, 1.0, witness.rate))
}

fn are_pulses(times: &[f64], witness: &mut Witness) -> Result<bool> {
    Ok(nature(times, witness)? == Nature::Stimulation)
}

/// Filters delay an artifact by a few samples, or spread it a little ahead of its pulse.
pub(super) fn is_prompt(lag: f64, rate: f64) -> bool {
    (-2.0..=2.0 + detect::pause(rate) as f64).contains(&lag)
}

fn remove_offset(pulses: &mut Pulses, offset: f64, rate: f64) {
    let shift = (offset - 2.0).round();
    pulses.times.iter_mut().for_each(|time| *time += shift);
    pulses.notes.push(format!(
        "The triggers are a constant offset of {:.0} samples ({:.2} ms) {} the artifacts, and \
         were moved to them.",
        offset.abs(),
        1e3 * offset.abs() / rate,
        if offset > 0.0 { "before" } else { "after" }
    ));
}

fn remove_drift(pulses: &mut Pulses, Clock { factor, offset }: Clock) {
    pulses.times.iter_mut().for_each(|time| *time = factor * *time + offset - 2.0);
    pulses.notes.push(format!(
        "The triggers drift against the artifacts by about {:.0} parts per million, as if they had \
         another clock, and were moved to them.",
        1e6 * (1.0 / factor - 1.0)
    ));
}

/// A pulse just ahead of the first sample stays, since its artifact is in the recording.
fn drop_outside(pulses: &mut Pulses, witness: &Witness) -> Result<()> {
    let span = -(detect::pause(witness.rate) as f64)..=witness.source.info().samples as f64 + 1e-6;
    let count = pulses.times.len();
    pulses.select(&(0..count).filter(|&n| span.contains(&pulses.times[n])).collect::<Vec<_>>());
    let outside = count - pulses.times.len();
    ensure!(outside < count, "the triggers lie outside the recording; count them from its start");
    if outside > 0 {
        pulses.notes.push(format!(
            "{outside} of {count} triggers lie outside the recording and were left out."
        ));
    }
    Ok(())
}

/// Tells of full-sized artifacts that no trigger comes near and no window covers.
pub(super) fn note_strays(pulses: &mut Pulses, witness: &mut Witness) -> Result<()> {
    let reach = 4.0 + 2.0 * detect::pause(witness.rate) as f64;
    let (met, strays): (Vec<&detect::Burst>, Vec<_>) = witness.bursts.iter().partition(|burst| {
        (nearest(&pulses.times, burst.first as f64) - burst.first as f64).abs() <= reach
    });
    let usual = median(met.iter().map(|burst| burst.energy));
    let is_stray = |burst: &&&detect::Burst| {
        let next = pulses.times.partition_point(|&time| time < burst.first as f64);
        let end = next.checked_sub(1).map(|last| pulses.times[last] + pulses.length as f64);
        burst.energy > usual / 4.0 && end.is_none_or(|end| burst.first as f64 > end)
    };
    let strays: Vec<f64> = strays.iter().filter(is_stray).map(|burst| burst.first as f64).collect();
    if !strays.is_empty() && are_pulses(&strays, witness)? {
        pulses.notes.push(format!(
            "Left in the output for having no trigger: {} on channel {}, the first at {:.3} s.",
            counted(strays.len(), "artifact"),
            witness.channel(),
            strays[0] / witness.rate
        ));
    }
    Ok(())
}

fn explain_miss(
    triggers: &[f64],
    onsets: &Onsets,
    stretch: Option<Clock>,
    witness: &Witness,
) -> String {
    let rate = witness.rate;
    let fits = |factor: f64| match stretch {
        Some(clock) => (clock.factor / factor - 1.0).abs() < MOST_DRIFT,
        None if triggers.len() < 2 * LEAST_MET => false,
        None => onsets.offset(&triggers.iter().map(|t| t * factor).collect::<Vec<_>>()).is_some(),
    };
    let milliseconds = "milliseconds; head them time_ms and leave out --trigger-unit";
    let misreadings = [
        (rate, "seconds; give --trigger-unit seconds"),
        (1.0 / rate, "samples; give --trigger-unit samples"),
        (rate / 1e3, milliseconds),
        (1e-3, milliseconds),
    ];
    if let Some((_, fix)) = misreadings.iter().find(|(factor, _)| fits(*factor)) {
        return format!("the triggers miss the artifacts in this unit, but meet them as {fix}");
    }
    let span = |times: &[f64]| {
        let (first, last) = (times[0] / rate, times[times.len() - 1] / rate);
        format!("{} from {first:.3} to {last:.3} s", times.len())
    };
    let how = stretch.map_or("at any constant offset".into(), |clock| {
        format!("because they are {:.3} times as far apart", 1.0 / clock.factor)
    });
    format!(
        "the triggers ({}) do not meet the artifacts on channel {} ({}) {how}; check their unit \
         and --rate, or leave out --triggers to take them from the artifacts",
        span(triggers),
        witness.channel(),
        span(&onsets.times)
    )
}

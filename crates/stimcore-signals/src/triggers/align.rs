//! Whether given triggers are where the artifacts are.

use anyhow::{Result, bail};

use super::{Pulses, Witness, detect, extent, median, shape};

/// The one of `sorted`, which is not empty, that is nearest to `time`.
pub(super) fn nearest(sorted: &[f64], time: f64) -> f64 {
    let after = sorted.partition_point(|&other| other < time);
    let (low, high) = (sorted[after.saturating_sub(1)], sorted[after.min(sorted.len() - 1)]);
    if time - low <= high - time { low } else { high }
}

/// The onsets of the artifacts, and how near a trigger must come to count as theirs.
struct Onsets {
    times: Vec<f64>,
    tolerance: f64,
}

impl Onsets {
    /// How many onsets have one of `triggers`, moved by `offset`, near them.
    fn met(&self, triggers: &[f64], offset: f64) -> usize {
        let miss = |onset: f64| (nearest(triggers, onset - offset) + offset - onset).abs();
        self.times.iter().filter(|&&onset| miss(onset) <= self.tolerance).count()
    }

    /// The constant that takes most triggers to an onset, if it takes half of them there.
    fn offset(&self, triggers: &[f64]) -> Option<f64> {
        let residue = |offset: f64| {
            offset + median(triggers.iter().map(|t| nearest(&self.times, t + offset) - t - offset))
        };
        // In a regular train only the ends tell an offset from one a period longer.
        let ends = |times: &[f64]| -> [Vec<f64>; 2] {
            [times.iter().take(4).copied().collect(), times.iter().rev().take(4).copied().collect()]
        };
        let mut best = (residue(0.0), self.met(triggers, residue(0.0)));
        for (onsets, firsts) in ends(&self.times).iter().zip(&ends(triggers)) {
            for offset in onsets.iter().flat_map(|onset| firsts.iter().map(move |t| onset - t)) {
                let met = self.met(triggers, offset);
                if met > best.1 + best.1 / 2000 {
                    best = (offset, met);
                }
            }
        }
        (2 * best.1 >= triggers.len().min(self.times.len()).max(2)).then(|| residue(best.0))
    }
}

/// Corrects a constant offset, with a note, and refuses triggers that miss the artifacts.
pub(super) fn check(mut pulses: Pulses, witness: &mut Witness) -> Result<Pulses> {
    let (rate, channel) = (witness.rate, witness.channel);
    let times = witness.bursts.iter().map(|burst| burst.first as f64).collect();
    let onsets = Onsets { times, tolerance: 1.5 + 1e-4 * rate };
    let offset = (!onsets.times.is_empty()).then(|| onsets.offset(&pulses.times)).flatten();
    let Some(offset) = offset else {
        if extent::follows_triggers(&pulses, witness)? {
            return Ok(pulses);
        }
        if onsets.times.len() >= 4 {
            bail!("{}", explain_miss(&pulses.times, &onsets, witness));
        }
        pulses.notes.push(format!(
            "Nothing on channel {channel} follows the triggers, so there is no artifact to \
             remove there; check the channel, and the unit and origin of the times."
        ));
        return Ok(pulses);
    };

    // Filters delay an artifact by a few samples, or spread it a little ahead of its pulse.
    if !(-2.0..=2.0 + detect::pause(rate) as f64).contains(&offset) {
        let shift = (offset - 2.0).round();
        pulses.times.iter_mut().for_each(|time| *time += shift);
        pulses.notes.push(format!(
            "The triggers are a constant offset of {:.0} samples ({:.2} ms) {} the artifacts, and \
             were moved to them.",
            offset.abs(),
            1e3 * offset.abs() / rate,
            if offset > 0.0 { "before" } else { "after" }
        ));
        let span = -(detect::pause(rate) as f64)..=witness.source.info().samples as f64;
        let inside = (0..pulses.times.len()).filter(|&n| span.contains(&pulses.times[n]));
        pulses.select(&inside.collect::<Vec<_>>());
    }
    let alone = pulses.stimulators.iter().all(|&stimulator| stimulator == 0);
    if alone && pulses.times.len() >= 16 && pulses.common_phase().is_some() {
        shape::sharpen(&mut pulses, witness)?;
    }
    note_strays(&mut pulses, witness);
    Ok(pulses)
}

/// Tells of full-sized artifacts that no trigger comes near.
fn note_strays(pulses: &mut Pulses, witness: &Witness) {
    let reach = 4.0 + 2.0 * detect::pause(witness.rate) as f64;
    let (met, strays): (Vec<&detect::Burst>, Vec<_>) = witness.bursts.iter().partition(|burst| {
        (nearest(&pulses.times, burst.first as f64) - burst.first as f64).abs() <= reach
    });
    let usual = median(met.iter().map(|burst| burst.energy));
    let strays: Vec<_> = strays.iter().filter(|burst| burst.energy > usual / 4.0).collect();
    if let Some(first) = strays.first() {
        pulses.notes.push(format!(
            "{} artifacts on channel {} have no trigger and stay in the output, the first at {:.3} s.",
            strays.len(),
            witness.channel,
            first.first as f64 / witness.rate
        ));
    }
}

fn explain_miss(triggers: &[f64], onsets: &Onsets, witness: &Witness) -> String {
    let rate = witness.rate;
    let fits = |factor: f64| {
        onsets.offset(&triggers.iter().map(|time| time * factor).collect::<Vec<_>>()).is_some()
    };
    let misreadings = [
        (rate, "seconds; give --trigger-unit seconds"),
        (1.0 / rate, "samples; give --trigger-unit samples"),
        (rate / 1e3, "milliseconds; divide them by 1000 and give --trigger-unit seconds"),
        (1e-3, "milliseconds; divide them by 1000"),
    ];
    if let Some((_, fix)) = misreadings.iter().find(|(factor, _)| fits(*factor)) {
        return format!("the triggers miss the artifacts in this unit, but meet them as {fix}");
    }
    let span = |times: &[f64]| {
        let (first, last) = (times[0] / rate, times[times.len() - 1] / rate);
        format!("{} from {first:.3} to {last:.3} s", times.len())
    };
    format!(
        "the triggers ({}) do not meet the artifacts on channel {} ({}) at any constant offset; \
         check their unit and --rate, or leave out --triggers to take them from the artifacts",
        span(triggers),
        witness.channel,
        span(&onsets.times)
    )
}

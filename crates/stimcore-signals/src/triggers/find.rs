//! The pulses of a recording that has no triggers.

use anyhow::{Result, bail};

use super::matcher::Matcher;
use super::nature::is_clocked;
use super::shape::{ALIKE, Fit};
use super::witness::{JUDGED, Witness};
use super::{Nature, Pulses, by_shape, counted, median, refine};

const LEAST_PULSES: usize = 4;
/// Events under this share of their shape's usual size are judged apart: they may be spikes.
const SMALL: f64 = 0.1;
/// Events that come this soon after a pulse, and rise this many times as slowly, are its response.
const RESPONSE_SECONDS: f64 = 0.1;
const SLOWER: f64 = 1.3;

pub(super) fn find(witness: &mut Witness) -> Result<Pulses> {
    let guesses: Vec<f64> = witness.bursts.iter().map(|burst| burst.centre()).collect();
    let (all, mut shapes): (Vec<usize>, _) = ((0..guesses.len()).collect(), vec![0; guesses.len()]);
    let matcher = Matcher::learn(witness, &guesses, &all, &mut shapes)?;
    let mut fits = matcher.search(witness, &guesses, &shapes)?;
    retry(&matcher, witness, &mut fits, &shapes)?;
    let alike: Vec<usize> = all.into_iter().filter(|&n| fits[n].correlation >= ALIKE).collect();
    let natures = natures(witness, &fits, &shapes, &alike)?;
    let having = |wanted: Nature| {
        alike.iter().zip(&natures).filter(move |(_, nature)| **nature == wanted).map(|(&n, _)| n)
    };
    let kept: Vec<usize> = having(Nature::Stimulation).collect();
    let others = [Nature::Joins, Nature::Discharges, Nature::Spikes, Nature::Activity]
        .map(|nature| (having(nature).count(), nature.name()));
    let channel = witness.channel();
    if kept.len() < LEAST_PULSES {
        let seen = match others.iter().max() {
            Some((count, name)) if *count >= LEAST_PULSES => format!(" (it has {count} {name})"),
            _ => String::new(),
        };
        bail!(
            "no triggers were given, and channel {channel} shows no repeating artifact to take \
             them from{seen}; if there was stimulation, give --triggers, or use asar, which needs \
             none"
        );
    }
    let lead = |group: &Vec<usize>| {
        median(group.iter().map(|&n| fits[n].centre - witness.bursts[n].first as f64)) + 2.0
    };
    let leads: Vec<f64> = by_shape(&shapes, kept.iter().copied()).iter().map(lead).collect();
    let shapes: Vec<usize> = kept.iter().map(|&n| shapes[n]).collect();
    let mut fits: Vec<Fit> = kept.iter().map(|&n| fits[n]).collect();
    refine::lock(&matcher, witness, &mut fits, &shapes)?;
    let times = fits.iter().zip(&shapes).map(|(fit, &shape)| fit.centre - leads[shape]).collect();
    let mut pulses = Pulses { shapes, ..Pulses::at(times) };
    let has_sizes = refine::measure(&mut pulses, &fits, &vec![true; leads.len()]);
    pulses.notes.insert(0, format!(
        "No triggers were given, so {} pulses{} were taken from the artifacts on channel {channel}.",
        kept.len(),
        if has_sizes { " and their sizes" } else { "" },
    ));
    pulses.sort();
    for (count, name) in others.into_iter().filter(|(count, _)| *count > 0) {
        pulses
            .notes
            .push(format!("Left alone for looking like {name}: {}.", counted(count, "event")));
    }
    if alike.len() < guesses.len() {
        let events = counted(guesses.len() - alike.len(), "sharp event");
        pulses.notes.push(format!("Left alone for having another shape: {events}."));
    }
    Ok(pulses)
}

/// Seeks the events that fit badly from their onsets. The middle of a burst misleads where a channel
/// goes blind in it, or something else joins it.
fn retry(
    matcher: &Matcher,
    witness: &mut Witness,
    fits: &mut [Fit],
    shapes: &[usize],
) -> Result<()> {
    let onsets = witness.onsets();
    let (clear, unclear): (Vec<usize>, Vec<usize>) =
        (0..fits.len()).partition(|&n| fits[n].is_clear());
    let delay = |group: &Vec<usize>| median(group.iter().map(|&n| fits[n].centre - onsets[n]));
    let delays: Vec<f64> = by_shape(shapes, clear).iter().map(delay).collect();
    let (guesses, shapes): (Vec<f64>, Vec<usize>) =
        unclear.iter().map(|&n| (onsets[n] + delays[shapes[n]], shapes[n])).unzip();
    for (n, fit) in unclear.into_iter().zip(matcher.search(witness, &guesses, &shapes)?) {
        if fit.is_clear() && fit.correlation > fits[n].correlation {
            fits[n] = fit;
        }
    }
    Ok(())
}

/// The nature of each of `events`.
fn natures(
    witness: &mut Witness,
    fits: &[Fit],
    shapes: &[usize],
    events: &[usize],
) -> Result<Vec<Nature>> {
    let size = |&n: &usize| fits[n].amplitude.abs();
    let groups = by_shape(shapes, events.iter().copied());
    let usual: Vec<f64> = groups.iter().map(|group| median(group.iter().map(size))).collect();
    let series = |n: &usize| 2 * shapes[*n] + usize::from(size(n) < SMALL * usual[shapes[*n]]);
    let series: Vec<usize> = events.iter().map(series).collect();
    let times: Vec<f64> = events.iter().map(|&n| fits[n].centre).collect();
    let transients = witness.transients(&times, &series)?;
    let mut natures: Vec<Nature> =
        transients.iter().map(|own| Nature::of(own, 1.0, witness.rate)).collect();
    let members = by_shape(&series, 0..series.len());
    let rises: Vec<f64> =
        transients.iter().map(|own| median(own.iter().map(|event| event.rise))).collect();
    let mostly = |own: &[usize], test: &dyn Fn(usize) -> bool| {
        2 * own.iter().take(JUDGED).filter(|&&n| test(n)).count() > own.len().min(JUDGED)
    };
    // Shapes or sizes that take turns keep the clock's time only together.
    let together: Vec<f64> = (0..times.len())
        .filter(|&n| natures[series[n]] != Nature::Joins)
        .map(|n| times[n])
        .collect();
    let is_in_step = |n: usize| {
        let place = together.partition_point(|&time| time < times[n]);
        is_clocked(&together[place.saturating_sub(3)..together.len().min(place + 4)])
    };
    let keeps_time = |(own, nature): (&Vec<usize>, &Nature)| {
        let alone: Vec<f64> = own.iter().take(JUDGED).map(|&n| times[n]).collect();
        *nature != Nature::Joins && (is_clocked(&alone) || mostly(own, &is_in_step))
    };
    let clocked: Vec<bool> = members.iter().zip(&natures).map(keeps_time).collect();
    let is_response = |n: usize| {
        let recent =
            (0..n).rev().take_while(|&m| times[n] - times[m] < RESPONSE_SECONDS * witness.rate);
        // An event that takes a pulse's turn in the train comes no sooner than a pulse would.
        let is_extra = n > 0
            && times.get(n + 1).is_some_and(|next| {
                (next + times[n - 1] - 2.0 * times[n]).abs() > 0.2 * (next - times[n - 1])
            });
        is_extra
            && recent.take(4).any(|m| {
                rises[series[n]] > SLOWER * rises[series[m]]
                    && natures[series[m]] == Nature::Stimulation
            })
    };
    let responses: Vec<bool> = members.iter().map(|own| mostly(own, &is_response)).collect();
    // Beside a clock's pulses, whatever keeps no time is the body's, however fast and large.
    let has_clock =
        clocked.iter().zip(&members).any(|(&clocked, own)| clocked && 4 * own.len() > times.len());
    for (n, nature) in
        natures.iter_mut().enumerate().filter(|(_, nature)| **nature != Nature::Joins)
    {
        let is_activity = responses[n] || (has_clock && !clocked[n]);
        if clocked[n] || *nature == Nature::Stimulation {
            *nature = if is_activity { Nature::Activity } else { Nature::Stimulation };
        }
    }
    Ok(series.iter().map(|&series| natures[series]).collect())
}

//! What the artifacts themselves say of their pulses: the exact times, the shapes and the sizes.

use anyhow::Result;

use super::align::{nearest, nearest_index};
use super::matcher::Matcher;
use super::shape::{FOREIGN, Fit};
use super::witness::{self, Witness};
use super::{Pulses, by_shape, common_phase, counted, detect, median, quantile};

/// Fewer pulses than this do not show their shape well enough to correct a trigger.
const LEAST_PULSES: usize = 16;
/// The fit itself may miss by nearly this many samples.
const LEAST_STRAY: f64 = 0.1;
/// Times are changed only for ones that leave less than this share of the misfit.
const BETTER: f64 = 0.5;
/// A channel that has a second difference of this many deviations of its noise shows something.
const SOMETHING: f64 = 5.0;

/// Sorts the pulses into shapes and, where the artifacts are clear, corrects triggers that are
/// rounded or that wander. If no sizes were given, it also finds them, and leaves out triggers that
/// no artifact follows.
pub(super) fn correct(pulses: &mut Pulses, witness: &mut Witness) -> Result<()> {
    let (channel, count) = (witness.channel(), pulses.times.len());
    let (mut guesses, examples) = guesses(pulses, witness);
    if examples.len() < 4 || 4 * examples.len() < count.min(witness.bursts.len()) {
        return Ok(());
    }
    let mut matcher = Matcher::learn(witness, &guesses, &examples, &mut pulses.shapes)?;
    matcher.prefer(&pulses.times, BETTER);
    // Now that the shapes are known, a pulse without a burst of its own is sought where they lie.
    let lag = |group: &Vec<usize>| median(group.iter().map(|&n| guesses[n] - pulses.times[n]));
    let lags: Vec<f64> =
        by_shape(&pulses.shapes, examples.iter().copied()).iter().map(lag).collect();
    for n in (0..count).filter(|n| examples.binary_search(n).is_err()) {
        guesses[n] = pulses.times[n] + lags[pulses.shapes[n]];
    }
    let found = matcher.search(witness, &guesses, &pulses.shapes)?;
    let moved = |&n: &usize| found[n].centre - pulses.times[n];
    let clear = by_shape(&pulses.shapes, examples.iter().copied().filter(|&n| found[n].is_clear()));
    let lags: Vec<f64> = clear.iter().map(|group| median(group.iter().map(moved))).collect();
    let is_known =
        |(clear, seen): (&Vec<usize>, Vec<usize>)| clear.len() >= LEAST_PULSES.max(seen.len() / 2);
    let known: Vec<bool> =
        clear.iter().zip(by_shape(&pulses.shapes, examples)).map(is_known).collect();
    let centres: Vec<f64> = (0..count).map(|n| pulses.times[n] + lags[pulses.shapes[n]]).collect();
    let mut fits = matcher.at(witness, &centres, &pulses.shapes)?;

    let mut worst: f64 = 0.0;
    for (shape, group) in clear.iter().enumerate() {
        let stray = quantile(group.iter().map(|n| (moved(n) - lags[shape]).abs()), 0.95);
        let strays = stray > LEAST_STRAY && misfit(&found, group) < BETTER * misfit(&fits, group);
        // Too few pulses to be timed still tell their polarity.
        if strays || !known[shape] {
            let own = (0..count).filter(|&n| pulses.shapes[n] == shape && found[n].is_clear());
            own.for_each(|n| fits[n] = found[n]);
        }
        worst = worst.max(if strays && known[shape] { stray } else { 0.0 });
    }
    if worst > 0.0 {
        pulses.notes.push(format!(
            "The triggers stray from the artifacts by up to {worst:.2} samples, so their times, \
             with fractions, were taken from the artifacts on channel {channel}."
        ));
    }
    for (n, fit) in found.into_iter().enumerate() {
        pulses.misshapen[n] = fit.is_foreign() && known[pulses.shapes[n]];
    }
    lock(&matcher, witness, &mut fits, &pulses.shapes)?;
    for ((time, fit), &shape) in pulses.times.iter_mut().zip(&fits).zip(&pulses.shapes) {
        *time = if known[shape] { fit.centre - lags[shape] } else { *time };
    }
    if pulses.amplitudes.is_none() {
        leave_out_absent(pulses, &mut fits, &known, witness)?;
    }
    if measure(pulses, &fits, &known) {
        pulses.notes.push(format!(
            "The artifacts differ in size and the triggers have no column named amplitude, so the \
             sizes were taken from channel {channel}."
        ));
    }
    pulses.sort();
    Ok(())
}

/// Roughly the centre of each trigger's artifact, and the triggers that have a burst to themselves.
fn guesses(pulses: &Pulses, witness: &Witness) -> (Vec<f64>, Vec<usize>) {
    let onsets = witness.onsets();
    if onsets.is_empty() {
        return Default::default();
    }
    let reach = (median(pulses.gaps()) / 4.0).min(2.0 + detect::pause(witness.rate) as f64);
    // From the fewer to the more, since most of those may have no partner.
    let lag = match onsets.len() <= pulses.times.len() {
        true => median(onsets.iter().map(|&onset| onset - nearest(&pulses.times, onset))),
        false => median(pulses.times.iter().map(|&time| nearest(&onsets, time) - time)),
    };
    let centre = |n: usize| {
        let (time, next) = (pulses.times[n] + lag, pulses.times.get(n + 1));
        let burst = &witness.bursts[nearest_index(&onsets, time)];
        let is_own = (burst.first as f64 - time).abs() < reach.max(1.5)
            && n.checked_sub(1)
                .is_none_or(|last| pulses.times[n] - pulses.times[last] > 2.0 * reach)
            && next.is_none_or(|next| (burst.last as f64) < next + lag - 1.0);
        is_own.then(|| burst.centre())
    };
    let all = 0..pulses.times.len();
    let usual = median(all.clone().filter_map(|n| Some(centre(n)? - pulses.times[n])));
    let guesses = all.clone().map(|n| centre(n).unwrap_or(pulses.times[n] + usual));
    (guesses.collect(), all.filter(|&n| centre(n).is_some()).collect())
}

/// Leaves out the pulses at which every good channel is quiet. Those that only the panel misses
/// are another shape.
fn leave_out_absent(
    pulses: &mut Pulses,
    fits: &mut Vec<Fit>,
    known: &[bool],
    witness: &mut Witness,
) -> Result<()> {
    let least = |group: &Vec<usize>| {
        let usual = |part: fn(&Fit) -> f64| median(group.iter().map(|&n| part(&fits[n])));
        (6.0 * usual(|fit| fit.uncertainty)).min(0.3 * usual(|fit| fit.amplitude.abs()))
    };
    let clear = by_shape(&pulses.shapes, (0..fits.len()).filter(|&n| fits[n].is_clear()));
    let least: Vec<f64> = clear.iter().map(least).collect();
    let is_faint = |&n: &usize| {
        let (fit, shape) = (&fits[n], pulses.shapes[n]);
        known[shape] && fit.is_whole() && !fit.is_foreign() && fit.amplitude.abs() <= least[shape]
    };
    let faint: Vec<usize> = (0..fits.len()).filter(is_faint).collect();
    let length = 8 + 2 * detect::pause(witness.rate);
    let span = |&n: &usize| pulses.times[n] as i64 - 2..pulses.times[n] as i64 - 2 + length as i64;
    let on_panel = |channel: usize| witness.panel.iter().any(|member| member.channel == channel);
    let (mut is_absent, mut elsewhere) = (vec![false; fits.len()], Vec::new());
    witness::windows(witness.source, &witness.all, faint.iter().map(span), |index, window| {
        let (mut good, mut shown) = (0, Vec::new());
        for (member, wave) in witness.all.iter().zip(window.chunks(length)) {
            let mut bends = wave.windows(3).map(|x| (x[0] - 2.0 * x[1] + x[2]).abs());
            good += usize::from(bends.clone().any(|bend| !bend.is_nan()));
            shown.extend(
                bends.any(|bend| bend > SOMETHING * 6_f64.sqrt()).then_some(member.channel),
            );
        }
        is_absent[faint[index]] = good > 0 && shown.is_empty();
        elsewhere.extend(
            (!shown.is_empty() && !shown.into_iter().any(on_panel)).then_some(faint[index]),
        );
    })?;
    for n in elsewhere {
        pulses.shapes[n] = known.len();
    }
    let present: Vec<usize> = (0..fits.len()).filter(|&n| !is_absent[n]).collect();
    if present.len() < fits.len() {
        pulses.notes.push(format!(
            "Left out for having no artifact on channel {}{}: {}.",
            witness.channel(),
            if witness.all.len() > 1 { " or any other good one" } else { "" },
            counted(fits.len() - present.len(), "trigger")
        ));
        pulses.select(&present);
        *fits = present.iter().map(|&n| fits[n]).collect();
    }
    Ok(())
}

/// Gives the pulses their polarities and, if they have none, their sizes within each shape that is
/// `known`. Says whether it gave sizes.
pub(super) fn measure(pulses: &mut Pulses, fits: &[Fit], known: &[bool]) -> bool {
    let given = pulses.amplitudes.take();
    let mut amplitudes = given.clone().unwrap_or_else(|| vec![1.0; fits.len()]);
    let (mut has_sizes, mut inverted) = (false, 0);
    for (group, &known) in by_shape(&pulses.shapes, 0..fits.len()).iter().zip(known) {
        let own: Vec<&Fit> = group.iter().map(|&n| &fits[n]).collect();
        if let Some(sizes) = sizes(&own).filter(|_| known && given.is_none()) {
            group.iter().zip(sizes).for_each(|(&n, size)| amplitudes[n] = size);
            has_sizes = true;
        }
        let is_sure = |n: &&usize| fits[**n].correlation > 0.9 && fits[**n].is_whole();
        let is_opposed = |n: &&usize| fits[**n].amplitude * amplitudes[**n] < 0.0;
        let (opposed, agreeing): (Vec<&usize>, Vec<_>) =
            group.iter().filter(is_sure).partition(is_opposed);
        for &n in if opposed.len() <= agreeing.len() { opposed } else { agreeing } {
            amplitudes[n] = -amplitudes[n];
            inverted += 1;
        }
        if known {
            outliers(group, fits, &amplitudes).for_each(|n| pulses.misshapen[n] = true);
        }
    }
    if inverted > 0 {
        let inverted = counted(inverted, "pulse");
        pulses.notes.push(format!("Taken as inverted, because their artifacts are: {inverted}."));
    }
    pulses.amplitudes = (given.is_some() || has_sizes || inverted > 0).then_some(amplitudes);
    has_sizes
}

/// The few of a shape's pulses that it would leave much of, at the amplitudes that they are given.
fn outliers(group: &[usize], fits: &[Fit], amplitudes: &[f64]) -> impl Iterator<Item = usize> {
    let whole =
        move || group.iter().copied().filter(move |&n| fits[n].is_whole() && amplitudes[n] != 0.0);
    let gain = median(whole().map(|n| fits[n].amplitude / amplitudes[n]));
    let left = move |n: usize| (fits[n].amplitude - gain * amplitudes[n]).hypot(fits[n].misfit);
    let least = FOREIGN.max(4.0 * quantile(whole().map(left), 0.9));
    whole().filter(move |&n| left(n) > least.max(0.2 * (gain * amplitudes[n]).abs()))
}

/// The share of an artifact that `fits` usually leave, among these pulses.
fn misfit(fits: &[Fit], among: &[usize]) -> f64 {
    quantile(among.iter().map(|&n| 1.0 - fits[n].correlation), 0.75)
}

/// Puts the pulses of each shape at one phase of the sample clock, if that fits them about as well.
pub(super) fn lock(
    matcher: &Matcher,
    witness: &mut Witness,
    fits: &mut [Fit],
    shapes: &[usize],
) -> Result<()> {
    let mut centres: Vec<f64> = fits.iter().map(|fit| fit.centre).collect();
    let mut groups = by_shape(shapes, 0..fits.len());
    groups.retain(|group| {
        let own: Vec<f64> = group.iter().map(|&n| centres[n]).collect();
        let Some(phase) = common_phase(&own, 0.2) else { return false };
        group.iter().for_each(|&n| centres[n] = (centres[n] - phase).round() + phase);
        group.iter().any(|&n| (centres[n] - fits[n].centre).abs() > 1e-6)
    });
    if groups.is_empty() {
        return Ok(());
    }
    let snapped = matcher.at(witness, &centres, shapes)?;
    for group in groups {
        let clear: Vec<usize> = group.iter().copied().filter(|&n| fits[n].is_clear()).collect();
        if !clear.is_empty() && BETTER * misfit(&snapped, &clear) <= misfit(fits, &clear) {
            group.iter().for_each(|&n| fits[n] = snapped[n]);
        }
    }
    Ok(())
}

/// The sizes over the usual one, if they differ by more than 5% and by more than noise would make
/// them. A pulse that cannot be measured is taken to be like the one before it.
fn sizes(fits: &[&Fit]) -> Option<Vec<f64>> {
    let whole = || fits.iter().filter(|fit| fit.is_whole() && !fit.is_foreign());
    let size = |share: f64| quantile(whole().map(|fit| fit.amplitude.abs()), share);
    // A spike under a pulse changes its amplitude too, so the few at the ends must stand out more.
    let differ = [(0.1, 0.5), (0.02, 0.98)].into_iter().any(|(share, rank)| {
        let noise = quantile(whole().map(|fit| fit.uncertainty), rank);
        size(1.0 - share) - size(share) > (0.05 * size(share)).max(8.0 * noise)
    });
    let (mut last, usual) = (whole().next()?.amplitude, size(0.9));
    let size = |fit: &&Fit| {
        last = if fit.is_cut || fit.is_foreign() { last } else { fit.amplitude };
        last.abs() / usual
    };
    differ.then(|| fits.iter().map(size).collect())
}

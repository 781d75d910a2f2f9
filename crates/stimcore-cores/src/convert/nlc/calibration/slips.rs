//! Finds where a recording of a sine lost or repeated samples, which makes its phase jump.

use std::f64::consts::{PI, TAU};

use super::screen::{median, robust_deviation};
use super::sine::{Stretch, Tone};

/// A smaller jump, in samples, is the source's own wander.
const LEAST_SLIP: f64 = 0.25;
/// A jump must be this many standard deviations of its estimate.
const SIGMAS: f64 = 6.0;
const LEAST_WINDOW: usize = 32;

/// To within half a turn of zero.
fn wrap(radians: f64) -> f64 {
    (radians + PI).rem_euclid(TAU) - PI
}

/// The samples that show a phase: a cycle of the sine, or of its beat with half the rate.
fn window(tone: &Tone) -> usize {
    let cycles = tone.cycles_per_sample();
    ((1.0 / cycles.min(0.5 - cycles).abs()).round() as usize).max(LEAST_WINDOW)
}

/// Starts a stretch wherever the phase over the cycle after differs from that over the one before.
/// `tone` has one stretch so far.
pub(super) fn split(wave: &[f64], tone: &mut Tone) {
    let (count, window) = (wave.len(), window(tone));
    if count <= window {
        return;
    }
    // Running sums, for the error's parts in quadrature and in phase over any range.
    let mut sums = vec![[0.0; 4]];
    for (n, error) in tone.errors(wave).into_iter().enumerate() {
        let (sin, cos) = tone.phase(n).sin_cos();
        let terms = if error.is_finite() {
            [-error * sin, sin * sin, error * cos, cos * cos]
        } else {
            [0.0; 4]
        };
        sums.push(std::array::from_fn(|k| sums[n][k] + terms[k]));
    }
    let fundamental = tone.amplitudes[1];
    let lead = |from: usize, to: usize| {
        let [q, qq, p, pp]: [f64; 4] = std::array::from_fn(|k| sums[to][k] - sums[from][k]);
        (q / qq / fundamental).atan2(1.0 + p / pp / fundamental)
    };
    let jump =
        |at: usize| wrap(lead(at, count.min(at + window)) - lead(at.saturating_sub(window), at));
    let mut jumps: Vec<_> = (window / 2..count - window / 2).map(|at| (at, jump(at))).collect();
    jumps.retain(|(_, jump)| jump.is_finite());
    // An error in the frequency makes the same jump everywhere.
    let drift = median(jumps.iter().map(|(_, jump)| *jump).collect());
    jumps.retain(|(_, jump)| (jump - drift).abs() > LEAST_SLIP * tone.radians_per_sample);
    jumps.sort_by(|a, b| (b.1 - drift).abs().total_cmp(&(a.1 - drift).abs()));

    let mut starts = std::collections::BTreeSet::from([0]);
    for (at, _) in jumps {
        if starts.range(at.saturating_sub(window).max(1)..at + window).next().is_none() {
            starts.insert(at);
        }
    }
    if starts.len() > 1 {
        let ends = starts.iter().copied().skip(1).chain([count]);
        let (phase, per_sample) = (tone.stretches[0].phase, drift / window as f64);
        let stretch = |(&start, end): (&usize, usize)| {
            let (centre, half) = ((start + end) / 2, window.min(end - start) / 2);
            let lead = Some(lead(centre - half, centre + half)).filter(|lead| lead.is_finite());
            let drifted = per_sample * (centre as f64 - tone.middle);
            Stretch { start, phase: phase + lead.unwrap_or(0.0) - drifted }
        };
        tone.stretches = starts.iter().zip(ends).map(stretch).collect();
        tone.radians_per_sample += per_sample;
    }
}

/// Moves each stretch's start to where it fits best, and joins stretches with no real jump between.
pub(super) fn settle(wave: &[f64], tone: &mut Tone) {
    let (window, noise) = (window(tone), robust_deviation(&tone.errors(wave)));
    let mut kept = vec![tone.stretches[0]];
    for (index, &stretch) in tone.stretches.iter().enumerate().skip(1) {
        let before = kept[kept.len() - 1];
        let end = tone.stretches.get(index + 1).map_or(wave.len(), |next| next.start);
        let (from, to) = (
            stretch.start.saturating_sub(window).max(before.start + 1),
            end.min(stretch.start + window),
        );
        let (mut cost, mut best) = (0.0, (f64::INFINITY, stretch.start));
        for (n, value) in wave.iter().enumerate().take(to).skip(from) {
            best = if cost < best.0 { (cost, n) } else { best };
            let miss = |stretch| (value - tone.value(tone.phase_in(stretch, n))).abs();
            cost += if value.is_finite() { miss(&before) - miss(&stretch) } else { 0.0 };
        }
        let shortest = (best.1.abs_diff(before.start)).min(end - best.1) as f64;
        let doubt = SIGMAS * 2.0 * noise / tone.amplitudes[1].abs() / shortest.sqrt();
        if wrap(stretch.phase - before.phase).abs()
            > doubt.max(LEAST_SLIP * tone.radians_per_sample)
        {
            kept.push(Stretch { start: best.1, ..stretch });
        }
    }
    tone.stretches = kept;
}

/// For each jump, the first sample after it and the samples that were lost there, give or take
/// whole cycles. Repeated samples count as negative.
pub(super) fn slips(tone: &Tone) -> Vec<(usize, f64)> {
    let slip = |pair: &[Stretch]| {
        (pair[1].start, wrap(pair[1].phase - pair[0].phase) / tone.radians_per_sample)
    };
    tone.stretches.windows(2).map(slip).collect()
}

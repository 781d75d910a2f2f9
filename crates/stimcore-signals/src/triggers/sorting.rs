//! Sorting artifacts by shape: by their course in time, and by their pattern across channels.
//!
//! The features are correlations, which change with neither the size, the sign nor the phase of a
//! pulse. Shapes are the groups that lie apart, so one that only drifts stays one.

use anyhow::Result;

use super::witness::Witness;
use super::{median, quantile};

const MOST_SHAPES: usize = 16;
const MOST_EXAMPLES: usize = 1000;
/// Fewer pulses than this could not teach a table.
const LEAST_MEMBERS: usize = 4;
/// Features nearer than this are of one shape. It is about 6% of the artifact.
const RADIUS: f64 = 0.05;
/// The examples of each shape that the other pulses are compared with.
const LANDMARKS: usize = 16;
/// The steps of delay at which a wave is compared with itself.
const DELAYS: usize = 6;
/// A clear example has slopes of this many times the noise.
const CLEAR: f64 = 7.0;

struct Features {
    length: usize,
    /// Each channel's weight, which lets a weak one count as much as a strong one.
    weights: Vec<f64>,
}

pub(super) fn energy(wave: &[f64]) -> f64 {
    wave.iter().filter(|x| !x.is_nan()).map(|x| x * x).sum()
}

impl Features {
    /// Those of a blind channel are NaN.
    fn of(&self, slopes: &[f64]) -> Vec<f64> {
        let step = (self.length / 2).div_ceil(DELAYS);
        // Smoothing takes off the band in which aliasing depends on the phase.
        let smooth = |wave: &[f64]| -> Vec<f64> {
            let is_blind = wave.iter().all(|x| x.is_nan());
            let known = |x: &&f64| is_blind || !x.is_nan();
            let sum = |n: usize| {
                wave[n.saturating_sub(step)..wave.len().min(n + 1)].iter().filter(known).sum()
            };
            (0..wave.len() + step).map(sum).collect()
        };
        let weighted = |(wave, weight): (&[f64], &f64)| -> Vec<f64> {
            smooth(&smooth(wave)).iter().map(|x| x * weight).collect()
        };
        let waves: Vec<_> = slopes.chunks(self.length).zip(&self.weights).map(weighted).collect();
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let mut features = Vec::new();
        for (index, wave) in waves.iter().enumerate() {
            features.extend((0..=DELAYS).map(|delay| dot(wave, &wave[delay * step..])));
            features.extend(waves[..index].iter().map(|other| dot(wave, other)));
        }
        features
    }
}

/// The distance between two sets of features, each scaled to unit length, where both are known.
fn distance(a: &[f64], b: &[f64]) -> f64 {
    let (mut both, mut own, mut other) = (0.0, 1e-300, 1e-300);
    for (a, b) in a.iter().zip(b).filter(|(a, b)| !(*a + *b).is_nan()) {
        (both, own, other) = (both + a * b, own + a * a, other + b * b);
    }
    (2.0 - 2.0 * both / own.sqrt() / other.sqrt()).max(0.0).sqrt()
}

/// The groups of points that chains of near neighbours join, the largest first.
fn groups(points: &[Vec<f64>]) -> Vec<Vec<usize>> {
    let spacing = |point: &Vec<f64>| {
        let share = (LEAST_MEMBERS as f64 - 0.5) / (points.len() - 1) as f64;
        quantile(points.iter().map(|other| distance(point, other)), share)
    };
    let stride = points.len().div_ceil(100);
    let radius = RADIUS.max(3.0 * median(points.iter().step_by(stride).map(spacing)));
    let (mut left, mut groups): (Vec<usize>, Vec<Vec<usize>>) =
        ((0..points.len()).collect(), vec![]);
    while let Some(seed) = left.pop() {
        let (mut group, mut next) = (vec![seed], 0);
        while let Some(&member) = group.get(next) {
            let is_near = |other: &mut usize| distance(&points[member], &points[*other]) < radius;
            group.extend(left.extract_if(.., is_near));
            next += 1;
        }
        groups.push(group);
    }
    groups.retain(|group| group.len() >= LEAST_MEMBERS);
    groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
    groups.truncate(MOST_SHAPES);
    groups
}

/// The shape of the artifact that is centred at each of `times`, from 0. `examples` are those
/// among the times that surely have one.
pub(super) fn sort(
    witness: &mut Witness,
    half: usize,
    times: &[f64],
    examples: &[usize],
) -> Result<Vec<usize>> {
    let chosen = super::spread(examples, MOST_EXAMPLES);
    let chosen: Vec<f64> = chosen.iter().map(|&n| times[n]).collect();
    let (length, mut windows) = (2 * half + 1, Vec::new());
    let least = CLEAR * CLEAR * length as f64;
    witness.slopes(half, &chosen, |_, slopes| {
        // An example with a blind channel, or with a neighbour in its window, is left out.
        let is_whole = |wave: &[f64]| 4 * wave.iter().filter(|x| x.is_nan()).count() < length;
        if slopes.chunks(length).any(|wave| energy(wave) > least)
            && slopes.chunks(length).all(is_whole)
        {
            windows.push(slopes.to_vec());
        }
    })?;
    let mut shapes = vec![0; times.len()];
    if windows.len() < 2 * LEAST_MEMBERS {
        return Ok(shapes);
    }
    let weight = |member: usize| {
        let energies = windows.iter().map(|window| energy(&window[member * length..][..length]));
        quantile(energies, 0.9).max(4.0 * least).sqrt().recip()
    };
    let features = Features { length, weights: (0..witness.panel.len()).map(weight).collect() };
    let points: Vec<Vec<f64>> = windows.iter().map(|window| features.of(window)).collect();
    let groups = groups(&points);
    if groups.len() < 2 {
        return Ok(shapes);
    }
    let mut landmarks = Vec::new();
    for (shape, group) in groups.iter().enumerate() {
        landmarks.extend(super::spread(group, LANDMARKS).iter().map(|&n| (shape, &points[n])));
    }
    witness.slopes(half, times, |index, slopes| {
        let point = features.of(slopes);
        let distances = landmarks.iter().map(|(shape, other)| (distance(&point, other), *shape));
        shapes[index] = distances.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |near| near.1);
    })?;
    Ok(shapes)
}

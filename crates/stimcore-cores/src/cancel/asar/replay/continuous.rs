//! The signs of stimulation that does not come as separate pulses.

use std::f64::consts::{PI, TAU};

use stimcore_signals::numbers::{self, variance};
use stimcore_signals::spectrum::welch;

/// A line stands this many times over the bins this far to each side.
const LINE: f64 = 100.0;
const BESIDE: usize = 4;
/// The share of the power, without hum, that lines must have. Interference has less.
const LINES_SHARE: f64 = 0.3;
/// Of an ordinary bend, less than this share is left when a copy of it is taken off.
const COPY_LEAVES: f64 = 0.3;
/// What two electrodes share of the brain is slower than this, and nearer in size than this factor.
const FASTEST_SHARED_HZ: f64 = 50.0;
const UNEQUAL: f64 = 3.0;
/// Slow noise shows only in bends this long. So does a seizure, and the sizes must differ more.
const COARSE_SECONDS: f64 = 5e-3;
const VERY_UNEQUAL: f64 = 8.0;
/// The samples from which a quantile is taken.
const PROBES: usize = 2048;

pub fn steps(wave: &[f64]) -> Vec<f64> {
    wave.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

/// Indices below `count`, at uneven distances so that no pulse train keeps in step.
fn probes(count: usize) -> impl Iterator<Item = usize> {
    let golden = move |k: usize| ((k as f64 * 0.618_033_988_75).fract() * count as f64) as usize;
    (0..count.min(PROBES)).map(move |k| if count <= PROBES { k } else { golden(k) })
}

/// About the value that `share` of `values` lie below; 0 if there are none.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    numbers::quantile(probes(values.len()).map(|n| values[n]), share)
}

/// Spectral lines that make up much of a signal.
#[derive(Clone, Copy, PartialEq)]
pub enum Lines {
    Hum,
    Stimulation,
}

/// The lines in `wave` or in its steps.
pub fn lines(wave: &[f64], rate: f64) -> Option<Lines> {
    if wave.len() < 256 {
        return None;
    }
    let spectrum = welch(wave, rate, 1 << (wave.len() / 3).ilog2());
    let density = &spectrum.density;
    let stands_out = |&k: &usize| {
        let beside = [k.checked_sub(BESIDE), Some(k + BESIDE)].map(|k| density.get(k?).copied());
        density[k] > LINE * beside.into_iter().flatten().fold(0.0, f64::max)
    };
    let lines: Vec<usize> = (BESIDE..density.len()).filter(stands_out).collect();
    let hz = |k: usize| k as f64 * spectrum.bin_hz;
    let near = |a: f64, b: f64| (a - b).abs() < 2.0 * spectrum.bin_hz + 0.003 * b;
    let is_hum = |k: usize| {
        [50.0, 60.0].into_iter().any(|mains| {
            near(hz(k), (hz(k) / mains).round().max(1.0) * mains)
                && lines.iter().any(|&k| near(hz(k), mains))
        })
    };
    let mut kinds = vec![None; density.len()];
    for &k in &lines {
        let kind = if is_hum(k) { Lines::Hum } else { Lines::Stimulation };
        kinds[k - 2..density.len().min(k + 3)].fill(Some(kind));
    }
    let power = |kind, differences: i32| -> f64 {
        let weight = |k: usize| (PI * hz(k) / rate).sin().powi(2 * differences);
        (0..density.len()).filter(|&k| kinds[k] == kind).map(|k| weight(k) * density[k]).sum()
    };
    let is_much = |kind, differences| {
        let own = power(Some(kind), differences);
        own > LINES_SHARE * (own + power(None, differences))
    };
    [Lines::Stimulation, Lines::Hum]
        .into_iter()
        .find(|&kind| (0..2).any(|order| is_much(kind, order)))
}

/// Whether `other` holds a copy of even the ordinary wiggles of `wave`, and these are not the brain's.
pub fn is_noise_stimulation(wave: &[f64], other: &[f64], rate: f64) -> bool {
    let is_fast =
        || rate / TAU * (variance(&steps(wave)) / variance(wave)).sqrt() > FASTEST_SHARED_HZ;
    let coarse = ((COARSE_SECONDS * rate) as usize).max(1);
    copy_ratio(wave, other, 1).is_some_and(|ratio| ratio > UNEQUAL || is_fast())
        || copy_ratio(wave, other, coarse).is_some_and(|ratio| ratio > VERY_UNEQUAL)
}

/// How many times larger the larger is, if their bends over `span` samples are copies.
fn copy_ratio(wave: &[f64], other: &[f64], span: usize) -> Option<f64> {
    let points: Vec<usize> = probes(wave.len().saturating_sub(2 * span + 2)).collect();
    let bends = |wave: &[f64], lag: usize| -> Vec<f64> {
        let bend = |n: usize| wave[n + 2 * span] - 2.0 * wave[n + span] + wave[n];
        points.iter().map(|&n| bend(n + lag)).collect()
    };
    // The two paths may differ by a sample's delay, which a fit to three neighbours takes up.
    let (own, theirs) = (bends(wave, 1), [1, 0, 2].map(|lag| bends(other, lag)));
    let size = |values: &[f64]| quantile(&values.iter().map(|v| v.abs()).collect::<Vec<_>>(), 0.5);
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut left = own.clone();
    for bends in theirs.iter().cycle().take(12) {
        let gain = dot(&left, bends) / dot(bends, bends).max(f64::MIN_POSITIVE);
        left.iter_mut().zip(bends).for_each(|(left, bend)| *left -= gain * bend);
    }
    let ratio = size(&own) / size(&theirs[0]);
    (size(&left) < COPY_LEAVES * size(&own)).then(|| ratio.max(1.0 / ratio))
}

//! The signs of stimulation that does not come as separate pulses.

use std::f64::consts::{PI, TAU};

use stimcore_signals::numbers::variance;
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
    let mut picked: Vec<f64> = probes(values.len()).map(|n| values[n]).collect();
    let Some(last) = picked.len().checked_sub(1) else { return 0.0 };
    *picked.select_nth_unstable_by((last as f64 * share).round() as usize, f64::total_cmp).1
}

/// Whether lines that are not the mains' make up much of `wave`, or of its steps.
pub fn has_lines(wave: &[f64], rate: f64) -> bool {
    if wave.len() < 256 {
        return false;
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
    // For each bin, whether it is a line's that is not hum, or `None` if it is hum's.
    let mut is_line = vec![Some(false); density.len()];
    for &k in &lines {
        is_line[k - 2..density.len().min(k + 3)].fill((!is_hum(k)).then_some(true));
    }
    let of_steps = |k: usize| (PI * hz(k) / rate).sin().powi(2);
    [&|_| 1.0, &of_steps as &dyn Fn(usize) -> f64].into_iter().any(|weight| {
        let power = |wanted| -> f64 {
            (0..density.len())
                .filter(|&k| is_line[k] == Some(wanted))
                .map(|k| weight(k) * density[k])
                .sum()
        };
        power(true) > LINES_SHARE * (power(true) + power(false))
    })
}

/// Whether `other` holds a copy of even the finest wiggles of `wave`, and these are not the brain's.
pub fn is_noise_stimulation(wave: &[f64], other: &[f64], rate: f64) -> bool {
    let bend = |wave: &[f64], n: usize| wave[n + 2] - 2.0 * wave[n + 1] + wave[n];
    // The two paths may differ by a sample's delay, which a fit to three neighbours takes up.
    let points: Vec<usize> = probes(wave.len().saturating_sub(4)).collect();
    let own: Vec<f64> = points.iter().map(|&n| bend(wave, n + 1)).collect();
    let theirs =
        [1, 0, 2].map(|lag| points.iter().map(|&n| bend(other, n + lag)).collect::<Vec<_>>());
    let size = |values: &[f64]| quantile(&values.iter().map(|v| v.abs()).collect::<Vec<_>>(), 0.5);
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut left = own.clone();
    for bends in theirs.iter().cycle().take(12) {
        let gain = dot(&left, bends) / dot(bends, bends).max(f64::MIN_POSITIVE);
        left.iter_mut().zip(bends).for_each(|(left, bend)| *left -= gain * bend);
    }
    if size(&left) >= COPY_LEAVES * size(&own) {
        return false;
    }
    let mean_hz = rate / TAU * (variance(&steps(wave)) / variance(wave)).sqrt();
    mean_hz > FASTEST_SHARED_HZ
        || !(1.0 / UNEQUAL..UNEQUAL).contains(&(size(&own) / size(&theirs[0])))
}

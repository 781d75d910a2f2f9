//! The signs of stimulation in a stretch that has no quiet start.

use stimcore_signals::spectrum::{Spectrum, welch};

use crate::replay::survey::STEEP;

/// Whether `wave` holds pulses or spectral lines, which a neural signal with hum does not.
pub fn looks_stimulated(wave: &[f64], rate: f64) -> bool {
    let slopes: Vec<f64> = wave.windows(2).map(|pair| pair[1] - pair[0]).collect();
    if slopes.len() < 64 {
        return false;
    }
    let mut sizes: Vec<f64> = slopes.iter().map(|slope| slope.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    // Of a normal distribution, the 99th percentile of the size is 3.8 times the median.
    let has_pulses = sizes[sizes.len() * 99 / 100] > STEEP * sizes[sizes.len() / 2].max(1.0);
    has_pulses || has_line_beside_mains(&welch(wave, rate, (slopes.len() / 4).min(8192)))
}

fn has_line_beside_mains(spectrum: &Spectrum) -> bool {
    let stands_out = |bins: &[f64]| bins[4] > 100.0 * bins[0].max(bins[8]);
    let windows = spectrum.density.windows(9).zip(spectrum.bins().skip(4));
    let lines: Vec<f64> =
        windows.filter(|(bins, _)| stands_out(bins)).map(|(_, bin)| bin.0).collect();
    let near = |a: f64, b: f64| (a - b).abs() < 2.0 * spectrum.bin_hz + 0.003 * b;
    let is_hum = |mains: f64| {
        lines.iter().any(|&hz| near(hz, mains))
            && lines.iter().all(|&hz| near(hz, (hz / mains).round() * mains))
    };
    !lines.is_empty() && !is_hum(50.0) && !is_hum(60.0)
}

//! Whole signals in memory: a change of rate, and the phase of a rhythm in hindsight.

use std::f64::consts::{PI, TAU};

use crate::biquad::Biquad;
use crate::spectrum::Complex64;

/// Zero crossings on each side of the interpolating kernel.
const REACH: f64 = 12.0;
/// The kernel's table has this many points from one zero crossing to the next.
const POINTS: f64 = 512.0;

/// `wave` at `ratio` times its rate, without delay. Its ends are taken to stand for ever.
pub fn resample(wave: &[f64], ratio: f64) -> Vec<f64> {
    let windowed_sinc = |point: usize| {
        let (x, angle) = (PI * point as f64 / POINTS, PI * point as f64 / POINTS / REACH);
        let blackman = 0.42 + 0.5 * angle.cos() + 0.08 * (2.0 * angle).cos();
        if point == 0 { 1.0 } else { blackman * x.sin() / x }
    };
    let kernel: Vec<f64> = (0..=(REACH * POINTS) as usize + 1).map(windowed_sinc).collect();
    let band = ratio.min(1.0);
    let at = |n: usize| {
        let (centre, mut sum, mut weights) = (n as f64 / ratio, 0.0, 0.0);
        for k in (centre - REACH / band).ceil() as i64..=(centre + REACH / band).floor() as i64 {
            let place = (k as f64 - centre).abs() * band * POINTS;
            let (below, above) = (kernel[place as usize], kernel[place as usize + 1]);
            let weight = below + place.fract() * (above - below);
            sum += weight * wave[k.clamp(0, wave.len() as i64 - 1) as usize];
            weights += weight;
        }
        sum / weights
    };
    (0..(wave.len() as f64 * ratio) as usize).map(at).collect()
}

/// The analytic signal of `wave` within a band, by a second-order Butterworth filter that is run
/// forwards and backwards. Its real part is the rhythm, and its angle is 0 at a peak.
pub fn rhythm(wave: &[f64], [low_hz, high_hz]: [f64; 2], rate: f64) -> Vec<Complex64> {
    let carrier = |n: usize| Complex64::cis(TAU * (low_hz + high_hz) / 2.0 * n as f64 / rate);
    let filter = Biquad::low_pass((high_hz - low_hz) / 2.0, rate);
    // Silence at each end, or the filter would start from a value that it is there to remove.
    let smoothed = |part: fn(Complex64) -> f64| {
        let mixed = wave.iter().enumerate().map(|(n, value)| 2.0 * value * part(carrier(n).conj()));
        filter.zero_phase(&[0.0].into_iter().chain(mixed).chain([0.0]).collect::<Vec<_>>())
    };
    let (real, imaginary) = (smoothed(|z| z.re), smoothed(|z| z.im));
    (0..wave.len()).map(|n| Complex64::new(real[n + 1], imaginary[n + 1]) * carrier(n)).collect()
}

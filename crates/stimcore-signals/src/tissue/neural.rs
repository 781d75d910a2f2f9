//! Field potentials, action potentials and amplifier noise.

use std::f64::consts::FRAC_1_SQRT_2;

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::Scene;
use crate::biquad::Biquad;

const SPIKE_SECONDS: f64 = 3e-3;

pub(super) fn channels(scene: &Scene, samples: usize, random: &mut ChaCha8Rng) -> Vec<Vec<f64>> {
    let common = field(scene.rate, samples, random);
    let channel = |_| {
        let mut wave = field(scene.rate, samples, random);
        for (value, common) in wave.iter_mut().zip(&common) {
            let noise: f64 = random.sample(StandardNormal);
            *value = scene.field_rms * FRAC_1_SQRT_2 * (*value + common) + scene.noise_rms * noise;
        }
        if scene.spikes_hz > 0.0 {
            add_spikes(scene, &mut wave, random);
        }
        wave
    };
    (0..scene.channels).map(channel).collect()
}

/// Noise of unit power: flat from 1 to 8 Hz, falling from there, with a beta rhythm at 20 Hz,
/// and little above 300 Hz.
fn field(rate: f64, samples: usize, random: &mut ChaCha8Rng) -> Vec<f64> {
    let warm_up = rate as usize;
    let mut wave: Vec<f64> =
        (0..warm_up + samples).map(|_| random.sample(StandardNormal)).collect();
    Biquad::new([0.0, 8.0, 0.0], [1.0, 9.0, 8.0], 1.0, rate).apply(&mut wave);
    Biquad::new([1.0, 0.35, 1.0], [1.0, 0.14, 1.0], 20.0, rate).apply(&mut wave);
    Biquad::low_pass(300.0, rate).apply(&mut wave);
    let wave = &wave[warm_up..];
    let rms = (wave.iter().map(|x| x * x).sum::<f64>() / samples as f64).sqrt();
    wave.iter().map(|x| x / rms).collect()
}

/// A sharp trough of 120 µV, then a slower rebound.
fn add_spikes(scene: &Scene, wave: &mut [f64], random: &mut ChaCha8Rng) {
    let bump = |ms: f64, centre: f64, width: f64| (-((ms - centre) / width).powi(2)).exp();
    let shape: Vec<f64> = (0..(SPIKE_SECONDS * scene.rate) as usize)
        .map(|n| 1e3 * n as f64 / scene.rate)
        .map(|ms| 40.0 * bump(ms, 1.45, 0.3) - 120.0 * bump(ms, 1.0, 0.15))
        .collect();
    for start in 0..wave.len() {
        if random.gen_bool((scene.spikes_hz / scene.rate).min(1.0)) {
            wave[start..].iter_mut().zip(&shape).for_each(|(value, spike)| *value += spike);
        }
    }
}

//! The tissue model.

use std::f64::consts::TAU;

use stimcore_signals::metrics::correlation;
use stimcore_signals::spectrum::welch;
use stimcore_signals::tissue::{Amplifier, CouplingChange, Current, Pattern, Randles, Scene};

use super::*;

const CELL: Randles = Randles { series_ohms: 1e3, transfer_ohms: 4e3, double_layer_farads: 1e-6 };

fn short(pattern: Pattern) -> Scene {
    Scene { seconds: 1.5, quiet_seconds: 0.5, pattern, ..Scene::default() }
}

fn span(wave: &[f64]) -> f64 {
    wave.iter().fold(f64::MIN, |a, &b| a.max(b)) - wave.iter().fold(f64::MAX, |a, &b| a.min(b))
}

#[test]
fn a_step_of_current_charges_the_double_layer_as_the_circuit_says() {
    let amplifier = Amplifier { rate: 1e3, order: 0, lag_seconds: 1e-9 };
    let volts = CELL.voltage(&Current::from_steps(vec![(1.3e-3, 1e-3)]), &amplifier, 20);
    assert_eq!(volts[..2], [0.0, 0.0]);
    for (ms, volts) in volts.iter().enumerate().skip(2) {
        assert_near(*volts, 1.0 + 4.0 * (1.0 - (-(ms as f64 - 1.3) / 4.0).exp()), 1e-5);
    }
}

#[test]
fn the_antialias_filter_is_a_butterworth() {
    let resistor = Randles { transfer_ohms: 1e-3, ..CELL };
    for (order, hz) in [(8, 100.0), (8, 300.0), (8, 400.0), (3, 450.0)] {
        let levels: Vec<_> =
            (0..20_000).map(|n| 1e-3 * (TAU * hz * f64::from(n) / 1e5).sin()).collect();
        let amplifier = Amplifier { rate: 1e3, order, lag_seconds: 1e-7 };
        let volts = resistor.voltage(&Current::from_samples(0.0, 1e5, &levels), &amplifier, 200);
        let power = volts[100..].iter().map(|v| v * v).sum::<f64>() / 50.0;
        assert_near(power * (1.0 + (hz / 300.0).powi(2 * order as i32)), 1.0, 1e-3);
    }
}

#[test]
fn a_recording_is_the_sum_of_its_parts_at_the_stated_sizes() {
    let scene = Scene { channels: 3, offsets: vec![0.0, -4e3], ..Scene::default() };
    let made = scene.record();
    assert_eq!(made.recording.frames(), scene.record().recording.frames());
    assert_ne!(made.neural, Scene { seed: 2, ..scene }.record().neural);
    assert_eq!(
        made.recording.column(1)[12_004],
        made.neural[1][12_004] + made.artifact[1][12_004] - 4e3
    );
    assert_near(span(&made.artifact[0]), 45e3, 1e-6);
    assert_near(span(&made.artifact[2]), 90e3, 1e-6);
    assert_eq!(span(&made.artifact[0][..made.quiet]), 0.0);
    assert_near(correlation(&made.neural[0], &made.neural[1]), 0.5, 0.15);
    let rms = (made.neural[0].iter().map(|x| x * x).sum::<f64>() / 36e3).sqrt();
    assert_near(rms, 80.0, 8.0);
}

#[test]
fn each_pattern_has_its_onsets() {
    let onsets = |pattern| short(pattern).record().onsets;
    assert_eq!(onsets(Pattern::Off), [0.0; 0]);
    assert_eq!(onsets(Pattern::Train { hz: 4.0 }), [0.5, 0.75, 1.0, 1.25]);
    assert_eq!(
        onsets(Pattern::Bursts { hz: 2.0, pulses: 2, pulse_hz: 8.0 }),
        [0.5, 0.625, 1.0, 1.125]
    );
    let random = onsets(Pattern::Random { hz: 200.0 });
    assert_near(random.len() as f64, 200.0, 30.0);
    assert!(random.windows(2).all(|pair| pair[1] - pair[0] >= 1e-3));
}

#[test]
fn a_sine_has_one_line_and_a_square_has_harmonics() {
    let third = |pattern| {
        let spectrum = welch(&short(pattern).record().artifact[0][3000..], 6000.0, 3000);
        spectrum.line_power(&[60.0], 5.0) / spectrum.line_power(&[20.0], 5.0)
    };
    assert!(third(Pattern::Sine { hz: 20.0 }) < 1e-6);
    assert_near(third(Pattern::Square { hz: 20.0 }), 1.0 / 9.0, 0.01);
}

#[test]
fn ramps_and_coupling_changes_scale_the_artifact() {
    let train = Scene { quiet_seconds: 0.0, ..short(Pattern::Train { hz: 100.0 }) };
    let growth = |scene: Scene, channel: usize| {
        let wave = &scene.record().artifact[channel];
        span(&wave[6000..6060]) / span(&wave[..60])
    };
    assert_near(growth(Scene { ramp_from: 0.25, ..train.clone() }, 0), 3.0, 1e-3);
    let moved =
        Scene { coupling_change: Some(CouplingChange { at_seconds: 0.5, factor: 0.8 }), ..train };
    assert_near(growth(moved.clone(), 0), 0.8, 1e-3);
    assert_near(growth(moved, 1), 1.0, 1e-3);
}

#[test]
fn spikes_add_power_above_the_field_potential() {
    let fast = |spikes_hz| {
        let scene = Scene { seconds: 1.0, spikes_hz, ..Scene::spikes() };
        welch(&scene.record().neural[0], 24e3, 1024).band_power(600.0, 3000.0)
    };
    assert!(fast(60.0) > 10.0 * fast(0.0));
}

use std::f64::consts::TAU;

use serde_json::json;
use stimcore_cores::flags::CLIPPED;
use stimcore_signals::tissue::Scene;

use crate::bench::{amplitude, column, decibels, design, frames, pass, range, simulator};

const HUM: f64 = 20e3;
const CYCLES: f64 = 60.0 / 6250.0;

/// The least fall in dB of 20 mV of hum, on 8 channels of neural signal at 1 µV a code. Each
/// channel's gain is off by up to `mismatch`. A broken channel has no hum, and swings rail to rail.
fn rejection(mismatch: f64, broken: Option<usize>, mask: i64) -> f64 {
    let scene = Scene { rate: 6250.0, seconds: 1.0, channels: 8, ..Scene::default() };
    let neural = scene.record().neural;
    let signal = |c: usize, n: usize| match broken == Some(c) {
        true => [32767.0, -32768.0][n / 400 % 2],
        false => {
            let gain = 1.0 + mismatch * [1.0, -1.0, 0.5, -0.5][c % 4];
            neural[c][n] + gain * HUM * (TAU * CYCLES * n as f64).sin()
        }
    };
    let design = design("common-average", json!({"channels": 8}));
    let mut sim = simulator(&design);
    design.core().registers().write(&mut sim, "exclude", 0, &[("channels", mask)]).unwrap();
    let out = pass(&mut sim, &frames(8, 6250, signal), 1);
    let working = (0..8).filter(|&c| broken != Some(c));
    range(working.map(|c| decibels(HUM / amplitude(&column(&out, c), CYCLES)))).0
}

#[test]
fn common_hum_falls_by_at_least_40_db() {
    let figures = [0.0, 0.005, 0.02].map(|mismatch| rejection(mismatch, None, 0));
    println!("hum falls by {figures:.1?} dB with gains off by 0, 0.5% and 2%");
    assert!(figures[0] > 60.0 && figures[1] > 40.0);
}

#[test]
fn the_mask_keeps_a_broken_channel_from_spoiling_its_group() {
    let [spoiled, masked] = [0, 1 << 5].map(|mask| rejection(0.0, Some(5), mask));
    println!("with a broken channel, hum falls by {spoiled:.1} dB, or {masked:.1} dB once masked");
    assert!(spoiled < 15.0 && masked > 60.0);
}

#[test]
fn groups_are_separate_and_a_lone_last_channel_joins_the_one_before() {
    let mut sim = simulator(&design("common-average", json!({"channels": 5, "group": 2})));
    let input = vec![(10, CLIPPED), (20, 0), (100, 0), (200, 0), (600, 0)];
    let out: Vec<_> = pass(&mut sim, &[input], 1).iter().map(|b| (b.data, b.user as u8)).collect();
    assert_eq!(out, [(-5, CLIPPED), (5, CLIPPED), (-200, 0), (-100, 0), (300, 0)]);
}

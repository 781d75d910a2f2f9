//! Signals into the RTL, and measurements of what comes out.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use stimcore_cores::{Design, flags};
use stimcore_hdl::prelude::*;

pub use crate::common::{design, replayed};

/// A simulation in which no second stream holds the first up.
pub fn simulator(design: &Design) -> Simulator {
    let mut sim = design.simulator().unwrap();
    if let Some(ready) = sim.find_port("lfp_axis_tready") {
        sim.set(ready, 1);
    }
    sim
}

/// The beats that the RTL gives for these frames, one frame for every `ratio`.
pub fn pass(sim: &mut Simulator, frames: &[Vec<(i64, u8)>], ratio: usize) -> Vec<Sample<i64>> {
    let (mut bench, channels) = (StreamBench::new(sim, Stalls::NONE), frames[0].len());
    bench.source.queue.extend(flags::flagged_beats(&frames.concat(), channels));
    bench.receive(frames.len() / ratio * channels).unwrap()
}

/// Frames of `signal(channel, frame)`, rounded.
pub fn frames(
    channels: usize,
    count: usize,
    signal: impl Fn(usize, usize) -> f64,
) -> Vec<Vec<(i64, u8)>> {
    let frame = |n| (0..channels).map(|c| (signal(c, n).round() as i64, 0)).collect();
    (0..count).map(frame).collect()
}

pub fn column(beats: &[Sample<i64>], channel: usize) -> Vec<f64> {
    beats.iter().filter(|beat| beat.id == channel as i64).map(|beat| beat.data as f64).collect()
}

/// The amplitude of the sine, of this many cycles a sample, that fits `wave` best.
pub fn amplitude(wave: &[f64], cycles: f64) -> f64 {
    let phase = |n: usize| TAU * cycles * n as f64;
    let terms = DMatrix::from_fn(wave.len(), 3, |n, k| [phase(n).sin(), phase(n).cos(), 1.0][k]);
    let projected = terms.tr_mul(&DVector::from_column_slice(wave));
    let fit = terms.tr_mul(&terms).cholesky().unwrap().solve(&projected);
    fit[0].hypot(fit[1])
}

pub fn decibels(ratio: f64) -> f64 {
    20.0 * ratio.log10()
}

/// The RTL's gain in dB at each of `tones`, in cycles a frame, one on each channel. It is measured
/// over `count` outputs, after `settling` of them.
pub fn gains(
    sim: &mut Simulator,
    tones: &[f64],
    ratio: usize,
    settling: usize,
    count: usize,
) -> Vec<f64> {
    const SIZE: f64 = 25e3;
    let tone = |c: usize, n: usize| SIZE * (TAU * tones[c] * n as f64).sin();
    let out = pass(sim, &frames(tones.len(), (settling + count) * ratio, tone), ratio);
    let gain = |c: usize| amplitude(&column(&out, c)[settling..], tones[c] * ratio as f64) / SIZE;
    (0..tones.len()).map(gain).map(decibels).collect()
}

/// The least and the greatest, of which there must be some, and no NaN.
pub fn range(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let mut sorted: Vec<f64> = values.into_iter().collect();
    assert!(!sorted.iter().any(|value| value.is_nan()));
    sorted.sort_by(f64::total_cmp);
    (sorted[0], sorted[sorted.len() - 1])
}

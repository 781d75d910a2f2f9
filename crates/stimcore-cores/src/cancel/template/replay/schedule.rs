//! What the stimulator would have put on the core's pins.

use std::ops::Range;

use stimcore_signals::triggers::Pulses;

use crate::framework::model::Pulse;
use crate::template::Params;

/// Turns over the amplitudes of each shape that has only negative ones, since its table learns
/// the sign. Says whether the sizes differ, and whether the polarities still do.
pub fn normalise(pulses: &mut Pulses) -> (bool, bool) {
    let Some(amplitudes) = &mut pulses.amplitudes else { return (false, false) };
    let mut has_positive = vec![false; pulses.shapes.iter().max().map_or(0, |last| last + 1)];
    for (amplitude, &shape) in amplitudes.iter().zip(&pulses.shapes) {
        has_positive[shape] |= *amplitude > 0.0;
    }
    let of_shape = amplitudes.iter_mut().zip(&pulses.shapes);
    of_shape.filter(|(_, shape)| !has_positive[**shape]).for_each(|(size, _)| *size = size.abs());
    (differ(amplitudes), amplitudes.iter().any(|&amplitude| amplitude < 0.0))
}

pub fn differ(amplitudes: &[f64]) -> bool {
    amplitudes.iter().any(|amplitude| amplitude.abs() != amplitudes[0].abs())
}

/// Each pulse with the frame that is its first tap.
pub fn schedule(params: &Params, pulses: &Pulses) -> Vec<(i64, Pulse)> {
    let full = params.full_amplitude() as f64;
    let amplitudes = pulses.amplitudes.as_deref().unwrap_or(&[]);
    let largest = amplitudes.iter().fold(f64::MIN_POSITIVE, |most, size| size.abs().max(most));
    // A whole number of codes for each unit keeps the ratios of whole amplitudes exact.
    let whole = largest <= full && amplitudes.iter().all(|amplitude| amplitude.fract() == 0.0);
    let codes = if whole { (full / largest).floor() } else { full / largest };
    let share =
        |size: &f64| if params.scales() { (size * codes).round() / full } else { size / largest };
    let one = |(index, (time, &table)): (usize, (&f64, &usize))| {
        let steps = f64::from(1 << params.phase_bits);
        let time = (time * steps).round() / steps;
        let amplitude = amplitudes.get(index).map_or(1.0, share);
        (time.floor() as i64 + 1, Pulse { phase: time - time.floor(), amplitude, table })
    };
    pulses.times.iter().zip(&pulses.shapes).enumerate().map(one).collect()
}

/// The pulses whose sharp parts overlap. Those of a train that always does so
/// are not among them, since the table learns their sum.
pub fn collisions(pulses: &Pulses) -> Vec<usize> {
    let gap = |n: usize| pulses.times[n] - pulses.times[n - 1];
    let last = pulses.times.len() - 1;
    let mut gaps: Vec<f64> = (1..=last).map(gap).collect();
    gaps.sort_by(f64::total_cmp);
    let is_in_train = |n: usize| {
        let [from, to] =
            [-1.0, 1.0].map(|side| gaps.partition_point(|&other| other < gap(n) + side));
        let mut beside = [n - 1, n + 1].into_iter().filter(|other| (1..=last).contains(other));
        5 * (to - from) > last && beside.any(|other| (gap(other) - gap(n)).abs() <= 1.0)
    };
    // A window has a sample or two of quiet ahead of its artifact.
    let collides = |n: usize| {
        (1..=last).contains(&n) && gap(n) + 2.0 < pulses.sharp_length as f64 && !is_in_train(n)
    };
    (0..=last).filter(|&n| collides(n) || collides(n + 1)).collect()
}

/// The frames in the windows of the `chosen` pulses, which are in order.
pub fn windows(schedule: &[(i64, Pulse)], chosen: &[usize], taps: usize) -> Vec<Range<usize>> {
    let frame = |at: i64| at.max(0) as usize;
    chosen.iter().map(|&n| frame(schedule[n].0)..frame(schedule[n].0 + taps as i64)).collect()
}

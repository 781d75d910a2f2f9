//! The average of what surrounds the triggers, with its uncertainty.

use anyhow::Result;

use super::witness::{self, Member};
use super::{Pulses, by_shape, spread};
use crate::recording::Source;

const MOST_PULSES: usize = 4000;
/// The most lags of all shapes and channels together.
const MOST_LAGS: usize = 1 << 19;
/// A mean of this many standard errors is more than chance would give.
const LOCKED: f64 = 5.0;
/// The power of white noise in first and second differences, and the second that is loud in it.
pub(super) const SLOPE_NOISE: f64 = 2.0;
pub(super) const BEND_NOISE: f64 = 6.0;
const LOUD: f64 = 25.0 * BEND_NOISE;

/// A least-squares fit of values to their pulses' amplitudes.
#[derive(Clone, Copy, Default)]
pub(super) struct Mean {
    pub count: f64,
    weight: f64,
    sum: f64,
    squares: f64,
}

impl Mean {
    fn push(&mut self, value: f64, amplitude: f64) {
        if !value.is_nan() {
            (self.count, self.weight) = (self.count + 1.0, self.weight + amplitude * amplitude);
            (self.sum, self.squares) = (self.sum + amplitude * value, self.squares + value * value);
        }
    }

    /// For the largest pulse.
    pub fn value(&self) -> f64 {
        self.sum / self.weight.max(1e-300)
    }

    pub fn power(&self) -> f64 {
        self.squares / self.count.max(1.0)
    }

    /// The standard error, if the values scatter at least by this variance.
    pub fn error(&self, least: f64) -> f64 {
        let scatter = (self.squares - self.value() * self.sum) / (self.count - 1.0).max(1.0);
        (scatter.max(least) / self.weight.max(1e-300)).sqrt()
    }

    pub fn is_locked(&self, least: f64) -> bool {
        // The scatter of a few values is itself uncertain.
        self.value().abs() > LOCKED * (1.0 + 4.0 / self.count) * self.error(least)
    }
}

/// One distance from the trigger, in units of the channel's noise.
#[derive(Clone, Copy, Default)]
pub(super) struct Lag {
    /// Less the level before the pulse.
    pub level: Mean,
    pub slope: Mean,
    bend_squares: f64,
    loud: f64,
}

impl Lag {
    pub fn bend_power(&self) -> f64 {
        self.bend_squares / self.slope.count.max(1.0)
    }

    /// Whether the pulses leave anything here, be it alike in all of them or not.
    pub fn shows_something(&self) -> bool {
        let is_loud = 3.0 * self.loud > self.slope.count;
        is_loud || self.slope.is_locked(SLOPE_NOISE) || self.level.is_locked(SLOPE_NOISE)
    }
}

/// Which samples are averaged.
pub(super) struct View<'a> {
    /// Samples before the trigger, and the most after it. Each pulse's end at the next pulse.
    pub before: usize,
    pub after: usize,
    /// The pulses to average.
    pub pulses: &'a [usize],
    /// For a pulse, the one before which its resting level is taken.
    pub rests_before: &'a dyn Fn(usize) -> usize,
}

/// The lags of each of `members` for each shape. That at `view.before` is the first after a trigger.
pub(super) fn average(
    source: &mut dyn Source,
    members: &[Member],
    pulses: &Pulses,
    view: &View,
) -> Result<Vec<Vec<Vec<Lag>>>> {
    let groups = by_shape(&pulses.shapes, view.pulses.iter().copied());
    let size = |n: usize| pulses.amplitudes.as_ref().map_or(1.0, |sizes| sizes[n]);
    let largest =
        |group: &Vec<usize>| group.iter().fold(1e-300, |most, &n| size(n).abs().max(most));
    let largest: Vec<f64> = groups.iter().map(largest).collect();
    let mut chosen: Vec<usize> = groups.iter().flat_map(|all| spread(all, MOST_PULSES)).collect();
    chosen.sort_unstable();
    let after = view.after.min((MOST_LAGS / (groups.len() * members.len()).max(1)).max(16));
    let first = |n: usize| pulses.times[n].floor().clamp(-1e15, 1e15) as i64 + 1;
    let spans = chosen.iter().flat_map(|&n| {
        let rest = first((view.rests_before)(n)) - view.before as i64 - 1;
        let room = pulses.times.get(n + 1).map_or(f64::INFINITY, |next| next - pulses.times[n]);
        let end = first(n) + room.clamp(0.0, after as f64) as i64;
        [rest..rest + 1, first(n) - view.before as i64 - 2..end]
    });
    let empty = vec![vec![Lag::default(); view.before + after]; members.len()];
    let (mut profiles, mut rests) = (vec![empty; groups.len()], Vec::new());
    witness::windows(source, members, spans, |index, window| {
        if index % 2 == 0 {
            return window.clone_into(&mut rests);
        }
        let (n, length) = (chosen[index / 2], window.len() / members.len());
        let amplitude = size(n) / largest[pulses.shapes[n]];
        let waves = window.chunks(length).zip(&rests);
        for (lags, (wave, rest)) in profiles[pulses.shapes[n]].iter_mut().zip(waves) {
            for (lag, x) in lags.iter_mut().zip(wave.windows(3)) {
                let bend = (x[2] - 2.0 * x[1] + x[0]).powi(2);
                if !bend.is_nan() {
                    lag.level.push(x[2] - rest, amplitude);
                    lag.slope.push(x[2] - x[1], amplitude);
                    lag.bend_squares += bend;
                    lag.loud += f64::from(bend > LOUD);
                }
            }
        }
    })?;
    Ok(profiles)
}

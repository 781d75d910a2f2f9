//! The sample rate and the gaps in a series of time stamps, which may be rounded.

use super::MAX_EVENTS;

/// The usual step is judged from this many stamps.
const SURVEY: usize = 4096;
/// Time falls only where an epoch starts. A signal falls about as often as it rises.
const RISES_TO_A_FALL: u64 = 8;
/// A change of rate is sought among at most this many stamps, evenly spread.
const MILESTONES: usize = 1024;
/// Clocks drift by far less than this share of their rate.
const LEAST_CHANGE: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Stamps {
    /// The first stamps and their places, until there are enough to judge.
    survey: Vec<(u64, f64)>,
    longest_regular: Option<f64>,
    /// The stamps so far, with those that are missing.
    count: usize,
    /// The latest that is not missing, and its index.
    previous: Option<(usize, f64)>,
    steps: u64,
    rises: u64,
    falls: u64,
    /// The sum of the steps, and of their sizes.
    progress: (f64, f64),
    span: f64,
    extremes: Option<(f64, f64)>,
    /// Of the runs of missing stamps, those that take no time less those that do.
    timeless_blanks: i64,
    /// The first stamp, and each after a gap, with their indices.
    stretches: Vec<(f64, usize)>,
    first_gap: Option<(u64, f64, f64)>,
    /// Some stamps' places, each with `steps` and `span` as they were there.
    milestones: Vec<(u64, u64, f64)>,
    /// How often every other milestone has been dropped.
    thinnings: u32,
}

#[derive(Default)]
pub(super) struct Timing {
    /// The mean step outside the gaps, if time moves forward.
    pub step: Option<f64>,
    /// How far rounding of the stamps may have moved `step`, as a share of it.
    pub tolerance: f64,
    /// Whether every step is the same to a part in a hundred.
    pub even: bool,
    /// Whether the stamps behave like time: they seldom fall, or only by their jitter.
    pub rises: bool,
    /// Whether the step across missing stamps is mostly that between neighbours.
    pub blanks_take_no_time: bool,
    stretches: Vec<(f64, usize)>,
    /// Names the first gap, if there is one.
    pub first_jump: String,
    /// Says where the step changes, if no one rate fits the stamps.
    pub change: Option<String>,
}

impl Stamps {
    /// Takes the next stamp, and the line or sample that it belongs to.
    pub fn push(&mut self, place: u64, time: f64) {
        let Some(longest) = self.longest_regular else {
            self.survey.push((place, time));
            if self.survey.len() == SURVEY {
                self.judge();
            }
            return;
        };
        self.count += 1;
        if !time.is_finite() {
            return;
        }
        let index = self.count - 1;
        let Some((earlier, previous)) = self.previous.replace((index, time)) else {
            return self.stretches.push((time, index));
        };
        let steps = index - earlier;
        let step = (time - previous) / steps as f64;
        if steps > 1 {
            self.timeless_blanks += if time - previous <= longest { 1 } else { -1 };
        }
        self.rises += u64::from(step > 0.0);
        self.falls += u64::from(step < 0.0);
        self.progress = (self.progress.0 + step, self.progress.1 + step.abs());
        if (0.0..=longest).contains(&step) {
            self.steps += steps as u64;
            self.span += time - previous;
            let (low, high) = self.extremes.unwrap_or((step, step));
            self.extremes = Some((low.min(step), high.max(step)));
            self.add_milestone(place);
        } else if self.stretches.len() <= MAX_EVENTS {
            self.stretches.push((time, index));
            self.first_gap.get_or_insert((place, previous, time));
        }
    }

    fn add_milestone(&mut self, place: u64) {
        if self.milestones.last().is_none_or(|last| self.steps - last.1 >= 1 << self.thinnings) {
            self.milestones.push((place, self.steps, self.span));
        }
        if self.milestones.len() == MILESTONES {
            self.milestones = self.milestones.iter().copied().step_by(2).collect();
            self.thinnings += 1;
        }
    }

    /// The place where the stamps stray furthest from their mean step, and the mean steps before
    /// and after it, unless rounding or jitter explains that.
    fn change(&self) -> Option<(u64, f64, f64)> {
        let (mean, (low, high)) = (self.span / self.steps as f64, self.extremes?);
        let stray = |&(_, steps, span): &(u64, u64, f64)| (span - steps as f64 * mean).abs();
        let furthest = self.milestones.iter().max_by(|a, b| stray(a).total_cmp(&stray(b)))?;
        let &(place, steps, span) = furthest;
        let (before, after) =
            (span / steps as f64, (self.span - span) / (self.steps - steps) as f64);
        let rounding = high + (high - low) * self.stretches.len() as f64;
        let change = (after - before).abs() / mean;
        let round = |step| roundest(step, change / 50.0);
        (stray(furthest) > rounding && change > LEAST_CHANGE)
            .then(|| (place, round(before), round(after)))
    }

    fn judge(&mut self) {
        let survey = std::mem::take(&mut self.survey);
        let known: Vec<f64> =
            survey.iter().map(|stamp| stamp.1).filter(|t| t.is_finite()).collect();
        let mut steps: Vec<f64> = survey.windows(2).map(|pair| pair[1].1 - pair[0].1).collect();
        steps.retain(|step| step.is_finite());
        if steps.is_empty() {
            steps = known.windows(2).map(|pair| pair[1] - pair[0]).collect();
        }
        steps.sort_by(f64::total_cmp);
        let rank =
            |percent| *steps.get(steps.len().saturating_sub(1) * percent / 100).unwrap_or(&0.0);
        // Rounding makes long steps common, while gaps are rare.
        self.longest_regular = Some((1.5 * rank(50)).max(1.3 * rank(97)));
        survey.into_iter().for_each(|(place, time)| self.push(place, time));
    }

    /// `place` is the word for what was given with each stamp.
    pub fn finish(mut self, place: &str) -> Timing {
        if self.longest_regular.is_none() {
            self.judge();
        }
        let step = Some(self.span / self.steps as f64).filter(|step| *step > 0.0);
        let spread = self.extremes.map_or(0.0, |(low, high)| high - low);
        let jump =
            |(at, from, to)| format!("the time stamps jump from {from} to {to} at {place} {at}");
        let change = self.change().map(|(at, before, after)| {
            format!("the time stamps rise by {before} a sample until about {place} {at}, then by {after}")
        });
        Timing {
            step,
            change,
            tolerance: 1e-9 + spread * self.stretches.len() as f64 / self.span,
            even: self.first_gap.is_none() && step.is_some_and(|step| spread < 0.01 * step),
            rises: self.count < 2
                || self.rises >= (RISES_TO_A_FALL * self.falls).max(1)
                || 2.0 * self.progress.0 > self.progress.1,
            blanks_take_no_time: self.timeless_blanks > 0,
            first_jump: self.first_gap.map(jump).unwrap_or_default(),
            stretches: self.stretches,
        }
    }
}

impl Timing {
    /// Samples a second, if the stamps are in a unit of this many seconds.
    pub fn rate(&self, unit: f64) -> Option<f64> {
        self.step.map(|step| roundest(1.0 / (step * unit), self.tolerance))
    }

    /// The index of each stamp that follows a gap.
    pub fn joins(&self) -> Vec<usize> {
        self.stretches.iter().skip(1).map(|stretch| stretch.1).collect()
    }

    /// `rate` is the samples in one unit of the stamps.
    pub fn timeline(self, rate: f64) -> Timeline {
        Timeline { rate, stretches: self.stretches }
    }
}

/// Where times fall among the samples of a recording with gaps.
pub(super) struct Timeline {
    pub rate: f64,
    /// For each stretch without a gap, its first time and its first sample.
    pub stretches: Vec<(f64, usize)>,
}

impl Timeline {
    pub fn start(&self) -> f64 {
        self.stretches.first().map_or(0.0, |first| first.0)
    }

    /// A time within a gap falls on the first sample after it.
    pub fn sample_at(&self, time: f64) -> f64 {
        let index = self.stretches.partition_point(|stretch| stretch.0 <= time).saturating_sub(1);
        let (start, first) = self.stretches.get(index).copied().unwrap_or((0.0, 0));
        let end = self.stretches.get(index + 1).map_or(f64::INFINITY, |next| next.1 as f64);
        (first as f64 + (time - start) * self.rate).min(end)
    }
}

/// The number with the fewest digits that is within a share `tolerance` of `value`.
pub(super) fn roundest(value: f64, tolerance: f64) -> f64 {
    let mut rounded = (1..=15).map(|digits| crate::numbers::significant(value, digits));
    rounded.find(|near| (near / value - 1.0).abs() <= tolerance).unwrap_or(value)
}

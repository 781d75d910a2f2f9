//! The sample rate and the gaps in a series of time stamps, which may be rounded.

/// The usual step is judged from this many stamps.
const SURVEY: usize = 4096;

#[derive(Default)]
pub(super) struct Stamps {
    /// The first stamps and their places, until there are enough to judge.
    survey: Vec<(u64, f64)>,
    longest_regular: Option<f64>,
    previous: Option<f64>,
    steps: u64,
    span: f64,
    extremes: Option<(f64, f64)>,
    gaps: u64,
    first_gap: Option<(u64, f64, f64)>,
}

pub(super) struct Timing {
    /// The mean step outside the gaps, if time moves forward.
    pub step: Option<f64>,
    /// How far rounding of the stamps may have moved `step`, as a share of it.
    pub tolerance: f64,
    /// Whether every step is the same to a part in a hundred.
    pub even: bool,
    /// Names the first gap, if there is one.
    pub note: Option<String>,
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
        let Some(previous) = self.previous.replace(time) else { return };
        let step = time - previous;
        if (0.0..=longest).contains(&step) {
            self.steps += 1;
            self.span += step;
            let (low, high) = self.extremes.unwrap_or((step, step));
            self.extremes = Some((low.min(step), high.max(step)));
        } else {
            self.gaps += 1;
            self.first_gap.get_or_insert((place, previous, time));
        }
    }

    fn judge(&mut self) {
        let survey = std::mem::take(&mut self.survey);
        let mut steps: Vec<f64> = survey.windows(2).map(|pair| pair[1].1 - pair[0].1).collect();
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
        let note = self.first_gap.map(|(at, from, to)| {
            format!(
                "the time stamps jump from {from} to {to} at {place} {at} (gaps in all: {}); \
                 the samples on both sides are treated as neighbours",
                self.gaps
            )
        });
        Timing {
            step,
            tolerance: 1e-9 + spread * (self.gaps + 1) as f64 / self.span,
            even: self.gaps == 0 && step.is_some_and(|step| spread < 0.01 * step),
            note,
        }
    }
}

/// The number with the fewest digits that is within a share `tolerance` of `value`.
pub(super) fn roundest(value: f64, tolerance: f64) -> f64 {
    let mut rounded = (1..=15).map(|digits| crate::numbers::significant(value, digits));
    rounded.find(|near| (near / value - 1.0).abs() <= tolerance).unwrap_or(value)
}

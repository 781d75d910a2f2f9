//! How large the input and the output are, and what was flagged.

use super::segment::{CLIPPED, HELD, MISSING, STEEP, Scale, Segment, TRAINING};
use crate::metrics::Spread;

/// Removing what is independent of the rest cannot raise the power. Chance can, by this factor
/// over a recording and by this one over a segment.
const WORSE_OVERALL: f64 = 1.12;
const WORSE_LOCALLY: f64 = 2.0;
/// Fewer samples than this have no size to speak of.
const FEWEST_SAMPLES: f64 = 128.0;

/// Each pair is of the input and the output.
#[derive(Default)]
pub struct Sizes {
    levels: [Spread; 2],
    /// Sums of squared steps: all, and those where the input is steep.
    steps: [f64; 2],
    steep_steps: [f64; 2],
    /// The same of the third differences there, of which a smooth response has little.
    steep_jerks: [f64; 2],
    /// The sum of the output's squared steep steps.
    steep_left: f64,
    /// For each segment, the input's steep steps and those of them that are flagged as training.
    steep: Vec<[usize; 2]>,
    /// The segment that grew most.
    worst: Option<Growth>,
    /// The logarithms of each segment's scale.
    scales: [Spread; 2],
    pub held: usize,
    pub clipped: usize,
    pub training: usize,
    pub missing: usize,
}

/// RMS sizes of a stretch that got larger.
#[derive(Clone, Copy)]
pub struct Growth {
    pub before: f64,
    pub after: f64,
    /// Its first sample, unless it is the whole recording.
    pub start: Option<usize>,
}

impl Sizes {
    pub fn add(&mut self, segment: &Segment, scale: Scale) {
        let Segment { before, after, flags, .. } = segment;
        let (mut levels, steep) = ([Spread::default(); 2], (STEEP * scale.step).powi(2));
        let mut counts = [0; 2];
        for n in segment.indices() {
            if flags[n] != 0 {
                self.held += usize::from(flags[n] & HELD != 0);
                self.clipped += usize::from(flags[n] & CLIPPED != 0);
                self.training += usize::from(flags[n] & TRAINING != 0);
                self.missing += usize::from(flags[n] & MISSING != 0);
            }
            if flags[n] & MISSING == 0 {
                levels[0].push(before[n]);
                levels[1].push(after[n]);
            }
            if (flags[n] | flags[n - 1]) & MISSING != 0 {
                continue;
            }
            let (input, output) = (before[n] - before[n - 1], after[n] - after[n - 1]);
            let (input, output) = (input * input, output * output);
            self.steps[0] += input;
            self.steps[1] += output;
            if input > steep {
                self.steep_steps[0] += input;
                self.steep_steps[1] += output;
                self.steep_jerks[0] += segment.jerk(before, n).powi(2);
                self.steep_jerks[1] += segment.jerk(after, n).powi(2);
                counts[0] += 1;
                counts[1] += usize::from(flags[n] & TRAINING != 0);
            }
            if output > steep {
                self.steep_left += output;
            }
        }
        self.steep.push(counts);
        self.levels.iter_mut().zip(levels).for_each(|(all, part)| all.merge(part));
        if scale.level > 0.0 && scale.step > 0.0 {
            self.scales[0].push(scale.level.ln());
            self.scales[1].push(scale.step.ln());
        }
        let grown = growth(levels, WORSE_LOCALLY, Some(segment.start));
        self.worst = self.worst.into_iter().chain(grown).max_by(|a, b| a.after.total_cmp(&b.after));
    }

    pub fn levels(&self) -> [f64; 2] {
        self.levels.map(|level| level.rms())
    }

    /// The scale of a typical segment.
    pub fn usual(&self) -> Scale {
        let [level, step] =
            self.scales.map(|logs| if logs.count > 0.0 { logs.mean().exp() } else { 0.0 });
        Scale { level, step }
    }

    pub fn reduction(&self) -> f64 {
        let levels = self.levels.map(|level| level.variance());
        let powers = [levels, self.steps, self.steep_steps, self.steep_jerks];
        let decibels = powers.map(|[before, after]| 10.0 * (before / after).log10());
        let best = decibels.into_iter().filter(|fall| fall.is_finite()).reduce(f64::max);
        best.filter(|best| best.abs() >= 0.05).unwrap_or(0.0)
    }

    /// The power of the output's steep steps.
    pub fn steep_power(&self) -> f64 {
        self.steep_left / self.levels[1].count.max(1.0)
    }

    /// The share of the artifact's later half that passed while the core trained.
    pub fn untrained(&self) -> f64 {
        let (all, mut late) = (self.steep.iter().map(|counts| counts[0]).sum::<usize>(), [0; 2]);
        for counts in self.steep.iter().rev() {
            if 2 * late[0] < all {
                late = [late[0] + counts[0], late[1] + counts[1]];
            }
        }
        late[1] as f64 / FEWEST_SAMPLES.max(late[0] as f64)
    }

    pub fn worse(&self) -> Option<Growth> {
        growth(self.levels, WORSE_OVERALL, None).or(self.worst)
    }
}

fn growth(levels: [Spread; 2], factor: f64, start: Option<usize>) -> Option<Growth> {
    let [before, after] = levels.map(|level| level.variance());
    let grown = levels[0].count >= FEWEST_SAMPLES && after > factor * before;
    grown.then(|| Growth { before: before.sqrt(), after: after.sqrt(), start })
}

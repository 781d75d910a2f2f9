//! Finds the channels on which their reference's artifact shows at all.

use anyhow::Result;
use stimcore_signals::numbers::{mean, variance};
use stimcore_signals::recording::Source;

use super::continuous::steps;
use super::for_each_piece;
use super::gates::Excerpt;
use super::inputs::{Inputs, Lane};
use super::notes::Choice;
use super::signs::Stimulation;

/// The most samples in a piece: of one channel, and of all together.
const PIECE: usize = 1 << 15;
const MOST_SAMPLES: usize = 1 << 21;
/// The reference must explain this share of a channel's power in one piece, or this one in all.
const IN_A_PIECE: f64 = 0.25;
const OVERALL: f64 = 0.02;
/// Chance explains one part in the number of independent values. This many parts it does not.
const SURE: f64 = 20.0;
/// The independent values that a neural signal has in a second at the least, and that its steps have.
const BANDWIDTH_HZ: f64 = 10.0;
const STEP_BANDWIDTH_HZ: f64 = 100.0;

/// Sums for fitting a signal with each of `N` others.
#[derive(Clone, Copy)]
struct Regression<const N: usize> {
    values: f64,
    own: f64,
    theirs: [f64; N],
    products: [f64; N],
}

impl<const N: usize> Regression<N> {
    const EMPTY: Self = Self { values: 0.0, own: 0.0, theirs: [0.0; N], products: [0.0; N] };

    #[inline]
    fn push(&mut self, own: f64, theirs: [f64; N], worth: f64) {
        (self.values, self.own) = (self.values + worth, self.own + own * own);
        for (n, their) in theirs.into_iter().enumerate() {
            self.theirs[n] += their * their;
            self.products[n] += their * own;
        }
    }

    fn explains(&self, least: f64) -> bool {
        let share = |n: usize| self.products[n].powi(2) / (self.theirs[n] * self.own);
        self.values >= 8.0
            && (0..N).map(share).sum::<f64>() > least.max((SURE / self.values).min(0.9))
    }
}

/// A channel and its reference, as indices of lanes.
struct Pair {
    lanes: [usize; 2],
    /// The size of the artifact's steps on the reference, and its power if it is continuous.
    steep: f64,
    power: Option<f64>,
    /// The channel's steps where the reference is steep, on those of the reference and their change.
    steps: Regression<2>,
    /// The channel on the reference and its slope, while the artifact lasts.
    levels: Regression<2>,
    is_coupled: bool,
}

/// For each of `choices`, whether any part of the recording shows the artifact on it.
pub fn find(
    source: &mut dyn Source,
    inputs: &Inputs,
    excerpt: &Excerpt,
    choices: &[Choice],
    rate: f64,
) -> Result<Vec<bool>> {
    let pair = |choice: &Choice| {
        let reference = choice.settings.reference;
        let scale = inputs.lanes[reference].scale;
        let wave: Vec<f64> = excerpt.stimulated(reference).map(|code| code * scale.step).collect();
        let moment = |power| steps(&wave).iter().map(|step| step.powi(power)).sum::<f64>();
        Pair {
            lanes: [choice.lane, reference],
            steep: (moment(4) / moment(2)).sqrt() / 2.0,
            power: (choice.stimulation != Some(Stimulation::Pulses)).then(|| variance(&wave)),
            steps: Regression::EMPTY,
            levels: Regression::EMPTY,
            is_coupled: choice.stimulation.is_none(),
        }
    };
    let mut pairs: Vec<Pair> = choices.iter().map(pair).collect();
    let channels: Vec<usize> = inputs.lanes.iter().map(|lane| lane.channel).collect();
    for_each_piece(source, &channels, PIECE.min(MOST_SAMPLES / channels.len()), |_, columns| {
        // As the core sees them, so that a glitch does not outweigh the artifact.
        for (column, Lane { scale, .. }) in columns.iter_mut().zip(&inputs.lanes) {
            let [low, high] = [scale.shape.min(), scale.shape.max()].map(|c| scale.value(c as f64));
            column.iter_mut().for_each(|value| *value = value.clamp(low, high));
        }
        for pair in pairs.iter_mut().filter(|pair| !pair.is_coupled) {
            pair.add(&columns[pair.lanes[0]], &columns[pair.lanes[1]], rate);
        }
        pairs.iter().all(|pair| pair.is_coupled)
    })?;
    Ok(pairs.iter().map(|pair| pair.is_coupled).collect())
}

impl Pair {
    fn add(&mut self, d: &[f64], r: &[f64], rate: f64) {
        let (mut steps, mut levels) = (Regression::EMPTY, Regression::EMPTY);
        for n in (2..d.len().saturating_sub(1)).filter(|&n| (r[n] - r[n - 1]).abs() > self.steep) {
            let theirs = [r[n] - r[n - 1], r[n + 1] - r[n] - r[n - 1] + r[n - 2]];
            // The steep samples of a slow waveform follow each other, and so do the signal's.
            let worth =
                if self.power.is_some() { (STEP_BANDWIDTH_HZ / rate).min(1.0) } else { 1.0 };
            [&mut steps, &mut self.steps]
                .into_iter()
                .for_each(|sums| sums.push(d[n] - d[n - 1], theirs, worth));
        }
        if self.power.is_some_and(|power| variance(r) > power / 4.0) {
            let (d_mean, r_mean) = (mean(d), mean(r));
            for n in 1..d.len().saturating_sub(1) {
                let theirs = [r[n] - r_mean, r[n + 1] - r[n - 1]];
                [&mut levels, &mut self.levels]
                    .into_iter()
                    .for_each(|sums| sums.push(d[n] - d_mean, theirs, BANDWIDTH_HZ / rate));
            }
        }
        self.is_coupled = [steps, levels].iter().any(|sums| sums.explains(IN_A_PIECE))
            || [self.steps, self.levels].iter().any(|sums| sums.explains(OVERALL));
    }
}

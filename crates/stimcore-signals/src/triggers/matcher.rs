//! The shapes of a recording's artifacts, fitted to each of its pulses.

use anyhow::Result;

use super::shape::{Example, Fit, Shape};
use super::witness::Witness;
use super::{by_shape, median, quantile, sorting, spread};

/// The most pulses that the shapes are built from.
const EXAMPLES: usize = 2000;
/// One less the correlation at which the misfit is 5% of the artifact.
const SAME: f64 = 0.00125;
/// A group is a shape of its own if that leaves less than this share of any other's misfit.
const APART: f64 = 0.25;

/// All times are near the centres of their artifacts, and in order.
pub(super) struct Matcher {
    shapes: Vec<Shape>,
    /// What each was learned from: the pulse, the sample in the middle of its window, and that.
    examples: Vec<Vec<(usize, f64, Example)>>,
    /// A window reaches this many samples each way.
    half: usize,
    channels: usize,
}

/// The share of an example that is usually left.
fn misfit<'a>(
    examples: impl IntoIterator<Item = &'a Example>,
    fit: impl Fn(&Example) -> Fit,
) -> f64 {
    quantile(examples.into_iter().map(|example| 1.0 - fit(example).correlation), 0.6)
}

impl Matcher {
    /// Learns from those of `guesses` that `examples` lists. If `shapes` gives them all one, it
    /// sorts them first.
    pub fn learn(
        witness: &mut Witness,
        guesses: &[f64],
        examples: &[usize],
        shapes: &mut Vec<usize>,
    ) -> Result<Self> {
        let widths = witness.bursts.iter().map(|burst| (burst.last - burst.first) as f64);
        let half = (quantile(widths, 0.75) as usize / 2 + 2).clamp(4, 256);
        let sorts = shapes.iter().all(|&shape| shape == 0);
        if sorts {
            *shapes = sorting::sort(witness, half, guesses, examples)?;
        }
        let groups = by_shape(shapes, examples.iter().copied());
        let each = (EXAMPLES / groups.len().max(1)).max(16);
        let mut chosen: Vec<usize> = groups.iter().flat_map(|group| spread(group, each)).collect();
        chosen.sort_unstable();
        let times: Vec<f64> = chosen.iter().map(|&n| guesses[n]).collect();
        let mut examples = vec![Vec::new(); groups.len()];
        witness.slopes(half, &times, |index, window| {
            let (pulse, middle) = (chosen[index], times[index].round());
            let (centre, amplitude) = (times[index] - middle, sorting::energy(window).sqrt());
            let fit = Fit { centre, amplitude, correlation: 1.0, ..Fit::default() };
            examples[shapes[pulse]].push((pulse, middle, (window.to_vec(), fit)));
        })?;
        let mut matcher =
            Self { shapes: Vec::new(), examples, half, channels: witness.panel.len() };
        if sorts && groups.len() > 1 {
            let numbers = matcher.merge();
            shapes.iter_mut().for_each(|shape| *shape = numbers[*shape]);
        }
        matcher.shapes =
            (0..matcher.examples.len()).map(|n| matcher.shape_of(matcher.group(n))).collect();
        Ok(matcher)
    }

    fn group(&self, shape: usize) -> impl Iterator<Item = &Example> {
        self.examples[shape].iter().map(|example| &example.2)
    }

    fn shape_of<'a>(&self, examples: impl Iterator<Item = &'a Example>) -> Shape {
        Shape::learn(examples.cloned().collect(), 2 * self.half + 1, self.channels, true)
    }

    /// Keeps only the groups that a shape of their own explains far better than a larger group's.
    /// Gives the new number of each.
    fn merge(&mut self) -> Vec<usize> {
        let count = self.examples.len();
        let left = |shape: &Shape, group: usize| {
            misfit(self.group(group).skip(1).step_by(2), |example| shape.fit(&example.0))
        };
        // One aliased shape that meets only a few phases of the clock looks like several.
        let common = (count > 2).then(|| self.shape_of((0..count).flat_map(|n| self.group(n))));
        if common.is_some_and(|shape| (0..count).all(|group| left(&shape, group) < SAME)) {
            self.examples = vec![self.examples.concat()];
            return vec![0; count];
        }
        let (mut kept, mut numbers): (Vec<(usize, Shape)>, Vec<usize>) = Default::default();
        for group in 0..count {
            // It is judged on the half of the group that it has not learned from.
            let own = self.shape_of(self.group(group).step_by(2));
            let others = kept.iter().map(|(_, shape)| left(shape, group)).enumerate();
            match others.min_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((nearest, misfit)) if left(&own, group) > APART * misfit => {
                    numbers.push(nearest)
                }
                _ => {
                    numbers.push(kept.len());
                    kept.push((group, own));
                }
            }
        }
        self.examples = kept.iter().map(|(group, _)| self.examples[*group].clone()).collect();
        numbers
    }

    /// Learns each shape anew with its pulses at exactly `times` and a constant, and keeps that
    /// unless the old one leaves less than `share` as much. Where the samples are too few for the
    /// artifact, a shape that may move its pulses settles on times that are wrong.
    pub fn prefer(&mut self, times: &[f64], share: f64) {
        for (number, examples) in self.examples.iter().enumerate() {
            let lag = median(
                examples.iter().map(|(n, middle, (_, fit))| middle + fit.centre - times[*n]),
            );
            let pin = |(n, middle, (window, fit)): &(usize, f64, Example)| {
                let centre = (times[*n] + lag - middle).clamp(-Shape::FARTHEST, Shape::FARTHEST);
                (window.clone(), Fit { centre, ..*fit })
            };
            let pinned: Vec<Example> = examples.iter().map(pin).collect();
            let shape = Shape::learn(pinned.clone(), 2 * self.half + 1, self.channels, false);
            let free = misfit(&pinned, |(window, _)| self.shapes[number].fit(window));
            if share * misfit(&pinned, |(window, fit)| shape.fit_at(window, fit.centre)) <= free {
                self.shapes[number] = shape;
            }
        }
    }

    fn is_crowded(&self, times: &[f64], index: usize) -> bool {
        let around = &times[index.saturating_sub(1)..times.len().min(index + 2)];
        around.windows(2).any(|pair| pair[1] - pair[0] < self.half as f64)
    }

    /// The best fit near each guess.
    pub fn search(
        &self,
        witness: &mut Witness,
        guesses: &[f64],
        shapes: &[usize],
    ) -> Result<Vec<Fit>> {
        let mut fits = Vec::with_capacity(guesses.len());
        witness.slopes(self.half, guesses, |index, window| {
            let fit = self.shapes[shapes[index]].fit(window);
            let is_crowded = self.is_crowded(guesses, index);
            fits.push(Fit { centre: guesses[index].round() + fit.centre, is_crowded, ..fit });
        })?;
        Ok(fits)
    }

    /// The fit at exactly each of these times.
    pub fn at(&self, witness: &mut Witness, times: &[f64], shapes: &[usize]) -> Result<Vec<Fit>> {
        let mut fits = Vec::with_capacity(times.len());
        witness.slopes(self.half, times, |index, window| {
            let centre = times[index];
            let fit = self.shapes[shapes[index]].fit_at(window, centre - centre.round());
            fits.push(Fit { centre, is_crowded: self.is_crowded(times, index), ..fit });
        })?;
        Ok(fits)
    }
}

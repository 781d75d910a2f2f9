//! Times to a fraction of a sample, by fitting the mean shape of the artifacts to each.

use anyhow::{Result, ensure};

use super::{Pulses, Witness, median, scan};

/// Points of the shape in one sample.
const FINE: f64 = 8.0;
/// How far from its guess a pulse is looked for, in points.
const REACH: i32 = 12;
/// The most pulses that the shape is built from.
const EXAMPLES: usize = 2000;
/// The correlation with the shape from which an event is a pulse.
const ALIKE: f64 = 0.8;

#[derive(Clone, Copy, Default)]
struct Fit {
    /// From the middle of the window.
    shift: f64,
    amplitude: f64,
    correlation: f64,
}

/// First differences, finely spaced, over a window and a margin on each side of it.
struct Shape(Vec<f64>);

impl Shape {
    const MARGIN: f64 = 3.0;

    /// The point at or before a sample of a window, and the way on to the next.
    fn locate(sample: usize, shift: f64) -> (usize, f64) {
        let point = (sample as f64 + Self::MARGIN - shift) * FINE;
        (point as usize, point.fract())
    }

    /// The least-squares shape, in which strong pulses count most.
    fn of(examples: &[(Vec<f64>, Fit)], length: usize) -> Self {
        let mut sums = vec![(0.0, 1e-300); Self::locate(length, -Self::MARGIN).0];
        for (window, fit) in examples.iter().filter(|(_, fit)| fit.correlation >= ALIKE) {
            for (sample, slope) in window.iter().enumerate().filter(|(_, slope)| !slope.is_nan()) {
                let (point, _) = Self::locate(sample, fit.shift);
                let exact = (sample as f64 + Self::MARGIN - fit.shift) * FINE;
                // Far points get a trace of weight, which fills the phases that no pulse had.
                for near in point.saturating_sub(7)..(point + 9).min(sums.len()) {
                    let distance = (near as f64 - exact).abs();
                    let weight = (1.0 - distance).max(0.0) + 1e-4 * (1.0 - distance / FINE);
                    sums[near].0 += weight * fit.amplitude * slope;
                    sums[near].1 += weight * fit.amplitude * fit.amplitude;
                }
            }
        }
        Self(sums.iter().map(|(sum, weight)| sum / weight).collect())
    }

    fn fit_at(&self, window: &[f64], shift: f64) -> Fit {
        let (mut both, mut own, mut other) = (0.0, 1e-300, 1e-300);
        for (sample, slope) in window.iter().enumerate().filter(|(_, slope)| !slope.is_nan()) {
            let (point, way) = Self::locate(sample, shift);
            let expected = self.0[point] + way * (self.0[point + 1] - self.0[point]);
            (both, own, other) =
                (both + slope * expected, own + expected.powi(2), other + slope * slope);
        }
        Fit { shift, amplitude: both / own, correlation: both / own.sqrt() / other.sqrt() }
    }

    fn fit(&self, window: &[f64]) -> Fit {
        let best = |around: f64, step: f64, reach: i32| {
            let fits = (-reach..=reach).map(|n| self.fit_at(window, around + f64::from(n) * step));
            fits.max_by(|a, b| a.correlation.total_cmp(&b.correlation)).unwrap_or_default()
        };
        let coarse = best(0.0, 1.0 / FINE, REACH);
        [4.0, 16.0, 64.0].iter().fold(coarse, |fit, finer| best(fit.shift, 1.0 / FINE / finer, 3))
    }
}

/// Fits each of `guesses`, which are in order and near the centres of their artifacts. The
/// shifts of the result are from those guesses.
fn fit_all(witness: &mut Witness, guesses: &[f64]) -> Result<Vec<Fit>> {
    let width = median(witness.bursts.iter().map(|burst| (burst.last - burst.first) as f64));
    let half = (width as usize / 2 + 2).clamp(4, 256);
    let starts: Vec<i64> = guesses.iter().map(|guess| guess.round() as i64 - half as i64).collect();
    let (length, stride) = (2 * half + 1, guesses.len().div_ceil(EXAMPLES));
    let offset = |index: usize| guesses[index] - guesses[index].round();

    let mut examples = Vec::new();
    scan::slopes(witness.source, witness.channel, &starts, length, |index, window| {
        if index % stride == 0 {
            let energy: f64 = window.iter().filter(|slope| !slope.is_nan()).map(|s| s * s).sum();
            let fit = Fit { shift: offset(index), amplitude: energy.sqrt(), correlation: 1.0 };
            examples.push((window.to_vec(), fit));
        }
    })?;
    // A glitch must not outweigh the pulses.
    let ceiling = 3.0 * super::quantile(examples.iter().map(|(_, fit)| fit.amplitude), 0.9);
    examples.retain(|(_, fit)| fit.amplitude <= ceiling);
    let mut shape = Shape::of(&examples, length);
    for _ in 0..3 {
        examples.iter_mut().for_each(|(window, fit)| *fit = shape.fit(window));
        shape = Shape::of(&examples, length);
    }
    let mut fits = Vec::with_capacity(guesses.len());
    scan::slopes(witness.source, witness.channel, &starts, length, |index, window| {
        let fit = shape.fit(window);
        fits.push(Fit { shift: fit.shift - offset(index), ..fit });
    })?;
    Ok(fits)
}

/// The pulses of a recording that has no triggers.
pub(super) fn find(witness: &mut Witness) -> Result<Pulses> {
    // A second difference is centred half a sample before the first difference of the same index.
    let guesses: Vec<f64> = witness.bursts.iter().map(|burst| burst.centre() - 0.5).collect();
    let fits = if guesses.is_empty() { Vec::new() } else { fit_all(witness, &guesses)? };
    let kept: Vec<usize> = (0..fits.len()).filter(|&n| fits[n].correlation >= ALIKE).collect();
    ensure!(
        kept.len() >= 4,
        "no triggers were given, and channel {} shows no repeating artifact to take them from; \
         give --triggers, or use asar, which needs none",
        witness.channel
    );
    let lead = median(kept.iter().map(|&n| guesses[n] - witness.bursts[n].first as f64)) + 2.0;
    let mut pulses = Pulses::at(kept.iter().map(|&n| guesses[n] + fits[n].shift - lead).collect());
    let amplitudes: Vec<f64> = kept.iter().map(|&n| fits[n].amplitude).collect();
    let [small, large] = [0.02, 0.98].map(|share| super::quantile(amplitudes.clone(), share));
    pulses.amplitudes = (large > 1.05 * small).then_some(amplitudes);
    pulses.sort();
    pulses.notes.push(format!(
        "No triggers were given, so {} pulses{} were taken from the artifacts on channel {}; {} \
         sharp events of other shapes were left alone.",
        kept.len(),
        if pulses.amplitudes.is_some() { " and their sizes" } else { "" },
        witness.channel,
        fits.len() - kept.len()
    ));
    Ok(pulses)
}

/// Gives triggers that were rounded to whole samples their fractions back, if the artifacts
/// show that they had any.
pub(super) fn sharpen(pulses: &mut Pulses, witness: &mut Witness) -> Result<()> {
    let centres: Vec<f64> = witness.bursts.iter().map(|burst| burst.centre() - 0.5).collect();
    let nearest: Vec<f64> =
        pulses.times.iter().map(|&t| super::align::nearest(&centres, t)).collect();
    let lag = median(nearest.iter().zip(&pulses.times).map(|(centre, time)| centre - time));
    let guess = |(&centre, &time): (&f64, &f64)| {
        if (centre - time - lag).abs() < 1.5 { centre } else { time + lag }
    };
    let guesses: Vec<f64> = nearest.iter().zip(&pulses.times).map(guess).collect();
    if !guesses.is_sorted() {
        return Ok(());
    }
    let fits = fit_all(witness, &guesses)?;
    let moves: Vec<Option<f64>> = (fits.iter().zip(&guesses).zip(&pulses.times))
        .map(|((fit, guess), time)| (fit.correlation > 0.95).then_some(guess + fit.shift - time))
        .collect();
    let usual = median(moves.iter().flatten().copied());
    let spread = super::quantile(moves.iter().flatten().map(|moved| (moved - usual).abs()), 0.75);
    if spread > 0.12 && 2 * moves.iter().flatten().count() > moves.len() {
        for (time, moved) in pulses.times.iter_mut().zip(moves) {
            *time += moved.map_or(0.0, |moved| moved - usual);
        }
        pulses.sort();
        let note = "The triggers fall on whole samples but the artifacts do not, so the fractions \
                    were taken from the artifacts.";
        pulses.notes.push(note.into());
    }
    Ok(())
}

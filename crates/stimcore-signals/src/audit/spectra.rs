//! What changed between the lines of the stimulation, where the input is the neural signal.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;
use std::sync::OnceLock;

use realfft::{RealFftPlanner, RealToComplex};

use super::segment::{MISSING, Scale, Segment};
use crate::numbers::{mean, median};
use crate::spectrum::Complex64;

/// The floor under a bin is the median of this many bins on each side.
const FLOOR_BINS: usize = 24;
/// A bin is between the lines below this many floors, and on a line above this many.
const BETWEEN: f64 = 3.0;
const LINE: f64 = 10.0;
/// A bin whose power fell by more than this factor held artifact.
const CLEANED: f64 = 4.0;
/// The window spreads the mean and the drift over the bins below this one.
const FIRST_BIN: usize = 3;
/// The values that a band needs, in bins times segments, for its power to be known to 10%.
const FEWEST_VALUES: f64 = 200.0;
/// A rise of 1 dB.
const RISE: f64 = 1.26;
/// What was added or copied matters from these shares of the signal's RMS.
const ADDED: f64 = 0.2;
const COPIED: f64 = 0.25;

/// A windowed transform whose squared bins sum to the power.
pub struct Transform {
    plan: Arc<dyn RealToComplex<f64>>,
    window: Vec<f64>,
}

impl Transform {
    pub fn new(length: usize) -> Self {
        // Hann's window squared: lines may stand 80 dB over the floor.
        let mut window: Vec<_> =
            (0..length).map(|n| (PI * n as f64 / length as f64).sin().powi(4)).collect();
        let energy: f64 = window.iter().map(|w| w * w).sum();
        window.iter_mut().for_each(|w| *w *= (2.0 / (energy * length as f64)).sqrt());
        Self { plan: RealFftPlanner::new().plan_fft_forward(length), window }
    }

    fn of(&self, wave: &[f64]) -> Vec<Complex64> {
        let centre = mean(wave);
        let mut tapered: Vec<_> =
            wave.iter().zip(&self.window).map(|(x, w)| (x - centre) * w).collect();
        let mut bins = self.plan.make_output_vec();
        self.plan.process(&mut tapered, &mut bins).expect("the buffers have the plan's lengths");
        bins
    }
}

/// Weighted sums of powers at one frequency, over the segments from which something was removed.
#[derive(Clone, Copy, Default)]
struct Bin {
    before: f64,
    after: f64,
    removed: f64,
    reference: f64,
    /// What was removed, times the reference's conjugate.
    cross: Complex64,
}

#[derive(Default)]
pub struct Spectra {
    /// The output's power, summed over all segments.
    output: Vec<f64>,
    segments: f64,
    bins: Vec<Bin>,
    /// The segments in `bins`, and the sums of their weights and squared weights.
    touched: f64,
    weight: f64,
    squared_weight: f64,
    /// The power of the first such segment's steps, which keeps weights near 1 in any unit.
    unit: Option<f64>,
    /// The input's floors, once the last segment has been added.
    floors: OnceLock<Vec<f64>>,
}

/// A band that rose. Its edges are in cycles a sample.
pub struct Rise {
    pub band: Range<f64>,
    pub decibels: f64,
}

impl Spectra {
    pub fn add(&mut self, segment: &Segment, scale: Scale, transform: &Transform) {
        if segment.flags.iter().any(|flags| flags & MISSING != 0) {
            return;
        }
        let after = transform.of(&segment.after[1..]);
        self.output.resize(after.len(), 0.0);
        self.output.iter_mut().zip(&after).for_each(|(sum, bin)| *sum += bin.norm_sqr());
        self.segments += 1.0;
        let roughness: f64 = after.iter().zip(0..).map(|(y, k)| y.norm_sqr() * f64::from(k)).sum();
        let touched = segment.indices().any(|n| segment.removed(n).abs() > scale.step);
        if !(touched && scale.step > 0.0 && roughness > 0.0) {
            return;
        }

        // The first moments of learning would outweigh all the rest.
        let weight = (*self.unit.get_or_insert(roughness) / roughness).powi(2);
        let before = transform.of(&segment.before[1..]);
        let reference = segment.reference.get(1..).map(|wave| transform.of(wave));
        self.bins.resize(after.len(), Bin::default());
        for (k, bin) in self.bins.iter_mut().enumerate() {
            let removed = before[k] - after[k];
            bin.before += weight * before[k].norm_sqr();
            bin.after += weight * after[k].norm_sqr();
            bin.removed += weight * removed.norm_sqr();
            if let Some(reference) = &reference {
                bin.reference += weight * reference[k].norm_sqr();
                bin.cross += weight * removed * reference[k].conj();
            }
        }
        self.touched += 1.0;
        self.weight += weight;
        self.squared_weight += weight * weight;
    }

    /// The power of the lines in the output.
    pub fn line_power(&self) -> f64 {
        let bins = self.output.iter().zip(floors(&self.output)).skip(FIRST_BIN);
        let lines = bins.filter(|(power, floor)| **power > LINE * floor);
        lines.map(|(power, floor)| (power - floor) / self.segments).sum()
    }

    fn floors(&self) -> &[f64] {
        self.floors.get_or_init(|| floors(&Vec::from_iter(self.bins.iter().map(|bin| bin.before))))
    }

    /// The bins in which the input shows no artifact, with their indices.
    fn between(&self) -> Vec<(usize, Bin)> {
        let floors = self.floors();
        let bins = self.bins.iter().copied().enumerate().skip(FIRST_BIN);
        bins.filter(|(k, bin)| bin.before <= (BETWEEN * floors[*k]).min(CLEANED * bin.after))
            .collect()
    }

    /// The power of the change to the signal, over the whole recording.
    pub fn disturbance(&self) -> f64 {
        if self.touched == 0.0 {
            return 0.0;
        }
        self.change(&self.between()) / self.weight * self.touched / self.segments
    }

    /// The same in these bins, as a weighted sum.
    fn change(&self, between: &[(usize, Bin)]) -> f64 {
        let (changed, fall) =
            (sum(between, |bin| bin.removed), sum(between, |bin| bin.before - bin.after));
        let input: f64 = self.bins.iter().map(|bin| bin.before).sum();
        let periodic = self.floors().iter().sum::<f64>() < input / 2.0;
        // Pulses that keep no beat lie between the lines too. Taking them out lowers the power by
        // just their own, and whatever else is done does not.
        if periodic { changed } else { changed.min((changed - fall).abs() / 2.0) }
    }

    /// The number of equal segments that would tell as much.
    fn worth(&self) -> f64 {
        self.weight.powi(2) / self.squared_weight
    }

    /// Whether there is enough space between lines to measure anything.
    pub fn has_gaps(&self) -> bool {
        self.between().len() as f64 * self.worth() >= FEWEST_VALUES
    }

    /// The octave that rose most. A `steady` rise passes for the brain's own, so any matters.
    /// What is added under pulses only must also be large.
    pub fn rise(&self, steady: bool) -> Option<Rise> {
        let (between, top) = (self.between(), self.bins.len().checked_sub(1)?);
        let octave = |low: usize| {
            let bins: Vec<_> =
                between.iter().copied().filter(|(k, _)| (low..2 * low).contains(k)).collect();
            let (before, after) = (sum(&bins, |bin| bin.before), sum(&bins, |bin| bin.after));
            let known = bins.len() as f64 * self.worth() >= FEWEST_VALUES;
            (known && after > RISE * before).then_some((low, after / before, after - before))
        };
        let risen: Vec<_> = (2..top.ilog2()).filter_map(|log2| octave(1 << log2)).collect();
        let added: f64 = risen.iter().map(|octave| octave.2).sum();
        let (low, ratio, _) = risen.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let signal: f64 = self.bins[FIRST_BIN..].iter().map(|bin| bin.after).sum();
        let edge = low as f64 / (2 * top) as f64;
        (steady || added > ADDED.powi(2) * signal)
            .then(|| Rise { band: edge..2.0 * edge, decibels: 10.0 * ratio.log10() })
    }

    /// The RMS of the reference's signal in the output, and its share of the channel's own, if
    /// that matters.
    pub fn copied(&self) -> Option<(f64, f64)> {
        let (between, worth) = (self.between(), self.worth());
        // Unrelated signals seem coherent by one part in the number of segments.
        let coherent = |bin: &Bin| match bin.reference {
            0.0 => 0.0,
            power => (worth * bin.cross.norm_sqr() / power - bin.removed) / (worth - 1.0),
        };
        let copied = sum(&between, coherent).min(self.change(&between));
        let share = (copied / sum(&between, |bin| bin.before)).sqrt();
        (worth >= 3.0 && self.has_gaps() && share > COPIED)
            .then(|| ((copied / self.weight).sqrt(), share))
    }
}

fn sum(bins: &[(usize, Bin)], of: impl Fn(&Bin) -> f64) -> f64 {
    bins.iter().map(|(_, bin)| of(bin)).sum()
}

/// The running median. It narrows towards the low end, where a neural spectrum falls steeply.
fn floors(powers: &[f64]) -> Vec<f64> {
    let floor = |k: usize| {
        let reach = FLOOR_BINS.min(k.max(2 * FIRST_BIN));
        median(powers[k.saturating_sub(reach)..(k + reach + 1).min(powers.len())].iter().copied())
    };
    (0..powers.len()).map(floor).collect()
}

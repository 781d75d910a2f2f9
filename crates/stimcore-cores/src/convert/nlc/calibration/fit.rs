//! From measurements to curves.

use anyhow::{Context, Result, bail, ensure};
use rayon::prelude::*;
use stimcore_hdl::Shape;
use stimcore_signals::numbers::extent;

use super::measurement::brief;
use super::residual::pattern;
use super::spline::Spline;
use super::{Calibration, Curve, Measurement, Params, Range, check_channel_count};
use crate::nlc::golden::{SCALE_STEP, locate};
use crate::nlc::params::{MAX_ORDER, MAX_SECTIONS, SCALE};

/// A default full scale is this much more than the largest input, so that noise does not clip.
const HEADROOM: f64 = 1.02;
/// The inputs must reach this share of full scale on both sides. The fit extrapolates the rest.
const LEAST_REACH: f64 = 0.85;
/// Points closer than this share of a section count as one.
const RESOLUTION: f64 = 1.0 / 256.0;
/// A gap is a hole if it is over this share of the range, and this many times the usual gap.
const HOLE: (f64, f64) = (0.1, 3.0);
/// An RMS error above this share of full scale means that the codes are not this input's.
const WORST_ERROR: f64 = 0.05;

/// What to fit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FitOptions {
    /// The raw codes.
    pub input: Shape,
    /// `None` chooses the lowest order that a higher one does not usefully improve on.
    pub order: Option<usize>,
    /// Polynomials for each channel.
    pub sections: usize,
    /// `None` takes the range from the inputs.
    pub range: Option<Range>,
    /// One output code, on the scale of -1 to 1.
    lsb: f64,
}

impl FitOptions {
    /// The input, order and sections of a design.
    pub fn new(p: &Params) -> Self {
        let lsb = 1.0 / p.output_unit();
        Self { input: p.input, order: Some(p.order), sections: p.sections, range: None, lsb }
    }
}

impl Calibration {
    /// Fits a curve to each channel. Also returns warnings, as whole sentences.
    ///
    /// Channels keep their names unless one is a bare number, which is only a column's position.
    pub fn fit(channels: &[Measurement], options: &FitOptions) -> Result<(Self, Vec<String>)> {
        check_channel_count(channels.len())?;
        let (order, sections) = (options.order.unwrap_or(1), options.sections);
        ensure!((1..=MAX_ORDER).contains(&order), "order must be 1 to {MAX_ORDER}, not {order}");
        ensure!(
            (1..=MAX_SECTIONS).contains(&sections),
            "sections must be 1 to {MAX_SECTIONS}, not {sections}"
        );
        each(channels, |n| check_codes(&channels[n], options, order))?;
        let range = options.range.unwrap_or_else(|| natural_range(channels));
        range.check()?;

        let fits = each(channels, |n| Fit::new(&channels[n], range, options))?;
        let order = match options.order {
            Some(order) => order,
            None => each(channels, |n| fits[n].best_order())?.into_iter().fold(1, usize::max),
        };
        let curves = each(channels, |n| fits[n].curve(order))?;
        each(channels, |n| fits[n].check_gain(&curves[n]))?;
        let warnings = fits.iter().zip(&curves).flat_map(|(fit, curve)| fit.warnings(curve));
        let warnings = warnings.collect();
        let mut names: Vec<String> = channels.iter().map(|channel| channel.name.clone()).collect();
        if names.iter().any(|name| name.parse::<usize>().is_ok()) {
            names.clear();
        }
        Ok((Self { input: options.input, range, unit: None, curves, names }.checked()?, warnings))
    }
}

/// Works on every channel in parallel. An error names the first channel that failed.
fn each<T: Send>(
    channels: &[Measurement],
    work: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let named = |n: usize| work(n).with_context(|| format!("channel {:?}", channels[n].name));
    (0..channels.len()).into_par_iter().map(named).collect::<Vec<_>>().into_iter().collect()
}

fn check_codes(measured: &Measurement, options: &FitOptions, order: usize) -> Result<()> {
    let (count, least) = (measured.points().len(), options.sections * (order + 2));
    ensure!(
        count >= least,
        "too few points: {count}, where order {order} needs {} in each section; measure more, or \
         lower the order",
        order + 2
    );
    let (inputs, (lowest, highest), input) = (measured.inputs(), measured.codes(), options.input);
    ensure!(inputs.0 < inputs.1, "the known input never changes; check which column holds it");
    ensure!(
        lowest >= input.min() as f64 && highest <= input.max() as f64,
        "its codes run from {lowest} to {highest}, beyond {} to {}; set the design's input_bits",
        input.min(),
        input.max()
    );
    let least = 2.0 * options.sections as f64 / (SCALE.max() as f64 * SCALE_STEP);
    ensure!(
        highest - lowest > least,
        "partial coverage: its codes run only from {lowest} to {highest}, and the core needs a \
         span of {least:.0}; check that this column holds raw codes, and that the input reaches it"
    );
    measured.check_outliers()?;
    measured.check_monotonic()
}

/// About zero if the inputs nearly are, otherwise about their middle.
fn natural_range(channels: &[Measurement]) -> Range {
    let ends = channels.iter().flat_map(|channel| <[f64; 2]>::from(channel.inputs()));
    let (lowest, highest) = extent(ends).unwrap_or_default();
    let middle = (lowest + highest) / 2.0;
    let mid_scale = if middle.abs() < 0.02 * (highest - lowest) { 0.0 } else { middle };
    let reach = (highest - mid_scale).max(mid_scale - lowest);
    Range { mid_scale, full_scale: brief(HEADROOM * reach) }
}

/// One channel, ready to be solved at any order.
struct Fit<'a> {
    measured: &'a Measurement,
    options: &'a FitOptions,
    range: Range,
    centre: f64,
    scale: f64,
    /// The distinct points in the section that has fewest, and that section.
    sparsest: (usize, usize),
    spline: Spline,
}

impl<'a> Fit<'a> {
    fn new(measured: &'a Measurement, range: Range, options: &'a FitOptions) -> Result<Self> {
        let (lowest, highest) = code_range(measured, range)?;
        let centre = ((lowest + highest) / 2.0).round();
        let scale = (1.0 / ((highest - lowest) / 2.0 + 2.0) / SCALE_STEP).floor() * SCALE_STEP;
        let x = |code: f64| (code - centre) * scale;

        let mut distinct = measured.points().to_vec();
        distinct.sort_by(|a, b| a.1.total_cmp(&b.1));
        let apart = 2.0 * RESOLUTION / options.sections as f64;
        distinct.dedup_by(|next, kept| x(next.1) - x(kept.1) < apart || next.0 == kept.0);
        check_for_holes(&distinct)?;
        let mut counts: Vec<_> = (0..options.sections).map(|section| (0, section)).collect();
        distinct.iter().for_each(|point| counts[locate(x(point.1), options.sections).0].0 += 1);
        let sparsest = counts.into_iter().min().unwrap_or_default();

        let points = measured.points().iter().map(|&(input, code)| (x(code), range.output(input)));
        let spline = Spline::new(points, options.sections);
        Ok(Self { measured, options, range, centre, scale, sparsest, spline })
    }

    fn curve(&self, order: usize) -> Result<Curve> {
        let (count, section) = self.sparsest;
        ensure!(
            count >= order + 2,
            "too few points: section {section} has {count} distinct ones, where order {order} \
             needs {}; measure more, or lower the order or the sections",
            order + 2
        );
        let sections = self.spline.solve(order).context("the points do not determine a curve")?;
        let curve = Curve::new(self.centre, self.scale, sections)?;
        let (error, (lowest, highest)) = (self.error(&curve), self.measured.inputs());
        let share = error * self.range.full_scale / ((highest - lowest) / 2.0);
        ensure!(
            share <= WORST_ERROR,
            "the codes do not follow the input: order {order} leaves an RMS error of {:.0}%; check \
             the columns and the signal, or raise the order",
            100.0 * share
        );
        let direction = self.measured.direction();
        ensure!(
            curve.slopes().all(|slope| slope * direction > 0.0),
            "the curve fitted at order {order} is not monotonic; measure more points, or try \
             another order"
        );
        Ok(curve)
    }

    /// The RMS error, on the scale of -1 to 1.
    fn error(&self, curve: &Curve) -> f64 {
        let points = self.measured.points();
        let square =
            |&(input, code): &(f64, f64)| (curve.value(code) - self.range.output(input)).powi(2);
        (points.iter().map(square).sum::<f64>() / points.len() as f64).sqrt()
    }

    /// The RMS of the patterns in the error: the one along the curve, and any other in time.
    fn patterns(&self, curve: &Curve) -> (f64, f64) {
        let error = |&(input, code): &(f64, f64)| curve.value(code) - self.range.output(input);
        let errors: Vec<f64> = self.measured.points().iter().map(error).collect();
        let mut by_row: Vec<_> = self.measured.rows.iter().zip(&errors).collect();
        by_row.sort_unstable_by_key(|(row, _)| **row);
        let in_time = pattern(&by_row.into_iter().map(|(_, error)| *error).collect::<Vec<_>>());
        let along = pattern(&errors);
        (along, (in_time.powi(2) - along.powi(2)).max(0.0).sqrt())
    }

    /// Refuses a curve whose bend is smaller than a disturbance that may have caused it.
    fn check_gain(&self, curve: &Curve) -> Result<()> {
        let points = self.measured.points().iter();
        let line = Spline::new(
            points.map(|&(input, code)| {
                ((code - self.centre) * self.scale, self.range.output(input))
            }),
            1,
        );
        let line = Curve::new(
            self.centre,
            self.scale,
            line.solve(1).context("the points do not determine a line")?,
        )?;
        let bend = (self.error(&line).powi(2) - self.error(curve).powi(2)).max(0.0).sqrt();
        let (disturbance, lsb) = (self.patterns(curve).1, self.options.lsb);
        ensure!(
            bend <= lsb || disturbance <= bend,
            "the fit may be worse than none: it corrects {:.1} LSB RMS, but leaves a pattern in time \
             of {:.1} LSB; look for lost rows, hum or an unsteady source",
            bend / lsb,
            disturbance / lsb
        );
        Ok(())
    }

    /// The order that the Bayesian information criterion prefers, or a lower one that is within a
    /// quarter of an output LSB of it.
    fn best_order(&self) -> Result<usize> {
        let fitted = |order| Some((order, self.error(&self.curve(order).ok()?).powi(2)));
        let squares: Vec<(usize, f64)> = (1..=MAX_ORDER).filter_map(fitted).collect();
        let points = self.measured.points().len() as f64;
        let criterion = |&(order, square): &(usize, f64)| {
            points * square.ln() + self.spline.freedom(order) as f64 * points.ln()
        };
        let Some(best) = squares.iter().min_by(|a, b| criterion(a).total_cmp(&criterion(b))) else {
            return self.curve(1).map(|_| 1);
        };
        let enough = best.1 + (self.options.lsb / 4.0).powi(2);
        Ok(squares.iter().find(|(_, square)| *square <= enough).unwrap_or(best).0)
    }

    fn warnings(&self, curve: &Curve) -> Vec<String> {
        let (name, input, mut warnings) = (&self.measured.name, self.options.input, Vec::new());
        let (lowest, highest) = self.measured.codes();
        let share = (highest - lowest) / input.mask() as f64;
        if share < 0.5 {
            warnings.push(format!(
                "Channel {name:?} has partial coverage: its codes, {lowest} to {highest}, are \
                 {:.0}% of the {}-bit range. Codes beyond them will be clipped and flagged.",
                100.0 * share,
                input.width
            ));
        }
        let (error, noise) = (self.error(curve), self.measured.noise() * self.scale);
        let ((along, in_time), lsb) = (self.patterns(curve), self.options.lsb);
        if error > 2.0 * noise.max(lsb) || along > lsb {
            warnings.push(format!(
                "Channel {name:?} keeps an RMS error of {:.1} LSB, more than its noise explains. \
                 A higher order or more sections may help, if the source is clean and steady.",
                error / lsb
            ));
        }
        if in_time > lsb {
            warnings.push(format!(
                "Channel {name:?} keeps an error that is not noise: {:.1} LSB RMS of it follows a \
                 pattern in time. Look for hum, drift or lost samples.",
                in_time / lsb
            ));
        }
        warnings
    }
}

/// The measured codes, stretched so that the curve reaches full scale at both ends.
fn code_range(measured: &Measurement, range: Range) -> Result<(f64, f64)> {
    let (inputs, (lowest, highest)) = (measured.inputs(), measured.codes());
    let (bottom, top) = (range.output(inputs.0), range.output(inputs.1));
    ensure!(
        bottom <= -LEAST_REACH && top >= LEAST_REACH,
        "partial coverage: its inputs run from {} to {}, and the range is {range}; measure out to \
         {:.0}% of full scale on both sides, or lower the full scale",
        brief(inputs.0),
        brief(inputs.1),
        100.0 * LEAST_REACH
    );
    // A quarter more than a straight line needs, in case the curve is steeper at its ends.
    let stretch = |short: f64| 1.25 * short.max(0.0) * (highest - lowest) / (top - bottom);
    let (below, above) = (stretch(1.0 + bottom), stretch(1.0 - top));
    let (below, above) = if measured.direction() > 0.0 { (below, above) } else { (above, below) };
    Ok((lowest - below, highest + above))
}

/// `distinct` is in order of code.
fn check_for_holes(distinct: &[(f64, f64)]) -> Result<()> {
    let span = distinct[distinct.len() - 1].1 - distinct[0].1;
    let widest = span * HOLE.0.max(HOLE.1 / distinct.len() as f64);
    if let Some(hole) = distinct.windows(2).find(|pair| pair[1].1 - pair[0].1 > widest) {
        let (from, to) = (brief(hole[0].0), brief(hole[1].0));
        bail!("partial coverage: there is no point between inputs {from} and {to}; measure some");
    }
    Ok(())
}

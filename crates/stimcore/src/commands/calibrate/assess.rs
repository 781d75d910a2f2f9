//! What a calibration achieves, through the core's bit-exact model.

use std::fmt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use stimcore_cores::nlc::{Calibration, Fixed, Params};
use stimcore_hdl::stream::Sample;
use stimcore_signals::vco::{self, ToneSpectrum};

use super::measure::{Measured, Tone};
use super::{has_extension, plot};
use crate::report::{Table, still_page};

/// The tone that is played through measured points: samples, and cycles in each.
const VIRTUAL_TONE: (usize, f64) = (1 << 14, 0.032_481_7);
/// Two measures of the same SFDR differ by less than this, where noise sets it.
const SCATTER_DB: f64 = 3.0;

/// One channel, before and after.
pub struct Channel {
    pub name: String,
    pub spectra: [ToneSpectrum; 2],
    /// Each known input, and by how much the output misses it.
    pub errors: [Vec<(f64, f64)>; 2],
    /// Of the spectra, if they come from a recording that has one.
    pub rate: Option<f64>,
    /// They come from a recording, and not from the errors.
    recorded: bool,
}

pub struct Assessment {
    summary: String,
    table: Table,
    method: String,
    notes: Vec<String>,
    warnings: Vec<String>,
    /// The channel with the lowest SFDR after correction.
    worst: Channel,
    unit: Option<String>,
}

impl Assessment {
    pub fn new(
        params: &Params,
        calibration: &Calibration,
        measured: &Measured,
        warnings: Vec<String>,
    ) -> Result<Self> {
        let mut model = Fixed::new(params);
        params.load(&mut model, calibration)?;
        let sfdr = |channel: &Channel| channel.spectra[1].figures().sfdr_db;
        let (mut rows, mut worst, mut all_recorded) = (Vec::new(), None, true);
        for n in 0..measured.channels.len() {
            let mut correct = |code: f64| {
                let beat = Sample { data: code.round() as i64, id: n as i64, ..Sample::default() };
                calibration.range.input(model.process(beat).data as f64 / params.output_unit())
            };
            let channel = Channel::new(params, measured, n, &mut correct)?;
            channel.check_gain(params)?;
            rows.push(channel.row());
            all_recorded &= channel.recorded;
            worst = worst.filter(|worst| sfdr(worst) <= sfdr(&channel)).or(Some(channel));
        }
        let (curve, range) = (&calibration.curves[0], calibration.range);
        let unit = calibration.unit.clone();
        Ok(Self {
            summary: format!(
                "Order {}, sections {}. The output runs from {range}{}.",
                curve.order(),
                curve.sections().len(),
                unit.as_ref().map_or(String::new(), |unit| format!(" {unit}"))
            ),
            table: table(rows),
            method: method(measured.tone.as_ref().filter(|_| all_recorded)),
            notes: measured.notes.clone(),
            warnings,
            worst: worst.context("there is no channel")?,
            unit,
        })
    }

    /// The text of the report file.
    pub fn report(&self, title: &str, path: &Path) -> Result<String> {
        let plots = plot::before_and_after(&self.worst, self.unit.as_deref())?;
        if has_extension(path, "svg") {
            return Ok(plots);
        }
        let mut notes =
            vec![self.method.clone(), "The plots show the channel with the lowest SFDR.".into()];
        notes.extend(self.notes.iter().cloned());
        Ok(still_page(title, &self.summary, &self.warnings, &self.table, &plots, &notes))
    }
}

impl fmt::Display for Assessment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n{}{}", self.summary, self.table, self.method)?;
        self.warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))
    }
}

fn table(rows: Vec<Vec<String>>) -> Table {
    Table {
        title: "Channels",
        about: "From 0 Hz to half the sample rate.",
        headings: &[
            "Channel",
            "SFDR before",
            "after",
            "SNDR before",
            "after",
            "ENOB before",
            "after",
        ],
        rows,
    }
}

fn method(tone: Option<&Tone>) -> String {
    let advice = "--test FILE measures them on another tone.";
    match tone.map(|tone| &tone.file) {
        Some(Some(file)) => format!("The figures are for {file}, which the fit did not use."),
        Some(None) => format!("The figures are for the sine that was fitted; {advice}"),
        None => format!("The figures are for a tone played through the fitted points; {advice}"),
    }
}

impl Channel {
    fn new(
        params: &Params,
        measured: &Measured,
        n: usize,
        correct: &mut dyn FnMut(f64) -> f64,
    ) -> Result<Self> {
        let (name, points) = (measured.names[n].clone(), measured.channels[n].points());
        let errors = |output: &mut dyn FnMut(f64) -> f64| -> Vec<_> {
            points.iter().map(|&(input, code)| (input, output(code) - input)).collect()
        };
        let errors = [errors(&mut chord(points)), errors(correct)];
        if let Some(tone) = &measured.tone {
            match (recorded_spectra(params, &tone.codes[n], correct), &tone.file) {
                (Ok(spectra), _) => {
                    return Ok(Self { name, spectra, errors, rate: tone.rate, recorded: true });
                }
                (Err(error), Some(file)) => {
                    return Err(error.context(format!("{file}: channel {name:?}")));
                }
                // A sine can be good enough to fit, and yet too short or broken for a spectrum.
                (Err(_), None) => {}
            }
        }
        let spectra = [virtual_spectrum(&errors[0])?, virtual_spectrum(&errors[1])?];
        Ok(Self { name, spectra, errors, rate: None, recorded: false })
    }

    /// Refuses a correction that adds distortion, beyond what the output's rounding must add.
    fn check_gain(&self, params: &Params) -> Result<()> {
        let [before, after] = self.spectra.each_ref().map(|spectrum| spectrum.figures().sfdr_db);
        let rounding_db = 20.0 * params.output_unit().log10();
        ensure!(
            after + SCATTER_DB >= before.min(rounding_db),
            "channel {:?}: the fit is worse than none: it takes the SFDR from {before:.1} dB to \
             {after:.1} dB; check that the source is clean, and that any --test is of this converter",
            self.name
        );
        Ok(())
    }

    fn row(&self) -> Vec<String> {
        let [before, after] = self.spectra.each_ref().map(ToneSpectrum::figures);
        let decibels = [before.sfdr_db, after.sfdr_db, before.sndr_db, after.sndr_db];
        let decibels = decibels.map(|figure| format!("{figure:.1} dB"));
        let bits = [before.enob, after.enob].map(|figure| format!("{figure:.1}"));
        [self.name.clone()].into_iter().chain(decibels).chain(bits).collect()
    }
}

/// From code to input, along the straight line between the end points.
fn chord(points: &[(f64, f64)]) -> impl FnMut(f64) -> f64 {
    let (first, last) = (points[0], points[points.len() - 1]);
    move |code| first.0 + (code - first.1) * (last.0 - first.0) / (last.1 - first.1)
}

fn recorded_spectra(
    params: &Params,
    codes: &[f64],
    correct: &mut dyn FnMut(f64) -> f64,
) -> Result<[ToneSpectrum; 2]> {
    let before = ToneSpectrum::new(codes, 1)?;
    for (sample, code) in codes.iter().enumerate() {
        ensure!(
            params.input().holds(code.round() as i64),
            "sample {sample}: {code} is not a raw code"
        );
    }
    let corrected: Vec<f64> = codes.iter().map(|&code| correct(code)).collect();
    Ok([before, ToneSpectrum::new(&corrected, 1)?])
}

/// A tone across all the known inputs, each sample with the error of the nearest one. Unlike
/// interpolation, that keeps the power of the noise.
fn virtual_spectrum(errors: &[(f64, f64)]) -> Result<ToneSpectrum> {
    let (lowest, highest) = (errors[0].0, errors[errors.len() - 1].0);
    let with_error = |swing: f64| {
        let input = (lowest + highest) / 2.0 + swing;
        let above = errors.partition_point(|point| point.0 < input).clamp(1, errors.len() - 1);
        let (low, high) = (errors[above - 1], errors[above]);
        input + if input - low.0 < high.0 - input { low.1 } else { high.1 }
    };
    let tone = vco::sine((highest - lowest) / 2.0, VIRTUAL_TONE.1, 0.0, VIRTUAL_TONE.0);
    ToneSpectrum::new(&tone.into_iter().map(with_error).collect::<Vec<_>>(), 1)
}

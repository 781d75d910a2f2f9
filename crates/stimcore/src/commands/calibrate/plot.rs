//! One channel's spectrum and error, before and after.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::assess::Channel;
use crate::report::style;

const COLOURS: [RGBColor; 2] = [style::BEFORE, style::AFTER];
/// The most points in a spectrum, and in a curve of errors.
const POINTS: (usize, usize) = (400, 100);
/// The bottom of the spectra, in dB.
const FLOOR: f64 = -130.0;

type Point = (f64, f64);

struct Panel {
    title: String,
    /// Across, then up.
    labels: [String; 2],
    heights: (f64, f64),
    line: Vec<Point>,
    /// The outline of a shaded area.
    band: Vec<Point>,
}

pub fn before_and_after(channel: &Channel, unit: Option<&str>) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (1000, 560)).into_drawing_area();
    area.fill(&WHITE)?;
    let places = area.split_evenly((2, 2));
    for (side, when) in ["before", "after"].into_iter().enumerate() {
        spectrum(channel, side, when).draw(&places[side], COLOURS[side])?;
        errors(&channel.errors[side], when, unit).draw(&places[2 + side], COLOURS[side])?;
    }
    drop((area, places));
    Ok(svg)
}

/// Keeps the highest of each run of bins, so that no spur is lost.
fn spectrum(channel: &Channel, side: usize, when: &str) -> Panel {
    let spectrum = &channel.spectra[side];
    let place = |(at, level): Point| (at * channel.rate.unwrap_or(1.0), level.max(FLOOR));
    let levels: Vec<_> = spectrum.levels().map(place).collect();
    let highest = |run: &[Point]| run.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1));
    let unit = if channel.rate.is_some() { "Hz" } else { "cycles a sample" };
    let sfdr = spectrum.figures().sfdr_db;
    Panel {
        title: format!("Channel {} {when}: SFDR {sfdr:.1} dB", channel.name),
        labels: [format!("Frequency, {unit}"), "Level, dB".into()],
        heights: (FLOOR, 0.0),
        line: levels.chunks(levels.len().div_ceil(POINTS.0)).filter_map(highest).collect(),
        band: Vec::new(),
    }
}

/// The mean of each run of points shows the curve, and its extremes the noise.
fn errors(points: &[Point], when: &str, unit: Option<&str>) -> Panel {
    let (mut line, mut lows, mut highs) = (Vec::new(), Vec::new(), Vec::new());
    for run in points.chunks(points.len().div_ceil(POINTS.1)) {
        let (input, errors) = (run[run.len() / 2].0, || run.iter().map(|point| point.1));
        line.push((input, errors().sum::<f64>() / run.len() as f64));
        lows.push((input, errors().fold(f64::INFINITY, f64::min)));
        highs.push((input, errors().fold(f64::NEG_INFINITY, f64::max)));
    }
    let reach = 1.1 * points.iter().map(|point| point.1.abs()).fold(1e-30, f64::max);
    let label = |name: &str| unit.map_or(name.into(), |unit| format!("{name}, {unit}"));
    Panel {
        title: format!("Error {when}: local mean and range"),
        labels: [label("Input"), label("Error")],
        heights: (-reach, reach),
        line,
        band: lows.into_iter().chain(highs.into_iter().rev()).collect(),
    }
}

impl Panel {
    fn draw(self, area: &DrawingArea<SVGBackend, Shift>, colour: RGBColor) -> Result<()> {
        let Self { title, labels: [across, up], heights: (bottom, top), line, band } = self;
        let (left, right) = (line[0].0, line[line.len() - 1].0);
        let mut chart = ChartBuilder::on(area)
            .caption(title, style::TITLE)
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(74)
            .build_cartesian_2d(left..right, bottom..top)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(style::GRID)
            .axis_style(style::AXIS)
            .label_style(style::LABEL)
            .x_labels(7)
            .y_labels(7)
            .x_label_formatter(&|&value| tick(value, right - left))
            .y_label_formatter(&|&value| tick(value, top - bottom))
            .x_desc(across)
            .y_desc(up)
            .draw()?;
        chart.draw_series([Polygon::new(band, colour.mix(0.2))])?;
        chart.draw_series(LineSeries::new(line, colour.stroke_width(1)))?;
        Ok(())
    }
}

/// Short at any size. The library's tick at zero can be a rounding error away from it.
fn tick(value: f64, span: f64) -> String {
    let rounded = if value.abs() < 1e-9 * span { 0.0 } else { value as f32 };
    let plain = rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs());
    if plain { rounded.to_string() } else { format!("{rounded:e}") }
}

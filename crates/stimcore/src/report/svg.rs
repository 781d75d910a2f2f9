//! A still picture of a short stretch, before and after.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use stimcore_signals::numbers::extent;

use super::style;

/// A label, a colour and samples in microvolts.
type Line<'a> = (&'a str, RGBColor, &'a [f64]);

/// Plots the samples `shown` of an input, the output and the true signal, all in microvolts.
pub fn before_and_after(
    [before, after, truth]: [&[f64]; 3],
    shown: Range<usize>,
    rate: f64,
) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (880, 400)).into_drawing_area();
    area.fill(&WHITE)?;
    let (upper, lower) = area.split_vertically(175);
    let input = ("Recorded", style::BEFORE, &before[shown.clone()]);
    let truth = ("True neural signal", RGBColor(240, 150, 30), &truth[shown.clone()]);
    let output = ("Cleaned by the RTL", style::AFTER, &after[shown]);
    panel(&upper, &[input], ("mV", 1e-3), rate)?;
    panel(&lower, &[truth, output], ("µV", 1.0), rate)?;
    drop((area, upper, lower));
    Ok(svg)
}

fn panel(
    area: &DrawingArea<SVGBackend, Shift>,
    lines: &[Line],
    (unit, scale): (&str, f64),
    rate: f64,
) -> Result<()> {
    let (low, high) =
        extent(lines.iter().flat_map(|line| line.2).map(|x| x * scale)).unwrap_or_default();
    let (room, ms) = (0.05 * (high - low), |n: usize| 1e3 * n as f64 / rate);
    let mut chart = ChartBuilder::on(area)
        .margin(10)
        .margin_top(30)
        .margin_right(28)
        .x_label_area_size(20)
        .y_label_area_size(64)
        .build_cartesian_2d(0.0..ms(lines[0].2.len()), low - room..high + room)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(style::GRID)
        .axis_style(style::AXIS)
        .label_style(style::LABEL)
        .y_labels(6)
        .x_label_formatter(&|ms| format!("{ms:.0} ms"))
        .y_label_formatter(&|value| format!("{value:.0} {unit}"))
        .draw()?;
    for (n, &(label, colour, wave)) in (0..).zip(lines) {
        let points = wave.iter().enumerate().map(|(n, value)| (ms(n), value * scale));
        chart.draw_series(LineSeries::new(points, colour.stroke_width(1)))?;
        let font = style::TITLE.into_font().color(&colour);
        area.draw_text(label, &font, (74 + 170 * n, 10))?;
    }
    Ok(())
}

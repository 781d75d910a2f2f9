//! One channel's spectrum and error, before and after.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::assess::Channel;

const COLOURS: [RGBColor; 2] = [RGBColor(138, 148, 166), RGBColor(11, 102, 195)];
/// The most points in a line.
const POINTS: usize = 360;
/// The bottom of the spectra, in dB.
const FLOOR: f64 = -130.0;

/// `unit` is empty or starts with a space.
pub fn before_and_after(channel: &Channel, unit: &str) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (880, 520)).into_drawing_area();
    area.fill(&WHITE)?;
    let panels = area.split_evenly((2, 2));
    let axis = if channel.rate.is_some() { "Hz" } else { "cycles a sample" };
    for (side, when) in ["before", "after"].into_iter().enumerate() {
        let (spectrum, colour) = (&channel.spectra[side], COLOURS[side]);
        let place = |(at, level): (f64, f64)| (at * channel.rate.unwrap_or(1.0), level.max(FLOOR));
        let levels = thin(&spectrum.levels().map(place).collect::<Vec<_>>(), |level| level);
        let sfdr = spectrum.figures().sfdr_db;
        let title = format!("Channel {} {when}: SFDR {sfdr:.1} dB", channel.name);
        panel(&panels[side], &title, [axis, "dB"], (FLOOR, 0.0), (&levels, colour))?;

        let errors = thin(&channel.errors[side], f64::abs);
        let reach = 1.1 * errors.iter().map(|point| point.1.abs()).fold(1e-300, f64::max);
        let labels = [format!("input{unit}"), format!("error{unit}")];
        let (title, labels) = (format!("Error {when}"), labels.each_ref().map(String::as_str));
        panel(&panels[2 + side], &title, labels, (-reach, reach), (&errors, colour))?;
    }
    drop((area, panels));
    Ok(svg)
}

/// Keeps the largest of each run of points, so that no spur or outlier is lost.
fn thin(points: &[(f64, f64)], size: fn(f64) -> f64) -> Vec<(f64, f64)> {
    let largest =
        |run: &[(f64, f64)]| run.iter().copied().max_by(|a, b| size(a.1).total_cmp(&size(b.1)));
    points.chunks(points.len().div_ceil(POINTS)).filter_map(largest).collect()
}

fn panel(
    area: &DrawingArea<SVGBackend, Shift>,
    title: &str,
    [across, up]: [&str; 2],
    (bottom, top): (f64, f64),
    (points, colour): (&[(f64, f64)], RGBColor),
) -> Result<()> {
    let mut chart = ChartBuilder::on(area)
        .caption(title, ("sans-serif", 18))
        .margin(12)
        .x_label_area_size(38)
        .y_label_area_size(70)
        .build_cartesian_2d(points[0].0..points[points.len() - 1].0, bottom..top)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(RGBColor(228, 231, 237))
        .axis_style(RGBColor(190, 196, 206))
        .label_style(("sans-serif", 15))
        .x_labels(7)
        .y_labels(7)
        .x_label_formatter(&tick)
        .y_label_formatter(&tick)
        .x_desc(across)
        .y_desc(up)
        .draw()?;
    chart.draw_series(LineSeries::new(points.iter().copied(), colour.stroke_width(1)))?;
    Ok(())
}

/// Short at any size.
fn tick(value: &f64) -> String {
    let rounded = *value as f32;
    let plain = rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs());
    if plain { rounded.to_string() } else { format!("{rounded:e}") }
}

//! Each engine's first pulse beside its whole train.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use stimcore_cores::stim::program::{Point, Waveform};

use crate::report::style;

const WIDTH: u32 = 1000;
const ROW_HEIGHT: u32 = 260;
const CURRENT: RGBColor = style::AFTER;
const BLANKING: RGBColor = style::GRID;
const RECOVERY: RGBColor = RGBColor(253, 226, 184);

pub fn svg(waveforms: &[Waveform]) -> Result<String> {
    let mut svg = String::new();
    let size = (WIDTH, ROW_HEIGHT * waveforms.len() as u32);
    let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    page.fill(&WHITE)?;
    for (row, Waveform { engine, points, .. }) in
        page.split_evenly((waveforms.len(), 1)).iter().zip(waveforms)
    {
        let (left, right) = row.split_horizontally(WIDTH / 2);
        let title = format!("Engine {engine}: first pulse (grey: blanking, orange: recovery)");
        panel(&left, &title, first_pulse(points), ("µs", 1.0))?;
        panel(&right, "The whole simulation", points, ("ms", 1e3))?;
    }
    drop(page);
    Ok(svg)
}

/// From the first lead to the end of its tail, or everything if no pulse began.
fn first_pulse(points: &[Point]) -> &[Point] {
    let pulse = &points[points.iter().position(|point| point.blanking).unwrap_or(0)..];
    let end = pulse.windows(2).position(|pair| pair[0].blanking && !pair[1].blanking);
    end.map_or(pulse, |end| &pulse[..end + 2])
}

fn panel(
    area: &DrawingArea<SVGBackend, Shift>,
    title: &str,
    points: &[Point],
    (unit, unit_us): (&str, f64),
) -> Result<()> {
    let time = |point: &Point| (point.time_us - points[0].time_us) / unit_us;
    let end = points.last().map_or(0.0, time).max(1e-6);
    let top = 1.1 * points.iter().map(|point| point.current_ua.abs()).fold(1e-3, f64::max);
    let mut chart = ChartBuilder::on(area)
        .caption(title, ("sans-serif", 17))
        .margin(12)
        .x_label_area_size(38)
        .y_label_area_size(64)
        .build_cartesian_2d(0.0..end, -top..top)?;
    let shade = |pair: &[Point]| {
        let colour = if pair[0].recovery { RECOVERY } else { BLANKING };
        let corners = [(time(&pair[0]), -top), (time(&pair[1]), top)];
        pair[0].blanking.then(|| Rectangle::new(corners, colour.filled()))
    };
    chart.draw_series(points.windows(2).filter_map(shade))?;
    let plain = |value: &f64| ((value * 1e6).round() / 1e6 + 0.0).to_string();
    chart
        .configure_mesh()
        .disable_mesh()
        .label_style(style::LABEL)
        .x_labels(8)
        .y_labels(7)
        .x_label_formatter(&plain)
        .y_label_formatter(&plain)
        .x_desc(unit)
        .y_desc("µA out of side A")
        .draw()?;
    let level =
        |pair: &[Point]| [&pair[0], &pair[1]].map(|point| (time(point), pair[0].current_ua));
    chart
        .draw_series(LineSeries::new(points.windows(2).flat_map(level), CURRENT.stroke_width(2)))?;
    Ok(())
}

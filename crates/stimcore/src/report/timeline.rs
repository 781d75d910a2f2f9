//! Signals, states and events against time, as one still picture in bounded memory.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use stimcore_signals::numbers::{extent, significant};

use super::style;

const WIDTH: u32 = 1000;
const PANEL_HEIGHT: u32 = 190;
const COLUMNS: usize = 900;
const ACTIVE: RGBColor = RGBColor(222, 236, 250);
const BLIND: RGBColor = RGBColor(214, 216, 222);
const EVENT: RGBColor = RGBColor(200, 40, 60);
const THRESHOLD: RGBColor = RGBColor(240, 150, 30);
const KEY: [(&str, RGBColor); 4] = [
    ("threshold", THRESHOLD),
    ("event", EVENT),
    ("active", RGBColor(120, 170, 225)),
    ("blind", RGBColor(140, 144, 156)),
];

/// What a panel shows of one sample.
#[derive(Clone, Copy)]
pub struct Point {
    /// The signal, then two thresholds. NaN is left out.
    pub values: [f64; 3],
    pub active: bool,
    pub blind: bool,
    pub event: bool,
}

#[derive(Clone, Copy)]
struct Column {
    /// The lowest and highest of each value.
    ranges: [[f64; 2]; 3],
    /// The samples in each state.
    active: usize,
    blind: usize,
    event: bool,
}

/// A stretch of samples.
pub struct Panel {
    title: String,
    samples: Range<usize>,
    /// The samples in a column.
    bin: usize,
    columns: Vec<Column>,
}

impl Panel {
    pub fn new(title: String, samples: Range<usize>) -> Self {
        let bin = samples.len().div_ceil(COLUMNS).max(1);
        let empty = Column { ranges: [[f64::NAN; 2]; 3], active: 0, blind: 0, event: false };
        Self { title, columns: vec![empty; samples.len().div_ceil(bin)], bin, samples }
    }

    /// A sample outside its stretch is ignored.
    pub fn push(&mut self, sample: usize, point: Point) {
        if self.samples.contains(&sample) {
            let column = &mut self.columns[(sample - self.samples.start) / self.bin];
            for ([low, high], value) in column.ranges.iter_mut().zip(point.values) {
                (*low, *high) = (low.min(value), high.max(value));
            }
            column.active += usize::from(point.active);
            column.blind += usize::from(point.blind);
            column.event |= point.event;
        }
    }

    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>, rate: f64) -> Result<()> {
        let time = |column: usize| (self.samples.start + column * self.bin) as f64 / rate;
        let values = self.columns.iter().flat_map(|column| column.ranges).flatten();
        let (low, high) = extent(values).unwrap_or_default();
        let room = if high > low { 0.08 * (high - low) } else { high.abs().max(1.0) };
        let (bottom, top) = (low - room, high + room);
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .margin_top(28)
            .margin_right(28)
            .x_label_area_size(20)
            .y_label_area_size(72)
            .build_cartesian_2d(time(0)..time(self.columns.len().max(1)), bottom..top)?;
        let shade = |column: &Column| {
            let shades = [(column.blind, BLIND), (column.active, ACTIVE)];
            shades.into_iter().find(|(count, _)| 2 * count > self.bin).map(|shade| shade.1)
        };
        let mut start = 0;
        for run in self.columns.chunk_by(|a, b| shade(a) == shade(b)) {
            let corners = [(time(start), bottom), (time(start + run.len()), top)];
            chart
                .draw_series(shade(&run[0]).map(|shade| Rectangle::new(corners, shade.filled())))?;
            start += run.len();
        }
        chart
            .configure_mesh()
            .disable_mesh()
            .axis_style(style::AXIS)
            .label_style(style::LABEL)
            .y_labels(5)
            .x_label_formatter(&|&seconds| format!("{} s", significant(seconds, 7)))
            .y_label_formatter(&|&value| significant(value, 4).to_string())
            .draw()?;
        let columns = || self.columns.iter().enumerate();
        for (part, colour) in [style::AFTER, THRESHOLD, THRESHOLD].into_iter().enumerate() {
            let points =
                columns().flat_map(|(n, column)| column.ranges[part].map(|y| (time(n), y)));
            chart
                .draw_series(LineSeries::new(points.filter(|point| point.1.is_finite()), colour))?;
        }
        let tick = |n| PathElement::new([(time(n), top), (time(n), top - 1.5 * room)], EVENT);
        chart.draw_series(columns().filter(|(_, column)| column.event).map(|(n, _)| tick(n)))?;
        Ok(area.draw_text(&self.title, &style::TITLE.into(), (80, 6))?)
    }
}

/// The panels one above another, under a key to their colours.
pub fn svg<'a>(panels: impl IntoIterator<Item = &'a Panel>, rate: f64) -> Result<String> {
    let (panels, mut svg) = (Vec::from_iter(panels), String::new());
    let size = (WIDTH, 26 + PANEL_HEIGHT * panels.len() as u32);
    let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    page.fill(&WHITE)?;
    for (n, (word, colour)) in (0..).zip(KEY) {
        page.draw_text(word, &style::LABEL.into_font().color(&colour), (620 + 90 * n, 6))?;
    }
    for (area, panel) in page.margin(26, 0, 0, 0).split_evenly((panels.len(), 1)).iter().zip(panels)
    {
        panel.draw(area, rate)?;
    }
    drop(page);
    Ok(svg)
}

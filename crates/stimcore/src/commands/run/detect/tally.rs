//! What the detectors did: counts for the table and the summary, warnings, and the plots.

use std::collections::VecDeque;

use anyhow::Result;
use serde_json::{Value, json};
use stimcore_cores::detector::{Reading, Trace};
use stimcore_signals::numbers::significant;
use stimcore_signals::recording::Info;

use crate::report::timeline::{self, Panel, Point};
use crate::report::{Table, still_page};

const MOST_PLOTTED: usize = 8;
/// The close-up's length, and how much of it lies before the first event.
const CLOSE_UP_SAMPLES: usize = 1800;
const LEAD_SAMPLES: usize = 300;
/// More time than this blind, or without a measurement, earns a warning.
const MOST_LOST: f64 = 0.25;
/// So does a larger share of clipped samples than this.
const MOST_CLIPPED: f64 = 1e-3;

#[derive(Clone, Default)]
struct Counts {
    events: usize,
    active: usize,
    blind: usize,
    flagged: usize,
    clipped: usize,
    /// Over the samples on which it could see.
    threshold_sum: f64,
}

struct Plots {
    overview: Panel,
    /// The input, from shortly before the first event.
    close_up: Option<Panel>,
    recent: VecDeque<Point>,
}

pub struct Tally<'a> {
    traces: &'a [Trace],
    samples: usize,
    rate: f64,
    counts: Vec<Counts>,
    plots: Vec<Plots>,
}

impl<'a> Tally<'a> {
    pub fn new(traces: &'a [Trace], info: &Info, rate: f64) -> Self {
        let plots = |trace: &Trace| {
            let unit = trace.unit.as_ref().map(|unit| format!(", in {unit}")).unwrap_or_default();
            let title = format!("{}: {}{unit}", trace.name, trace.measure);
            Plots {
                overview: Panel::new(title, 0..info.samples),
                close_up: None,
                recent: [].into(),
            }
        };
        let plots = traces.iter().take(MOST_PLOTTED).map(plots).collect();
        let counts = vec![Counts::default(); traces.len()];
        Self { traces, samples: info.samples, rate, counts, plots }
    }

    pub fn detectors(&self) -> usize {
        self.traces.iter().filter(|trace| !trace.is_second).count()
    }

    pub fn push(&mut self, sample: usize, readings: &[Reading]) {
        for (counts, reading) in self.counts.iter_mut().zip(readings) {
            counts.events += usize::from(reading.decision.fire);
            counts.active += usize::from(reading.decision.active);
            counts.blind += usize::from(reading.decision.blind);
            counts.flagged += usize::from(reading.input.is_nan());
            counts.clipped += usize::from(reading.clipped);
            counts.threshold_sum +=
                if reading.decision.blind { 0.0 } else { reading.thresholds[1] };
        }
        for ((plots, reading), trace) in self.plots.iter_mut().zip(readings).zip(self.traces) {
            let (decision, [lower, upper]) = (reading.decision, reading.thresholds);
            let (active, blind, event) = (decision.active, decision.blind, decision.fire);
            let point = Point { values: [reading.value, lower, upper], active, blind, event };
            plots.overview.push(sample, point);
            let input = Point { values: [reading.input, f64::NAN, f64::NAN], ..point };
            if let Some(panel) = &mut plots.close_up {
                panel.push(sample, input);
                continue;
            }
            plots.recent.drain(..plots.recent.len().saturating_sub(LEAD_SAMPLES));
            plots.recent.push_back(input);
            if event {
                let start = sample + 1 - plots.recent.len();
                let title = format!("{}: the signal at the first event", trace.name);
                let mut panel =
                    Panel::new(title, start..self.samples.min(start + CLOSE_UP_SAMPLES));
                (start..).zip(&plots.recent).for_each(|(at, &point)| panel.push(at, point));
                plots.close_up = Some(panel);
            }
        }
    }

    fn share(&self, count: usize) -> f64 {
        count as f64 / self.samples as f64
    }

    fn threshold(&self, counts: &Counts) -> Option<f64> {
        let seen = self.samples - counts.blind;
        (seen > 0).then(|| significant(counts.threshold_sum / seen as f64, 4))
    }

    pub fn table(&self) -> Table {
        let row = |(trace, counts): (&Trace, &Counts)| {
            let unit = trace.unit.as_ref().map(|unit| format!(" {unit}")).unwrap_or_default();
            let threshold =
                self.threshold(counts).map_or("-".into(), |size| format!("{size}{unit}"));
            let names =
                [trace.name.clone(), trace.measure.into(), threshold, counts.events.to_string()];
            let shares = [counts.active, counts.blind, counts.flagged];
            [&names[..], &shares.map(|count| format!("{:.1}%", 100.0 * self.share(count)))].concat()
        };
        Table {
            title: "Detectors",
            about: "A relative threshold is given as its mean. A detector is blind while it settles \
                    and when it lacks good samples. Flagged samples were missing.",
            headings: &["Channel", "Feature", "Threshold", "Events", "Active", "Blind", "Flagged"],
            rows: self.traces.iter().zip(&self.counts).map(row).collect(),
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let warning = |(trace, counts): (&Trace, &Counts)| {
            let fault = if self.share(counts.clipped) > MOST_CLIPPED {
                "has samples at the recorder's limit or beyond full scale, where its feature reads \
                 too low; check it, and --full-scale or the design's uv_per_code"
            } else if self.share(counts.flagged) > MOST_LOST / 2.0 {
                "has many missing samples"
            } else if self.share(counts.blind) > MOST_LOST {
                "is blind for much of the recording, which is short for its band, smoothing or \
                 baseline"
            } else if counts.events == 0 {
                "has no event; check the threshold's size and, for spikes, its sign"
            } else {
                return None;
            };
            Some(format!("channel {:?} {fault}", trace.name))
        };
        let mut warnings: Vec<_> =
            self.traces.iter().zip(&self.counts).filter_map(warning).collect();
        // Two features of one channel share their decisions.
        warnings.dedup();
        warnings
    }

    pub fn page(&self, title: &str, summary: &str, notes: &[String]) -> Result<String> {
        let panels = self.plots.iter().flat_map(|own| [Some(&own.overview), own.close_up.as_ref()]);
        let (svg, mut notes) = (timeline::svg(panels.flatten(), self.rate)?, notes.to_vec());
        if self.traces.len() > MOST_PLOTTED {
            notes.push(format!("The first {MOST_PLOTTED} are plotted; --channel picks others."));
        }
        Ok(still_page(title, summary, &self.warnings(), &self.table(), &svg, &notes))
    }

    pub fn summary(&self, notes: &[String]) -> String {
        let feature = |(trace, counts): (&Trace, &Counts)| {
            json!({
                "name": trace.name,
                "index": trace.channel,
                "feature": trace.measure,
                "unit": trace.unit,
                "threshold": self.threshold(counts),
                "events": counts.events,
                "active": self.share(counts.active),
                "blind": self.share(counts.blind),
                "flagged": self.share(counts.flagged),
            "clipped": self.share(counts.clipped),
            })
        };
        let summary = json!({
            "version": 1,
            "samples": self.samples,
            "rate": self.rate,
            "features": self.traces.iter().zip(&self.counts).map(feature).collect::<Value>(),
            "notes": notes,
            "warnings": self.warnings().iter().map(|text| json!({ "text": text })).collect::<Value>(),
        });
        format!("{summary:#}\n")
    }
}

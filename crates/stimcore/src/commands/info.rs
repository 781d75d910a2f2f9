//! `stimcore info`

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::Serialize;
use stimcore_signals::numbers::extent;
use stimcore_signals::recording::{self, Channel, ChannelKind, Details, Event, Info, Source};

use crate::input::InputArgs;
use crate::print::{say, size};
use crate::report::Table;

/// Show what a recording holds: its rate, channels, units and events
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stimcore info session.edf
  stimcore info session.rhs --json --at 100
  stimcore info amplifier.dat --raw int16 --raw-channels 32 --raw-step 0.195 --rate 30000")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Add each channel's sample N, counted from 0, in µV where the unit is a voltage
    #[arg(long, value_name = "N")]
    at: Option<usize>,
    /// Count the extra signals, such as Intan's digital inputs, among the channels
    #[arg(long)]
    all: bool,
}

pub fn run(args: Args) -> Result<()> {
    let mut source = args.input.open()?;
    let mut extras = source.details().extra_channels.clone();
    if args.all {
        let first = source.info().channels.len();
        for index in first..first + std::mem::take(&mut extras).len() {
            source.choose_channel(&index.to_string())?;
        }
    }
    let values = args.at.map(|at| frame(&mut *source, at)).transpose()?;
    let (info, details) = (source.info(), source.details());
    say(&match args.json {
        true => serde_json::to_string_pretty(&Summary::new(info, details, &extras, values))?,
        false => describe(info, details, values),
    });
    Ok(())
}

fn frame(source: &mut dyn Source, at: usize) -> Result<Vec<f64>> {
    let last = source.info().samples - 1;
    ensure!(at <= last, "--at must be 0 to {last}, not {at}");
    let mut frame = Vec::new();
    for first in (0..at).step_by(1024) {
        source.read((at - first).min(1024), &mut frame)?;
    }
    source.read(1, &mut frame)?;
    let scaled = |(value, channel): (&f64, &Channel)| value * channel.microvolts().unwrap_or(1.0);
    Ok(frame.iter().zip(&source.info().channels).map(scaled).collect())
}

/// What `--json` prints. It borrows, since there may be a million events.
#[derive(Serialize)]
struct Summary<'a> {
    format: &'a str,
    rate: Option<f64>,
    channels: usize,
    samples: usize,
    names: Vec<&'a str>,
    units: Vec<Option<String>>,
    events: Vec<Moment<'a>>,
    notes: &'a [String],
    #[serde(skip_serializing_if = "Vec::is_empty")]
    kinds: Vec<&'static str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    extra_channels: Vec<&'a str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pulses: Vec<Pulse<'a>>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    joins: &'a [usize],
    #[serde(skip_serializing_if = "Option::is_none")]
    start: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    values: Option<Vec<f64>>,
}

#[derive(Serialize)]
struct Moment<'a> {
    label: &'a str,
    sample: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    duration: Option<f64>,
}

#[derive(Serialize)]
struct Pulse<'a> {
    sample: f64,
    site: &'a str,
    amplitude: f32,
}

/// A word for each channel, unless all are electrodes.
fn kinds(details: &Details) -> Vec<&'static str> {
    let word = |kind: &ChannelKind| match kind {
        ChannelKind::Electrode => "electrode",
        ChannelKind::Digital => "digital",
        _ => "auxiliary",
    };
    let mixed = details.kinds.iter().any(|&kind| kind != ChannelKind::Electrode);
    details.kinds.iter().filter(|_| mixed).map(word).collect()
}

impl<'a> Summary<'a> {
    fn new(
        info: &'a Info,
        details: &'a Details,
        extras: &'a [Channel],
        values: Option<Vec<f64>>,
    ) -> Self {
        let unit = |channel: &Channel| Some(channel.unit.as_ref()?.replace('µ', "u"));
        let moment = |(n, event): (usize, &'a Event)| Moment {
            label: &event.label,
            sample: event.at,
            duration: Some(details.duration(n)).filter(|&seconds| seconds > 0.0),
        };
        let pulse = |pulse: &recording::Pulse| Pulse {
            sample: pulse.at,
            site: &details.sites[usize::from(pulse.site)],
            amplitude: pulse.amplitude,
        };
        Self {
            format: info.format,
            rate: info.rate,
            channels: info.channels.len(),
            samples: info.samples,
            names: info.channels.iter().map(|channel| channel.name.as_str()).collect(),
            units: info.channels.iter().map(unit).collect(),
            events: info.events.iter().enumerate().map(moment).collect(),
            notes: &info.notes,
            kinds: kinds(details),
            extra_channels: extras.iter().map(|channel| channel.name.as_str()).collect(),
            pulses: details.pulses.iter().map(pulse).collect(),
            joins: &details.joins,
            start: details.start.map(|start| start.to_string()),
            values,
        }
    }
}

fn describe(info: &Info, details: &Details, values: Option<Vec<f64>>) -> String {
    let row = |(index, channel): (usize, &Channel)| {
        let unit = channel.unit.clone().unwrap_or("-".into());
        let suffix = if channel.microvolts().is_some() { " µV" } else { "" };
        let value = values.as_ref().map(|values| format!("{}{suffix}", values[index] as f32));
        [index.to_string(), channel.name.clone(), unit].into_iter().chain(value).collect()
    };
    let headings = &["Index", "Name", "Unit", "Value"][..3 + usize::from(values.is_some())];
    let rows = info.channels.iter().enumerate().map(row).collect();
    let table = Table { title: "", about: "", headings, rows };
    let mut text = format!("{}: {}\n{table}", info.format, size(info));
    for kind in ["digital", "auxiliary"] {
        let channels = info.channels.iter().zip(kinds(details)).filter(|(_, own)| *own == kind);
        let names: Vec<_> = channels.map(|(channel, _)| channel.name.as_str()).collect();
        text.extend((!names.is_empty()).then(|| format!("{kind}: {}\n", names.join(", "))));
    }
    text.extend(details.start.map(|start| format!("starts: {start}\n")));
    for (index, site) in details.sites.iter().enumerate() {
        let own = details.pulses.iter().filter(|pulse| usize::from(pulse.site) == index);
        let (low, high) = extent(own.map(|pulse| pulse.amplitude.into())).unwrap_or_default();
        let (low, high) = (low as f32, high as f32);
        let range = if low == high { low.to_string() } else { format!("{low} to {high}") };
        text += &format!("stimulation: {site:?} leads with {range} µA\n");
    }

    let mut counts = BTreeMap::<_, usize>::new();
    info.events.iter().for_each(|event| *counts.entry(&event.label).or_default() += 1);
    for (label, count) in counts.iter().take(20) {
        text += &format!("events: {count} of {label:?}\n");
    }
    if counts.len() > 20 {
        text += &format!("events: {} more labels, which --json lists\n", counts.len() - 20);
    }
    info.notes.iter().fold(text, |text, note| format!("{text}note: {note}\n"))
}

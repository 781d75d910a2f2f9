//! `stimcore info`

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::Serialize;
use stimcore_signals::recording::{Channel, Info, Source};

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
}

pub fn run(args: Args) -> Result<()> {
    let mut source = args.input.open()?;
    let values = args.at.map(|at| frame(&mut *source, at)).transpose()?;
    let info = source.info();
    say(&match args.json {
        true => serde_json::to_string_pretty(&Summary::new(info, values))?,
        false => describe(info, values),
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
    #[serde(skip_serializing_if = "Option::is_none")]
    values: Option<Vec<f64>>,
}

#[derive(Serialize)]
struct Moment<'a> {
    label: &'a str,
    sample: f64,
}

impl<'a> Summary<'a> {
    fn new(info: &'a Info, values: Option<Vec<f64>>) -> Self {
        let unit = |channel: &Channel| Some(channel.unit.as_ref()?.replace('µ', "u"));
        Self {
            format: info.format,
            rate: info.rate,
            channels: info.channels.len(),
            samples: info.samples,
            names: info.channels.iter().map(|channel| channel.name.as_str()).collect(),
            units: info.channels.iter().map(unit).collect(),
            events: info.events.iter().map(|e| Moment { label: &e.label, sample: e.at }).collect(),
            notes: &info.notes,
            values,
        }
    }
}

fn describe(info: &Info, values: Option<Vec<f64>>) -> String {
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

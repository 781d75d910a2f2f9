//! `stimcore info`

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::Serialize;
use stimcore_signals::recording::{self, Channel, Info, OpenOptions, Raw, SampleType, Source};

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

// No doc comment: clap would put it in place of the command's own.
#[derive(clap::Args)]
pub struct InputArgs {
    /// The recording: .csv, .tsv, .txt, .npy, .mat, .edf, .bdf, .vhdr, .rhd or .rhs
    pub input: PathBuf,
    /// Samples a second, if the file does not say or is wrong
    #[arg(long, value_name = "HZ", allow_negative_numbers = true)]
    rate: Option<f64>,
    /// The array to read from a .mat file [default: the largest]
    #[arg(long, value_name = "NAME")]
    variable: Option<String>,
    /// Read interleaved samples of this type: int16, uint16, int24be, float32 and so on
    #[arg(long, value_name = "TYPE", requires = "raw_channels", help_heading = RAW)]
    raw: Option<SampleType>,
    /// The number of channels
    #[arg(long, value_name = "N", requires = "raw", help_heading = RAW)]
    raw_channels: Option<usize>,
    /// The bytes to pass over at the start
    #[arg(long, value_name = "BYTES", requires = "raw", help_heading = RAW)]
    raw_skip: Option<u64>,
    /// The stored value that means zero, such as 32768
    #[arg(long, value_name = "CODE", requires = "raw", allow_negative_numbers = true, help_heading = RAW)]
    raw_zero: Option<f64>,
    /// The size of one step in µV
    #[arg(long, value_name = "UV", requires = "raw", allow_negative_numbers = true, help_heading = RAW)]
    raw_step: Option<f64>,
}

const RAW: &str = "Files of bare samples";

impl InputArgs {
    pub fn open(&self) -> Result<Box<dyn Source>> {
        recording::open(&self.input, &self.options())
    }

    pub fn options(&self) -> OpenOptions {
        let raw = self.raw.zip(self.raw_channels).map(|(sample, channels)| Raw {
            sample,
            channels,
            header_bytes: self.raw_skip.unwrap_or(0),
            zero: self.raw_zero.unwrap_or(0.0),
            microvolts: self.raw_step,
        });
        OpenOptions { rate: self.rate, variable: self.variable.clone(), raw, ..Default::default() }
    }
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

/// Prints a line. A reader that has gone away is no reason to abandon the work.
pub fn say(text: &str) {
    let _ = writeln!(std::io::stdout(), "{}", text.trim_end());
}

/// The size of a recording, as a phrase.
pub fn size(info: &Info) -> String {
    let channels = match info.channels.len() {
        1 => "1 channel".into(),
        count => format!("{count} channels"),
    };
    let timing = |rate| format!("{rate} Hz ({:.3} s)", info.samples as f64 / rate);
    format!(
        "{channels}, {} samples at {}",
        info.samples,
        info.rate.map_or("an unknown rate".into(), timing)
    )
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

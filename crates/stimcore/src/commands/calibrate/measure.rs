//! Reads a ramp or a sine, and the tone to test on.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rayon::prelude::*;
use stimcore_cores::nlc::Measurement;
use stimcore_signals::recording::{
    self, Channel, ChannelKind, Info, OpenOptions, Recording, Source,
};

use super::FitArgs;
use crate::input::InputArgs;
use crate::print::{say, size};
use crate::progress;

/// The most samples, over all channels, of a file that is read into memory.
const MAX_VALUES: usize = 1 << 24;

pub struct Measured {
    pub channels: Vec<Measurement>,
    pub names: Vec<String>,
    /// Of the inputs.
    pub unit: Option<String>,
    pub tone: Option<Tone>,
    /// What was left out of the channels.
    pub notes: Vec<String>,
    /// Every file read.
    pub files: Vec<PathBuf>,
}

/// Each channel's codes for a pure tone.
pub struct Tone {
    pub codes: Vec<Vec<f64>>,
    pub rate: Option<f64>,
    /// Its file, unless it is the sine that is fitted.
    pub file: Option<String>,
}

impl Measured {
    pub fn read(input: &InputArgs, args: &FitArgs) -> Result<Self> {
        let options = OpenOptions { starts_with_ramp: args.sine.is_none(), ..input.options() };
        let (recording, name) = (load(&input.input, &options)?, input.input.display());
        let info = recording.info();
        let (known, columns) = choose_columns(&recording, args).context(name.to_string())?;
        let mut measured = Self {
            channels: Vec::new(),
            names: columns.iter().map(|&c| info.channels[c].name.clone()).collect(),
            unit: args.unit.as_ref().and_then(|unit| Channel::new("", unit).unit),
            tone: None,
            notes: Vec::new(),
            files: info.files.clone(),
        };
        match args.sine {
            Some(hz) => measured.take_sine(&recording, &columns, hz, args.amplitude.unwrap_or(1.0)),
            None => measured.take_ramp(&recording, &columns, known),
        }
        .context(name.to_string())?;
        let notes: Vec<_> = measured.channels.iter().filter_map(Measurement::note).collect();
        notes.iter().for_each(|note| say(&format!("note: {note}")));
        // The spectrum of a sine with faults in it would show those, and not the converter.
        measured.tone.take_if(|_| !notes.is_empty());
        measured.notes = notes;
        if let Some(path) = &args.test {
            let test = load(path, &OpenOptions::default())?;
            let file = path.display().to_string();
            let columns = test_columns(test.info(), info, &columns).context(file.clone())?;
            let codes = columns.iter().map(|&column| test.column(column)).collect();
            measured.tone = Some(Tone { codes, rate: test.info().rate, file: Some(file) });
            measured.files.extend(test.info().files.iter().cloned());
        }
        Ok(measured)
    }

    fn take_ramp(&mut self, recording: &Recording, columns: &[usize], known: usize) -> Result<()> {
        let (inputs, heading) = (recording.column(known), &recording.info().channels[known]);
        ensure!(
            !columns.is_empty(),
            "a ramp needs a column of known inputs and one of codes; for a sine, add --sine HZ"
        );
        say(&format!("The known input is column {:?}.", heading.name));
        self.unit = self.unit.take().or(heading.unit.clone());
        let ramp =
            |(name, &c): (&String, _)| Measurement::ramp(name, &inputs, &recording.column(c));
        self.channels = self.names.iter().zip(columns).map(ramp).collect();
        Ok(())
    }

    fn take_sine(&mut self, from: &Recording, columns: &[usize], hz: f64, peak: f64) -> Result<()> {
        let rate = from.info().rate.context("the file gives no sample rate; add --rate HZ")?;
        ensure!(hz < rate / 2.0, "--sine must be below half the rate of {rate} Hz, not {hz}");
        let codes: Vec<_> = columns.iter().map(|&column| from.column(column)).collect();
        let spinner = progress::spinner("finding the sine");
        let sine = |(name, codes): (&String, &Vec<f64>)| {
            Measurement::sine(name, codes, peak, hz, rate).context(format!("channel {name:?}"))
        };
        let found: Vec<_> = self.names.par_iter().zip(&codes).map(sine).collect();
        drop(spinner);
        let frequencies: Vec<f64>;
        (self.channels, frequencies) = found.into_iter().collect::<Result<_>>()?;
        say(&format!("The sine is at {:.4} Hz.", frequencies[0]));
        self.tone = Some(Tone { codes, rate: Some(rate), file: None });
        Ok(())
    }
}

fn load(path: &Path, options: &OpenOptions) -> Result<Recording> {
    let mut source = recording::open(path, options)?;
    let (info, name) = (source.info(), path.display());
    let values = info.samples.saturating_mul(info.channels.len());
    ensure!(
        values <= MAX_VALUES,
        "{name}: calibrate reads at most {MAX_VALUES} values, not {values}; give a shorter recording"
    );
    say(&format!("{name}: {}", size(info)));
    info.notes.iter().for_each(|note| say(&format!("note: {note}")));
    Recording::load(&mut *source)
}

/// The column of known inputs, which a sine does not use, and the columns of codes.
fn choose_columns(recording: &Recording, args: &FitArgs) -> Result<(usize, Vec<usize>)> {
    let info = recording.info();
    let known = match &args.ramp {
        Some(name) => info.find_channel(name)?,
        None if args.sine.is_some() => 0,
        None => likely_input(recording)?,
    };
    let holds_codes = |column: &usize| args.sine.is_some() || *column != known;
    let mut columns = Vec::new();
    for name in &args.channel {
        let column = info.find_channel(name)?;
        ensure!(holds_codes(&column), "--channel {name} is the known input; see --ramp");
        ensure!(!columns.contains(&column), "--channel {name} is given twice");
        columns.push(column);
    }
    if columns.is_empty() {
        let is_analogue =
            |&column: &usize| recording.details().kind(column) != ChannelKind::Digital;
        columns.extend((0..info.channels.len()).filter(holds_codes).filter(is_analogue));
    }
    Ok((known, columns))
}

/// The first column that is headed `input` or has a unit, which codes do not. Failing that it is
/// the first, unless there are signs that it too holds codes.
fn likely_input(recording: &Recording) -> Result<usize> {
    let channels = &recording.info().channels;
    let headed = |c: &Channel| c.unit.is_some() || c.name.to_lowercase().starts_with("input");
    if let Some(column) = channels.iter().position(headed) {
        return Ok(column);
    }
    let first = &channels[0].name;
    let whole = recording.column(0).iter().all(|value| value.is_nan() || value.fract() == 0.0);
    if let Some(heading) = recording.details().text_columns.first().filter(|_| whole) {
        bail!(
            "column {heading:?} could not be read as numbers, and may be the known input; correct \
             it, or give --ramp {first:?} if that is the input"
        );
    }
    let stem = |name: &str| name.trim_end_matches(|c: char| c.is_ascii_digit()).to_owned();
    let alike = channels.len() > 1 && channels.iter().all(|other| stem(&other.name) == stem(first));
    ensure!(
        !(whole && alike) || stem(first).is_empty(),
        "every column looks like codes; for a sine, add --sine HZ, or else name the known input \
         with --ramp"
    );
    Ok(0)
}

/// Where the fitted `columns` are in the test: by name if they have names, otherwise by position.
fn test_columns(test: &Info, fitted: &Info, columns: &[usize]) -> Result<Vec<usize>> {
    let by_name = |&column: &usize| {
        let name = &fitted.channels[column].name;
        let found = test.channels.iter().position(|channel| channel.name == *name);
        found.filter(|_| name.parse::<usize>().is_err())
    };
    match (columns.iter().map(by_name).collect(), test.channels.len()) {
        (Some(named), _) => Ok(named),
        (None, count) if count == fitted.channels.len() => Ok(columns.to_vec()),
        (None, count) if count == columns.len() => Ok((0..count).collect()),
        (None, count) => bail!(
            "it has {count} channels; give it the {} that are fitted, by name or in order",
            columns.len()
        ),
    }
}

//! Streams a recording into a .npy, CSV, TSV, EDF+ or BDF+ file.

mod edf;
mod labels;
mod records;
mod scale;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::{Channel, Details, Info, extension};
use crate::output::Output;

/// What a written file holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Contents {
    /// Any numbers.
    Samples,
    /// Whole numbers from 0 to 255, stored exactly.
    Flags,
}

enum Format {
    Npy(Contents),
    Text(char),
    Edf(Box<edf::Spool>),
}

/// A recording being written. The file appears only on [`Writer::finish`].
pub struct Writer {
    output: Output,
    path: PathBuf,
    format: Format,
    /// What the format has no place for.
    notes: Vec<String>,
    channels: usize,
    values_left: usize,
}

impl Writer {
    /// Refuses a name whose format is unknown or cannot hold `info`. Call it before long work.
    pub fn check(path: &Path, info: &Info) -> Result<()> {
        let (name, extension) = (path.display(), extension(path));
        let timed = ["edf", "bdf"].contains(&extension.as_str());
        ensure!(
            timed || ["npy", "csv", "tsv", "txt"].contains(&extension.as_str()),
            "{name}: the name must end in .npy, .csv, .tsv, .edf or .bdf"
        );
        ensure!(
            !timed || info.rate.is_some(),
            "{name}: this format needs a sample rate; add --rate HZ"
        );
        ensure!(info.samples > 0 && !info.channels.is_empty(), "{name}: nothing to write");
        Ok(())
    }

    /// Starts a file for the recording that `info` describes, in the format that the extension
    /// names. It refuses to replace any of `inputs`.
    pub fn create(path: &Path, info: &Info, contents: Contents, inputs: &[&Path]) -> Result<Self> {
        Self::detailed(path, info, Details::default(), contents, inputs)
    }

    pub(super) fn detailed(
        path: &Path,
        info: &Info,
        details: Details,
        contents: Contents,
        inputs: &[&Path],
    ) -> Result<Self> {
        let mut notes =
            Vec::from_iter(unkept(info, &details).filter(|_| contents == Contents::Samples));
        let name = || path.display().to_string();
        Self::check(path, info)?;
        let format = match extension(path).as_str() {
            "npy" => Format::Npy(contents),
            "tsv" => Format::Text('\t'),
            kind @ ("edf" | "bdf") => Format::Edf(Box::new(
                edf::Spool::new(path, info, details, kind == "bdf").with_context(name)?,
            )),
            _ => Format::Text(','),
        };
        let mut output = Output::create(path, inputs)?;
        match format {
            Format::Npy(contents) => output.write_all(&npy_header(info, contents))?,
            Format::Text(delimiter) => {
                let mut header =
                    csv::WriterBuilder::new().delimiter(delimiter as u8).from_writer(Vec::new());
                header.write_record(info.channels.iter().map(heading))?;
                output.write_all(&header.into_inner()?)?;
            }
            Format::Edf(_) => notes.clear(),
        }
        let channels = info.channels.len();
        Ok(Self {
            output,
            path: path.into(),
            format,
            notes,
            channels,
            values_left: channels * info.samples,
        })
    }

    /// Adds whole frames.
    pub fn write(&mut self, frames: &[f64]) -> Result<()> {
        ensure!(frames.len().is_multiple_of(self.channels), "only whole frames can be written");
        let left = self.values_left.checked_sub(frames.len());
        self.values_left = left.context("more frames were written than the header states")?;
        let mut bytes = Vec::with_capacity(8 * frames.len());
        match &mut self.format {
            Format::Npy(Contents::Flags) => bytes.extend(frames.iter().map(|&flags| flags as u8)),
            Format::Npy(_) => frames.iter().for_each(|x| bytes.extend_from_slice(&x.to_le_bytes())),
            Format::Text(delimiter) => {
                for (n, value) in frames.iter().enumerate() {
                    let end = if (n + 1) % self.channels == 0 { '\n' } else { *delimiter };
                    write!(bytes, "{value}{end}")?;
                }
            }
            Format::Edf(spool) => spool
                .write(frames)
                .with_context(|| format!("cannot write {}", self.path.display()))?,
        }
        Ok(self.output.write_all(&bytes)?)
    }

    /// Completes the file, and says what its format could not keep.
    pub fn finish(mut self) -> Result<Vec<String>> {
        ensure!(self.values_left == 0, "fewer frames were written than the header states");
        let notes = match self.format {
            Format::Edf(spool) => {
                spool.finish(&mut self.output).with_context(|| self.path.display().to_string())?
            }
            _ => self.notes,
        };
        self.output.commit()?;
        Ok(notes)
    }
}

/// Says what only EDF and BDF would keep.
fn unkept(info: &Info, details: &Details) -> Option<String> {
    let parts = [
        (!info.events.is_empty(), "events"),
        (!details.joins.is_empty(), "joins"),
        (details.start.is_some(), "start time"),
    ];
    let lost: Vec<_> = parts.iter().filter(|(has, _)| *has).map(|(_, part)| *part).collect();
    (!lost.is_empty()).then(|| format!("only .edf and .bdf keep the {}", lost.join(" and ")))
}

fn npy_header(info: &Info, contents: Contents) -> Vec<u8> {
    let kind = if contents == Contents::Flags { "|u1" } else { "<f8" };
    let shape = (info.samples, info.channels.len());
    let fields = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': {shape:?}, }}");
    // With the ten bytes before it, this makes 128: the data must start on a multiple of 64.
    [&b"\x93NUMPY\x01\x00\x76\x00"[..], format!("{fields:117}\n").as_bytes()].concat()
}

/// A heading that no reader takes for a number, and no spreadsheet for a formula.
fn heading(channel: &Channel) -> String {
    let plain =
        channel.name.starts_with(char::is_alphabetic) && channel.name.parse::<f64>().is_err();
    let name = if plain { channel.name.clone() } else { format!("channel {}", channel.name) };
    match &channel.unit {
        Some(unit) => format!("{name} ({})", unit.replace('µ', "u")),
        None => name,
    }
}

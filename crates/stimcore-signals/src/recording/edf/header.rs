//! The header of an EDF or BDF file: fields of fixed width, in ASCII.

use std::fs::File;
use std::str::FromStr;

use anyhow::{Context, Result, ensure};

use crate::recording::binary::read_range;
use crate::recording::info::check_channel_count;
use crate::text::{lenient, quoted};

/// The size of the fixed part, and of each signal's part.
const PART: usize = 256;

pub(super) struct Header {
    pub bdf: bool,
    plus: bool,
    pub bytes: u64,
    /// Unknown if the recorder never closed the file.
    pub records: Option<u64>,
    pub record_seconds: f64,
    pub signals: Vec<Signal>,
}

pub(super) struct Signal {
    pub label: String,
    pub unit: String,
    pub physical: [f64; 2],
    pub digital: [f64; 2],
    /// In each record.
    pub samples: usize,
}

impl Header {
    pub fn read(file: &mut File) -> Result<Self> {
        let cut = "the header is cut short, or this is not an EDF file";
        let (mut fixed, mut parts) = (Vec::new(), Vec::new());
        read_range(file, 0..PART as u64, &mut fixed).context(cut)?;
        let bdf = fixed.starts_with(b"\xffBIOSEMI");
        ensure!(bdf || text(&fixed[..8]) == "0", "this is not an EDF or BDF file");

        let count = check_channel_count(number(&fixed[252..256], "the number of signals")?)?;
        let bytes = (PART * (count + 1)) as u64;
        read_range(file, PART as u64..bytes, &mut parts).context(cut)?;
        let signal = |n| Signal::read(&parts, n).with_context(|| format!("channel {n}"));
        let records: i64 = number(&fixed[236..244], "the number of records")?;
        Ok(Self {
            bdf,
            plus: fixed[195] == b'+',
            bytes,
            records: u64::try_from(records).ok().filter(|&records| records > 0),
            record_seconds: number(&fixed[244..252], "the duration of a record")?,
            signals: (0..count).map(signal).collect::<Result<_>>()?,
        })
    }

    pub fn format(&self) -> &'static str {
        [["EDF", "EDF+"], ["BDF", "BDF+"]][usize::from(self.bdf)][usize::from(self.plus)]
    }
}

impl Signal {
    /// The header lists one field for all signals, and then the next field.
    fn read(parts: &[u8], index: usize) -> Result<Self> {
        let count = parts.len() / PART;
        let field = |offset: usize, width: usize| &parts[offset * count + index * width..][..width];
        let limit = |offset, name| number(field(offset, 8), name);
        Ok(Self {
            label: text(field(0, 16)),
            unit: text(field(96, 8)),
            physical: [limit(104, "the physical minimum")?, limit(112, "the physical maximum")?],
            digital: [limit(120, "the digital minimum")?, limit(128, "the digital maximum")?],
            samples: number(field(216, 8), "the number of samples in a record")?,
        })
    }
}

fn text(field: &[u8]) -> String {
    lenient(field).trim_matches([' ', '\0']).to_owned()
}

fn number<T: FromStr>(field: &[u8], name: &str) -> Result<T> {
    let text = text(field);
    let parsed = text.replace(',', ".").parse().ok();
    parsed.with_context(|| format!("the header is damaged: it gives {} as {name}", quoted(&text)))
}

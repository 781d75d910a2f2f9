//! The header of an EDF or BDF file: fields of fixed width, in ASCII.

use std::fs::File;
use std::str::FromStr;

use anyhow::{Context, Result, ensure};

use crate::recording::StartTime;
use crate::recording::binary::read_range;
use crate::recording::details::EdfRanges;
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
    /// To the second.
    pub start: Option<StartTime>,
    pub signals: Vec<Signal>,
}

pub(super) struct Signal {
    pub label: String,
    pub unit: String,
    pub ranges: EdfRanges,
    /// In each record.
    pub samples: usize,
}

impl Header {
    pub fn read(file: &File) -> Result<Self> {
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
            start: start(&text(&fixed[88..168]), &text(&fixed[168..184])),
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
            ranges: EdfRanges {
                physical: [
                    limit(104, "the physical minimum")?,
                    limit(112, "the physical maximum")?,
                ],
                digital: [limit(120, "the digital minimum")?, limit(128, "the digital maximum")?],
            },
            samples: number(field(216, 8), "the number of samples in a record")?,
        })
    }
}

/// `stamp` is `dd.mm.yyhh.mm.ss`. In EDF+ the recording's description has the whole year, or an X
/// for a date that is withheld.
fn start(recording: &str, stamp: &str) -> Option<StartTime> {
    let (date, time) = stamp.split_at_checked(8)?;
    let time = time.replace(':', ".");
    let stated = recording.strip_prefix("Startdate ").and_then(|rest| rest.split(' ').next());
    let parse = |date: &str, format| StartTime::parse(&format!("{date} {time}"), format);
    if stated == Some("X") && date == "01.01.85" && time == "00.00.00" {
        return None;
    }
    stated.and_then(|date| parse(date, "%d-%b-%Y %H.%M.%S")).or_else(|| {
        let (day, year) = date.split_at_checked(6)?;
        let century = if year >= "85" { 19 } else { 20 };
        parse(&format!("{day}{century}{year}"), "%d.%m.%Y %H.%M.%S")
    })
}

fn text(field: &[u8]) -> String {
    lenient(field).trim_matches([' ', '\0']).to_owned()
}

fn number<T: FromStr>(field: &[u8], name: &str) -> Result<T> {
    let text = text(field);
    let parsed = text.replace(',', ".").parse().ok();
    parsed.with_context(|| format!("the header is damaged: it gives {} as {name}", quoted(&text)))
}

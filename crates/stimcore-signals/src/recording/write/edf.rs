//! Writes EDF+ and BDF+. The header needs each channel's range, so the samples wait in a
//! temporary file until the last has come.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::labels::{self, ascii, labels};
use super::records::Records;
use super::scale::{DIGITS, Fidelity, Range, Scale};
use crate::recording::description::some_of;
use crate::recording::edf::{BOUNDARY, STATUS};
use crate::recording::{ChannelKind, Details, Event, Info};
use crate::text::quoted;

pub(super) struct Spool {
    info: Info,
    details: Details,
    rate: f64,
    bdf: bool,
    file: BufWriter<File>,
    ranges: Vec<Range>,
    missing: usize,
    /// The channel that holds BioSemi's Status words.
    status: Option<usize>,
    /// Its latest bit 16, and the samples at which that rose.
    epoch_bit: (i64, HashSet<usize>),
    frames: usize,
}

impl Spool {
    pub fn new(path: &Path, info: &Info, details: Details, bdf: bool) -> Result<Self> {
        let rate = info.rate.context("this format needs a sample rate")?;
        // Beside the output, since the system's temporary folder may be in memory.
        let folder = path.parent().filter(|folder| folder.is_dir()).unwrap_or(Path::new("."));
        let file = tempfile::tempfile_in(folder).or_else(|_| tempfile::tempfile())?;
        let (file, ranges) = (BufWriter::new(file), vec![Range::EMPTY; info.channels.len()]);
        let status = info.channels.iter().position(|channel| channel.name == STATUS);
        let status = status.filter(|&channel| details.kind(channel) == ChannelKind::Digital);
        let (info, epoch_bit) = (info.clone(), (1, HashSet::new()));
        Ok(Self {
            info,
            details,
            rate,
            bdf,
            file,
            ranges,
            missing: 0,
            status,
            epoch_bit,
            frames: 0,
        })
    }

    pub fn write(&mut self, frames: &[f64]) -> Result<()> {
        for frame in frames.chunks(self.ranges.len()) {
            for (&value, range) in frame.iter().zip(&mut self.ranges) {
                if value.is_finite() {
                    range.push(value);
                } else {
                    self.missing += 1;
                }
                self.file.write_all(&value.to_le_bytes())?;
            }
            let bit = self.status.filter(|_| self.bdf).map_or(0, |n| frame[n] as i64 >> 16 & 1);
            if bit > std::mem::replace(&mut self.epoch_bit.0, bit) {
                self.epoch_bit.1.insert(self.frames);
            }
            self.frames += 1;
        }
        Ok(())
    }

    fn sample_bytes(&self) -> usize {
        if self.bdf { 3 } else { 2 }
    }

    /// The number of negative codes.
    fn half(&self) -> f64 {
        f64::from(1 << (8 * self.sample_bytes() - 1))
    }

    fn scale(&self, channel: usize) -> Result<Scale> {
        let stored = self.details.edf_ranges.get(channel).copied().flatten();
        Scale::new(self.ranges[channel], stored, self.status == Some(channel), self.half())
            .with_context(|| format!("channel {} is too large for EDF", self.name(channel)))
    }

    fn name(&self, channel: usize) -> String {
        quoted(&self.info.channels[channel].name)
    }

    pub fn finish(mut self, output: &mut dyn Write) -> Result<Vec<String>> {
        let records = Records::plan(&self.info, self.rate)?;
        let scales: Vec<_> =
            (0..self.ranges.len()).map(|n| self.scale(n)).collect::<Result<_>>()?;
        self.details.joins.retain(|join| !self.epoch_bit.1.contains(join));
        let events = annotations(&self.info, &self.details, self.bdf && self.status.is_some());
        let delay = self.details.start.map_or(0.0, |start| start.fraction());
        let longest =
            (0..records.count).map(|n| records.annotations(n, &events, delay).len()).max();
        let annotation_samples = longest.unwrap_or(0).div_ceil(self.sample_bytes());
        output.write_all(&self.header(&records, &scales, annotation_samples))?;

        self.file.rewind()?;
        let mut spooled = BufReader::new(self.file.get_ref());
        let frame_bytes = 8 * scales.len();
        let mut values = vec![0; records.frames * frame_bytes];
        for record in 0..records.count {
            let frames = records.frames.min(self.info.samples - record * records.frames);
            spooled.read_exact(&mut values[..frames * frame_bytes])?;
            let mut bytes =
                self.encode(values[..frames * frame_bytes].as_chunks().0, &scales, records.frames);
            let end = bytes.len() + annotation_samples * self.sample_bytes();
            bytes.extend(records.annotations(record, &events, delay).bytes());
            bytes.resize(end, 0);
            output.write_all(&bytes)?;
        }
        Ok(self.notes(&records, &scales))
    }

    /// One record's signals. The last frame is repeated to fill it.
    fn encode(&self, values: &[[u8; 8]], scales: &[Scale], frames: usize) -> Vec<u8> {
        let (mut bytes, last) = (Vec::new(), values.len() / scales.len() - 1);
        for (channel, scale) in scales.iter().enumerate() {
            for frame in 0..frames {
                let value = f64::from_le_bytes(values[frame.min(last) * scales.len() + channel]);
                bytes.extend_from_slice(&scale.encode(value).to_le_bytes()[..self.sample_bytes()]);
            }
        }
        bytes
    }

    fn header(&self, records: &Records, scales: &[Scale], annotation_samples: usize) -> Vec<u8> {
        let (mut bytes, kind) = match self.bdf {
            true => (b"\xffBIOSEMI".to_vec(), "BDF"),
            false => (b"0       ".to_vec(), "EDF"),
        };
        let mut put = |text: &str, width: usize| {
            bytes.extend(ascii(text).bytes().chain(std::iter::repeat(b' ')).take(width));
        };
        let count = scales.len() + 1;
        // X is the standard's way to say that the patient or the date is unknown.
        put("X X X X", 80);
        let start = |format, unknown: &str| {
            self.details.start.map_or(unknown.into(), |start| start.0.format(format).to_string())
        };
        put(&format!("Startdate {} X X stimcore", start("%d-%b-%Y", "X").to_uppercase()), 80);
        put(&start("%d.%m.%y%H.%M.%S", "01.01.8500.00.00"), 16);
        put(&(256 * (count + 1)).to_string(), DIGITS);
        put(&format!("{kind}+C"), 44);
        put(&records.count.to_string(), DIGITS);
        put(&records.duration, DIGITS);
        put(&count.to_string(), 4);

        let (lowest, highest) = ((-self.half()).to_string(), (self.half() - 1.0).to_string());
        let (frames, last) = (records.frames.to_string(), annotation_samples.to_string());
        let label = format!("{kind} Annotations");
        let labels = labels(&self.info.channels);
        let mut signals: Vec<[&str; 10]> = (self.info.channels.iter().zip(scales).zip(&labels))
            .map(|((channel, Scale { limits: [low, high, lowest, highest], .. }), label)| {
                let unit = channel.unit.as_deref().unwrap_or("");
                // The transducer's field keeps a name that the label cannot.
                let whole = if *label == channel.name { "" } else { &channel.name };
                [label, whole, unit, low, high, lowest, highest, "", &frames, ""]
            })
            .collect();
        signals.push([&label, "", "", "-1", "1", &lowest, &highest, "", &last, ""]);
        for (field, width) in [labels::WIDTH, 80, 8, 8, 8, 8, 8, 80, 8, 32].into_iter().enumerate()
        {
            signals.iter().for_each(|signal| put(signal[field], width));
        }
        bytes
    }

    fn notes(&self, records: &Records, scales: &[Scale]) -> Vec<String> {
        let mut notes = Vec::new();
        let with = |fidelity| (0..scales.len()).filter(move |&n| scales[n].fidelity == fidelity);
        let steps = with(Fidelity::Rounded).map(|n| (scales[n].ranges.step(), self.name(n)));
        if let Some((step, name)) = steps.max_by(|a, b| a.0.total_cmp(&b.0)) {
            notes.push(format!("samples are rounded, at most to steps of {step:.2e} on {name}"));
        }
        for name in with(Fidelity::LowBits).map(|n| self.name(n)) {
            notes.push(format!(
                "{name} keeps only its low 16 bits, the trigger code; .bdf keeps all"
            ));
        }
        let labels = labels(&self.info.channels).into_iter().enumerate();
        let changed = labels.filter(|(n, label)| *label != self.info.channels[*n].name);
        let changes = some_of(changed.map(|(n, label)| format!("{} is {label:?}", self.name(n))));
        if !changes.is_empty() {
            notes.push(format!("a label has 16 characters of ASCII, so {changes}"));
        }
        let padding = records.count * records.frames - self.info.samples;
        if padding > 0 {
            notes.push(format!("the last sample is repeated {padding} times to fill a record"));
        }
        if records.error(self.rate) > 1e-9 {
            notes.push(format!("the header's nearest rate is {} Hz", records.rate()));
        }
        if self.missing > 0 {
            notes.push(format!(
                "{} missing samples are written as the value nearest 0",
                self.missing
            ));
        }
        notes
    }
}

/// The events with their durations, and the joins. A reader finds again in a BDF file's Status
/// channel what it found there before, so that is left out.
fn annotations(info: &Info, details: &Details, has_status: bool) -> Vec<(Event, f64)> {
    let from_status = |label: &str| {
        let code = label.strip_prefix(STATUS).and_then(|rest| rest.strip_prefix(' '));
        has_status && code.is_some_and(|code| code.parse::<u16>().is_ok())
    };
    let lasting = |(n, event): (usize, &Event)| (event.clone(), details.duration(n));
    let mut events: Vec<_> = info.events.iter().enumerate().map(lasting).collect();
    events.retain(|(event, _)| !from_status(&event.label));
    let boundaries = events.iter().filter(|(event, _)| BOUNDARY.contains(&&*event.label));
    let marked: HashSet<usize> = boundaries.map(|(event, _)| event.at.round() as usize).collect();
    let label: Arc<str> = BOUNDARY[0].into();
    for join in details.joins.iter().filter(|join| !marked.contains(join)) {
        events.push((Event { label: label.clone(), at: *join as f64 }, 0.0));
    }
    events.sort_by(|a, b| a.0.at.total_cmp(&b.0.at));
    events
}

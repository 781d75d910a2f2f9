//! The Open Ephys GUI's binary format: `structure.oebin` beside folders of samples and events.
//! Each TTL line gives an event at each rising edge, and is an extra channel.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use super::binary::{Binary, Kind, Layout, Scalar, open_file};
use super::choice::{Candidate, choose};
use super::description::some_of;
use super::info::check_channel_count;
use super::opened::{Found, Samples};
use super::stamps::{Stamps, Timeline};
use super::{Channel, ChannelKind, Description, MAX_EVENTS, npy};
use crate::text::{self, quoted};

pub(super) const STRUCTURE: &str = "structure.oebin";
/// From a session's folder, through a record node and an experiment, to a recording.
const MAX_DEPTH: usize = 3;
const MAX_LINES: f64 = 256.0;
/// Before version 0.6 of the GUI, the files had the second names.
const SAMPLE_NUMBERS: [&str; 2] = ["sample_numbers.npy", "timestamps.npy"];
const STATES: [&str; 2] = ["states.npy", "channel_states.npy"];

#[derive(Deserialize)]
struct Structure {
    continuous: Vec<Stream>,
    #[serde(default)]
    events: Vec<Events>,
}

#[derive(Deserialize)]
struct Stream {
    folder_name: String,
    stream_name: Option<String>,
    sample_rate: f64,
    num_channels: u64,
    channels: Vec<Input>,
}

#[derive(Deserialize)]
struct Input {
    channel_name: String,
    bit_volts: f64,
    #[serde(default)]
    units: String,
}

#[derive(Deserialize)]
struct Events {
    folder_name: String,
    stream_name: Option<String>,
}

/// Every `structure.oebin` in a folder or a little below it.
pub(super) fn recordings_in(folder: &Path) -> Vec<PathBuf> {
    let mut level = vec![folder.to_owned()];
    for _ in 0..=MAX_DEPTH {
        let mut found: Vec<_> = level.iter().map(|folder| folder.join(STRUCTURE)).collect();
        found.retain(|path| path.is_file());
        if !found.is_empty() {
            found.sort();
            return found;
        }
        let entries = level.iter().flat_map(std::fs::read_dir).flatten().flatten();
        level = entries.map(|entry| entry.path()).filter(|path| path.is_dir()).take(1000).collect();
    }
    Vec::new()
}

/// A folder that the structure names, which must lie within the recording.
fn inside(structure: &Path, kind: &str, name: &str) -> Result<PathBuf> {
    let name = name.replace('\\', "/");
    let plain = Path::new(&name).components().all(|part| matches!(part, Component::Normal(_)));
    ensure!(plain, "the folder {} is outside the recording", quoted(&name));
    Ok(structure.with_file_name(kind).join(name))
}

fn either(folder: &Path, names: [&str; 2]) -> Option<PathBuf> {
    names.iter().map(|name| folder.join(name)).find(|path| path.is_file())
}

pub(super) fn open(path: &Path, variable: Option<&str>) -> Result<Found> {
    let structure: Structure = serde_json::from_str(&text::read_leniently(path)?)
        .context("this is not the structure of an Open Ephys recording")?;
    ensure!(!structure.continuous.is_empty(), "the recording has no continuous stream");
    let mut candidates = Vec::new();
    for stream in &structure.continuous {
        let data = inside(path, "continuous", &stream.folder_name)?.join("continuous.dat");
        let channels = check_channel_count(stream.num_channels)? as u64;
        let samples = std::fs::metadata(&data).map_or(0, |file| file.len() / (2 * channels));
        let name = stream.folder_name.trim_matches('/').to_owned();
        candidates.push(Candidate { name, channels, samples, item: (stream, data) });
    }
    let mut info = Description::new("Open Ephys");
    let (stream, data) = choose(candidates, variable, |_| true, &mut info)?;
    let binary = read_stream(stream, &data, &mut info)?;
    let timeline = read_sample_numbers(&data, &mut info)?;

    let (mut lines, mut unread) = (Vec::new(), Vec::new());
    for events in &structure.events {
        let folder = inside(path, "events", &events.folder_name)?;
        let Some(numbers) = either(&folder, SAMPLE_NUMBERS) else { continue };
        let processor = events.folder_name.split(['/', '\\']).next();
        let same_clock = processor == Some(stream.folder_name.trim_matches('/'))
            || events.stream_name.is_some() && events.stream_name == stream.stream_name;
        match (either(&folder, STATES).filter(|_| same_clock), &timeline) {
            (Some(states), Some(timeline)) => {
                lines.extend(read_lines(&states, &numbers, timeline, &mut info)?);
                info.files.extend([states, numbers]);
            }
            _ if npy::vector(&numbers).is_ok_and(|(_, count)| count == 0) => {}
            _ => unread.push(quoted(&events.folder_name)),
        }
    }
    if !unread.is_empty() {
        let unread = some_of(unread);
        info.notes.push(format!("only TTL events on this stream's clock are read, not {unread}"));
    }
    Ok(Found::new(WithLines { binary, stored: stream.channels.len(), lines }, info))
}

fn read_stream(stream: &Stream, data: &Path, info: &mut Description) -> Result<Binary> {
    let (count, claimed) = (stream.channels.len(), stream.num_channels);
    ensure!(count as u64 == claimed, "num_channels is {claimed}, but {count} channels are listed");
    let (_, length) = open_file(data).with_context(|| data.display().to_string())?;
    let mut layout = Layout::interleaved(0, count, Scalar::little(Kind::Signed, 2));
    for (lane, Input { channel_name: name, bit_volts, units }) in
        layout.lanes.iter_mut().zip(&stream.channels)
    {
        lane.gain = *bit_volts;
        let (kind, usual_unit) = match name {
            _ if name.contains("ADC") || name.contains("AUX") => (ChannelKind::Auxiliary, "V"),
            _ if name.ends_with("SYNC") => (ChannelKind::Digital, ""),
            _ => (ChannelKind::Electrode, "µV"),
        };
        info.add_channel(
            Channel::new(name, if units.is_empty() { usual_unit } else { units }),
            kind,
        );
    }
    (info.rate, info.samples) = (Some(stream.sample_rate), (length / layout.block_bytes) as usize);
    if !length.is_multiple_of(layout.block_bytes) {
        info.notes.push(format!("continuous.dat is cut short at sample {}", info.samples));
    }
    info.files.push(data.to_owned());
    Ok(Binary::new(data, layout, info.samples))
}

/// Checks the length against the sample numbers, and takes their gaps.
fn read_sample_numbers(data: &Path, info: &mut Description) -> Result<Option<Timeline>> {
    let Some(path) = data.parent().and_then(|folder| either(folder, SAMPLE_NUMBERS)) else {
        info.notes.push("there is no sample_numbers.npy, so lengths and gaps are unchecked".into());
        return Ok(None);
    };
    let (mut numbers, count) = npy::vector(&path)?;
    let (samples, width) = (info.samples, info.channels.len());
    if count != samples {
        ensure!(
            !(samples * width).is_multiple_of(count) || samples == 0,
            "by its {count} sample numbers, continuous.dat holds {} channels, not {width}",
            samples * width / count
        );
        info.notes.push(format!("there are {count} sample numbers for {samples} samples"));
    }
    let mut stamps = Stamps::default();
    numbers.scan(count.min(samples), &[0], &mut |n, number| stamps.push(n as u64, number[0]))?;
    let timing = stamps.finish("sample");
    if timing.step.is_some_and(|step| step != 1.0) {
        bail!("{} does not count samples one by one", path.display());
    }
    info.add_jumps(&timing);
    info.files.push(path);
    Ok((count > 0).then(|| timing.timeline(1.0)))
}

/// Adds the events and channels, and gives the samples at which each line is high.
fn read_lines(
    states: &Path,
    numbers: &Path,
    timeline: &Timeline,
    info: &mut Description,
) -> Result<Vec<Vec<Range<f64>>>> {
    let column = |path: &Path| -> Result<Vec<f64>> {
        let ((mut binary, count), mut values) = (npy::vector(path)?, Vec::new());
        binary.scan(count.min(2 * MAX_EVENTS + 2), &[0], &mut |_, value| values.push(value[0]))?;
        Ok(values)
    };
    let (states, numbers) = (column(states)?, column(numbers)?);
    if states.len() != numbers.len() {
        info.notes.push(format!(
            "there are {} TTL states for {} times",
            states.len(),
            numbers.len()
        ));
    }
    // A state is the line's number from 1, negated where the line falls.
    let mut lines = BTreeMap::<u32, Vec<Range<f64>>>::new();
    for (state, number) in states.into_iter().zip(numbers) {
        ensure!(state.abs() <= MAX_LINES, "a TTL event is on line {state}; its file is damaged");
        let (at, highs) =
            (timeline.sample_at(number), lines.entry(state.abs() as u32).or_default());
        match highs.last_mut() {
            Some(high) if high.end == f64::INFINITY => high.end = at,
            None if state < 0.0 => highs.push(f64::NEG_INFINITY..at),
            _ => {}
        }
        highs.extend((state > 0.0).then_some(at..f64::INFINITY));
    }
    for (line, highs) in &lines {
        let (name, rate) = (format!("TTL {line}"), info.rate.unwrap_or(f64::NAN));
        highs.iter().for_each(|high| {
            info.add_lasting_event(&name, high.start, (high.end - high.start) / rate)
        });
        info.add_channel(Channel::new(&name, ""), ChannelKind::Digital);
        info.extras += 1;
    }
    Ok(lines.into_values().collect())
}

/// The stored channels, and then the TTL lines.
struct WithLines {
    binary: Binary,
    stored: usize,
    lines: Vec<Vec<Range<f64>>>,
}

impl Samples for WithLines {
    fn read(&mut self, first: usize, channels: &[usize], frames: &mut [f64]) -> Result<()> {
        let stored: Vec<_> = channels.iter().map(|&channel| channel.min(self.stored - 1)).collect();
        self.binary.read(first, &stored, frames)?;
        for (column, channel) in channels.iter().enumerate() {
            let Some(highs) = channel.checked_sub(self.stored).map(|line| &self.lines[line]) else {
                continue;
            };
            for (n, frame) in (first..).zip(frames.chunks_exact_mut(channels.len())) {
                let next = highs.get(highs.partition_point(|high| high.end <= n as f64));
                frame[column] = next.is_some_and(|high| high.start <= n as f64).into();
            }
        }
        Ok(())
    }
}

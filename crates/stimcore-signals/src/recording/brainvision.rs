//! BrainVision: a header (.vhdr), the samples (.eeg) and markers (.vmrk).

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};

use super::binary::{Binary, Kind, Layout, Scalar, open_file};
use super::description::some_of;
use super::info::check_channel_count;
use super::opened::Found;
use super::stamps::roundest;
use super::{Channel, Description, StartTime};
use crate::text::{self, quoted};

const COMMON: &str = "Common Infos";
const BINARY: &str = "Binary Infos";

/// Sections of `key=value` lines. Sections and keys are kept in lower case.
struct Ini(HashMap<String, HashMap<String, String>>);

impl Ini {
    fn read(path: &Path) -> Result<Self> {
        let (mut sections, mut section) = (HashMap::<_, HashMap<_, _>>::new(), String::new());
        for line in text::read_leniently(path)?.lines().map(str::trim) {
            if let Some(name) = line.strip_prefix('[').and_then(|line| line.strip_suffix(']')) {
                section = name.to_lowercase();
            } else if let Some((key, value)) = line.split_once('=') {
                let entries = sections.entry(section.clone()).or_default();
                entries.insert(key.trim().to_lowercase(), value.trim().to_owned());
            }
        }
        Ok(Self(sections))
    }

    fn get(&self, section: &str, key: &str) -> Option<&str> {
        self.0.get(&section.to_lowercase())?.get(&key.to_lowercase()).map(String::as_str)
    }

    fn is(&self, section: &str, key: &str, value: &str) -> bool {
        self.get(section, key).is_some_and(|found| found.eq_ignore_ascii_case(value))
    }

    fn number<T: FromStr>(&self, section: &str, key: &str) -> Result<T> {
        let text = self.get(section, key).with_context(|| format!("[{section}] has no {key}"))?;
        text.replace(',', ".")
            .parse()
            .ok()
            .with_context(|| format!("{key} cannot be {}", quoted(text)))
    }

    /// 0 if it is not given.
    fn count(&self, section: &str, key: &str) -> Result<u64> {
        let given = self.get(section, key).is_some_and(|text| !text.is_empty());
        if given { self.number(section, key) } else { Ok(0) }
    }
}

/// An entry's fields. A comma within one is written `\1`.
fn fields<const N: usize>(entry: &str) -> [String; N] {
    let mut fields = entry.split(',');
    std::array::from_fn(|_| fields.next().unwrap_or("").trim().replace("\\1", ","))
}

pub(super) fn open(path: &Path) -> Result<Found> {
    let header = Ini::read(path)?;
    let interval: f64 = header.number(COMMON, "SamplingInterval")?;
    // An interval like 166.667 µs is a rate rounded to the digits that the header shows.
    let decimals = interval.to_string().split_once('.').map_or(12, |(_, digits)| digits.len());
    let tolerance = if decimals < 3 { 1e-12 } else { 0.1_f64.powi(decimals as i32) / interval };
    let rate = Some(roundest(1e6 / interval, tolerance.clamp(1e-12, 1e-4)));
    let mut info = Description { rate, ..Description::new("BrainVision") };
    let gains = read_channels(&header, &mut info)?;

    let data = companion(path, header.get(COMMON, "DataFile"), "eeg", &mut info);
    let data = data.context("the data file that DataFile names is not beside this header")?;
    match companion(path, header.get(COMMON, "MarkerFile"), "vmrk", &mut info) {
        Some(markers) => read_markers(&markers, &mut info).context("the marker file")?,
        None => info.notes.push("there is no marker file beside the header, so no events".into()),
    }
    let in_data = || data.display().to_string();
    if header.is(COMMON, "DataFormat", "ASCII") {
        let columns = read_text(&header, &data, &gains).with_context(in_data)?;
        info.samples = columns[0].len();
        return Ok(Found::new(columns, info));
    }
    let (_, length) = open_file(&data).with_context(in_data)?;
    let mut layout = layout(&header, length, &mut info)?;
    layout.lanes.iter_mut().zip(gains).for_each(|(lane, gain)| lane.gain = gain);
    Ok(Found::new(Binary::new(&data, layout, info.samples), info))
}

/// Adds the channels, and gives each one's resolution.
fn read_channels(header: &Ini, info: &mut Description) -> Result<Vec<f64>> {
    let count = check_channel_count(header.number(COMMON, "NumberOfChannels")?)?;
    let channel = |n| {
        let entry = header.get("Channel Infos", &format!("Ch{n}"));
        let [name, _, gain, unit] = fields(entry.with_context(|| format!("Ch{n} is missing"))?);
        info.channels.push(Channel::new(&name, if unit.is_empty() { "µV" } else { &unit }));
        let parsed = if gain.is_empty() { Some(1.0) } else { gain.parse().ok() };
        parsed.with_context(|| format!("the resolution of Ch{n} cannot be {}", quoted(&gain)))
    };
    (1..=count).map(channel).collect()
}

/// Looks only beside the header. Renaming the three files leaves the old names in it.
fn companion(
    header: &Path,
    named: Option<&str>,
    extension: &str,
    info: &mut Description,
) -> Option<PathBuf> {
    let stem = header.file_stem()?.to_string_lossy();
    let name = named.and_then(|name| name.rsplit(['/', '\\']).next());
    let named = name.map(|name| header.with_file_name(name.replace("$b", &stem)));
    let found = named.filter(|path| path.is_file()).or_else(|| {
        let renamed = Some(header.with_extension(extension)).filter(|path| path.is_file())?;
        info.notes.push(format!("the header does not name {}, which was read", renamed.display()));
        Some(renamed)
    })?;
    info.files.push(found.clone());
    Some(found)
}

fn read_markers(path: &Path, info: &mut Description) -> Result<()> {
    let markers = Ini::read(path)?.0.remove("marker infos").unwrap_or_default();
    let mut markers: Vec<_> =
        markers.into_iter().filter(|(key, _)| key.starts_with("mk")).collect();
    markers.sort_by(|a, b| (a.0.len(), &a.0).cmp(&(b.0.len(), &b.0)));
    let (mut pauses, mut repaired, mut bad) = (Vec::new(), Vec::new(), Vec::new());
    for (key, entry) in markers {
        let name = || quoted(&format!("Mk{}={entry}", &key[2..]));
        let Some((marker, commas)) = mend_commas(&entry) else {
            bad.push(name());
            continue;
        };
        repaired.extend((commas > 0).then(name));
        let [kind, description, position, points, _, date] = fields(&marker);
        let (at, points) = (position.parse::<usize>()?.saturating_sub(1), points.parse());
        match (kind.as_str(), at) {
            ("New Segment", 0) => info.details.start = StartTime::parse(&date, "%Y%m%d%H%M%S%6f"),
            ("New Segment", _) => pauses.push(at),
            _ => {
                // One point is how a moment is written.
                let points = points.ok().filter(|&points: &f64| points > 1.0).unwrap_or(0.0);
                let (label, seconds) =
                    (format!("{kind}/{description}"), points / info.rate.unwrap_or(1.0));
                info.add_lasting_event(label.trim_matches('/'), at as f64, seconds);
            }
        }
    }
    for (markers, fault) in [
        (repaired, "have a bare comma, which was read as part of the description"),
        (bad, "have no position and were left out"),
    ] {
        info.notes.extend(
            (!markers.is_empty()).then(|| format!("these markers {fault}: {}", some_of(markers))),
        );
    }
    info.add_gaps(&pauses, |first| format!("a new segment starts at sample {first}"));
    Ok(())
}

/// A marker with the commas in its description escaped, and their number, if it has a position.
/// The description ends where only numbers follow: a position, a size, a channel, perhaps a date.
fn mend_commas(entry: &str) -> Option<(String, usize)> {
    let parts: Vec<_> = entry.split(',').collect();
    let whole = |part: &&str| part.trim().parse::<usize>().is_ok();
    let is_date = |part: &&str| part.trim().len() >= 14 || part.trim().is_empty();
    let before_date =
        parts.len() - usize::from(parts.len() > 5 && parts.last().is_some_and(is_date));
    let position = before_date.saturating_sub(3).max(2);
    let position = [position, 2].into_iter().find(|&at| parts.get(at).is_some_and(whole))?;
    let (description, rest) = (parts[1..position].join("\\1"), parts[position..].join(","));
    Some((format!("{},{description},{rest}", parts[0]), position - 2))
}

fn layout(header: &Ini, length: u64, info: &mut Description) -> Result<Layout> {
    let (kind, bytes) = match header.get(BINARY, "BinaryFormat").unwrap_or("INT_16") {
        "INT_16" => (Kind::Signed, 2),
        "UINT_16" => (Kind::Unsigned, 2),
        "INT_32" => (Kind::Signed, 4),
        "IEEE_FLOAT_32" => (Kind::Float, 4),
        other => bail!(
            "BinaryFormat must be INT_16, UINT_16, INT_32 or IEEE_FLOAT_32, not {}",
            quoted(other)
        ),
    };
    let big_endian = header.is(BINARY, "UseBigEndianOrder", "YES");
    let (scalar, channels) = (Scalar { kind, bytes, big_endian }, info.channels.len());
    for key in ["SegmentHeaderSize", "ChannelOffset"] {
        ensure!(
            header.count(BINARY, key)? == 0,
            "{key} is not supported; export the data without it"
        );
    }
    let start = header.count(BINARY, "DataOffset")?;
    let length = length.saturating_sub(start).saturating_sub(header.count(BINARY, "TrailerSize")?);
    let planar = header.is(COMMON, "DataOrientation", "VECTORIZED");
    info.samples = count_samples(header, length, bytes as u64, planar, info)? as usize;
    Ok(match planar {
        true => Layout::planar(start, channels, info.samples, scalar),
        false => Layout::interleaved(start, channels, scalar),
    })
}

/// Checks the `length` of the data against the header's channels and its DataPoints.
fn count_samples(
    header: &Ini,
    length: u64,
    sample_bytes: u64,
    planar: bool,
    info: &mut Description,
) -> Result<u64> {
    let channels = info.channels.len() as u64;
    let (present, whole) =
        (length / (channels * sample_bytes), length.is_multiple_of(channels * sample_bytes));
    let claimed = header.count(COMMON, "DataPoints").unwrap_or(0);
    let channel_bytes = claimed.saturating_mul(sample_bytes);
    if claimed > 0 && length > 0 && length.is_multiple_of(channel_bytes) {
        let held = length / channel_bytes;
        ensure!(
            held == channels,
            "by its DataPoints, the data file holds {held} channels, but the header lists \
             {channels}; correct NumberOfChannels and [Channel Infos], or DataPoints, or \
             BinaryFormat"
        );
    }
    let cut = if claimed > 0 { claimed > present } else { !whole };
    ensure!(
        !cut || !planar && claimed / 100 <= present,
        "the data file's {length} bytes do not match the header's {channels} channels and its \
         DataPoints; it is cut short or damaged"
    );
    if cut {
        info.notes.push(format!("the data file is cut short at sample {present}"));
    } else if claimed > 0 && length > channels * channel_bytes {
        // Where each channel follows the one before, only DataPoints can say where it starts.
        let (extra, trailer) = (length - channels * channel_bytes, planar || !whole);
        let fate = if trailer { "left out" } else { "read as samples too" };
        info.notes
            .push(format!("{extra} bytes beyond the header's {claimed} DataPoints were {fate}"));
        return Ok(if trailer { claimed } else { present });
    }
    Ok(present)
}

/// Samples exported as text: a list for each channel.
fn read_text(header: &Ini, path: &Path, gains: &[f64]) -> Result<Vec<Vec<f64>>> {
    let skip = |key| header.number("ASCII Infos", key).unwrap_or(0);
    let planar = header.is(COMMON, "DataOrientation", "VECTORIZED");
    let mut rows: Vec<Vec<f64>> = Vec::new();
    for (index, line) in text::read_leniently(path)?.lines().enumerate().skip(skip("SkipLines")) {
        let cells = line.split_whitespace().skip(skip("SkipColumns"));
        let row: Result<Vec<f64>, _> = cells.map(|cell| cell.replace(',', ".").parse()).collect();
        let row = row.ok().with_context(|| format!("line {} is not all numbers", index + 1))?;
        let wanted = if planar { rows.first().map_or(row.len(), Vec::len) } else { gains.len() };
        if !row.is_empty() {
            ensure!(row.len() == wanted, "line {} does not have {wanted} values", index + 1);
            rows.push(row);
        }
    }
    ensure!(!planar || rows.len() == gains.len(), "there must be one line for each channel");
    let column = |(channel, gain): (usize, &f64)| match planar {
        true => rows[channel].iter().map(|value| value * gain).collect(),
        false => rows.iter().map(|row| row[channel] * gain).collect(),
    };
    Ok(gains.iter().enumerate().map(column).collect())
}

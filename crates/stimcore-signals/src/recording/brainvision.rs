//! BrainVision: a header (.vhdr), the samples (.eeg) and markers (.vmrk).

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};

use super::binary::{Binary, Kind, Layout, Scalar, open_file};
use super::info::check_channel_count;
use super::stamps::roundest;
use super::{Channel, Info, OpenOptions, Recording, Source};
use crate::text::{self, quoted};

const COMMON: &str = "Common Infos";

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
}

/// An entry's fields. A comma within one is written `\1`.
fn fields<const N: usize>(entry: &str) -> [String; N] {
    let mut fields = entry.split(',');
    std::array::from_fn(|_| fields.next().unwrap_or("").trim().replace("\\1", ","))
}

pub(super) fn open(path: &Path, options: &OpenOptions) -> Result<Box<dyn Source>> {
    let header = Ini::read(path)?;
    let interval: f64 = header.number(COMMON, "SamplingInterval")?;
    // An interval like 166.667 µs is a rate rounded to the digits that the header shows.
    let decimals = interval.to_string().split_once('.').map_or(12, |(_, digits)| digits.len());
    let tolerance = if decimals < 3 { 1e-12 } else { 0.1_f64.powi(decimals as i32) / interval };
    let rate = Some(roundest(1e6 / interval, tolerance.clamp(1e-12, 1e-4)));
    let mut info = Info { rate, format: "BrainVision", ..Info::default() };
    let gains = read_channels(&header, &mut info)?;

    let data = companion(path, header.get(COMMON, "DataFile"), "eeg", &mut info);
    let data = data.context("the data file that DataFile names is not beside this header")?;
    match companion(path, header.get(COMMON, "MarkerFile"), "vmrk", &mut info) {
        Some(markers) => read_markers(&markers, &mut info).context("the marker file")?,
        None => info.notes.push("there is no marker file beside the header, so no events".into()),
    }
    let in_data = || data.display().to_string();
    if header.is(COMMON, "DataFormat", "ASCII") {
        let frames = read_text(&header, &data, &gains).with_context(in_data)?;
        info.samples = frames.len() / gains.len();
        info.finish(path, options)?;
        return Ok(Box::new(Recording::described(info, frames)));
    }
    let (file, length) = open_file(&data).with_context(in_data)?;
    let mut layout = layout(&header, length, &mut info)?;
    layout.lanes.iter_mut().zip(gains).for_each(|(lane, gain)| lane.gain = gain);
    Binary::new(file, layout, info).finish(path, options)
}

/// Adds the channels, and gives each one's resolution.
fn read_channels(header: &Ini, info: &mut Info) -> Result<Vec<f64>> {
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
    info: &mut Info,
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

fn read_markers(path: &Path, info: &mut Info) -> Result<()> {
    let markers = Ini::read(path)?.0.remove("marker infos").unwrap_or_default();
    let mut markers: Vec<_> =
        markers.into_iter().filter(|(key, _)| key.starts_with("mk")).collect();
    markers.sort_by(|a, b| (a.0.len(), &a.0).cmp(&(b.0.len(), &b.0)));
    let mut pauses = Vec::new();
    for (key, entry) in markers {
        let [kind, description, position] = fields(&entry);
        let position = position.parse::<u64>().ok();
        let at = position.with_context(|| format!("{} has no position", quoted(&key)))?;
        match (kind.as_str(), at.saturating_sub(1)) {
            ("New Segment", 0) => {}
            ("New Segment", at) => pauses.push(at),
            (_, at) => info.add_event(format!("{kind}/{description}").trim_matches('/'), at as f64),
        }
    }
    if let Some(first) = pauses.first() {
        info.notes.push(format!(
            "a new segment starts at sample {first} (gaps in all: {}); \
             the samples on both sides are treated as neighbours",
            pauses.len()
        ));
    }
    Ok(())
}

fn layout(header: &Ini, length: u64, info: &mut Info) -> Result<Layout> {
    let (kind, bytes) = match header.get("Binary Infos", "BinaryFormat").unwrap_or("INT_16") {
        "INT_16" => (Kind::Signed, 2),
        "UINT_16" => (Kind::Unsigned, 2),
        "INT_32" => (Kind::Signed, 4),
        "IEEE_FLOAT_32" => (Kind::Float, 4),
        other => bail!(
            "BinaryFormat must be INT_16, UINT_16, INT_32 or IEEE_FLOAT_32, not {}",
            quoted(other)
        ),
    };
    let big_endian = header.is("Binary Infos", "UseBigEndianOrder", "YES");
    let (scalar, channels) = (Scalar { kind, bytes, big_endian }, info.channels.len());
    let frame_bytes = (channels * bytes) as u64;
    info.samples = (length / frame_bytes) as usize;
    let claimed = header.number(COMMON, "DataPoints").ok().filter(|&points| points > 0);
    let whole =
        length.is_multiple_of(frame_bytes) && claimed.is_none_or(|n: usize| n <= info.samples);
    let planar = header.is(COMMON, "DataOrientation", "VECTORIZED");
    ensure!(
        whole || !planar && claimed.unwrap_or(0) / 100 <= info.samples,
        "the data file's {length} bytes do not match the header's {channels} channels and its \
         DataPoints; it is cut short or damaged"
    );
    if !whole {
        info.notes.push(format!("the data file is cut short at sample {}", info.samples));
    }
    Ok(match planar {
        true => Layout::planar(0, channels, info.samples, scalar),
        false => Layout::interleaved(0, channels, scalar),
    })
}

/// Samples exported as text, as frames.
fn read_text(header: &Ini, path: &Path, gains: &[f64]) -> Result<Vec<f64>> {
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
    let values = if planar {
        ensure!(rows.len() == gains.len(), "there must be one line for each channel");
        (0..rows[0].len()).flat_map(|n| rows.iter().map(move |row| row[n])).collect()
    } else {
        rows.concat()
    };
    Ok(values.iter().zip(gains.iter().cycle()).map(|(value, gain)| value * gain).collect())
}

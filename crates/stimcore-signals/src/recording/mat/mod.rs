//! MATLAB's MAT-files, versions 5 to 7. The format gives variables no meaning, so their sizes and
//! their usual names decide which are the samples, the rate and the labels.

mod elements;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use self::elements::{Array, Mat};
use super::binary::{Binary, Lane, Layout, open_file};
use super::delimited::{Role, read_clock};
use super::info::check_channel_count;
use super::stamps::Stamps;
use super::{Channel, Info, units};
use crate::text::quoted;

const RATES: &[&str] = &[
    "fs",
    "sr",
    "srate",
    "sfreq",
    "fsample",
    "rate",
    "samplerate",
    "samplingrate",
    "samplefrequency",
    "samplingfrequency",
    "samplingfreq",
];
const LABELS: &[&str] = &["label", "labels", "names", "channels", "channelnames", "chnames"];

pub(super) fn open(path: &Path, variable: Option<&str>) -> Result<Binary> {
    let (file, length) = open_file(path)?;
    let (mut mat, arrays) = Mat::read(file, length)?;
    let mut info = Info { format: "MATLAB", ..Info::default() };
    let layout = match choose(&arrays, variable, &mut info)?[..] {
        [matrix] if matrix.rows > 1 => matrix_layout(matrix, &mut info)?,
        ref vectors => vector_layout(vectors, &mut info)?,
    };
    read_labels(&mut mat, &arrays, &mut info)?;
    read_rate(&mut mat, &arrays, &mut info)?;
    Ok(Binary::new(mat.file, layout, info))
}

/// The last field of an array's name, without an index.
fn field(array: &Array) -> &str {
    let last = array.name.rsplit('.').next().unwrap_or_default();
    last.split('{').next().unwrap_or_default()
}

fn is_called(array: &Array, names: &[&str]) -> bool {
    names.contains(&field(array).to_lowercase().replace('_', "").as_str())
}

fn is_time(array: &Array) -> bool {
    !array.is_text
        && array.rows == 1
        && matches!(Role::of(field(array)), Role::Time(_))
        && field(array) != "s"
}

/// One matrix, or vectors of one length.
fn choose<'a>(
    arrays: &'a [Array],
    wanted: Option<&str>,
    info: &mut Info,
) -> Result<Vec<&'a Array>> {
    let mut numeric: Vec<_> = arrays.iter().filter(|a| !a.is_text && a.len() > 1).collect();
    numeric.sort_by_key(|array| std::cmp::Reverse(array.len()));
    let list = |arrays: &[&Array]| {
        let each = |array: &&Array| format!("{} ({}×{})", array.name, array.rows, array.columns);
        arrays.iter().take(8).map(each).collect::<Vec<_>>().join(", ")
    };
    ensure!(!numeric.is_empty(), "the file holds no vector or matrix of real numbers");
    if let Some(wanted) = wanted {
        let found = numeric.iter().find(|array| array.name == wanted).map(|&array| vec![array]);
        return found.with_context(|| {
            format!("there is no array {}; the file has {}", quoted(wanted), list(&numeric))
        });
    }
    numeric.retain(|array| !is_time(array));
    let largest = numeric.first().context("the file holds times but no samples")?.len();
    let (chosen, rest) = numeric.split_at(numeric.partition_point(|array| array.len() == largest));
    // The trials in a cell array follow one another; they are not channels.
    let channel = |array: &&Array| array.rows == 1 && !array.name.contains("trial{");
    ensure!(
        chosen.len() == 1 || chosen.iter().all(channel),
        "the samples could be any of {}; choose with --variable",
        list(chosen)
    );
    if !rest.is_empty() {
        let (chosen, rest) = (list(chosen), list(rest));
        info.notes.push(format!("read {chosen} and left out {rest}; --variable reads another"));
    }
    Ok(chosen.to_vec())
}

/// Time is the longer axis. MATLAB stores a matrix column by column.
fn matrix_layout(matrix: &Array, info: &mut Info) -> Result<Layout> {
    let Array { rows, columns, scalar, .. } = *matrix;
    let channels = check_channel_count(rows.min(columns))?;
    (info.samples, info.channels) = (rows.max(columns) as usize, Channel::numbered(channels));
    Ok(match rows >= columns {
        true => Layout::planar(matrix.bytes.start, channels, info.samples, scalar),
        false => Layout::interleaved(matrix.bytes.start, channels, scalar),
    })
}

fn vector_layout(vectors: &[&Array], info: &mut Info) -> Result<Layout> {
    check_channel_count(vectors.len() as u64)?;
    info.samples = vectors[0].len() as usize;
    info.channels = vectors.iter().map(|vector| Channel::new(&vector.name, "")).collect();
    let lane = |vector: &&Array| Lane::new(vector.bytes.start, info.samples, vector.scalar);
    let block_bytes = vectors.iter().map(|vector| vector.bytes.end).max().unwrap_or(0);
    let lanes = vectors.iter().map(lane).collect();
    Ok(Layout { start: 0, block_bytes, block_frames: info.samples, lanes })
}

fn read_labels(mat: &mut Mat, arrays: &[Array], info: &mut Info) -> Result<()> {
    let mut texts = |names| -> Result<Vec<String>> {
        let found = arrays.iter().filter(|array| array.is_text && is_called(array, names));
        Ok(found.map(|array| mat.text(array)).collect::<Result<Vec<_>>>()?.concat())
    };
    let (labels, mut units) = (texts(LABELS)?, texts(&["unit", "units"])?);
    let count = info.channels.len();
    units.retain(|unit| units::seconds(unit.trim()).is_none());
    for (n, channel) in info.channels.iter_mut().enumerate() {
        let name = if labels.len() == count { &labels[n] } else { &channel.name };
        let known = units.len() == count || units.len() == 1;
        *channel = Channel::new(name, if known { &units[n % units.len()] } else { "" });
    }
    Ok(())
}

fn read_rate(mat: &mut Mat, arrays: &[Array], info: &mut Info) -> Result<()> {
    let mut rates = Vec::new();
    for array in arrays.iter().filter(|a| !a.is_text && a.len() == 1 && is_called(a, RATES)) {
        mat.for_each(array, &mut |rate| rates.push((rate, &array.name)))?;
    }
    rates.dedup_by_key(|rate| rate.0);
    match rates[..] {
        [] => {}
        [(rate, _)] => info.rate = Some(rate),
        [(a, first), (b, second), ..] => {
            info.notes.push(format!("{first} is {a} but {second} is {b}, so neither is used"));
        }
    }
    let samples = info.samples as u64;
    if let Some(times) = arrays.iter().find(|array| is_time(array) && array.len() == samples) {
        let (mut stamps, mut places) = (Stamps::default(), 0..);
        mat.for_each(times, &mut |time| stamps.push(places.next().unwrap_or(0), time))?;
        // Beside a stated rate, the times matter only for their gaps.
        let role = if info.rate.is_some() { Role::Counter } else { Role::of(field(times)) };
        read_clock(role, stamps.finish("sample"), info);
    }
    Ok(())
}

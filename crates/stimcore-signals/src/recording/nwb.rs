//! Neurodata Without Borders, version 2: one time series, with the tables of intervals as events.

use std::collections::HashSet;
use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use hdf5_reader::Dataset;
use hdf5_reader::group::Group;

use super::choice::{Candidate, choose};
use super::grid::{Grid, Mosaic, Tile};
use super::hdf5::{self, Hdf5, text};
use super::info::{check_channel_count, printable};
use super::opened::Found;
use super::stamps::Timeline;
use super::{Channel, Description, StartTime};
use crate::text::quoted;

const MAX_DEPTH: usize = 8;
const MAX_GROUPS: usize = 100_000;
const ELECTRODES: [&str; 3] = ["general", "extracellular_ephys", "electrodes"];

struct Series {
    group: Group,
    data: Dataset,
}

pub(super) fn open(path: &Path, variable: Option<&str>) -> Result<Found> {
    let file = Hdf5::open(path)?;
    let (mut info, mut candidates, mut seen) =
        (Description::new("NWB"), Vec::new(), HashSet::new());
    for group in file.root.groups()? {
        if ["acquisition", "processing", "stimulus"].contains(&group.name()) {
            find_series(&group, group.name(), &mut seen, &mut candidates, &mut info)?;
        }
    }
    ensure!(
        !candidates.is_empty(),
        "the file holds no time series of numbers, of one or two dimensions, where NWB 2 keeps them"
    );
    let electrical = |series: &Series| series.group.dataset("electrodes").is_ok();
    let series = choose(candidates, variable, electrical, &mut info)?;

    let grid = Rc::new(file.numbers(series.data.clone())?);
    let time_axis = grid.shape().len() - 1;
    let count = check_channel_count(if time_axis == 0 { 1 } else { grid.shape()[0] })?;
    let mut tile = Tile::new(grid, time_axis, 0);
    (info.samples, tile.scales) = (tile.samples(), scales(&file, &series, count)?);
    let unit = text(series.data.attribute("unit")).unwrap_or_default();
    let unit = if ["n/a", "n.a.", "unknown"].contains(&unit.as_str()) { "" } else { &unit };
    let names = names(&file, &series, count).context("its electrodes")?;
    info.channels = names.iter().map(|name| Channel::new(name, unit)).collect();

    if let Some(timeline) = read_times(&file, &series, &mut info)? {
        let zero =
            ["timestamps_reference_time", "session_start_time"].into_iter().find_map(|name| {
                let written = hdf5::strings(&file.root.dataset(name).ok()?).ok()?;
                StartTime::parse(written.first()?, "%Y-%m-%dT%H:%M:%S%.f")
            });
        info.details.start = zero.and_then(|zero| zero.plus(timeline.start()));
        read_intervals(&file, &timeline, &mut info)?;
    }
    let mut mosaic = Mosaic::default();
    mosaic.add_epoch(vec![tile]);
    Ok(Found::new(mosaic, info))
}

fn find_series(
    group: &Group,
    path: &str,
    seen: &mut HashSet<u64>,
    found: &mut Vec<Candidate<Series>>,
    info: &mut Description,
) -> Result<()> {
    ensure!(seen.len() < MAX_GROUPS, "the file has over {MAX_GROUPS} groups");
    if !seen.insert(group.address()) {
        return Ok(());
    }
    let (groups, datasets) = group.members().with_context(|| quoted(path))?;
    let named = |name| datasets.iter().find(|dataset| dataset.name() == name);
    if let (Some(data), Some(_)) = (named("data"), named("starting_time").or(named("timestamps"))) {
        let snippets =
            text(group.attribute("neurodata_type")).is_some_and(|t| t == "SpikeEventSeries");
        match (hdf5::scalar(data.dtype()).filter(|_| !snippets), data.shape()) {
            (Some(_), &[samples] | &[samples, _]) if samples > 0 => {
                let channels = data.shape().get(1).copied().unwrap_or(1);
                let item = Series { group: group.clone(), data: data.clone() };
                found.push(Candidate { name: path.into(), channels, samples, item });
            }
            _ => info
                .notes
                .push(format!("{} is no continuous signal and was left out", quoted(path))),
        }
    } else if path.matches('/').count() < MAX_DEPTH {
        for inner in groups {
            find_series(&inner, &format!("{path}/{}", printable(inner.name())), seen, found, info)?;
        }
    }
    Ok(())
}

/// Each channel's gain and offset.
fn scales(file: &Hdf5, series: &Series, count: usize) -> Result<Vec<(f64, f64)>> {
    let attribute = |name, default| match series.data.attribute(name) {
        Ok(attribute) => attribute.read_as_f64().with_context(|| format!("its {name}")),
        Err(_) => Ok(default),
    };
    let (gain, offset) = (attribute("conversion", 1.0)?, attribute("offset", 0.0)?);
    let own = match series.group.dataset("channel_conversion") {
        Ok(dataset) => file.values(dataset)?,
        Err(_) => vec![1.0; count],
    };
    ensure!(own.len() == count, "channel_conversion has {} values for {count} channels", own.len());
    Ok(own.iter().map(|own| (gain * own, offset)).collect())
}

/// From the rows of the table of electrodes that the series lists.
fn names(file: &Hdf5, series: &Series, count: usize) -> Result<Vec<String>> {
    let table = ELECTRODES.iter().try_fold(file.root.clone(), |group, name| group.group(name));
    let (Ok(rows), Ok(table)) = (series.group.dataset("electrodes"), table) else {
        let own = series.group.name();
        return Ok((0..count)
            .map(|n| if count == 1 { own.into() } else { n.to_string() })
            .collect());
    };
    let rows = file.values(rows)?;
    ensure!(
        rows.len() == count,
        "it lists {}, but the data has {count} columns; time must be its first axis",
        rows.len()
    );
    let column = |name| hdf5::strings(&table.dataset(name).ok()?).ok();
    let names = match ["channel_name", "label", "name"].into_iter().find_map(column) {
        Some(names) => names,
        None => file.values(table.dataset("id")?)?.iter().map(f64::to_string).collect(),
    };
    let name = |&row: &f64| names.get(row as usize).cloned().context("a row is not in the table");
    rows.iter().map(name).collect()
}

fn read_times(file: &Hdf5, series: &Series, info: &mut Description) -> Result<Option<Timeline>> {
    if let Ok(stamps) = series.group.dataset("timestamps") {
        let stamps = file.numbers(stamps)?;
        let (count, samples) = (stamps.len(), info.samples as u64);
        ensure!(stamps.shape() == [samples], "there are {count} time stamps for {samples} samples");
        let timing = stamps.timing()?;
        info.rate = timing.rate(1.0).filter(|_| timing.rises);
        info.add_jumps(&timing);
        return Ok(info.rate.map(|rate| timing.timeline(rate)));
    }
    let start = series.group.dataset("starting_time")?;
    let rate = start.attribute("rate").and_then(|rate| rate.read_as_f64()).context("its rate")?;
    info.rate = Some(rate);
    let first = file.values(start)?.first().copied().unwrap_or(0.0);
    Ok(Some(Timeline { rate, stretches: vec![(first, 0)] }))
}

/// Each row of a table such as `trials` is an event, with the table's name.
fn read_intervals(file: &Hdf5, timeline: &Timeline, info: &mut Description) -> Result<()> {
    let Ok(intervals) = file.root.group("intervals") else { return Ok(()) };
    for table in intervals.groups()? {
        let column = |name| file.values(table.dataset(name)?);
        let (starts, stops) = match (column("start_time"), column("stop_time")) {
            (Ok(starts), Ok(stops)) => (starts, stops),
            (Err(error), _) | (_, Err(error)) => {
                info.notes
                    .push(format!("the intervals {} were left out: {error}", quoted(table.name())));
                continue;
            }
        };
        for (start, stop) in starts.into_iter().zip(stops) {
            info.add_lasting_event(table.name(), timeline.sample_at(start), stop - start);
        }
    }
    Ok(())
}

//! LabChart's export: every channel of every block, end to end in one vector. Tables with a row
//! for each channel and a column for each block say where each lies.

use anyhow::{Context, Result, ensure};

use super::array::Array;
use super::evidence::Evidence;
use crate::recording::description::some_of;
use crate::recording::grid::{Mosaic, Tile};
use crate::recording::info::check_channel_count;
use crate::recording::{Channel, Description};
use crate::text::quoted;

pub(super) fn is_export(data: &Array, evidence: &Evidence) -> bool {
    let beside = |name| evidence.beside(data.scope(), &[name]).next().is_some();
    data.is_called(&["data"]) && beside("datastart") && beside("dataend")
}

pub(super) fn read<'a>(
    data: &'a Array,
    evidence: &mut Evidence<'a>,
    info: &mut Description,
) -> Result<Mosaic> {
    let scope = data.scope();
    let rows =
        evidence.beside(scope, &["datastart"]).next().map_or(1, |table| table.grid.shape()[0]);
    let count = check_channel_count(rows)?;
    let mut table = |name| evidence.numbers(scope, name);
    let (starts, ends, rates) = (table("datastart")?, table("dataend")?, table("samplerate")?);
    let (gains, offsets, unit_rows) =
        (table("scaleunits")?, table("scaleoffset")?, table("unittextmap")?);
    let (titles, units) =
        (evidence.texts(scope, &["titles"])?, evidence.texts(scope, &["unittext"])?);

    // Places count from 1, and are -1 where a channel was off.
    let mut places = Vec::new();
    for (n, &start) in starts.iter().enumerate() {
        let end = *ends.get(n).context("dataend is shorter than datastart")?;
        let inside = start <= end + 1.0 && end <= data.len() as f64;
        ensure!(
            start < 1.0 || inside,
            "datastart and dataend reach from {start} to {end}, outside the data"
        );
        places.push(if start < 1.0 {
            0..0
        } else {
            start as u64 - 1..(end as u64).max(start as u64 - 1)
        });
    }
    let length = |n: usize| places[n].end - places[n].start;
    let blocks = || (0..places.len()).step_by(count);
    let longest =
        (0..count).rev().max_by_key(|c| blocks().map(|b| length(b + c)).sum::<u64>()).unwrap_or(0);
    let (kept, slower): (Vec<_>, Vec<_>) = (0..count)
        .partition(|c| blocks().all(|b| [0, length(b + longest)].contains(&length(b + c))));

    let (mut mosaic, mut block_rates) = (Mosaic::default(), Vec::new());
    let unit =
        |n: usize| unit_rows.get(n).and_then(|row| units.get((*row as usize).checked_sub(1)?));
    for block in blocks().filter(|block| length(block + longest) > 0) {
        let tile = |(column, channel): (usize, &usize)| {
            let (n, axis) = (block + channel, data.grid.longest_axis());
            let mut tile = Tile::new(data.grid.clone(), axis, column);
            tile.region[axis] = places[n].clone();
            tile.scales
                .extend(gains.get(n).map(|gain| (*gain, gain * offsets.get(n).unwrap_or(&0.0))));
            (length(n) > 0).then_some(tile)
        };
        mosaic.add_epoch(kept.iter().enumerate().filter_map(tile).collect());
        let name = format!("block {}", block / count + 1);
        block_rates.extend(rates.get(block + longest).map(|&rate| (name, rate)));
    }
    info.agree_on_rate(&block_rates, 0.0);
    let title = |channel: usize| {
        titles.get(channel).map_or(channel.to_string(), |title| title.trim().into())
    };
    for &channel in &kept[..mosaic.channels()] {
        let mut own = blocks().filter_map(|block| unit(block + channel));
        let first = own.next();
        if own.any(|other| Some(other) != first) {
            info.notes
                .push(format!("the unit of {} changes between blocks", quoted(&title(channel))));
        }
        info.channels.push(Channel::new(&title(channel), first.map_or("", |unit| unit)));
    }
    let left_out =
        some_of(slower.iter().chain(&kept[mosaic.channels()..]).map(|&c| quoted(&title(c))));
    if !left_out.is_empty() {
        info.notes
            .push(format!("these channels are slower or empty, and were left out: {left_out}"));
    }
    Ok(mosaic)
}

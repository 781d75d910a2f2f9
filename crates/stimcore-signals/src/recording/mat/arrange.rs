//! Which axes of the chosen arrays are time, channels and epochs.

use anyhow::{Result, bail, ensure};

use super::array::{Array, Class, MAX_ARRAYS};
use super::evidence::Evidence;
use crate::recording::grid::{Mosaic, Tile};
use crate::recording::info::check_channel_count;
use crate::recording::{Channel, Description, MAX_CHANNELS};

/// Each vector is a channel.
pub(super) fn vectors<'a>(
    vectors: &[&'a Array],
    evidence: &mut Evidence<'a>,
    info: &mut Description,
) -> Result<Mosaic> {
    check_channel_count(vectors.len() as u64)?;
    let mut tiles = Vec::new();
    for (n, vector) in vectors.iter().enumerate() {
        let mut tile = Tile::new(vector.grid.clone(), vector.grid.longest_axis(), n);
        // Spike2 can export its codes, with the scale beside them.
        if vector.class == Class::Integer && evidence.is_spike2(vector.scope()) {
            let mut number = |name| evidence.number(vector.scope(), name);
            tile.scales = vec![(number("scale")?.unwrap_or(1.0), number("offset")?.unwrap_or(0.0))];
        }
        tiles.push(tile);
    }
    info.channels = vectors.iter().map(|vector| Channel::new(&vector.name, "")).collect();
    let mut mosaic = Mosaic::default();
    mosaic.add_epoch(tiles);
    evidence.describe(vectors, vectors[0].len(), info)?;
    Ok(mosaic)
}

/// A matrix's time is its longer axis, unless its labels and times say otherwise.
fn time_axis<'a>(
    array: &'a Array,
    evidence: &mut Evidence<'a>,
    info: &mut Description,
) -> Result<usize> {
    let (shape, scope, long) = (array.grid.shape(), array.scope(), array.grid.longest_axis());
    let [first, second] = array.axes()[..] else { return Ok(long) };
    let short = first + second - long;
    if shape[short] == shape[long] {
        // FieldTrip's trials are channels by samples.
        return Ok(if array.is_called(&["trial"]) { second } else { first });
    }
    let mut votes = |time: usize, channels: usize| -> Result<u8> {
        let timed = evidence.is_length_of_time(scope, shape[time])?;
        Ok(u8::from(timed) + u8::from(evidence.has_labels_for(scope, shape[channels])?))
    };
    if shape[long] > MAX_CHANNELS as u64 || votes(short, long)? <= votes(long, short)? {
        return Ok(long);
    }
    info.notes.push(format!(
        "{} was read as {} channels of {} samples, to fit the labels or times beside it",
        array.describe(),
        shape[long],
        shape[short]
    ));
    Ok(short)
}

/// A matrix, or an array of epochs.
pub(super) fn block<'a>(
    array: &'a Array,
    evidence: &mut Evidence<'a>,
    info: &mut Description,
) -> Result<Mosaic> {
    let shape = array.grid.shape();
    let mut time = time_axis(array, evidence, info)?;
    if array.axes().len() == 3 && !evidence.is_length_of_time(array.scope(), shape[time])? {
        for axis in array.axes() {
            time =
                if evidence.is_length_of_time(array.scope(), shape[axis])? { axis } else { time };
        }
    }
    let mut others = array.axes();
    others.retain(|&axis| axis != time);
    let mut mosaic = Mosaic::default();
    if let [first, second] = others[..] {
        // MATLAB's toolboxes put epochs last. MNE puts them first, and time last.
        let usual = if time > second { [second, first] } else { [first, second] };
        let labelled = |axis: usize| evidence.has_labels_for(array.scope(), shape[axis]);
        let [channels, epochs] =
            if labelled(usual[1])? && !labelled(usual[0])? { [usual[1], usual[0]] } else { usual };
        check_channel_count(shape[channels])?;
        ensure!(shape[epochs] <= MAX_ARRAYS as u64, "{} has over {MAX_ARRAYS} epochs", array.name);
        for epoch in 0..shape[epochs] {
            let mut tile = Tile::new(array.grid.clone(), time, 0);
            tile.region[epochs] = epoch..epoch + 1;
            mosaic.add_epoch(vec![tile]);
        }
        info.notes.push(format!(
            "{} was read as {} channels and {} epochs of {} samples; if that is wrong, save it as \
             channels × samples × epochs, with a time vector",
            array.describe(),
            shape[channels],
            shape[epochs],
            shape[time]
        ));
    } else {
        check_channel_count(array.len() / shape[time])?;
        mosaic.add_epoch(vec![Tile::new(array.grid.clone(), time, 0)]);
    }
    info.channels = Channel::numbered(mosaic.channels());
    evidence.describe(&vec![array; mosaic.channels()], shape[time], info)?;
    Ok(mosaic)
}

/// Each array is an epoch. They may differ in length, but not in their channels.
pub(super) fn cells<'a>(
    cells: &[&'a Array],
    evidence: &mut Evidence<'a>,
    info: &mut Description,
) -> Result<Mosaic> {
    let first = cells[0];
    let tiles = |axis: usize| {
        let tile = |cell: &&Array| {
            let own = cell.is_vector().then(|| cell.grid.longest_axis());
            Tile::new(cell.grid.clone(), own.unwrap_or(axis.min(cell.grid.shape().len() - 1)), 0)
        };
        let tiles: Vec<_> = cells.iter().map(tile).collect();
        Some(tiles).filter(|tiles| tiles.iter().all(|tile| tile.channels() == tiles[0].channels()))
    };
    let mut axes = [time_axis(first, evidence, info)?].into_iter().chain(first.axes());
    let Some(tiles) = axes.find_map(tiles) else {
        bail!(
            "the epochs from {} on differ in their channels; choose one with --variable",
            first.name
        );
    };
    let (count, length) = (check_channel_count(tiles[0].channels() as u64)?, tiles[0].samples());
    let lengths = tiles.iter().map(|tile| tile.samples() as u64);
    evidence.compare_epochs(cells.iter().copied().zip(lengths), info)?;
    let mut mosaic = Mosaic::default();
    tiles.into_iter().for_each(|tile| mosaic.add_epoch(vec![tile]));
    info.channels = Channel::numbered(count);
    evidence.describe(&vec![first; count], length as u64, info)?;
    Ok(mosaic)
}

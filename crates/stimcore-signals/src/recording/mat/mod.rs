//! MATLAB's MAT-files, versions 5 to 7.3. The format gives variables no meaning, so their sizes,
//! their usual names and their values decide which are the samples, the rate and the labels.

mod arrange;
mod array;
mod evidence;
mod labchart;
mod v5;
mod v73;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use self::array::{Array, Listing};
use self::evidence::Evidence;
use super::Description;
use super::binary::{open_file, read_range};
use super::description::some_of;
use super::opened::Found;
use crate::text::quoted;

/// The elements of such an array follow one another in time; they are not channels.
const EPOCHS: &[&str] = &["trial", "trials", "epoch", "epochs", "sweep", "sweeps"];

/// What could be the samples: one array, or the elements of an array of epochs.
struct Candidate<'a> {
    name: String,
    arrays: Vec<&'a Array>,
}

impl Candidate<'_> {
    fn len(&self) -> u64 {
        self.arrays.iter().map(|array| array.len()).sum()
    }

    fn describe(&self) -> String {
        match self.arrays[..] {
            [array] => array.describe(),
            _ => format!("{} ({} epochs)", self.name, self.arrays.len()),
        }
    }
}

pub(super) fn open(path: &Path, variable: Option<&str>) -> Result<Found> {
    let listing = list(path)?;
    let mut info = Description::new("MATLAB");
    let mut evidence = Evidence::new(&listing.arrays)?;
    let (chosen, others) = choose(&listing, &evidence, variable)?;
    let mosaic = match &chosen[..] {
        [one] if one.arrays.len() > 1 => arrange::cells(&one.arrays, &mut evidence, &mut info)?,
        [one] if !one.arrays[0].is_vector() => {
            arrange::block(one.arrays[0], &mut evidence, &mut info)?
        }
        [one] if labchart::is_export(one.arrays[0], &evidence) => {
            labchart::read(one.arrays[0], &mut evidence, &mut info)?
        }
        vectors => {
            let vectors: Vec<_> = vectors.iter().map(|vector| vector.arrays[0]).collect();
            arrange::vectors(&vectors, &mut evidence, &mut info)?
        }
    };
    info.samples = mosaic.samples();
    info.add_gaps(&mosaic.joins(), |at| format!("the second epoch starts at sample {at}"));

    let unused = others.iter().filter(|other| !evidence.was_used(other.arrays[0]));
    let unused = unused.map(Candidate::describe).chain(evidence.unused_clocks());
    let (chosen, unused) = (some_of(chosen.iter().map(Candidate::describe)), some_of(unused));
    if !unused.is_empty() {
        info.notes.push(format!("read {chosen} and left out {unused}; --variable reads another"));
    }
    info.notes.extend(unread(&listing).map(|unread| format!("not read: {unread}")));
    Ok(Found::new(mosaic, info))
}

fn list(path: &Path) -> Result<Listing> {
    let ((file, length), mut header) = (open_file(path)?, Vec::new());
    read_range(&file, 0..v5::HEADER_BYTES.min(length), &mut header)?;
    match header.get(124..) {
        Some(b"\x00\x01IM") => v5::list(file, length, false),
        Some(b"\x01\x00MI") => v5::list(file, length, true),
        Some(b"\x00\x02IM") => v73::list(path),
        _ if header.starts_with(b"\x89HDF") => v73::list(path),
        _ => bail!("this is not a version 5 to 7.3 MAT-file; save it with save(name, '-v7')"),
    }
}

fn unread(listing: &Listing) -> Option<String> {
    let each = listing.unread.iter().map(|unread| format!("{} {}", unread.name, unread.reason));
    (!listing.unread.is_empty()).then(|| some_of(each))
}

/// The name that an epoch shares with the others: `data.trial` for `data.trial{2}`, and
/// `trials.lfp` for `trials(2).lfp`.
fn series_of(array: &Array) -> Option<String> {
    if array.is_called(EPOCHS) && array.stem() != array.name {
        return Some(array.stem().into());
    }
    let (structure, _) = array.scope().strip_suffix(')')?.rsplit_once('(')?;
    let own_name = structure.rsplit('.').next()?.to_lowercase();
    let field = &array.name[array.scope().len()..];
    EPOCHS.contains(&own_name.as_str()).then(|| format!("{structure}{field}"))
}

/// From the largest down.
fn candidates<'a>(arrays: impl Iterator<Item = &'a Array>) -> Vec<Candidate<'a>> {
    let (mut candidates, mut places) = (Vec::new(), HashMap::new());
    for array in arrays {
        let series = series_of(array).filter(|_| array.axes().len() < 3);
        let (is_epoch, name) = (series.is_some(), series.unwrap_or_else(|| array.name.clone()));
        let index = *places.entry(name.clone()).or_insert(candidates.len());
        if index == candidates.len() || !is_epoch {
            candidates.push(Candidate { name, arrays: vec![array] });
        } else {
            candidates[index].arrays.push(array);
        }
    }
    candidates.sort_by_cached_key(|candidate| Reverse(candidate.len()));
    candidates
}

/// One candidate or vectors of one length, and the others.
fn choose<'a>(
    listing: &'a Listing,
    evidence: &Evidence,
    wanted: Option<&str>,
) -> Result<(Vec<Candidate<'a>>, Vec<Candidate<'a>>)> {
    let numeric = || listing.arrays.iter().filter(|array| !array.is_text() && array.len() > 1);
    let list = |candidates: &[Candidate]| some_of(candidates.iter().map(Candidate::describe));
    let unread = unread(listing).map_or(String::new(), |unread| format!("; {unread}"));
    ensure!(
        numeric().next().is_some(),
        "the file holds no vector or matrix of real numbers{unread}"
    );
    if let Some(wanted) = wanted {
        let named = numeric().filter(|array| {
            array.name == wanted
                || array.stem() == wanted
                || series_of(array).is_some_and(|name| name == wanted)
        });
        let mut found = candidates(named);
        let all = || list(&candidates(numeric()));
        ensure!(
            !found.is_empty(),
            "there is no array {}; the file has {}{unread}",
            quoted(wanted),
            all()
        );
        let others = take_largest(&mut found)?;
        return Ok((found, others));
    }
    let mut chosen = candidates(numeric().filter(|array| !evidence.is_clock(array)));
    let largest = chosen.first().context("the file holds times but no samples")?.len();
    if let Some(larger) = listing.unread.iter().find(|unread| unread.len > largest) {
        bail!(
            "the largest array, {}, {}; save it as a real matrix, or choose among {} with --variable",
            larger.name,
            larger.reason,
            list(&chosen)
        );
    }
    let others = take_largest(&mut chosen)?;
    Ok((chosen, others))
}

/// Leaves the largest in `candidates`, and gives the rest.
fn take_largest<'a>(candidates: &mut Vec<Candidate<'a>>) -> Result<Vec<Candidate<'a>>> {
    let largest = candidates[0].len();
    let others = candidates.split_off(candidates.partition_point(|other| other.len() == largest));
    let is_channel = |one: &Candidate| one.arrays.len() == 1 && one.arrays[0].is_vector();
    ensure!(
        candidates.len() == 1 || candidates.iter().all(is_channel),
        "the samples could be any of {}; choose with --variable",
        some_of(candidates.iter().map(Candidate::describe))
    );
    Ok(others)
}

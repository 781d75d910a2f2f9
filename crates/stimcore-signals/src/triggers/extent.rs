//! The window that the artifacts need, and the channels that have any.

use anyhow::{Result, ensure};

use super::course::{self, Course, Extent};
use super::profile::{self, Lag, SLOPE_NOISE, View};
use super::witness::{Member, Witness};
use super::{Pulses, counted, detect, quantile};

/// No artifact is followed for longer.
const LONGEST_SECONDS: f64 = 1.0;
/// Whether there is one at all is judged within this time.
const PROMPT_SECONDS: f64 = 0.05;
/// A window that is given starts this many samples early, to take in a sample on its very edge.
const EDGE: f64 = 0.01;

/// The samples from each pulse to the next, in a list as long as theirs.
fn intervals(pulses: &Pulses) -> Vec<f64> {
    pulses.times.windows(2).map(|pair| pair[1] - pair[0]).chain([f64::INFINITY]).collect()
}

/// The short interval, where there are two as in bursts or pairs.
fn usual_interval(pulses: &Pulses) -> f64 {
    quantile(intervals(pulses).into_iter().filter(|&interval| interval >= 1.0), 0.4)
}

/// The samples ahead of a trigger that are looked at.
fn before(pulses: &Pulses, rate: f64) -> usize {
    (usual_interval(pulses) / 4.0).min(4.0 + detect::pause(rate) as f64) as usize
}

/// The lags on every channel, for each shape. Noise and gaps cannot feign an artifact, so no
/// channel is blinded.
fn everywhere(pulses: &Pulses, witness: &mut Witness, after: f64) -> Result<Vec<Vec<Vec<Lag>>>> {
    let seeing = |member: &Member| Member { condition: Default::default(), ..*member };
    let members: Vec<Member> = witness.all.iter().map(seeing).collect();
    let all: Vec<usize> = (0..pulses.times.len()).collect();
    let (before, after) = (before(pulses, witness.rate), after.max(2.0) as usize);
    let view = View { before, after, pulses: &all, rests_before: &|pulse| pulse };
    profile::average(witness.source, &members, pulses, &view)
}

/// Whether on any channel the triggers are followed by something that is locked to them.
pub(super) fn follows_triggers(pulses: &Pulses, witness: &mut Witness) -> Result<bool> {
    let after = (PROMPT_SECONDS * witness.rate).max(16.0).min(quantile(intervals(pulses), 0.9));
    let is_locked = |lag: &Lag| lag.slope.count >= 8.0 && lag.slope.is_locked(SLOPE_NOISE);
    Ok(everywhere(pulses, witness, after)?.iter().flatten().flatten().any(is_locked))
}

/// Whether something that is locked to the triggers starts just after them, out of quiet.
pub(super) fn starts_at_triggers(pulses: &Pulses, witness: &mut Witness) -> Result<bool> {
    let before = before(pulses, witness.rate);
    let starts = |lags: &Vec<Lag>| {
        let size = |lag: &Lag| lag.slope.value().abs();
        let quiet = quantile(lags[..before].iter().map(size), 0.8);
        lags[before..].iter().any(|lag| lag.slope.is_locked(SLOPE_NOISE) && size(lag) > 8.0 * quiet)
    };
    Ok(everywhere(pulses, witness, 2.0)?.iter().flatten().any(starts))
}

/// For each channel, whether the pulses leave anything within their window.
pub(super) fn affected(pulses: &Pulses, witness: &mut Witness) -> Result<Vec<bool>> {
    let before = before(pulses, witness.rate);
    let shapes = everywhere(pulses, witness, pulses.length as f64)?;
    let shows = |channel: usize| {
        shapes.iter().flat_map(|lags| &lags[channel][before..]).any(Lag::shows_something)
    };
    Ok((0..witness.all.len()).map(shows).collect())
}

/// For each shape, the samples by which it starts before its trigger, and its longest extent.
fn measure(pulses: &Pulses, witness: &mut Witness, view: &View) -> Result<Vec<(usize, Extent)>> {
    let pause = detect::pause(witness.rate);
    let shapes = profile::average(witness.source, &witness.panel, pulses, view)?;
    let judge = |channels: &Vec<Vec<Lag>>| {
        let courses = || {
            channels.iter().zip(&witness.panel).map(|(lags, member)| {
                Course::new(&lags[view.before..], pause, member.level.spread / member.level.noise)
            })
        };
        let longest = |a: Extent, b: Extent| Extent {
            sharp: a.sharp.max(b.sharp),
            seen: a.seen.max(b.seen),
            safe: a.safe.max(b.safe),
        };
        let extent = courses().filter_map(|course| course.extent()).reduce(longest);
        let extent =
            extent.or_else(|| courses().filter_map(|course| course.faint()).reduce(longest));
        let lead = channels.iter().map(|lags| course::lead(lags, view.before)).max();
        (lead.unwrap_or(0), extent.unwrap_or(Extent { sharp: 1, seen: 1, safe: 3 }))
    };
    Ok(shapes.iter().map(judge).collect())
}

/// The longest extent after the last pulses of trains, where a tail has room.
fn after_trains(pulses: &Pulses, witness: &mut Witness, longest: f64) -> Result<Option<Extent>> {
    let intervals = intervals(pulses);
    let pause = (1.5 * usual_interval(pulses)).max(0.9 * quantile(intervals.iter().copied(), 0.9));
    let ends: Vec<usize> = (0..intervals.len()).filter(|&n| intervals[n] >= pause).collect();
    if ends.len() < 3 {
        return Ok(None);
    }
    // The tails of a train pile up, so only the level before its first pulse is at rest.
    let first = |last: usize| match ends.partition_point(|&end| end < last) {
        0 => 0,
        train => ends[train - 1] + 1,
    };
    let after = quantile(ends.iter().map(|&n| intervals[n]), 0.5).min(longest) as usize;
    let before = before(pulses, witness.rate);
    let view = View { before, after, pulses: &ends, rests_before: &first };
    Ok(measure(pulses, witness, &view)?
        .iter()
        .map(|shape| shape.1)
        .max_by_key(|extent| extent.seen))
}

/// Sets the lengths. If it `may_move` them, it moves the triggers back to where the artifact starts.
pub(super) fn fit(pulses: &mut Pulses, witness: &mut Witness, may_move: bool) -> Result<()> {
    let (interval, longest) = (usual_interval(pulses), (LONGEST_SECONDS * witness.rate).max(16.0));
    let all: Vec<usize> = (0..pulses.times.len()).collect();
    let (before, after) = (before(pulses, witness.rate), interval.clamp(1.0, longest) as usize);
    let view = View { before, after, pulses: &all, rests_before: &|pulse| pulse };
    let mut shapes = measure(pulses, witness, &view)?;
    let leads: Vec<usize> = shapes.iter().map(|shape| shape.0).collect();
    let (lead, given) = (leads.iter().copied().max().unwrap_or(0), pulses.times.clone());
    if lead > 0 {
        let fate = if may_move { "were moved" } else { "were kept as they are" };
        let lead = counted(lead, "sample");
        pulses
            .notes
            .push(format!("The artifacts start {lead} before their triggers, which {fate}."));
        pulses.times.iter_mut().zip(&pulses.shapes).for_each(|(time, &n)| *time -= leads[n] as f64);
        // The start of each next artifact was in the average, and looked like a second edge.
        shapes = measure(pulses, witness, &view)?;
    }
    let is_crowded = shapes.iter().any(|(_, extent)| 2.0 * extent.seen as f64 > interval);
    let beyond = if is_crowded { after_trains(pulses, witness, longest)? } else { None };
    if !may_move {
        pulses.times = given;
    }
    pulses.sort();
    let most = |part: fn(&Extent) -> usize| {
        shapes.iter().map(|(_, extent)| part(extent)).max().unwrap_or(0)
    };
    let (seen, safe) = (most(|extent| extent.seen), most(|extent| extent.safe));
    // In a regular train, a sample between two artifacts shows the level to measure them from.
    let is_regular = quantile(intervals(pulses), 0.9) < 1.1 * interval;
    let room = if is_regular { (interval as usize).saturating_sub(1) } else { usize::MAX };
    let beyond =
        beyond.filter(|extent| extent.seen > seen.min(room)).map_or(0, |extent| extent.safe);
    pulses.length = if seen < room { safe.min(room) } else { room + 2 }.max(beyond).max(1);
    pulses.sharp_length = most(|extent| extent.sharp).min(pulses.length);
    Ok(())
}

/// Sets the window to the one given, in seconds.
pub(super) fn set(pulses: &mut Pulses, witness: &mut Witness, window: [f64; 2]) -> Result<()> {
    let [before, after] = window.map(|seconds| seconds * witness.rate);
    let samples = witness.source.info().samples as f64;
    ensure!(
        before + after > 0.0 && before.abs().max(after.abs()) <= samples,
        "the window must end after it starts, and be shorter than the recording; give --window \
         BEFORE,AFTER in milliseconds"
    );
    let notes = pulses.notes.len();
    fit(pulses, witness, false)?;
    pulses.notes.truncate(notes);
    pulses.times.iter_mut().for_each(|time| *time -= before + EDGE);
    pulses.length = ((before + after - EDGE).ceil() as usize).max(1);
    let sharp = (pulses.sharp_length as f64 + before + 1.0) as usize;
    pulses.sharp_length = sharp.min(pulses.length);
    Ok(())
}

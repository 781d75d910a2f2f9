//! The pulses that a recording marks itself.

use std::collections::BTreeMap;

use anyhow::Result;

use super::witness::Witness;
use super::{Nature, Pulses, align, detect, find, median};
use crate::recording::{ChannelKind, Details, Info};
use crate::text::quoted;

/// Fewer marks than this could meet artifacts by chance.
const FEWEST_MARKS: usize = 4;
/// The most digital channels that are read for their edges.
const MOST_LINES: usize = 16;

/// Whether an event with this label, or a row of this type, is a pulse.
pub(super) fn marks_a_pulse(label: &str) -> bool {
    ["stim", "pulse", "trig"].iter().any(|word| label.to_lowercase().contains(word))
}

/// Each site that the recorder stimulated is a stimulator. Sites that always fire together, as a
/// bipolar pair does, are one.
fn of_sites(details: &Details) -> Pulses {
    let mut trains = vec![Vec::new(); details.sites.len()];
    details.pulses.iter().for_each(|pulse| trains[usize::from(pulse.site)].push(pulse));
    let mut kept: Vec<usize> = Vec::new();
    for (site, train) in trains.iter().enumerate() {
        let is_partner = |&other: &usize| {
            trains[other].len() == train.len()
                && trains[other].iter().zip(train).all(|(a, b)| (a.at - b.at).abs() <= 1.0)
        };
        if !kept.iter().any(is_partner) {
            kept.push(site);
        }
    }
    let all =
        || kept.iter().enumerate().flat_map(|(n, &site)| trains[site].iter().map(move |p| (n, p)));
    let varies = |&site: &usize| trains[site].windows(2).any(|p| p[0].amplitude != p[1].amplitude);
    let mut pulses = Pulses::at(all().map(|(_, pulse)| pulse.at).collect());
    pulses.stimulators = all().map(|(stimulator, _)| stimulator).collect();
    pulses.amplitudes =
        kept.iter().any(varies).then(|| all().map(|(_, pulse)| pulse.amplitude.into()).collect());
    pulses.sort();
    if kept.len() > 1 {
        let names: Vec<&str> = kept.iter().map(|&site| details.sites[site].as_str()).collect();
        let names = names.join(", ");
        pulses.notes.push(format!("The stimulators, counted from 0, are the sites {names}."));
    }
    pulses
}

fn of_labels(info: &Info) -> Pulses {
    let events = info.events.iter().filter(|event| marks_a_pulse(&event.label));
    let inside = |at: &f64| (0.0..=info.samples as f64).contains(at);
    let mut times: Vec<f64> = events.map(|event| event.at).filter(inside).collect();
    times.dedup_by(|later, earlier| *later - *earlier < 1.0);
    Pulses::at(times)
}

/// The events of any label and the edges of the digital channels, where they lead into artifacts.
fn of_lines(witness: &mut Witness) -> Result<Option<Pulses>> {
    let (info, mut lines) = (witness.source.info().clone(), BTreeMap::<&str, Vec<f64>>::new());
    info.events.iter().for_each(|event| lines.entry(&event.label).or_default().push(event.at));
    let is_digital = |&c: &usize| witness.source.details().kind(c) == ChannelKind::Digital;
    let digital = (0..info.channels.len()).filter(is_digital);
    let unread = digital.filter(|&c| !lines.contains_key(info.channels[c].name.as_str()));
    for channel in unread.take(MOST_LINES).collect::<Vec<_>>() {
        // A line that never moves has no edges.
        let edges = detect::edges(witness.source, channel, witness.rate).unwrap_or_default();
        lines.insert(&info.channels[channel].name, edges);
    }
    let (onsets, mut names, mut times) = (witness.onsets(), Vec::new(), Vec::new());
    for (name, marks) in lines {
        if leads_into_artifacts(&marks, &onsets, witness)? {
            names.push(quoted(name));
            times.extend(marks);
        }
    }
    times.sort_by(f64::total_cmp);
    times.dedup_by(|later, earlier| *later - *earlier <= detect::pause(witness.rate) as f64);
    names.truncate(MOST_LINES);
    let note = format!(
        "The triggers are the recording's {} marks of {}, since artifacts start at them.",
        times.len(),
        names.join(", ")
    );
    Ok((!times.is_empty()).then(|| Pulses { notes: vec![note], ..Pulses::at(times) }))
}

/// Whether a sharp event starts at nearly every mark, always as soon after it.
fn leads_into_artifacts(marks: &[f64], onsets: &[f64], witness: &mut Witness) -> Result<bool> {
    if marks.len().min(onsets.len()) < FEWEST_MARKS {
        return Ok(false);
    }
    let lags = || marks.iter().map(|&mark| align::nearest(onsets, mark) - mark);
    let lag = median(lags());
    let met = lags().filter(|other| (other - lag).abs() <= 1.5 + 1e-4 * witness.rate).count();
    if 10 * met < 8 * marks.len() || !align::is_prompt(lag, witness.rate) {
        return Ok(false);
    }
    // Marks of spikes or heartbeats come after they begin, and joins are marked too.
    Ok(match align::nature(marks, witness)? {
        Nature::Stimulation => true,
        Nature::Spikes => lag > 0.0,
        _ => false,
    })
}

/// The recording's events if they fit its artifacts or are to be `exact`, and else the artifacts.
pub(super) fn pulses(witness: &mut Witness, exact: bool) -> Result<Pulses> {
    let details = witness.source.details();
    let is_recorded = !details.pulses.is_empty();
    let mut marked = if is_recorded { of_sites(details) } else { of_labels(witness.source.info()) };
    let count = marked.times.len();
    marked.notes.insert(0, format!("The triggers are the recording's {count} stimulation events."));
    // Fewer than that mark trains or trials, not pulses.
    let enough = if exact || is_recorded { 1 } else { (witness.bursts.len() / 4).max(1) };
    let checked = match count >= enough {
        true => align::check(marked.clone(), witness, exact).ok(),
        false => None,
    };
    if let Some(pulses) = checked {
        return Ok(pulses);
    }
    let found = find::find(witness);
    let marks_all = |lines: &Pulses| found.iter().all(|own| lines.times.len() >= own.times.len());
    let lines = of_lines(witness)?.filter(marks_all);
    if let Some(pulses) = lines.and_then(|lines| align::check(lines, witness, exact).ok()) {
        return Ok(pulses);
    }
    let mut pulses = match found {
        // The sharp events that outnumbered them were no pulses.
        Err(error) if (1..enough).contains(&count) => {
            return align::check(marked, witness, exact).map_err(|_| error);
        }
        found => found?,
    };
    if count > 0 {
        let note = format!("The recording's {count} events do not fit them and were not used.");
        pulses.notes.push(note);
    }
    Ok(pulses)
}

//! The part of a recording on which cancellers are tried: a few channels, where the stimulation is.

use std::ops::Range;

use anyhow::Result;
use stimcore_signals::numbers::significant;
use stimcore_signals::recording::{
    ChannelKind, Event, Health, Info, Recording, Source, read_columns,
};

use crate::Design;
use crate::replay::{Request, Triggers, sizing};

/// The most frames, and the most channels that are judged. They bound the time that trials take.
const FRAMES: usize = 1 << 17;
const JUDGED: usize = 3;
/// Channels besides those, for a blind canceller to choose its reference from.
const REFERENCES: usize = 2;
/// Digital channels, which may mark the pulses.
const LINES: usize = 4;
/// The excerpt moves along the recording in steps of this share of its length.
const STEPS: usize = 16;
/// A stretch whose steps have this many times the power of the calmest's holds stimulation.
const LOUD: f64 = 4.0;

pub struct Excerpt {
    pub recording: Recording,
    /// The user's, in terms of `recording`.
    pub request: Request,
    /// The frames at its start in which a canceller is still learning.
    pub learning: usize,
    frames: Range<usize>,
    /// The columns of the whole recording that are judged.
    judged: Vec<usize>,
}

impl Excerpt {
    pub fn take(source: &mut dyn Source, request: &Request) -> Result<Self> {
        let info = source.info().clone();
        let length = FRAMES.min(info.samples);
        let mut ranked: Vec<usize> = (0..info.channels.len()).collect();
        let health = Health::of(source, &ranked)?;
        let span = (length / STEPS / health[0].segment()).max(1);
        let step = span * health[0].segment();
        // For each channel, the power of its steps between samples in each whole stretch.
        let stretches = |health: &Health| -> Vec<f64> {
            let stretches = health.energies().chunks(span).take((info.samples / step).max(1));
            stretches.map(|parts| parts.iter().map(|&part| f64::from(part)).sum()).collect()
        };
        let roughness: Vec<Vec<f64>> = health.iter().map(stretches).collect();
        let total = |channel: usize| roughness[channel].iter().sum::<f64>();
        ranked.sort_by(|&a, &b| total(b).total_cmp(&total(a)));

        // The roughest of the chosen channels, the calmest and one between.
        let mut judged: Vec<usize> =
            ranked.iter().copied().filter(|c| request.channels.contains(c)).collect();
        let last = judged.len() - 1;
        judged = (0..JUDGED).map(|n| judged[n * last / (JUDGED - 1)]).collect();
        judged.dedup();
        let loud = loud_steps(judged.iter().map(|&channel| &roughness[channel][..]));
        let first = (start(&loud) * step).min(info.samples - length);
        let frames = first..first + length;
        let onset = loud.iter().skip(first / step).position(|&is| is).unwrap_or(0) * step;

        let of_kind = |kind| {
            let (details, judged) = (source.details(), &judged);
            ranked.iter().copied().filter(move |c| !judged.contains(c) && details.kind(*c) == kind)
        };
        let others = of_kind(ChannelKind::Electrode).take(REFERENCES);
        let others = others.chain(of_kind(ChannelKind::Digital).take(LINES));
        let marker =
            if let Triggers::Channel(marker) = request.triggers { Some(marker) } else { None };
        let mut columns = judged.clone();
        for column in others.filter(|&c| Some(c) != marker).chain(request.reference) {
            columns.extend((!columns.contains(&column)).then_some(column));
        }
        let mut own = Request { channels: (0..judged.len()).collect(), ..request.clone() };
        own.reference =
            request.reference.and_then(|given| columns.iter().position(|&c| c == given));
        let mut recording = cut(source, &columns, &frames)?;
        if marker.is_some() || (request.triggers != Triggers::Recording && length < info.samples) {
            // The list counts from the recording's start, so the excerpt takes it as events.
            let listed = Request {
                channels: judged.clone(),
                ..request.keeping(&["--triggers", "--exact-triggers"]).0
            };
            let pulses = sizing::pulses(&Design::preset("template")?, source, &listed, &[])?;
            recording.set_events(shifted(
                pulses.times.iter().map(|&at| Event { label: "pulse".into(), at }),
                &frames,
            ));
            (own.triggers, own.exact_triggers) = (Triggers::Recording, false);
        }
        let learning = onset.min(length / 2) + (length - onset.min(length / 2)) / 3;
        Ok(Self { recording, request: own, learning, frames, judged })
    }

    /// For a sentence.
    pub fn describe(&self, info: &Info) -> String {
        let names: Vec<_> =
            self.judged.iter().map(|&c| format!("{:?}", info.channels[c].name)).collect();
        let channels =
            format!("channel{} {}", if names.len() > 1 { "s" } else { "" }, names.join(", "));
        let seconds =
            |frame: usize| significant(frame as f64 / self.request.rate.unwrap_or(1.0), 4);
        match self.frames.len() == info.samples {
            true => channels,
            false => format!(
                "{channels} from {} to {} s",
                seconds(self.frames.start),
                seconds(self.frames.end)
            ),
        }
    }
}

/// Whether each stretch stands out on any of these channels. A flat stretch is a gap, and not calm.
fn loud_steps<'a>(channels: impl Iterator<Item = &'a [f64]>) -> Vec<bool> {
    channels.fold(Vec::new(), |mut loud, powers| {
        let calmest =
            powers.iter().copied().filter(|&power| power > 0.0).fold(f64::INFINITY, f64::min);
        loud.resize(powers.len(), false);
        loud.iter_mut().zip(powers).for_each(|(is, &power)| *is |= power > LOUD * calmest);
        loud
    })
}

/// The first stretch of the excerpt that holds the most loud ones, after some calm to train on.
fn start(loud: &[bool]) -> usize {
    const LEAD: usize = 2;
    let count = |first: &usize| loud[*first..].iter().take(STEPS - LEAD).filter(|&&is| is).count();
    (0..loud.len()).rev().max_by_key(count).map_or(0, |first| {
        let silent = loud[first..].iter().position(|&is| is).unwrap_or(0);
        (first + silent).saturating_sub(LEAD)
    })
}

fn cut(source: &mut dyn Source, columns: &[usize], frames: &Range<usize>) -> Result<Recording> {
    let (waves, info) = (read_columns(source, columns, frames.clone())?, source.info().clone());
    let mut recording = Recording::from_columns(info.rate, &waves);
    for (channel, &column) in recording.channels_mut().iter_mut().zip(columns) {
        channel.clone_from(&info.channels[column]);
    }
    recording.set_events(shifted(info.events.into_iter(), frames));
    let (details, own) = (source.details(), recording.details_mut());
    let joins = details.joins.iter().filter(|&&join| join > frames.start && join < frames.end);
    own.joins = joins.map(|join| join - frames.start).collect();
    own.kinds = columns.iter().map(|&column| details.kind(column)).collect();
    own.sites.clone_from(&details.sites);
    own.pulses.clone_from(&details.pulses);
    own.pulses.retain(|pulse| frames.contains(&(pulse.at as usize)));
    own.pulses.iter_mut().for_each(|pulse| pulse.at -= frames.start as f64);
    Ok(recording)
}

fn shifted(events: impl Iterator<Item = Event>, frames: &Range<usize>) -> Vec<Event> {
    let inside = events.filter(|event| frames.contains(&(event.at as usize)));
    inside.map(|event| Event { at: event.at - frames.start as f64, ..event }).collect()
}

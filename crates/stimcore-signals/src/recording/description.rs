//! What a reader finds in a file, and the checks and repairs that every format shares.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::info::{check_channel_count, printable};
use super::stamps::Timing;
use super::{Channel, ChannelKind, Details, Event, Info, MAX_EVENTS};
use crate::text::quoted;

/// The makings of an [`Info`] and its [`Details`].
#[derive(Default)]
pub(super) struct Description {
    pub format: &'static str,
    pub rate: Option<f64>,
    pub samples: usize,
    pub channels: Vec<Channel>,
    /// How many of the last channels are read only on request.
    pub extras: usize,
    /// Each with the seconds that it lasts.
    pub events: Vec<(Event, f64)>,
    /// Other than the one that was named.
    pub files: Vec<PathBuf>,
    pub notes: Vec<String>,
    pub details: Details,
}

impl Description {
    pub fn new(format: &'static str) -> Self {
        Self { format, ..Self::default() }
    }

    pub fn add_channel(&mut self, channel: Channel, kind: ChannelKind) {
        self.details.kinds.resize(self.channels.len(), ChannelKind::Electrode);
        self.details.kinds.push(kind);
        self.channels.push(channel);
    }

    pub fn add_event(&mut self, label: &str, at: f64) {
        self.add_lasting_event(label, at, 0.0);
    }

    /// Keeps the first [`MAX_EVENTS`] events, and the start of a long label.
    pub fn add_lasting_event(&mut self, label: &str, at: f64, seconds: f64) {
        if self.events.len() < MAX_EVENTS {
            let label = printable(&label[..label.floor_char_boundary(200)]);
            let mut recent = self.events.iter().rev().take(64).map(|(event, _)| &event.label);
            let label = recent.find(|known| ***known == label).cloned().unwrap_or(label.into());
            let seconds = if seconds > 0.0 && seconds.is_finite() { seconds } else { 0.0 };
            self.events.push((Event { label, at }, seconds));
        }
    }

    /// Adds the samples that follow gaps, with a note that starts with `first`, if there are any.
    pub fn add_gaps(&mut self, joins: &[usize], first: impl FnOnce(usize) -> String) {
        let Some(&join) = joins.first() else { return };
        let (first, count) = (first(join), joins.len());
        self.notes.push(format!(
            "{first} (gaps in all: {count}); the samples on both sides are treated as neighbours"
        ));
        self.details.joins.extend(joins.iter().take(MAX_EVENTS));
    }

    /// Adds the gaps in a series of time stamps, and notes a change of their rate.
    pub fn add_jumps(&mut self, timing: &Timing) {
        self.add_gaps(&timing.joins(), |_| timing.first_jump.clone());
        self.notes.extend(timing.change.as_ref().map(|change| {
            format!(
                "{change}, so their mean rate fits neither part; split the recording there, or \
                 give --rate"
            )
        }));
    }

    /// Takes the rate that all the `candidates` give, each named for the note if they differ.
    /// The first is the most exact. `tolerance` is a share of it.
    pub fn agree_on_rate(&mut self, candidates: &[(String, f64)], tolerance: f64) {
        let Some((first, rate)) = candidates.first() else { return };
        match candidates.iter().find(|(_, other)| (other / rate - 1.0).abs() > tolerance) {
            None => self.rate = Some(*rate),
            Some((second, other)) => self.notes.push(format!(
                "{first} gives {rate} Hz but {second} gives {other} Hz, so neither is used; \
                 --rate settles it"
            )),
        }
    }

    /// The info lists the extra channels too. `given_rate` replaces the file's.
    pub fn finish(mut self, path: &Path, given_rate: Option<f64>) -> Result<(Info, Details)> {
        check_channel_count((self.channels.len() - self.extras) as u64)?;
        ensure!(self.samples > 0, "the file holds no samples");
        self.files.insert(0, path.to_owned());
        if let Some(rate) = self.rate.take_if(|rate| !(*rate > 0.0 && rate.is_finite())) {
            self.notes.push(format!("the file's rate of {rate} Hz is impossible and was ignored"));
        }
        if let (Some(own), Some(given)) = (self.rate, given_rate)
            && (own / given - 1.0).abs() > 1e-6
        {
            self.notes.push(format!("using the given rate, {given} Hz; the file says {own} Hz"));
        }
        if self.events.len() == MAX_EVENTS {
            self.notes.push(format!("only the first {MAX_EVENTS} events were read"));
        }
        self.events.retain(|(event, _)| event.at.is_finite());
        if !self.events.is_sorted_by(|a, b| a.0.at <= b.0.at) {
            self.events.sort_by(|a, b| a.0.at.total_cmp(&b.0.at));
        }
        self.make_names_unique();

        let Self { format, rate, samples, channels, events, files, notes, mut details, .. } = self;
        if events.iter().any(|(_, seconds)| *seconds > 0.0) {
            details.durations = events.iter().map(|(_, seconds)| *seconds).collect();
        }
        details.kinds.resize(channels.len(), ChannelKind::Electrode);
        details.joins.retain(|join| (1..samples).contains(join));
        details.joins.sort_unstable();
        details.joins.dedup();
        let (rate, mut events) = (given_rate.or(rate), events.into_iter().map(|e| e.0).collect());
        Vec::shrink_to_fit(&mut events);
        Ok((Info { rate, samples, channels, events, format, files, notes }, details))
    }

    fn make_names_unique(&mut self) {
        let mut holders: HashMap<String, Vec<usize>> = HashMap::new();
        for (index, channel) in self.channels.iter_mut().enumerate() {
            if channel.name.is_empty() {
                channel.name = index.to_string();
            }
            holders.entry(channel.name.clone()).or_default().push(index);
        }
        let mut taken: HashSet<String> = holders.keys().cloned().collect();
        let mut shared: Vec<_> = holders.into_iter().filter(|(_, all)| all.len() > 1).collect();
        shared.sort();
        for (name, indices) in shared {
            let free = (0..).map(|n| format!("{name}-{n}")).filter(|new| taken.insert(new.clone()));
            for (&index, new) in indices.iter().zip(free) {
                self.channels[index].name = new;
            }
            let first = quoted(&self.channels[indices[0]].name);
            self.notes.push(format!(
                "channels {indices:?} are all named {}; they are now {first} and so on",
                quoted(&name)
            ));
        }
    }
}

/// The first few of some names, for a note.
pub(super) fn some_of(names: impl IntoIterator<Item = String>) -> String {
    const SHOWN: usize = 8;
    let mut names = names.into_iter();
    let shown = names.by_ref().take(SHOWN).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

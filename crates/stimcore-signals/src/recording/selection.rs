//! Which channels go through a core, and which go round it to the output unchanged.

use std::path::Path;

use anyhow::{Result, ensure};

use super::description::some_of;
use super::{Channel, ChannelKind, Contents, Details, Info, Source, Writer};
use crate::text::quoted;

/// The channels of an output. Digital ones are copied, and so are auxiliary ones unless named.
#[derive(Clone, Debug)]
pub struct Selection {
    columns: Vec<Column>,
    /// The names that the recording was asked for, to ask a second reader for the same.
    asked: Vec<String>,
    rate: Option<f64>,
    details: Details,
}

#[derive(Clone, Debug)]
struct Column {
    index: usize,
    /// Its description, if it is copied.
    copied: Option<Channel>,
}

impl Selection {
    /// The channels that a user gave by name or index. With none, it is all but `trigger`.
    pub fn new(source: &mut dyn Source, names: &[String], trigger: Option<&str>) -> Result<Self> {
        let all = 0..source.info().channels.len();
        let indices: Vec<usize> = if names.is_empty() {
            let trigger = trigger.map(|name| source.choose_channel(name)).transpose()?;
            all.filter(|&index| Some(index) != trigger).collect()
        } else {
            names.iter().map(|name| source.choose_channel(name)).collect::<Result<_>>()?
        };
        let (info, details) = (source.info(), source.details());
        let is_copied = |index: usize| match details.kind(index) {
            ChannelKind::Electrode => false,
            ChannelKind::Auxiliary => names.is_empty(),
            ChannelKind::Digital => true,
        };
        // A name can mislead, and with nothing else chosen the user must mean these.
        let any_other = !indices.iter().all(|&index| is_copied(index));
        let column = |&index: &usize| Column {
            index,
            copied: (any_other && is_copied(index)).then(|| info.channels[index].clone()),
        };
        let columns: Vec<_> = indices.iter().map(column).collect();
        let kind = |c: &Column| {
            c.copied.as_ref().map_or(ChannelKind::Electrode, |_| details.kind(c.index))
        };
        let ranges = |c: &Column| c.copied.as_ref().and(*details.edf_ranges.get(c.index)?);
        let details = Details {
            kinds: columns.iter().map(kind).collect(),
            edf_ranges: columns.iter().map(ranges).collect(),
            joins: details.joins.clone(),
            start: details.start,
            durations: details.durations.clone(),
            ..Details::default()
        };
        Ok(Self { columns, asked: names.to_vec(), rate: info.rate, details })
    }

    /// The channels that go through the core, as indices into the recording's frames.
    pub fn processed(&self) -> Vec<usize> {
        self.columns.iter().filter(|c| c.copied.is_none()).map(|column| column.index).collect()
    }

    /// Names the channels that are copied, if there are any.
    pub fn note(&self) -> Option<String> {
        let copied = self.columns.iter().filter_map(|column| column.copied.as_ref());
        let names = some_of(copied.map(|channel| quoted(&channel.name)));
        (!names.is_empty()).then(|| {
            format!(
                "these channels hold no electrode's signal, and pass through unchanged: {names}"
            )
        })
    }

    /// Like [`Writer::create`], for frames of the processed channels, which `processed` describes.
    /// The file also gets the recording's details, and the copied channels from a second reader
    /// that `open` gives. Their flags are 0. The output's rate may be a whole fraction of the input's.
    pub fn writer(
        &self,
        path: &Path,
        processed: &Info,
        contents: Contents,
        inputs: &[&Path],
        open: impl FnOnce() -> Result<Box<dyn Source>>,
    ) -> Result<SelectionWriter> {
        let count = self.processed().len();
        ensure!(
            processed.channels.len() == count,
            "the output must have {count} processed channels"
        );
        let mut others = processed.channels.iter().cloned();
        let channels =
            self.columns.iter().filter_map(|c| c.copied.clone().or_else(|| others.next()));
        let info = Info { channels: channels.collect(), ..processed.clone() };

        let step =
            self.rate.zip(info.rate).map_or(1, |(from, to)| (from / to).round().max(1.0) as usize);
        let mut details = self.details.clone();
        details.joins.iter_mut().for_each(|join| *join = join.div_ceil(step));
        details.joins.dedup();
        let copy = |(column, &kind): (&Column, &ChannelKind)| {
            column.copied.as_ref().map(|_| Copied { index: column.index, kind, last: None })
        };
        let copies = self.columns.iter().zip(&details.kinds).map(copy).collect();
        let mut second = None;
        if contents == Contents::Flags {
            (details.kinds, details.edf_ranges) = Default::default();
        } else if count < self.columns.len() {
            let source = second.insert(open()?);
            self.asked.iter().try_for_each(|name| source.choose_channel(name).map(drop))?;
            source.rewind()?;
        }
        let writer = Writer::detailed(path, &info, details, contents, inputs)?;
        Ok(SelectionWriter { writer, copies, step, source: second, frames: Vec::new() })
    }
}

/// A [`Writer`] that puts the copied channels back among the processed ones.
pub struct SelectionWriter {
    writer: Writer,
    /// For each column of the output.
    copies: Vec<Option<Copied>>,
    /// The input's frames for each of the output's.
    step: usize,
    /// Without one, the copies are 0.
    source: Option<Box<dyn Source>>,
    frames: Vec<f64>,
}

struct Copied {
    index: usize,
    kind: ChannelKind,
    last: Option<f64>,
}

impl Copied {
    /// One value for several frames. A digital channel gives a change, so as not to lose a pulse.
    fn pick(&mut self, frames: &[f64], width: usize) -> f64 {
        let mut values = frames.iter().skip(self.index).step_by(width).copied();
        let first = values.clone().next().unwrap_or(0.0);
        let change = self.last.or(Some(first)).filter(|_| self.kind == ChannelKind::Digital);
        *self
            .last
            .insert(change.and_then(|last| values.find(|&value| value != last)).unwrap_or(first))
    }
}

impl SelectionWriter {
    /// Adds whole frames of the processed channels.
    pub fn write(&mut self, processed: &[f64]) -> Result<()> {
        let count = self.copies.iter().filter(|copy| copy.is_none()).count();
        if count == self.copies.len() {
            return self.writer.write(processed);
        }
        ensure!(processed.len().is_multiple_of(count), "only whole frames can be written");
        let (mut width, mut merged) = (1, Vec::new());
        if let Some(source) = &mut self.source {
            source.read(processed.len() / count * self.step, &mut self.frames)?;
            width = source.info().channels.len();
        }
        let mut inputs = self.frames.chunks(self.step * width);
        for frame in processed.chunks_exact(count) {
            let (mut values, inputs) = (frame.iter().copied(), inputs.next().unwrap_or_default());
            merged.extend(self.copies.iter_mut().filter_map(|copy| match copy {
                Some(copy) => Some(copy.pick(inputs, width)),
                None => values.next(),
            }));
        }
        self.writer.write(&merged)
    }

    /// Completes the file, and says what it could not keep.
    pub fn finish(self) -> Result<Vec<String>> {
        let (mut notes, step) = (self.writer.finish()?, self.step);
        if step > 1 && self.source.is_some() {
            notes.push(format!(
                "the channels that pass through keep one sample in {step}, unfiltered"
            ));
        }
        Ok(notes)
    }
}

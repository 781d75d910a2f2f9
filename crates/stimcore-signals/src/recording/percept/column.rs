//! One stream's samples. JSON cannot be read from the middle, so they go to a temporary file.

use std::fmt;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};

use anyhow::{Context, Result};
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use tempfile::SpooledTempFile;

use crate::recording::opened::Samples;

/// A short stream needs no file of its own.
const BYTES_IN_MEMORY: usize = 1 << 18;
const SAMPLE_BYTES: usize = size_of::<f64>();

pub(super) struct Column {
    file: BufWriter<SpooledTempFile>,
    pub len: usize,
    /// Kept for later, since the parser's errors are not shown.
    failure: Option<io::Error>,
}

impl Default for Column {
    fn default() -> Self {
        Self {
            file: BufWriter::with_capacity(512, SpooledTempFile::new(BYTES_IN_MEMORY)),
            len: 0,
            failure: None,
        }
    }
}

impl Column {
    fn push(&mut self, sample: f64) {
        if self.failure.is_none() {
            self.failure = self.file.write_all(&sample.to_le_bytes()).err();
        }
        self.len += 1;
    }

    /// Gives each sample in turn, from `first` on.
    fn reader(&mut self, first: usize) -> Result<impl FnMut() -> Result<f64>> {
        let written = self.failure.take().map_or_else(|| self.file.flush(), Err);
        written.context("cannot keep its samples in the temporary folder")?;
        self.file.get_mut().seek(SeekFrom::Start((first * SAMPLE_BYTES) as u64))?;
        let (mut file, mut bytes) = (BufReader::new(self.file.get_mut()), [0; SAMPLE_BYTES]);
        Ok(move || Ok(file.read_exact(&mut bytes).map(|()| f64::from_le_bytes(bytes))?))
    }

    /// A copy in which each run of samples is either the next of these, or missing.
    pub fn spread(&mut self, runs: impl Iterator<Item = (usize, bool)>) -> Result<Self> {
        let (mut copy, mut next) = (Self::default(), self.reader(0)?);
        for (count, is_stored) in runs {
            for _ in 0..count {
                copy.push(if is_stored { next()? } else { f64::NAN });
            }
        }
        Ok(copy)
    }
}

impl Samples for Vec<Column> {
    fn read(&mut self, first: usize, channels: &[usize], frames: &mut [f64]) -> Result<()> {
        for (place, &channel) in channels.iter().enumerate() {
            let mut next = self[channel].reader(first)?;
            for value in frames.iter_mut().skip(place).step_by(channels.len()) {
                *value = next()?;
            }
        }
        Ok(())
    }
}

impl<'de> Deserialize<'de> for Column {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Column {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list of samples")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(sample) = list.next_element::<Option<f64>>()? {
            self.push(sample.unwrap_or(f64::NAN));
        }
        Ok(self)
    }
}

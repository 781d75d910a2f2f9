//! Formats, text, output, the tissue model and the metrics. Every fixture is built here.

mod brainvision;
mod delimited;
mod edf;
mod hdf5;
mod intan;
mod intan_folders;
mod mat;
mod mat_evidence;
mod measures;
mod npy;
mod open_ephys;
mod output;
mod percept;
mod selection;
mod survey;
mod text;
mod tissue;
mod trigger_sources;
mod witnesses;
mod writer;

use std::path::{Path, PathBuf};

use anyhow::Result;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};
use stimcore_signals::recording::{self, ChannelKind, OpenOptions, Pulse, Recording, Source};
use tempfile::TempDir;

/// The same cases on every run.
fn seeded() -> Config {
    Config {
        cases: 96,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Config::default()
    }
}

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }
}

/// Loads a file, and checks that a second pass in odd blocks gives the same frames.
fn load_with(path: &Path, options: &OpenOptions) -> Result<Recording> {
    let mut source = recording::open(path, options)?;
    let whole = Recording::load(&mut *source)?;
    let info = whole.info();
    assert_eq!(whole.frames().len(), info.samples * info.channels.len());

    let (mut again, mut block) = (Vec::new(), Vec::new());
    source.rewind()?;
    while source.read(7 + info.samples / 50, &mut block)? > 0 {
        again.extend(block.iter().map(|value| value.to_bits()));
    }
    assert!(whole.frames().iter().map(|value| value.to_bits()).eq(again));
    Ok(whole)
}

fn load(name: &str, bytes: impl AsRef<[u8]>) -> Result<Recording> {
    load_with(&Folder::new().put(name, bytes), &OpenOptions::default())
}

fn variable(name: &str) -> OpenOptions {
    OpenOptions { variable: Some(name.into()), ..OpenOptions::default() }
}

/// The samples of a channel that is read only on request.
fn extra(path: &Path, name: &str) -> Vec<f64> {
    let mut source = recording::open(path, &OpenOptions::default()).unwrap();
    assert!(source.info().find_channel(name).is_err());
    let channel = source.choose_channel(name).unwrap();
    Recording::load(&mut *source).unwrap().column(channel)
}

/// The message that a file is refused with, which must name it.
#[track_caller]
fn refusal(name: &str, bytes: impl AsRef<[u8]>) -> String {
    let message = format!("{:#}", load(name, bytes).expect_err("the file should be refused"));
    assert!(message.contains(name), "{message}");
    message
}

#[track_caller]
fn assert_says(text: &str, expected: &str) {
    assert!(text.contains(expected), "expected {expected:?} in: {text}");
}

#[track_caller]
fn assert_notes(recording: &Recording, expected: &str) {
    assert_says(&recording.info().notes.join("\n"), expected);
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!(
        (value - expected).abs() <= tolerance,
        "{value} is not within {tolerance} of {expected}"
    );
}

fn names(recording: &Recording) -> Vec<&str> {
    recording.info().channels.iter().map(|channel| channel.name.as_str()).collect()
}

fn events(recording: &Recording) -> Vec<(&str, f64)> {
    let rounded = |at: f64| (at * 1e3).round() / 1e3;
    recording.info().events.iter().map(|event| (&*event.label, rounded(event.at))).collect()
}

/// One to four equally long columns of 16-bit values, longer than they are many.
fn columns() -> impl Strategy<Value = Vec<Vec<i16>>> {
    use proptest::collection::vec;
    (5..40_usize).prop_flat_map(|samples| vec(vec(any::<i16>(), samples), 1..5))
}

fn interleave(columns: &[Vec<i16>]) -> Vec<i16> {
    (0..columns[0].len()).flat_map(|n| columns.iter().map(move |column| column[n])).collect()
}

fn floats(values: &[i16]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

/// Bytes to overwrite, and perhaps a place to cut the file.
#[derive(Debug)]
struct Damage(Vec<(Index, u8)>, Option<Index>);

fn damage() -> impl Strategy<Value = Vec<Damage>> {
    let byte = prop_oneof![any::<u8>(), b'0'..=b'9', Just(0), Just(0xff), Just(b'-')];
    let changes = proptest::collection::vec((any::<Index>(), byte), 1..5);
    let one = (changes, proptest::option::weighted(0.2, any::<Index>()));
    proptest::collection::vec(one.prop_map(|(changes, cut)| Damage(changes, cut)), 8)
}

/// A damaged file is read whole, in no more samples than it could hold, or refused by name.
fn survives(folder: &Folder, name: &str, sound: &[u8], damages: &[Damage]) {
    survives_beside(folder, name, sound, damages, name);
}

/// The same for one of a recording's files, when it is opened by its `header`.
fn survives_beside(folder: &Folder, name: &str, sound: &[u8], damages: &[Damage], header: &str) {
    for Damage(changes, cut) in damages {
        let mut bytes = sound.to_vec();
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
        bytes.truncate(cut.map_or(sound.len(), |at| at.index(sound.len())));
        folder.put(name, bytes);
        match load_with(&folder.path(header), &OpenOptions::default()) {
            Ok(read) => assert!((1..=bytes_in(&folder.path(""))).contains(&read.info().samples)),
            Err(error) => assert_says(&format!("{error:#}"), header),
        }
    }
}

fn bytes_in(path: &Path) -> usize {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| bytes_in(&entry.unwrap().path())).sum(),
        Err(_) => path.metadata().unwrap().len() as usize,
    }
}

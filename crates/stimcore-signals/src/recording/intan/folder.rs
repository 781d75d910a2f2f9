//! The layouts in which the header stands alone, beside `.dat` files. Those have no headers, so
//! only the length of `time.dat` can show that they hold what the header lists.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::header::Signal;
use super::stream::{MID_SCALE, Stream};
use super::{STAMP, Signals};
use crate::recording::binary::{Field, Kind, Layout, Scalar};
use crate::recording::description::some_of;
use crate::text::quoted;

/// Files that were being written when the recorder stopped differ by less than this share.
const UNFLUSHED: f64 = 0.02;

/// A file of interleaved 16-bit words.
struct Dat<'a> {
    path: PathBuf,
    bytes: u64,
    /// What a frame holds, in order.
    contents: Vec<(Stream, Vec<&'a Signal>)>,
    /// It is one of the files for single channels.
    alone: bool,
}

/// A file beside the header, and its length.
fn beside(header: &Path, name: &str) -> Option<(PathBuf, u64)> {
    let path = header.with_file_name(name.replace(['/', '\\'], "_"));
    let bytes = std::fs::metadata(&path).ok().filter(|found| found.is_file())?.len();
    Some((path, bytes))
}

impl Dat<'_> {
    fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }

    fn words(&self) -> u64 {
        self.contents.iter().map(|(stream, signals)| stream.words(signals.len()) as u64).sum()
    }

    fn frames(&self) -> usize {
        (self.bytes / (2 * self.words())) as usize
    }

    fn holds_amplifiers(&self) -> bool {
        self.contents[0].0 == Stream::Amplifier
    }

    /// Refuses a file whose length shows another number of channels than the header lists.
    fn check_width(&self, stamps: usize) -> Result<()> {
        let frame = 2 * stamps as u64;
        let (words, whole) = (self.bytes / frame, self.bytes.is_multiple_of(frame));
        ensure!(
            !whole || words == 0 || words == self.words(),
            "by the length of time.dat, {} holds {words} channels, where the header lists {}; \
             check that the files are of one recording",
            self.name(),
            self.words()
        );
        Ok(())
    }
}

pub(super) fn read(path: &Path, signals: &mut Signals) -> Result<()> {
    let time = beside(path, "time.dat").filter(|&(_, bytes)| bytes >= 4);
    let stamps = time.as_ref().map(|(_, bytes)| (bytes / 4) as usize);
    let files = list(path, stamps, signals)?;
    let amplifiers = files.iter().filter(|file| file.holds_amplifiers());
    let shortest = amplifiers
        .min_by_key(|file| file.frames())
        .context("the file is only a header, with no amplifier.dat or amp-*.dat files beside it")?;
    let samples = shortest.frames();
    let (info, name) = (&mut signals.info, shortest.name());
    let longest = files.iter().filter(|file| file.holds_amplifiers()).map(Dat::frames).max();
    if !shortest.bytes.is_multiple_of(2 * shortest.words()) || stamps.max(longest) > Some(samples) {
        info.notes.push(format!("{name} is cut short at sample {samples}"));
    }
    match stamps {
        None => info.notes.push("there is no time.dat, so lengths and gaps are unchecked".into()),
        Some(stamps) if stamps < samples => info.notes.push(format!(
            "time.dat is cut short at sample {stamps} of {samples}, so later gaps are unknown"
        )),
        Some(_) => {}
    }
    info.samples = samples;
    for file in files {
        match stamps.map_or(Ok(()), |stamps| file.check_width(stamps)) {
            Err(error) if file.holds_amplifiers() => return Err(error),
            Err(error) => signals.info.notes.push(format!("{error}; it was left out")),
            Ok(()) => add(file, signals),
        }
    }
    if let Some(((path, _), stamps)) = time.zip(stamps) {
        signals.binary.add(&path, Layout::interleaved(0, 1, STAMP), stamps);
        signals.info.files.push(path);
        signals.has_stamps = true;
    }
    Ok(())
}

/// The files that are there, with the amplifiers' first.
fn list<'a>(path: &Path, stamps: Option<usize>, signals: &mut Signals<'a>) -> Result<Vec<Dat<'a>>> {
    let (header, notes) = (signals.header, &mut signals.info.notes);
    let (mut files, mut absent) = (Vec::<Dat>::new(), Vec::new());
    let by_channel = beside(path, "amplifier.dat").is_none();
    for stream in Stream::ALL {
        let (listed, (shared_name, prefix)) = (header.signals_in(stream), stream.file_names());
        let own_file =
            |signal: &'a Signal| (format!("{prefix}{}.dat", signal.native), vec![signal]);
        let wanted = match by_channel {
            true => listed.into_iter().map(own_file).collect(),
            false if listed.is_empty() => vec![],
            false => vec![(shared_name.to_owned(), listed)],
        };
        for (name, listed) in wanted {
            if let Some((path, bytes)) = beside(path, &name) {
                files.push(Dat {
                    path,
                    bytes,
                    contents: vec![(stream, listed)],
                    alone: by_channel,
                });
            } else if stream == Stream::Auxiliary
                && !by_channel
                && holds_auxiliaries(&files[0], listed.len() as u64, stamps)?
            {
                files[0].contents.push((stream, listed));
                notes.push("by its length, amplifier.dat holds the auxiliary inputs too".into());
            // An electrode that never stimulates may have no file of currents.
            } else if !(by_channel && stream == Stream::Current) {
                absent.push(quoted(&name));
            }
        }
    }
    if !absent.is_empty() {
        notes.push(format!("the header lists signals whose files are absent: {}", some_of(absent)));
    }
    Ok(files)
}

/// RHX can put the auxiliary inputs after the amplifiers in each frame, and does not say so.
fn holds_auxiliaries(amplifiers: &Dat, count: u64, stamps: Option<usize>) -> Result<bool> {
    let fits = |words: u64| match stamps {
        Some(stamps) => amplifiers.bytes as f64 / (2 * words * stamps as u64) as f64 - 1.0,
        // Without the stamps, all that is known is that whole blocks of 128 frames are written.
        None => f64::from(!amplifiers.bytes.is_multiple_of(2 * words * 128)),
    };
    let [without, with] = [0, count].map(|more| fits(amplifiers.words() + more).abs());
    if without == with || without.min(with) > UNFLUSHED {
        bail!(
            "amplifier.dat may or may not hold the {count} auxiliary inputs too, and its length \
             does not show which; put the whole time.dat and any auxiliary.dat beside it, or read \
             it with --raw int16 --raw-channels N --raw-step 0.195"
        );
    }
    Ok(with < without)
}

fn add(file: Dat, signals: &mut Signals) {
    let (mut lanes, mut start) = (Vec::new(), 0);
    for (stream, listed) in &file.contents {
        for (index, signal) in listed.iter().enumerate() {
            let mut lane = stream.lane(signals.header, signal, start, index, 1);
            if file.holds_amplifiers() {
                (lane.scalar, lane.zero) = (Scalar::little(Kind::Signed, 2), lane.zero - MID_SCALE);
            } else if file.alone && matches!(lane.field, Field::Bit(_)) {
                lane.field = Field::Whole;
            }
            lanes.push(lane);
            signals.describe(*stream, signal);
        }
        start += 2 * stream.words(listed.len()) as u64;
    }
    if file.frames() < signals.info.samples {
        let (name, frames) = (file.name(), file.frames());
        signals.info.notes.push(format!("{name} is cut short at sample {frames}"));
    }
    let layout = Layout { start: 0, block_bytes: start, block_frames: 1, lanes };
    signals.binary.add(&file.path, layout, file.frames());
    signals.info.files.push(file.path);
}

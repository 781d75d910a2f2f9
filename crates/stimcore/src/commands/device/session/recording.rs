//! Recording a stretch of a session, with its events and notes.

use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use anyhow::{Context, Result, anyhow, ensure};
use stimcore_signals::output;
use stimcore_signals::recording::{Event, MAX_EVENTS};

use super::{Losses, Session};
use crate::commands::device::chips;
use crate::commands::device::spool::{OutputArgs, Scale, Spool};

/// The most characters in a note.
const NOTE_LENGTH: usize = 200;
/// Leaves room for the endings of the files beside it.
const NAME_BYTES: usize = 200;

pub struct Recording {
    pub spool: Spool,
    pub path: PathBuf,
    /// The table of events, for a format that keeps none.
    table: Option<PathBuf>,
    /// Every file that it will write.
    files: Vec<PathBuf>,
    first: u64,
    /// Frames stop while a chip's link is lost, so only those from before the last good look at it
    /// are sure to be in their places.
    sound_frames: u64,
    is_link_lost: bool,
    losses_before: Losses,
    dropped_events: u64,
}

/// Writes a recording's files while the session goes on. It returns a line on what it wrote.
pub type Writer = JoinHandle<Result<String>>;

impl Recording {
    pub fn add(&mut self, events: &[Event]) {
        let (kept, first) = (&mut self.spool.info.events, self.first as f64);
        for event in events.iter().filter(|event| event.at >= first) {
            match kept.len() < MAX_EVENTS {
                true => kept.push(Event { at: event.at - first, ..event.clone() }),
                false => self.dropped_events += 1,
            }
        }
    }

    fn write(mut self, mut troubles: Vec<String>) -> Result<String> {
        let frames = if self.is_link_lost { self.sound_frames } else { self.spool.frames() };
        let (name, rate_hz) = (self.path.display(), self.spool.info.rate.unwrap_or(1.0));
        let events = &mut self.spool.info.events;
        events.retain(|event| event.at <= frames as f64);
        events.iter_mut().for_each(|event| event.at = event.at.min(frames as f64 - 1.0));
        events.sort_by(|a, b| a.at.total_cmp(&b.at));
        let listed = self.table.as_ref().map(|path| (path, std::mem::take(events)));
        for path in self.files.iter().filter(|path| path.symlink_metadata().is_ok()) {
            let aside = set_aside(path)?;
            troubles
                .push(format!("another file had taken its name, and is now {}", aside.display()));
        }
        self.spool.finish(frames).with_context(|| name.to_string())?;
        if let Some((path, events)) = listed.filter(|(_, events)| !events.is_empty()) {
            output::write(path, table(&events, rate_hz)?, &[])?;
        }
        let dropped = self.dropped_events;
        troubles.extend((dropped > 0).then(|| format!("its last {dropped} events did not fit")));
        let wrote = format!("Wrote {name}, {:.1} s", frames as f64 / rate_hz);
        ensure!(troubles.is_empty(), "{wrote}, but {}", troubles.join(", and "));
        Ok(wrote + ".")
    }
}

/// Gives a file the first free name of `NAME.1`, `NAME.2` and so on.
fn set_aside(path: &Path) -> Result<PathBuf> {
    let mut names = (1..).map(|n| path.with_added_extension(n.to_string()));
    let free = names.find(|name| name.symlink_metadata().is_err()).unwrap_or_default();
    std::fs::rename(path, &free).with_context(|| path.display().to_string())?;
    Ok(free)
}

fn table(events: &[Event], rate_hz: f64) -> Result<Vec<u8>> {
    let mut table = csv::Writer::from_writer(Vec::new());
    table.write_record(["sample", "time_s", "trial_type"])?;
    for Event { label, at } in events {
        // So that no spreadsheet takes it for a formula.
        let lead = if label.starts_with(char::is_alphanumeric) { "" } else { "note " };
        let times = [format!("{at:.4}"), format!("{:.7}", at / rate_hz)];
        table.write_record(times.into_iter().chain([format!("{lead}{label}")]))?;
    }
    Ok(table.into_inner()?)
}

impl Session {
    /// `name` is that of a new file in the session's folder.
    pub(super) fn record(&mut self, name: &str, has_flags: bool) -> Result<()> {
        ensure!(self.recording.is_none(), "a recording is under way; finish it first");
        ensure!(self.halted.is_none(), "no samples are coming");
        let is_plain = Path::new(name).file_name().is_some_and(|own| own == name)
            && !name.starts_with('.')
            && !name.contains(|c: char| c.is_control() || c == '\\' || c == ':');
        ensure!(is_plain, "{name:?} must be a file's name alone, such as rest.edf");
        ensure!(name.len() <= NAME_BYTES, "a file's name has at most {NAME_BYTES} bytes");
        chips::check_link(&mut self.board)?;
        let path = self.folder.join(name);
        let (stem, ending) = name.rsplit_once('.').unwrap_or((name, ""));
        let beside = |suffix: &str| self.folder.join(format!("{stem}_{suffix}"));
        let keeps_events = ["edf", "bdf"].contains(&ending.to_lowercase().as_str());
        let table = (!keeps_events).then(|| beside("events.csv"));
        let output =
            OutputArgs { out: path.clone(), flags: has_flags.then(|| beside("flags.npy")) };
        self.collect_files(false);
        ensure!(self.writers.is_empty(), "the last recording is still being written");
        let files = output.paths().into_iter().chain(table.as_deref());
        let files: Vec<PathBuf> = files.map(Path::to_owned).collect();
        for path in &files {
            let name = path.display();
            ensure!(path.symlink_metadata().is_err(), "{name} exists; choose another name");
        }
        let (view, scale) = (&self.view, Scale::of(&self.board, &self.loaded));
        self.recording = Some(Recording {
            spool: Spool::new(&output, (&view.held, &view.chosen), view.rate_hz, scale, &[])?,
            path,
            table,
            files,
            first: self.frames,
            sound_frames: 0,
            is_link_lost: false,
            losses_before: self.losses,
            dropped_events: 0,
        });
        Ok(())
    }

    pub(super) fn add_note(&mut self, text: &str) -> Result<()> {
        let length = text.trim().chars().count();
        ensure!((1..=NOTE_LENGTH).contains(&length), "a note has 1 to {NOTE_LENGTH} characters");
        ensure!(!text.contains(char::is_control), "a note is one line of plain text");
        self.note(text.trim());
        Ok(())
    }

    pub(super) fn look_at_link(&mut self) -> Result<()> {
        let faults = chips::link_faults(&self.board.params, &mut self.board.host)?;
        if let Some(recording) = &mut self.recording {
            recording.is_link_lost = !faults.is_empty();
            if faults.is_empty() {
                recording.sound_frames = recording.spool.frames();
            }
        }
        if !faults.is_empty() {
            self.halt(chips::explain(&faults).trim());
        }
        Ok(())
    }

    /// `cause` is what ended it, unless the user did.
    pub(super) fn end_recording(&mut self, cause: Option<&str>) {
        let Some(recording) = self.recording.take() else { return };
        let (now, before) = (self.losses, recording.losses_before);
        let losses = [
            (now.samples - before.samples, "samples were lost, and are missing (NaN) in it"),
            (now.frames - before.frames, "frames or more were never sampled"),
            (now.events - before.events, "events were lost"),
        ];
        let lost = losses.iter().filter(|loss| loss.0 > 0).map(|(n, what)| format!("{n} {what}"));
        let troubles = lost.chain(cause.map(|cause| format!("it ended early: {cause}"))).collect();
        self.writers.push(std::thread::spawn(move || recording.write(troubles)));
    }

    /// Gives notice of the files that are complete. If it `waits`, all are.
    pub(super) fn collect_files(&mut self, waits: bool) {
        for writer in self.writers.extract_if(.., |writer| waits || writer.is_finished()) {
            let written = writer.join().unwrap_or_else(|_| Err(anyhow!("writing a file failed")));
            self.news.notices.push(match written {
                Ok(line) => (line, true),
                Err(error) => (format!("{error:#}"), false),
            });
        }
    }
}

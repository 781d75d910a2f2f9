//! A device that is kept running: its samples followed, and its stimulator looked after.
//!
//! The page, `device stream` and Python all use one.

mod describe;
mod orders;
mod program;
mod recording;
mod stimulator;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::Value;
use stimcore_cores::detector;
use stimcore_cores::link::{Batch, Port};
use stimcore_signals::recording::Event;

pub use self::orders::Order;
use self::recording::Recording;
use self::stimulator::Stimulation;
use super::events::EventLog;
use super::spool::Scale;
use super::view::View;
use super::{Board, Loaded};
use crate::report::MISSING;

/// The time between two looks at the stimulator and the detector, and at everything else.
const LOOK: Duration = Duration::from_millis(50);
const SURVEY: Duration = Duration::from_millis(400);
/// The wait in a step that has no stream to follow.
const IDLE_SECONDS: f64 = 0.005;

pub struct Session {
    board: Board,
    loaded: Loaded,
    pub view: View,
    pub scale: Scale,
    /// Counts the streams that have been opened. Frames are counted from the start of each.
    pub epoch: u64,
    frames: u64,
    /// The frame that has yet to come whole.
    partial: Vec<(i64, u8)>,
    /// Why no stream is being followed.
    pub halted: Option<String>,
    log: Option<EventLog>,
    stimulation: Stimulation,
    feed_address: u32,
    /// Counts the changes of the program that the device holds.
    program_number: u64,
    /// A register of the stimulator was written, and its engines have yet to be read back.
    is_program_stale: bool,
    /// When they were last read, some held settings.
    has_settings: bool,
    detector: Option<(detector::Settings, detector::Driver)>,
    /// Where recordings go.
    folder: PathBuf,
    recording: Option<Recording>,
    writers: Vec<recording::Writer>,
    pub losses: Losses,
    /// What the last survey found, and when that and the last look were.
    survey: Value,
    surveyed: Option<(Instant, f64)>,
    looked: Option<Instant>,
    news: News,
}

/// Since the session began.
#[derive(Clone, Copy, Default, serde::Serialize)]
pub struct Losses {
    /// Overwritten in the device's buffer.
    pub samples: u64,
    /// Skipped ahead of the chain.
    pub frames: u64,
    pub events: u64,
}

/// What a step brought.
#[derive(Default)]
pub struct News {
    /// The number of the first of these frames.
    pub first: u64,
    /// Whole frames of the chosen channels: codes, with their flags.
    pub samples: Vec<(i64, u8)>,
    /// Pulses and decisions, for a design that logs them.
    pub events: Vec<Event>,
    /// What the user did or wrote.
    pub notes: Vec<Event>,
    /// What happened unasked, and whether it went well.
    pub notices: Vec<(String, bool)>,
    pub status: Option<Value>,
}

impl Session {
    /// Opens `view`. A simulation keeps to real time from now on.
    pub fn new(mut board: Board, loaded: Loaded, view: View, folder: PathBuf) -> Result<Self> {
        if board.is_simulated {
            board.host.keep_real_time();
        }
        let mut session = Self {
            scale: Scale::of(&board, &loaded),
            is_program_stale: loaded.program.is_none(),
            has_settings: false,
            feed_address: board.map.register("stim_feed")?.address,
            board,
            loaded,
            view: view.clone(),
            epoch: 0,
            frames: 0,
            partial: Vec::new(),
            halted: None,
            log: None,
            stimulation: Stimulation::Disarmed,
            program_number: 0,
            detector: None,
            folder,
            recording: None,
            writers: Vec::new(),
            losses: Losses::default(),
            survey: Value::Null,
            surveyed: None,
            looked: None,
            news: News::default(),
        };
        session.watch_loop()?;
        session.open(view)?;
        Ok(session)
    }

    fn open(&mut self, view: View) -> Result<()> {
        self.halt("it is being opened");
        self.view = view;
        self.log = EventLog::open(&self.board.params, &mut self.board.host)?;
        let opened = self.view.open(&mut self.board);
        self.halted = opened.as_ref().err().map(|error| format!("{error:#}"));
        (self.epoch, self.frames, self.partial) = (self.epoch + 1, 0, Vec::new());
        self.scale = Scale::of(&self.board, &self.loaded);
        opened
    }

    /// Opens the same channels again, at the rate and from the source that the device now has.
    fn reopen(&mut self) -> Result<()> {
        match View::check(&mut self.board, None, self.view.chosen.clone(), None) {
            Ok(view) => self.open(view),
            Err(error) => {
                self.halt(&format!("{error:#}"));
                Err(error)
            }
        }
    }

    fn halt(&mut self, reason: &str) {
        self.board.host.unfollow();
        self.halted = Some(reason.into());
        self.end_recording(Some(reason));
    }

    /// Lets a moment pass. Unless someone `is_attending`, stimulation ends.
    ///
    /// It fails only if the device cannot be reached.
    pub fn step(&mut self, is_attending: bool) -> Result<News> {
        self.look_after(is_attending)?;
        self.news.first = self.frames;
        if self.halted.is_some() {
            self.board.host.wait(IDLE_SECONDS)?;
        } else if let Err(error) = self.follow() {
            self.halt(&format!("{error:#}"));
        }
        if self.looked.is_none_or(|looked| looked.elapsed() >= LOOK) {
            self.looked = Some(Instant::now());
            self.news.status = Some(self.look()?);
        }
        self.collect_files(false);
        Ok(std::mem::take(&mut self.news))
    }

    fn follow(&mut self) -> Result<()> {
        let (width, places) = (self.view.held.len(), self.view.places());
        for Batch { lost, samples, .. } in self.board.host.gather()? {
            self.losses.samples += lost;
            self.partial.extend((0..lost).map(|_| (0, MISSING)).chain(samples));
        }
        let whole = self.partial.len() / width * width;
        let frames = self.partial[..whole].chunks(width);
        self.news.samples = frames.flat_map(|frame| places.iter().map(|&n| frame[n])).collect();
        if let Some(recording) = &mut self.recording
            && let Err(error) = recording.spool.push(0, &self.partial[..whole])
        {
            self.end_recording(Some(&format!("{error:#}")));
        }
        self.partial.drain(..whole);
        self.frames += (whole / width) as u64;

        let Some(log) = &mut self.log else { return Ok(()) };
        log.poll(&mut self.board)?;
        let placed = log.take(f64::INFINITY);
        self.losses.events += placed.lost();
        self.news.events = placed.annotations();
        self.recording.iter_mut().for_each(|recording| recording.add(&self.news.events));
        Ok(())
    }

    /// Marks the present moment, on the page and in any recording.
    fn note(&mut self, text: &str) {
        let note = Event { label: text.into(), at: self.frames as f64 };
        self.recording.iter_mut().for_each(|recording| recording.add(std::slice::from_ref(&note)));
        self.news.notes.push(note);
    }

    /// Stops stimulation in good order, and finishes any recording. Returns what that brought.
    pub fn close(&mut self) -> (News, Result<()>) {
        self.board.host.unfollow();
        let stopped = match self.stimulation {
            Stimulation::Disarmed => Ok(()),
            _ => super::stimulation::stop(&mut self.board),
        };
        self.stimulation = Stimulation::Disarmed;
        self.end_recording(None);
        self.collect_files(true);
        (std::mem::take(&mut self.news), stopped)
    }
}

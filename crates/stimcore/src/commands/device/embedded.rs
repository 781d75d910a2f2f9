//! A session for a script, which takes its samples when it likes.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde_json::{Value, json};
use stimcore_signals::recording::Event;

use super::{Engine, News, Session, Target, ViewArgs};
use crate::embed::{Output, parse};
use crate::report::MISSING;

/// The samples and the events that wait for the script: 100 s of the link's limit.
const KEPT_SAMPLES: usize = 8_000_000;
const KEPT_EVENTS: usize = 100_000;

#[derive(clap::Args)]
struct Args {
    #[command(flatten)]
    view: ViewArgs,
    #[command(flatten)]
    target: Target,
}

/// It is attended for as long as it is stepped.
pub struct Device {
    session: Session,
    epoch: u64,
    /// The number of the first frame that waits, and how many were dropped before it.
    first: u64,
    dropped: u64,
    samples: VecDeque<(i32, u8)>,
    events: VecDeque<Event>,
    /// What went wrong unasked, until the script has been told.
    trouble: Option<String>,
    /// Why the device cannot be reached any more.
    failure: Option<String>,
}

impl Device {
    /// `arguments` are those of `gui` that choose and set up a device.
    pub fn open(arguments: Vec<OsString>) -> Result<Self> {
        let Args { view, target } = parse(arguments)?;
        let (mut board, loaded) = target.open_live(Engine::Fixed)?;
        let view = view.for_watching(&mut board, &loaded)?;
        let session = Session::new(board, loaded, view, PathBuf::from("."))?;
        let (samples, events, trouble, failure) = Default::default();
        let epoch = session.epoch;
        Ok(Self { session, epoch, first: 0, dropped: 0, samples, events, trouble, failure })
    }

    /// Must be called over and over, since it feeds the watchdog.
    pub fn step(&mut self) {
        if self.failure.is_some() {
            return std::thread::sleep(Duration::from_millis(10));
        }
        match self.session.step(true) {
            Ok(news) => self.keep(news),
            Err(error) => self.failure = Some(format!("{error:#}")),
        }
    }

    fn keep(&mut self, news: News) {
        if std::mem::replace(&mut self.epoch, self.session.epoch) != self.epoch {
            (self.first, self.dropped, self.samples, self.events) = Default::default();
        }
        self.samples.extend(news.samples.iter().map(|&(code, flags)| (code as i32, flags)));
        self.events.extend(news.events.into_iter().chain(news.notes));
        self.events.drain(..self.events.len().saturating_sub(KEPT_EVENTS));
        let width = self.session.view.chosen.len();
        let excess = self.samples.len().saturating_sub(KEPT_SAMPLES).div_ceil(width);
        self.samples.drain(..excess * width);
        (self.first, self.dropped) = (self.first + excess as u64, self.dropped + excess as u64);
        let bad = news.notices.into_iter().find(|notice| !notice.1);
        self.trouble = self.trouble.take().or(bad.map(|notice| notice.0));
    }

    fn check(&mut self) -> Result<()> {
        match self.failure.clone().or_else(|| self.trouble.take()) {
            Some(text) => bail!(text),
            None => Ok(()),
        }
    }

    /// Its design and its stream.
    pub fn describe(&self) -> Value {
        json!({"design": self.session.describe_design(), "stream": self.session.describe_stream()})
    }

    /// An order that stops is tried whatever has happened. Any other first tells of that.
    pub fn obey(&mut self, order: &str) -> Result<Value> {
        let order: super::Order =
            serde_json::from_str(order).context("the device cannot do that")?;
        if !order.is_for_anyone() {
            self.check()?;
        }
        self.session.obey(order)
    }

    /// The next `frames` with their events, or nothing until all of them have come.
    pub fn take(&mut self, frames: usize) -> Result<Output> {
        self.check()?;
        let count = frames * self.session.view.chosen.len();
        if count > KEPT_SAMPLES / 2 {
            bail!("at most {} samples can be read at once; read in pieces", KEPT_SAMPLES / 2);
        }
        if self.samples.len() < count {
            let halted = self.session.halted.as_ref();
            return halted
                .map_or(Ok(Output::default()), |why| Err(anyhow!("no samples come: {why}")));
        }
        let (first, scale) = (self.first as f64, &self.session.scale);
        let value = |(code, flags): (i32, u8)| match flags & MISSING {
            0 => (scale.value(code.into()), flags),
            _ => (f64::NAN, flags),
        };
        let (values, flags) = self.samples.drain(..count).map(value).unzip();
        self.first += frames as u64;
        let (due, later) = self.events.drain(..).partition(|event| event.at < self.first as f64);
        self.events = later;
        let events: Value =
            due.iter().map(|event| json!([event.at - first, &*event.label])).collect();
        let about = json!({"events": events, "dropped": std::mem::take(&mut self.dropped)});
        Ok(Output { values, flags, about })
    }

    /// Forgets the samples so far.
    pub fn skip(&mut self) -> Result<()> {
        self.first += (self.samples.len() / self.session.view.chosen.len()) as u64;
        self.events.retain(|event| event.at >= self.first as f64);
        self.samples.clear();
        self.dropped = 0;
        self.check()
    }

    /// Stops stimulation in good order, and tells of any trouble that the script has not heard of.
    pub fn close(&mut self) -> Result<()> {
        let (news, stopped) = self.session.close();
        self.keep(news);
        self.check().and(stopped)
    }
}

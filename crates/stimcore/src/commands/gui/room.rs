//! The pages that are open on one session. One is in control, and the others watch.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use serde_json::{Value, json};
use stimcore_signals::recording::Event;
use tungstenite::Message;

use super::socket::Post;
use crate::commands::device::{News, Order, Session};
use crate::print::say;

/// The time for which samples gather before they are sent.
const GATHER: Duration = Duration::from_millis(15);
/// A page that has not answered for this long is sent nothing more until it does.
const PATIENCE: Duration = Duration::from_secs(2);
/// The posts that may wait, and the most that are taken between two steps of the session.
const INBOX: usize = 64;
/// The notices that are kept while no page is open.
const KEPT_NOTICES: usize = 8;

pub struct Room {
    session: Session,
    posts: (SyncSender<Post>, Receiver<Post>),
    pages: Vec<Page>,
    controller: Option<u64>,
    /// The stream and the program that the pages know of.
    epoch: u64,
    program_number: u64,
    /// The next message of samples: its first frame's number as an `f64`, and then an `i32` for
    /// each sample, with the code above a byte of flags.
    samples: Vec<u8>,
    sent: Instant,
    unseen: Vec<Value>,
}

struct Page {
    number: u64,
    outbox: SyncSender<Message>,
    /// When it was sent the oldest status that it has not answered.
    asked: Option<Instant>,
    /// It has been passed over, or its outbox is full.
    is_behind: bool,
    is_lost: bool,
}

/// What a page says.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Said {
    /// The answer to each status. It is what keeps stimulation going.
    Alive,
    /// These two are numbered for their replies.
    Control(u64),
    Order(u64, Value),
}

impl Page {
    fn send(&mut self, message: Message) {
        self.is_lost |= self.outbox.try_send(message).is_err();
    }

    fn tell(&mut self, value: &Value) {
        self.send(Message::text(value.to_string()));
    }

    fn silence(&self) -> Duration {
        self.asked.map_or(Duration::ZERO, |asked| asked.elapsed())
    }
}

impl Room {
    pub fn new(session: Session) -> Self {
        Self {
            epoch: session.epoch,
            program_number: session.program().0,
            session,
            posts: sync_channel(INBOX),
            pages: Vec::new(),
            controller: None,
            samples: Vec::new(),
            sent: Instant::now(),
            unseen: Vec::new(),
        }
    }

    pub fn inbox(&self) -> SyncSender<Post> {
        self.posts.0.clone()
    }

    /// Fails if the device cannot be reached.
    pub fn step(&mut self) -> Result<()> {
        let posts: Vec<Post> = self.posts.1.try_iter().take(INBOX).collect();
        posts.into_iter().for_each(|post| self.take(post));
        self.pages.retain(|page| !page.is_lost);
        let patience = self.session.patience_seconds();
        let is_attending =
            self.controller().is_some_and(|page| page.silence().as_secs_f64() < patience);
        let news = self.session.step(is_attending)?;
        self.spread(news);
        Ok(())
    }

    /// Stops stimulation and finishes any recording, however the session `ended`.
    pub fn close(mut self, ended: Result<()>) -> Result<()> {
        let (news, stopped) = self.session.close();
        let failure = news.notices.iter().find(|notice| !notice.1).map(|notice| notice.0.clone());
        self.spread(news);
        let why = ended.as_ref().err().map(|error| format!("{error:#}"));
        self.tell_all(&json!({"ended": why}));
        // For the last words to leave.
        std::thread::sleep(4 * GATHER);
        ended.and(stopped)?;
        failure.map_or(Ok(()), |failure| bail!("{failure}"))
    }

    fn controller(&self) -> Option<&Page> {
        self.pages.iter().find(|page| Some(page.number) == self.controller)
    }

    fn page(&mut self, number: u64) -> Option<&mut Page> {
        self.pages.iter_mut().find(|page| page.number == number)
    }

    fn take(&mut self, post: Post) {
        match post {
            Post::Joined(number, outbox) => {
                let mut page =
                    Page { number, outbox, asked: None, is_behind: false, is_lost: false };
                page.tell(&json!({"design": self.session.describe_design()}));
                self.state().iter().chain(&self.unseen).for_each(|value| page.tell(value));
                self.unseen.clear();
                // A page that comes as another goes must not carry its stimulation on.
                if self.controller().is_none() {
                    self.end_stimulation();
                    self.controller = Some(number);
                }
                self.pages.push(page);
            }
            Post::Left(number) => self.pages.retain(|page| page.number != number),
            Post::Said(number, text) if self.page(number).is_some() => self.hear(number, &text),
            Post::Said(..) => {}
        }
    }

    fn end_stimulation(&mut self) {
        if self.session.is_armed()
            && let Ok(news) = self.session.step(false)
        {
            self.spread(news);
        }
    }

    fn hear(&mut self, number: u64, text: &str) {
        let (id, done) = match serde_json::from_str(text) {
            Ok(Said::Alive) => {
                let is_behind = self.page(number).is_some_and(|page| page.is_behind);
                let state = if is_behind { self.state().to_vec() } else { Vec::new() };
                return self.page(number).into_iter().for_each(|page| {
                    (page.asked, page.is_behind) = (None, false);
                    state.iter().for_each(|value| page.tell(value));
                });
            }
            Ok(Said::Control(id)) => (Some(id), self.hand_over(number)),
            Ok(Said::Order(id, order)) => (Some(id), self.obey(number, order)),
            Err(error) => (None, Err(error).context("that is no message")),
        };
        self.announce();
        let reply = match done {
            Ok(value) => json!({"reply": {"id": id, "value": value}}),
            Err(error) => json!({"reply": {"id": id, "error": format!("{error:#}")}}),
        };
        self.page(number).into_iter().for_each(|page| page.tell(&reply));
    }

    fn hand_over(&mut self, number: u64) -> Result<Value> {
        ensure!(
            self.controller == Some(number) || !self.session.is_armed(),
            "another page has armed the stimulator; stop it first"
        );
        self.controller = Some(number);
        Ok(Value::Null)
    }

    fn obey(&mut self, number: u64, order: Value) -> Result<Value> {
        let order: Order = serde_json::from_value(order).context("that is no order")?;
        let may = self.controller == Some(number) || order.is_for_anyone();
        ensure!(may, "this page only watches; take control first");
        self.session.obey(order)
    }

    fn state(&self) -> [Value; 2] {
        let (number, text) = self.session.program();
        [
            json!({"stream": self.session.describe_stream()}),
            json!({"program": {"number": number, "text": text}}),
        ]
    }

    /// Tells the pages of a new stream or a new program.
    fn announce(&mut self) {
        let (epoch, number) = (self.session.epoch, self.session.program().0);
        if std::mem::replace(&mut self.epoch, epoch) != epoch {
            self.samples.clear();
            self.tell_all(&self.state()[0]);
        }
        if std::mem::replace(&mut self.program_number, number) != number {
            self.tell_all(&self.state()[1]);
        }
    }

    fn spread(&mut self, News { first, samples, events, notes, notices, status }: News) {
        self.announce();
        if self.samples.is_empty() && !samples.is_empty() {
            self.samples.extend((first as f64).to_le_bytes());
        }
        let word = |(code, flags): (i64, u8)| ((code as i32) << 8 | i32::from(flags)).to_le_bytes();
        self.samples.extend(samples.into_iter().flat_map(word));
        if !self.samples.is_empty() && self.sent.elapsed() >= GATHER {
            let message = Message::binary(std::mem::take(&mut self.samples));
            self.listeners().for_each(|page| page.send(message.clone()));
            self.sent = Instant::now();
        }
        for (key, events) in [("events", events), ("notes", notes)] {
            let pairs =
                Vec::from_iter(events.iter().map(|Event { label, at }| json!([at, &**label])));
            if !pairs.is_empty() {
                self.tell_all(&json!({key: pairs}));
            }
        }
        for (text, is_good) in notices {
            if is_good {
                say(&text)
            } else {
                eprintln!("warning: {text}")
            }
            let notice = json!({"notice": {"text": text, "is_good": is_good}});
            self.pages.iter_mut().for_each(|page| page.tell(&notice));
            if self.pages.is_empty() && self.unseen.len() < KEPT_NOTICES {
                self.unseen.push(notice);
            }
        }
        let Some(mut status) = status else { return };
        let controller = self.controller;
        for page in self.listeners() {
            status["in_control"] = (controller == Some(page.number)).into();
            page.tell(&json!({"status": status}));
            page.asked.get_or_insert_with(Instant::now);
        }
    }

    /// The pages that keep up.
    fn listeners(&mut self) -> impl Iterator<Item = &mut Page> {
        self.pages.iter_mut().for_each(|page| page.is_behind |= page.silence() > PATIENCE);
        self.pages.iter_mut().filter(|page| !page.is_behind)
    }

    fn tell_all(&mut self, value: &Value) {
        self.listeners().for_each(|page| page.tell(value));
    }
}

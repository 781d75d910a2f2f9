//! Decisions and delivered pulses, on their way into a recording.

use std::fmt::Write;
use std::path::Path;

use anyhow::{Result, ensure};
use stimcore_cores::detector::Decision;
use stimcore_cores::link::Port;
use stimcore_cores::soc::{Event, EventKind, Events, Params, Timeline};
use stimcore_signals::numbers::significant;
use stimcore_signals::{output, recording};

use super::{Board, say};

/// The pause between polls, unless events were waiting at the last.
const PAUSE_SECONDS: f64 = 0.02;
/// Enough polls to empty a full log. A detector may go on adding to it.
const LAST_POLLS: usize = 5;

pub struct EventLog {
    reader: Events,
    timeline: Option<Timeline>,
    events: Vec<Event>,
    /// The last decision that was placed.
    decision: Option<Decision>,
    next_poll: f64,
}

/// An event as a file has it.
struct Row {
    sample: f64,
    name: &'static str,
    /// A pulse's engine and amplitude.
    pulse: Option<(usize, f64)>,
    lost: u32,
}

/// The events that fall within a recording.
#[derive(Default)]
pub struct Placed(Vec<Row>);

impl EventLog {
    /// Fails unless a table of events can be written to `path`.
    pub fn check(params: &Params, path: &Path) -> Result<()> {
        ensure!(
            params.stimulator().has_closed_loop(),
            "--events needs a design with \"closed_loop\": true, such as soc-rhs-ulx3s"
        );
        let is_csv = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("csv"));
        ensure!(is_csv, "{}: --events must end in .csv", path.display());
        Ok(())
    }

    /// `None` for a design that logs no events.
    pub fn open(params: &Params, port: &mut dyn Port) -> Result<Option<Self>> {
        let log = |reader| Self {
            reader,
            timeline: None,
            events: Vec::new(),
            decision: None,
            next_poll: 0.0,
        };
        Ok(Events::open(params, port)?.map(log))
    }

    /// Does nothing until frames of the board's stream have come.
    pub fn poll(&mut self, board: &mut Board) -> Result<()> {
        let Board { params, host: port, .. } = board;
        let Some(origin) = port.origin() else { return Ok(()) };
        if self.timeline.is_none() {
            self.timeline = Some(self.reader.timeline(params, port, origin)?);
        }
        if port.now() >= self.next_poll && self.read(port)? < 2 {
            self.next_poll = port.now() + PAUSE_SECONDS;
        }
        Ok(())
    }

    pub fn drain(&mut self, port: &mut dyn Port) -> Result<()> {
        (0..LAST_POLLS).try_for_each(|_| self.read(port).map(drop))
    }

    fn read(&mut self, port: &mut dyn Port) -> Result<usize> {
        let before = self.events.len();
        self.events.extend(self.reader.poll(port)?);
        Ok(self.events.len() - before)
    }

    /// Those so far, in a recording of this many frames. A loss is kept wherever it fell.
    pub fn take(&mut self, frames: f64) -> Placed {
        let (mut rows, before, last) = (Vec::new(), &mut self.decision, (frames - 1.0).max(0.0));
        let Some(timeline) = self.timeline else { return Placed(rows) };
        for event in &std::mem::take(&mut self.events) {
            let row = Row { sample: timeline.sample(event), name: "pulse", pulse: None, lost: 0 };
            match event.kind {
                EventKind::Pulse { engine, amplitude_ua } => {
                    rows.push(Row { pulse: Some((engine, significant(amplitude_ua, 7))), ..row });
                }
                EventKind::Decision(now) => {
                    rows.extend(changes(before.replace(now), now).map(|name| Row { name, ..row }));
                }
                EventKind::Lost(lost) => {
                    rows.push(Row {
                        sample: row.sample.clamp(0.0, last),
                        name: "lost",
                        lost,
                        ..row
                    });
                    *before = None;
                }
                _ => {}
            }
        }
        rows.retain(|row| (0.0..frames).contains(&row.sample));
        rows.sort_by(|a, b| a.sample.total_cmp(&b.sample));
        Placed(rows)
    }
}

/// No name has a word by which `run` would take it for a pulse.
fn changes(before: Option<Decision>, now: Decision) -> impl Iterator<Item = &'static str> {
    let state = |decision: Decision| match (decision.blind, decision.level) {
        (true, _) => "blind",
        (_, 0) => "below",
        (_, 1) => "between",
        _ => "above",
    };
    let is_new = before.is_none_or(|before| state(before) != state(now));
    is_new.then(|| state(now)).into_iter().chain(now.fire.then_some("fire"))
}

impl Placed {
    /// Events that were overwritten before they were read.
    pub fn lost(&self) -> u64 {
        self.0.iter().map(|row| u64::from(row.lost)).sum()
    }

    pub fn annotations(&self) -> Vec<recording::Event> {
        let label = |row: &Row| match row.pulse {
            Some((engine, amplitude_ua)) => format!("pulse, engine {engine}, {amplitude_ua} uA"),
            None if row.lost > 0 => format!("{} events lost", row.lost),
            None => format!("detector {}", row.name),
        };
        self.0
            .iter()
            .map(|row| recording::Event { label: label(row).into(), at: row.sample })
            .collect()
    }

    /// Says what there was, and writes the table if there is a `path`.
    pub fn report(&self, path: Option<&Path>, rate_hz: f64, inputs: &[&Path]) -> Result<()> {
        let pulses = self.0.iter().filter(|row| row.pulse.is_some()).count();
        let decisions = self.0.iter().filter(|row| row.pulse.is_none() && row.lost == 0).count();
        let counts = format!("{pulses} pulses and {decisions} decisions");
        let Some(path) = path else {
            if !self.0.is_empty() {
                say(&format!("events: {counts}; --events FILE.csv lists them"));
            }
            return Ok(());
        };
        let mut text = String::from("sample,time_s,trial_type,engine,amplitude_ua,lost\n");
        for Row { sample, name, pulse, lost } in &self.0 {
            let pulse = pulse.map_or(",".into(), |(engine, ua)| format!("{engine},{ua}"));
            let lost = if *lost > 0 { lost.to_string() } else { String::new() };
            writeln!(text, "{sample:.4},{:.7},{name},{pulse},{lost}", sample / rate_hz)?;
        }
        output::write(path, text, inputs)?;
        say(&format!("wrote {}: {counts}", path.display()));
        Ok(())
    }
}

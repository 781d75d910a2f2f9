//! The log of decisions and delivered pulses: its registers, and the host's side.

use anyhow::{Result, ensure};
use stimcore_hdl::prelude::*;

use super::{Params, Stage};
use crate::detector::Decision;
use crate::link::Port;

pub(super) const BASE: u32 = 0x7000;
/// The events that the log keeps.
pub(super) const DEPTH: usize = 512;
const COUNT: u32 = 0;
const HOLD: u32 = 1;
const ANCHOR_FRAME: u32 = 2;
const ANCHOR_CAPTURED: u32 = 3;
const FRAME: u32 = DEPTH as u32;
const DETAIL: u32 = 2 * DEPTH as u32;
/// The events read at once, so that a poll leaves the link time for the samples.
const MOST_READ: u32 = 128;
/// The parts of a sample period that a pulse's time is given in.
pub(super) const PHASES: f64 = 16.0;

pub(super) fn registers() -> RegisterMap {
    use Access::{ReadOnly, ReadWrite};
    let number = |name, address, doc| {
        let field = Field::new("number", 0, unsigned(32), "It wraps.");
        Register::new(name, address, ReadOnly, doc).with(field)
    };
    let hold = Field::flag("anchor", 0, "Keeps the two anchors still, to be read together.");
    let about = "What happened. Event n is element n modulo their number.";
    let detail = Register::new("detail", DETAIL, ReadOnly, about)
        .array(DEPTH)
        .with(Field::flag("is_pulse", 0, "A pulse began. Otherwise a decision changed, or fired."))
        .with(Field::new("level", 1, unsigned(2), "The decision's."))
        .with(Field::flag("active", 3, "The decision's."))
        .with(Field::flag("fire", 4, "The decision's."))
        .with(Field::flag("blind", 5, "The decision's."))
        .with(Field::new("amplitude", 8, unsigned(8), "The pulse's highest code."))
        .with(Field::new("engine", 16, unsigned(4), "The pulse's."))
        .with(Field::new("phase", 20, unsigned(4), "Sixteenths of a period after its frame."));
    RegisterMap::new(
        11,
        [
            number("count", COUNT, "Events since reset."),
            Register::new("hold", HOLD, ReadWrite, "For placing events in a recording.").with(hold),
            number("anchor_frame", ANCHOR_FRAME, "The converter's frame at the last one put out."),
            number("anchor_captured", ANCHOR_CAPTURED, "The register `captured` after that one."),
            number("frame", FRAME, "The converter's frame of each event.").array(DEPTH),
            detail,
        ],
    )
}

/// What an event is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum EventKind {
    /// An engine began a pulse.
    Pulse {
        /// Its number.
        engine: usize,
        /// The pulse's highest current.
        amplitude_ua: f64,
    },
    /// The detector fired, or decided otherwise than on the frame before.
    Decision(Decision),
    /// This many events before this time were overwritten before they were read.
    Lost(u32),
}

/// Something that a system did.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// The converter's frame, counted from about when the log was opened. A pulse's has a fraction.
    pub frame: f64,
    /// What it was.
    pub kind: EventKind,
}

/// Where the converter's frames lie in a recording of the output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timeline {
    /// The converter's frame on which the recording's first is centred.
    origin: f64,
    ratio: f64,
}

impl Timeline {
    /// The recording's sample at which `event` shows, with the filters' delay allowed for.
    pub fn sample(&self, event: &Event) -> f64 {
        (event.frame - self.origin) / self.ratio
    }
}

/// Follows the log of a system that has `closed_loop`.
#[derive(Clone, Debug)]
pub struct Events {
    detail: Register,
    code_ua: f64,
    /// The number of the next event to read.
    position: u32,
    /// The last frame number that was read: as the hardware has it, and without wrapping.
    latest: (u32, i64),
}

impl Events {
    /// Starts from the next event, if the design logs any.
    pub fn open(params: &Params, port: &mut dyn Port) -> Result<Option<Self>> {
        if !params.stimulator.has_closed_loop() {
            return Ok(None);
        }
        port.write(BASE + HOLD, 0)?;
        Ok(Some(Self {
            detail: registers().register("detail")?.clone(),
            code_ua: params.stimulator.code_ua(),
            position: port.read(BASE + COUNT)?,
            latest: (port.read(BASE + ANCHOR_FRAME)?, 0),
        }))
    }

    /// The next events, which are none only if no more are waiting.
    pub fn poll(&mut self, port: &mut dyn Port) -> Result<Vec<Event>> {
        let waiting = self.behind(port.read(BASE + COUNT)?)?;
        if waiting == 0 {
            return Ok(Vec::new());
        }
        // Those that are about to be overwritten are not worth reading.
        let skipped = if waiting >= DEPTH as u32 { waiting - DEPTH as u32 / 2 } else { 0 };
        self.position = self.position.wrapping_add(skipped);
        let numbers = (0..waiting.min(MOST_READ)).map(|n| self.position.wrapping_add(n));
        let places = numbers.flat_map(|n| [FRAME, DETAIL].map(|at| at + n % DEPTH as u32));
        let addresses: Vec<u32> = places.chain([COUNT]).map(|at| BASE + at).collect();
        let words = port.read_all(&addresses)?;
        let (pairs, count) = words.as_chunks::<2>();

        // An event is good if it was still there after all had been read.
        let overwritten = self.behind(count[0])?.saturating_sub(DEPTH as u32);
        let (good, last) = (pairs.iter().skip(overwritten as usize), self.latest.1 as f64);
        let mut events = good.map(|&pair| self.decode(pair)).collect::<Result<Vec<_>>>()?;
        self.position = self.position.wrapping_add(overwritten + events.len() as u32);
        if skipped + overwritten > 0 {
            let frame = events.first().map_or(last, |first| first.frame);
            events.insert(0, Event { frame, kind: EventKind::Lost(skipped + overwritten) });
        }
        Ok(events)
    }

    /// For a recording that is under way, whose frames have `channels` samples, and whose first
    /// sample has the number `first` in the count `captured`.
    pub fn timeline(
        &mut self,
        params: &Params,
        port: &mut dyn Port,
        (first, channels): (u32, usize),
    ) -> Result<Timeline> {
        port.write(BASE + HOLD, 1)?;
        let anchor = port.read_all(&[BASE + ANCHOR_FRAME, BASE + ANCHOR_CAPTURED])?;
        port.write(BASE + HOLD, 0)?;
        let alignment = params.chain.alignment(port, Stage::Nlc)?;
        let (ratio, frames) = (alignment.ratio as f64, anchor[1].wrapping_sub(first) as usize);
        // An output comes with the last of the frames that it stands for.
        let centre = self.unwrapped(anchor[0]) - (ratio - 1.0) / 2.0 - alignment.lag as f64;
        Ok(Timeline { origin: centre - ((frames / channels) as f64 - 1.0) * ratio, ratio })
    }

    fn behind(&self, count: u32) -> Result<u32> {
        let behind = count.wrapping_sub(self.position);
        ensure!(behind < 1 << 31, "the count of events went backwards; the board has been reset");
        Ok(behind)
    }

    fn unwrapped(&mut self, frame: u32) -> f64 {
        self.latest = (frame, self.latest.1 + i64::from(frame.wrapping_sub(self.latest.0) as i32));
        self.latest.1 as f64
    }

    fn decode(&mut self, [frame, word]: [u32; 2]) -> Result<Event> {
        let frame = self.unwrapped(frame);
        let field = |name| anyhow::Ok(self.detail.field(name)?.decode(word));
        if field("is_pulse")? == 0 {
            let (level, active) = (field("level")? as u8, field("active")? == 1);
            let (fire, blind) = (field("fire")? == 1, field("blind")? == 1);
            let kind = EventKind::Decision(Decision { level, active, fire, blind });
            return Ok(Event { frame, kind });
        }
        let (engine, code) = (field("engine")? as usize, field("amplitude")? as f64);
        let kind = EventKind::Pulse { engine, amplitude_ua: code * self.code_ua };
        Ok(Event { frame: frame + (field("phase")? as f64 + 0.5) / PHASES, kind })
    }
}

//! The ring of samples and the log of events, as their registers show them.

use anyhow::Result;
use stimcore_hdl::registers::{Register, Request};

use crate::detector::Decision;
use crate::framework::model::{Beat, RegisterFile};
use crate::link::Buffer;
use crate::link::registers::{DATA_LOW, FIRST_BIT, SKIP_BITS};
use crate::soc::events::{self, DEPTH};

pub struct Samples {
    buffer: Buffer,
    words: Vec<u32>,
    pub captured: u32,
    pub cursor: u32,
}

impl Samples {
    pub fn new(buffer: Buffer) -> Self {
        Self { buffer, words: vec![0; buffer.capacity() + 1], captured: 0, cursor: 0 }
    }

    /// Takes a frame, but for the channels that have a bit in `skipped`.
    pub fn capture(&mut self, frame: &[Beat], skipped: &[u32]) {
        let is_kept = |beat: &&Beat| {
            let channel = usize::from(beat.channel);
            skipped
                .get(channel / SKIP_BITS)
                .is_none_or(|word| word >> (channel % SKIP_BITS) & 1 == 0)
        };
        for (n, beat) in frame.iter().filter(is_kept).enumerate() {
            let code = beat.value as i64 as u32 & self.buffer.sample().mask() as u32;
            let place = self.place(self.captured);
            self.words[place] =
                code << DATA_LOW | u32::from(n == 0) << FIRST_BIT | u32::from(beat.flags);
            self.captured = self.captured.wrapping_add(1);
        }
    }

    /// The word at the cursor, which moves on.
    pub fn read(&mut self) -> Option<u32> {
        let place = Some(self.place(self.cursor)).filter(|&at| at != self.place(self.captured))?;
        self.cursor = self.cursor.wrapping_add(1);
        Some(self.words[place])
    }

    fn place(&self, number: u32) -> usize {
        number as usize % self.words.len()
    }
}

pub struct Log {
    registers: RegisterFile,
    frame: Register,
    detail: Register,
    events: Vec<[u32; 2]>,
    decision: Decision,
}

impl Log {
    pub fn new() -> Result<Self> {
        let map = events::registers();
        Ok(Self {
            frame: map.register("frame")?.clone(),
            detail: map.register("detail")?.clone(),
            registers: RegisterFile::new(map),
            events: vec![[0; 2]; DEPTH],
            decision: Decision::BLIND,
        })
    }

    pub fn serve(&mut self, request: Request) -> u32 {
        let element = |(part, array): (usize, &Register)| {
            Some(self.events.get(request.address.checked_sub(array.address)? as usize)?[part])
        };
        let found = [&self.frame, &self.detail].into_iter().enumerate().find_map(element);
        found.unwrap_or_else(|| self.registers.apply(request))
    }

    /// The converter's `frame` has put one out, after which the ring had `captured` samples.
    pub fn anchor(&mut self, frame: u32, captured: u32) {
        if self.registers.get("hold") == 0 {
            self.registers.set("anchor_frame", frame);
            self.registers.set("anchor_captured", captured);
        }
    }

    /// `phase` is its share of the period after `frame`.
    pub fn pulse(&mut self, frame: u32, phase: f64, engine: usize, code: u8) -> Result<()> {
        let phase = ("phase", (phase * events::PHASES) as i64);
        self.add(
            frame,
            &[("is_pulse", 1), ("engine", engine as i64), ("amplitude", code.into()), phase],
        )
    }

    pub fn decision(&mut self, frame: u32, decision: Decision) -> Result<()> {
        let (Decision { level, active, fire, blind }, before) = (decision, self.decision);
        self.decision = Decision { fire: false, ..decision };
        if decision == before {
            return Ok(());
        }
        let fields = [("level", level), ("active", active.into())];
        let fields = [fields, [("fire", fire.into()), ("blind", blind.into())]].concat();
        self.add(frame, &Vec::from_iter(fields.into_iter().map(|(name, n)| (name, n.into()))))
    }

    fn add(&mut self, frame: u32, fields: &[(&str, i64)]) -> Result<()> {
        let count = self.registers.get("count");
        self.events[count as usize % DEPTH] = [frame, self.detail.encode(0, fields)?];
        self.registers.set("count", count.wrapping_add(1));
        Ok(())
    }
}

//! The engine in software, around a core's own addressing and arithmetic.

use std::collections::VecDeque;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

use super::{Cue, Layout};
use crate::flags::{CLIPPED, TRAINING};
use crate::framework::model::RegisterFile;

/// The entries that one frame uses.
#[derive(Clone, Default)]
pub struct Frame {
    /// The bank and tap of each.
    pub lanes: Vec<(usize, usize)>,
    /// The amplifiers are at low gain.
    pub training: bool,
}

/// Turns triggers into lanes.
pub trait Addressing {
    /// The next frame. `learns` is whether the table is being updated.
    fn next(&mut self, cue: Cue, learns: bool) -> Frame;

    /// The table has been cleared.
    fn clear(&mut self) {}

    /// What the core's read-only register shows.
    fn progress(&self) -> u32 {
        0
    }
}

/// One result of the ADC.
#[derive(Clone, Copy)]
pub struct Conversion {
    pub code: i64,
    pub clipped: bool,
    /// Some lane was in use.
    pub covered: bool,
    pub training: bool,
}

/// A core's arithmetic.
pub trait Rule {
    type Entry: Copy;

    /// An entry that was loaded with a value, or else cleared.
    fn entry(&self, loaded: Option<i64>) -> Self::Entry;

    /// The value that the `table` register shows.
    fn value(&self, entry: Self::Entry) -> i64;

    /// Takes the core's own settings.
    fn configure(&mut self, _settings: &mut dyn Bus) -> Result<()> {
        Ok(())
    }

    /// The DAC code for these entries. The engine saturates it.
    fn drive(&mut self, _channel: usize, entries: &[Self::Entry]) -> i64 {
        entries.iter().map(|&entry| self.value(entry)).sum()
    }

    /// The output, in ADC steps.
    fn measure(&mut self, _channel: usize, conversion: Conversion) -> f64 {
        conversion.code as f64
    }

    /// An entry after it has learned from the conversion just measured.
    fn update(&self, entry: Self::Entry, conversion: Conversion) -> Self::Entry;
}

/// A canceller as its front end sees it. After `start`, each channel in turn needs `play` if it is
/// the first of its DAC, and then `take`.
pub trait Canceller: Bus {
    fn start(&mut self, cue: Cue) -> Result<()>;

    /// The beat of `m_axis_dac`.
    fn play(&mut self) -> Result<Sample<i64>>;

    /// The value and flags on `m_axis`.
    fn take(&mut self, beat: Sample<i64>) -> Result<(f64, u8)>;

    fn simulator(&mut self) -> Option<&mut Simulator> {
        None
    }
}

/// What only a bench, which counts cycles, can tell a model.
pub trait Model: Canceller {
    fn set_clearing(&mut self, clearing: bool);

    fn drop_strobe(&mut self);
}

pub struct TableModel<A, R: Rule> {
    layout: Layout,
    map: RegisterMap,
    addressing: A,
    rule: R,
    settings: RegisterFile,
    /// A setting has been written since the last frame began.
    stale: bool,
    bypass: bool,
    freeze: bool,
    clearing: bool,
    /// The table has been under clearing in this frame.
    wiped: bool,
    events: u32,
    table: Vec<R::Entry>,
    /// From the frame that the ADC now answers to the one being played.
    frames: VecDeque<Frame>,
    channel: usize,
    entries: Vec<R::Entry>,
}

impl<A: Addressing + 'static, R: Rule + 'static> TableModel<A, R> {
    pub fn boxed(layout: &Layout, map: RegisterMap, addressing: A, rule: R) -> Box<dyn Model> {
        Box::new(Self {
            layout: *layout,
            settings: RegisterFile::new(map.clone()),
            map,
            stale: true,
            bypass: false,
            freeze: false,
            clearing: false,
            wiped: false,
            events: 0,
            table: vec![rule.entry(None); layout.words()],
            frames: vec![Frame::default(); layout.loop_delay + 1].into(),
            channel: 0,
            entries: Vec::new(),
            addressing,
            rule,
        })
    }
}

impl<A: Addressing, R: Rule> TableModel<A, R> {
    fn pointed_word(&mut self) -> Result<usize> {
        let mut part = |field| self.map.read(&mut self.settings, "pointer", 0, field);
        Ok(self.layout.word(part("bank")? as usize, part("tap")? as usize, part("dac")? as usize))
    }
}

impl<A: Addressing, R: Rule> Canceller for TableModel<A, R> {
    fn start(&mut self, cue: Cue) -> Result<()> {
        if std::mem::take(&mut self.stale) {
            self.bypass = self.map.read(&mut self.settings, "control", 0, "bypass")? != 0;
            self.freeze = self.map.read(&mut self.settings, "control", 0, "freeze")? != 0;
            self.rule.configure(&mut self.settings)?;
        }
        let off = self.bypass || self.clearing;
        let frame = self.addressing.next(cue, !off && !self.freeze);
        self.frames.pop_front();
        self.frames.push_back(if off { Frame::default() } else { frame });
        (self.channel, self.wiped) = (0, self.clearing);
        Ok(())
    }

    fn play(&mut self) -> Result<Sample<i64>> {
        let (layout, frame) = (&self.layout, &self.frames[self.layout.loop_delay]);
        let dac = self.channel / layout.channels_per_dac;
        let lanes = frame.lanes.iter().filter(|_| !self.wiped);
        self.entries.clear();
        self.entries.extend(lanes.map(|&(bank, tap)| self.table[layout.word(bank, tap, dac)]));
        let code = self.rule.drive(self.channel, &self.entries);
        let user = marks(!layout.dac().holds(code), frame.training).into();
        let (data, last) = (layout.dac().saturate(code), (dac + 1 == layout.dacs()).into());
        Ok(Sample { data, id: dac as i64, last, user })
    }

    fn take(&mut self, beat: Sample<i64>) -> Result<(f64, u8)> {
        let (layout, frame, channel) = (&self.layout, &self.frames[0], self.channel);
        let (flags, rails) = (beat.user as u8, [layout.adc().min(), layout.adc().max()]);
        if beat.id != channel as i64 || (beat.last != 0) != (channel + 1 == layout.channels) {
            self.events |= 2;
        }
        let clipped = rails.contains(&beat.data) || flags & CLIPPED != 0;
        let (covered, training) = (!frame.lanes.is_empty(), frame.training);
        let conversion = Conversion { code: beat.data, clipped, covered, training };
        let value = self.rule.measure(channel, conversion);
        let leads = channel.is_multiple_of(layout.channels_per_dac);
        if leads && flags & !CLIPPED == 0 && !(self.freeze || self.bypass || self.wiped) {
            for &(bank, tap) in &frame.lanes {
                let entry =
                    &mut self.table[layout.word(bank, tap, channel / layout.channels_per_dac)];
                *entry = self.rule.update(*entry, conversion);
            }
        }
        self.channel += 1;
        Ok((value, flags | marks(clipped, training)))
    }
}

fn marks(clipped: bool, training: bool) -> u8 {
    u8::from(clipped) * CLIPPED + u8::from(training) * TRAINING
}

impl<A: Addressing, R: Rule> Bus for TableModel<A, R> {
    fn access(&mut self, request: Request) -> Result<u32> {
        let register = self.map.at(request.address);
        let Some(Register { name, access, .. }) = register.cloned() else { return Ok(0) };
        match (name.as_str(), request.write) {
            ("status", None) => return Ok(self.clearing.into()),
            (_, None) if access == Access::ReadOnly => return Ok(self.addressing.progress()),
            ("events", None) => return Ok(self.events),
            ("events", Some(word)) => self.events &= !word,
            ("command", Some(word)) if word & 1 != 0 => {
                self.table.fill(self.rule.entry(None));
                self.addressing.clear();
                self.wiped = true;
            }
            ("table", write) => {
                let (word, shape) = (self.pointed_word()?, self.layout.value());
                if let Some(value) = write {
                    self.table[word] = self.rule.entry(Some(shape.wrap(value.into())));
                }
                return Ok(self.rule.value(self.table[word]) as u32 & shape.mask() as u32);
            }
            _ => {
                self.stale = true;
                return self.settings.access(request);
            }
        }
        Ok(0)
    }
}

impl<A: Addressing, R: Rule> Model for TableModel<A, R> {
    fn set_clearing(&mut self, clearing: bool) {
        self.clearing = clearing;
    }

    fn drop_strobe(&mut self) {
        self.events |= 1;
    }
}

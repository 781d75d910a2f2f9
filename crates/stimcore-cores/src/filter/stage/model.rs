//! A stage as software: its registers, and beats gathered into frames for its filter.

use std::sync::Arc;

use anyhow::Result;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

use super::{Format, Stage};
use crate::design::Core;
use crate::flags::{self, CLIPPED};

/// A stage's algorithm, on values of type `T` with their flags.
pub trait Filter<T>: Send {
    /// Replaces an input frame by the output frame, not yet saturated, if it yields one.
    fn frame(&mut self, settings: &Settings, frame: &mut [(T, u8)]) -> bool;
}

/// The words of a stage's registers.
#[derive(Clone, Debug)]
pub struct Settings {
    map: Arc<RegisterMap>,
    words: Vec<u32>,
}

impl Settings {
    /// As after reset.
    pub fn of(stage: &impl Stage) -> Self {
        let map = stage.registers();
        let mut words = vec![0; 1 << map.address_width];
        for register in &map.registers {
            words[register.address as usize..][..register.count].fill(register.reset_word());
        }
        Self { map: Arc::new(map), words }
    }

    pub(super) fn map(&self) -> &RegisterMap {
        &self.map
    }

    pub fn bypass(&self) -> bool {
        self.get("control") != 0
    }

    /// The value of a register. Each has one field, from bit 0.
    pub fn get(&self, register: &str) -> u32 {
        self.array(register)[0]
    }

    pub fn array(&self, register: &str) -> &[u32] {
        let register = self.map.register(register).expect("a stage knows its registers");
        &self.words[register.address as usize..][..register.count]
    }

    pub fn set(&mut self, register: &str, value: u32) {
        let register = self.map.register(register).expect("a stage knows its registers");
        self.words[register.address as usize] = value;
    }

    /// Makes an access as the register port does.
    pub fn apply(&mut self, Request { address, write }: Request) -> u32 {
        let Some(register) = self.map.at(address) else { return 0 };
        let word = &mut self.words[address as usize];
        match (write, register.access) {
            (None, _) => return *word,
            (Some(ones), Access::WriteOneToClear) => *word &= !ones,
            (Some(new), _) => *word = new & register.mask(),
        }
        0
    }
}

/// The fixed-point model of a stage, bit for bit as its circuit. Set its registers as a [`Bus`].
pub struct Model {
    format: Format,
    filter: Box<dyn Filter<i64>>,
    pub(super) settings: Settings,
    /// The settings as they were at this frame's first beat.
    pub(super) in_effect: Settings,
    pub(super) frame: Vec<(i64, u8)>,
}

impl Model {
    /// The model of the stage with these parameters, just after reset.
    pub fn fixed(params: &impl Stage) -> Self {
        let (format, settings) = (params.format(), Settings::of(params));
        let in_effect = settings.clone();
        Self { format, filter: params.fixed(), settings, in_effect, frame: Vec::new() }
    }

    /// Takes beats, and returns the output of each frame that they complete.
    pub fn process(&mut self, beats: impl IntoIterator<Item = Sample<i64>>) -> Vec<Sample<i64>> {
        let mut out = Vec::new();
        for beat in beats {
            if self.gather(beat) {
                out.extend(self.filter_frame());
            }
        }
        out
    }

    /// Whether `beat` completes a frame.
    pub(super) fn gather(&mut self, beat: Sample<i64>) -> bool {
        if beat.id != self.frame.len() as i64 {
            self.settings.set("events", 1);
            return false;
        }
        if self.frame.is_empty() {
            self.in_effect.words.clone_from(&self.settings.words);
        }
        self.frame.push((beat.data, beat.user as u8));
        self.frame.len() == self.format.channels
    }

    pub(super) fn filter_frame(&mut self) -> Vec<Sample<i64>> {
        let (mut frame, sample) = (std::mem::take(&mut self.frame), self.format.sample());
        if !self.filter.frame(&self.in_effect, &mut frame) {
            return Vec::new();
        }
        for (value, flags) in frame.iter_mut().filter(|(value, _)| !sample.holds(*value)) {
            (*value, *flags) = (sample.saturate(*value), *flags | CLIPPED);
        }
        flags::flagged_beats(&frame, frame.len()).collect()
    }
}

impl Bus for Model {
    fn access(&mut self, request: Request) -> Result<u32> {
        Ok(self.settings.apply(request))
    }
}

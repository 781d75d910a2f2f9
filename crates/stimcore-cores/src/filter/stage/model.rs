//! A stage as software: its registers, and beats gathered into frames for its filter.

use anyhow::Result;
use num_traits::AsPrimitive;
use stimcore_hdl::prelude::*;
use stimcore_hdl::registers::{Bus, Request};

use super::{Format, Settings, Stage};
use crate::design::Core;
use crate::flags::CLIPPED;
use crate::framework::model::{Beat, StreamModel};

/// A stage's algorithm, on values of type `T` with their flags.
pub trait Filter<T>: Send {
    /// Replaces an input frame by the output frame, not yet saturated, if it yields one.
    fn frame(&mut self, settings: &Settings, frame: &mut [(T, u8)]) -> bool;
}

/// A filter behind the stage's streams and registers.
pub struct Framed<T> {
    format: Format,
    filter: Box<dyn Filter<T>>,
    pub settings: Settings,
    /// The settings as they were at this frame's first beat.
    in_effect: Settings,
    frame: Vec<(T, u8)>,
}

impl<T> Framed<T> {
    pub fn new(stage: &impl Stage, filter: Box<dyn Filter<T>>) -> Self {
        let settings = Settings::new(stage.registers());
        let in_effect = settings.clone();
        Self { format: stage.format(), filter, settings, in_effect, frame: Vec::new() }
    }
}

impl<T> Bus for Framed<T> {
    fn access(&mut self, request: Request) -> Result<u32> {
        self.settings.access(request)
    }
}

impl<T: AsPrimitive<f64>> StreamModel for Framed<T>
where
    f64: AsPrimitive<T>,
{
    fn process(&mut self, beats: &[Beat], out: &mut Vec<Beat>) -> Result<()> {
        let (channels, sample) = (self.format.channels, self.format.sample());
        let saturated = |(channel, &(value, flags)): (usize, &(T, u8))| {
            let nearest = value.as_().clamp(sample.min() as f64, sample.max() as f64);
            let clipped = (nearest - value.as_()).abs() > 0.5;
            Beat::new(channel, channels, nearest, flags | (CLIPPED * u8::from(clipped)))
        };
        for beat in beats {
            if usize::from(beat.channel) != self.frame.len() {
                self.settings.set("events", 1);
                continue;
            }
            if self.frame.is_empty() {
                self.in_effect.copy_from(&self.settings);
            }
            self.frame.push((beat.value.as_(), beat.flags));
            if self.frame.len() == channels {
                if self.filter.frame(&self.in_effect, &mut self.frame) {
                    out.extend(self.frame.iter().enumerate().map(saturated));
                }
                self.frame.clear();
            }
        }
        Ok(())
    }
}

/// The fixed-point model of a stage, bit for bit as its circuit. Set its registers as a [`Bus`].
pub struct Model(Framed<i64>);

impl Model {
    /// The model of the stage with these parameters, just after reset.
    pub fn fixed(params: &impl Stage) -> Self {
        Self(Framed::new(params, params.fixed()))
    }

    /// Takes beats, and returns the output of each frame that they complete.
    pub fn process(&mut self, beats: impl IntoIterator<Item = Sample<i64>>) -> Vec<Sample<i64>> {
        self.0.exchange(&beats.into_iter().collect::<Vec<_>>()).expect("a filter cannot fail")
    }
}

impl Bus for Model {
    fn access(&mut self, request: Request) -> Result<u32> {
        self.0.access(request)
    }
}

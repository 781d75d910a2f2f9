//! What both models share: which band comes out of which frame, and with which flags.

use std::collections::VecDeque;

use super::params::{Band, LFP_RATIO, Params};
use crate::stage::{Filter, Settings};

/// Both filters of one channel.
pub trait Lane: Clone + Send {
    type Value: Copy;

    /// Takes a sample, and returns the spike band and, at the end of a block, the field potential.
    fn push(&mut self, value: Self::Value, phase: usize) -> (Self::Value, Option<Self::Value>);
}

pub struct Bands<L> {
    /// For each channel, its filters and its flags from the centre block on, the oldest first.
    lanes: Vec<(L, VecDeque<u8>)>,
    phase: usize,
}

impl<L: Lane> Bands<L> {
    pub fn new(params: &Params, lane: L) -> Self {
        let flags = vec![0; params.lfp.lag()].into();
        Self { lanes: vec![(lane, flags); params.format.channels], phase: 0 }
    }
}

impl<L: Lane> Filter<L::Value> for Bands<L> {
    fn frame(&mut self, settings: &Settings, frame: &mut [(L::Value, u8)]) -> bool {
        let (bypass, wants_lfp) = (settings.bypass(), settings.get("band") == Band::Lfp as u32);
        for ((lane, seen), sample) in self.lanes.iter_mut().zip(frame) {
            seen.push_back(sample.1);
            let (spike, lfp) = lane.push(sample.0, self.phase);
            let lfp = lfp.map(|value| (value, seen.drain(..LFP_RATIO).fold(0, |a, b| a | b)));
            if !bypass {
                *sample = lfp.filter(|_| wants_lfp).unwrap_or((spike, sample.1));
            }
        }
        self.phase = (self.phase + 1) % LFP_RATIO;
        bypass || !wants_lfp || self.phase == 0
    }
}

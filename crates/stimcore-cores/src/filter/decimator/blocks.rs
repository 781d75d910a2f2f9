//! What both models share: counting frames into blocks, changes of ratio, and flags.

use super::params::{CENTRE_BLOCK, Params};
use crate::stage::{Filter, Settings};

/// The anti-alias filter of one channel.
pub trait Lane: Send {
    type Value;

    /// An empty filter for a ratio of two to this power.
    fn new(log2: u32) -> Self;

    fn push(&mut self, value: &Self::Value);

    /// The output at the end of a block.
    fn close(&mut self) -> Self::Value;
}

pub struct Blocks<L> {
    params: Params,
    log2: u32,
    frames_left: usize,
    /// For each channel, its filter and the flags of its latest blocks.
    lanes: Vec<(L, [u8; CENTRE_BLOCK + 1])>,
}

impl<L> Blocks<L> {
    pub fn new(params: &Params) -> Self {
        Self { params: params.clone(), log2: 0, frames_left: 0, lanes: Vec::new() }
    }
}

impl<L: Lane> Filter<L::Value> for Blocks<L> {
    fn frame(&mut self, settings: &Settings, frame: &mut [(L::Value, u8)]) -> bool {
        if self.frames_left == 0 {
            let log2 = self.params.log2_with(settings);
            if log2 != self.log2 {
                self.lanes = frame.iter().map(|_| (L::new(log2), Default::default())).collect();
            }
            (self.log2, self.frames_left) = (log2, 1 << log2);
        }
        self.frames_left -= 1;
        if self.log2 == 0 {
            return true;
        }
        for ((lane, seen), (value, flags)) in self.lanes.iter_mut().zip(frame) {
            lane.push(value);
            seen[0] |= *flags;
            if self.frames_left == 0 {
                (*value, *flags) = (lane.close(), std::mem::take(&mut seen[CENTRE_BLOCK]));
                seen.rotate_right(1);
            }
        }
        self.frames_left == 0
    }
}

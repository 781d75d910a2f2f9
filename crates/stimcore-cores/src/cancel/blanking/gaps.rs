//! What both models share: the delay line, and the search for the end of a gap.

use std::collections::VecDeque;

use super::params::{Fill, Params};
use crate::flags::{BLANKED, HELD};
use crate::stage::{Filter, Settings};

/// The last output of a channel.
pub trait Level: Clone + Send {
    type Value: Copy + Default + Send;

    /// Takes the first of `steps` equal steps to `target`.
    fn approach(&mut self, target: Self::Value, steps: usize);

    fn value(&self) -> Self::Value;
}

#[derive(Clone)]
struct Lane<L: Level> {
    level: L,
    /// The oldest first.
    ahead: VecDeque<(L::Value, u8)>,
}

pub struct Gaps<L: Level>(Vec<Lane<L>>);

impl<L: Level> Gaps<L> {
    pub fn new(params: &Params, level: L) -> Self {
        let ahead = vec![(L::Value::default(), HELD); params.lookahead].into();
        Self(vec![Lane { level, ahead }; params.format.channels])
    }
}

impl<L: Level> Filter<L::Value> for Gaps<L> {
    fn frame(&mut self, settings: &Settings, frame: &mut [(L::Value, u8)]) -> bool {
        let (bypass, linear) = (settings.bypass(), settings.get("fill") == Fill::Linear as u32);
        for (Lane { level, ahead }, sample) in self.0.iter_mut().zip(frame) {
            ahead.push_back(*sample);
            *sample = ahead[0];
            let in_view = if linear && !bypass { ahead.len() } else { 1 };
            if let Some(good) = ahead.iter().take(in_view).position(|s| s.1 & BLANKED == 0) {
                level.approach(ahead[good].0, good + 1);
            }
            if sample.1 & BLANKED != 0 && !bypass {
                *sample = (level.value(), sample.1 | HELD);
            }
            ahead.pop_front();
        }
        true
    }
}

//! What the two models share: which channels count towards each mean.

use std::ops::Range;

use num_traits::NumAssign;

use super::params::{MASK_WORD, SPREADING};
use crate::stage::{Filter, Settings};

pub struct Average<T> {
    pub groups: Vec<Range<usize>>,
    /// Of a sum and a count above zero.
    pub mean: fn(T, T) -> T,
}

impl<T: NumAssign + Copy> Filter<T> for Average<T> {
    fn frame(&mut self, settings: &Settings, frame: &mut [(T, u8)]) -> bool {
        let (mask, bypass) = (settings.array("exclude"), settings.bypass());
        let counts = |&c: &usize| !bypass && mask[c / MASK_WORD] >> (c % MASK_WORD) & 1 == 0;
        for group in &self.groups {
            let (mut sum, mut count, mut spread) = (T::zero(), T::zero(), 0);
            for (value, flags) in group.clone().filter(counts).map(|channel| frame[channel]) {
                (sum, count, spread) = (sum + value, count + T::one(), spread | flags & SPREADING);
            }
            let mean = if count.is_zero() { sum } else { (self.mean)(sum, count) };
            for (value, flags) in &mut frame[group.clone()] {
                (*value, *flags) = (*value - mean, *flags | spread);
            }
        }
        true
    }
}

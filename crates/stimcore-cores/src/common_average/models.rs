//! The golden and fixed-point models, which differ only in how they divide.

use std::ops::Range;

use num_traits::NumAssign;

use super::params::{MASK_WORD, Params, SPREADING};
use crate::stage::{Filter, Settings};

pub struct Average<T> {
    groups: Vec<Range<usize>>,
    mean: fn(T, T) -> T,
}

impl Average<f64> {
    pub fn golden(params: &Params) -> Self {
        Self { groups: params.groups(), mean: |sum, count| sum / count }
    }
}

impl Average<i64> {
    pub fn fixed(params: &Params) -> Self {
        Self { groups: params.groups(), mean: |sum, count| (sum + count / 2).div_euclid(count) }
    }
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

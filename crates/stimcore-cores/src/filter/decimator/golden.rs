//! The filter as one convolution, in `f64`.

use std::collections::VecDeque;

use super::blocks::Lane;
use super::params::{LATE_INTEGRATORS, ORDER};
use crate::stage::fir::{convolve, moving_means, stretched};

pub struct Convolution {
    taps: Vec<f64>,
    /// The newest first.
    history: VecDeque<f64>,
}

impl Lane for Convolution {
    type Value = f64;

    fn new(log2: u32) -> Self {
        let compensator = stretched(&[-0.25, 1.5, -0.25], 1 << log2);
        let mut taps = vec![0.0; LATE_INTEGRATORS.len()];
        taps.extend(convolve(&moving_means(1 << log2, ORDER), &compensator));
        Self { taps, history: VecDeque::new() }
    }

    fn push(&mut self, &value: &f64) {
        self.history.push_front(value);
        self.history.truncate(self.taps.len());
    }

    fn close(&mut self) -> f64 {
        self.taps.iter().zip(&self.history).map(|(tap, value)| tap * value).sum()
    }
}

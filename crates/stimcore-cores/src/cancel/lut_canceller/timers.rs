//! Which entries of the table a frame uses, for both models.

use crate::triggered::feedback::model::{Addressing, Frame};
use crate::triggered::{Cue, Layout};

/// The samples since each stimulator's trigger.
pub(super) struct Timers {
    taps: usize,
    ages: Vec<usize>,
}

impl Timers {
    pub fn new(layout: &Layout) -> Self {
        Self { taps: layout.taps, ages: vec![layout.taps; layout.banks] }
    }
}

impl Addressing for Timers {
    fn next(&mut self, cue: Cue, _: bool) -> Frame {
        for (stimulator, age) in self.ages.iter_mut().enumerate() {
            *age = if cue.triggers >> stimulator & 1 != 0 { 0 } else { self.taps.min(*age + 1) };
        }
        let lanes = self.ages.iter().copied().enumerate().filter(|&(_, age)| age < self.taps);
        Frame { lanes: lanes.collect(), training: false }
    }
}

//! Which coefficients take part in a frame, for both models.

use crate::triggered::Cue;
use crate::triggered::feedback::model::{Addressing, Frame};

/// The stimulus of the last frames, the newest in bit 0.
pub(super) struct DelayLine {
    taps: usize,
    stimulus: u64,
}

impl DelayLine {
    pub fn new(taps: usize) -> Self {
        Self { taps, stimulus: 0 }
    }
}

impl Addressing for DelayLine {
    fn next(&mut self, cue: Cue, _: bool) -> Frame {
        self.stimulus = self.stimulus << 1 | u64::from(cue.triggers & 1);
        let taps = (0..self.taps).filter(|tap| self.stimulus >> tap & 1 != 0);
        Frame { lanes: taps.map(|tap| (0, tap)).collect(), training: false }
    }
}

//! The order of training and playing, for both models.

use super::Params;
use crate::triggered::feedback::model::{Addressing, Frame};
use crate::triggered::{Cue, Layout};

#[derive(Clone, Copy)]
struct Pulse {
    template: usize,
    tap: usize,
    trains: bool,
}

/// A template trains on its first pulses. The first of them, on a cleared table, acquires it.
pub(super) struct Sequence {
    taps: usize,
    needed: usize,
    /// The pulses that each template has trained on.
    passes: Vec<usize>,
    pulse: Option<Pulse>,
}

impl Sequence {
    pub fn new(params: &Params) -> Self {
        let Layout { taps, banks, .. } = params.layout;
        Self { taps, needed: 1 + params.refinements, passes: vec![0; banks], pulse: None }
    }
}

impl Addressing for Sequence {
    fn next(&mut self, Cue { triggers, template }: Cue, learns: bool) -> Frame {
        self.pulse = if triggers == 0 {
            self.pulse
                .map(|pulse| Pulse { tap: pulse.tap + 1, ..pulse })
                .filter(|p| p.tap < self.taps)
        } else {
            self.passes.get_mut(template).map(|passes| {
                let trains = learns && *passes < self.needed;
                *passes += usize::from(trains);
                Pulse { template, tap: 0, trains }
            })
        };
        let lanes = self.pulse.iter().map(|pulse| (pulse.template, pulse.tap)).collect();
        Frame { lanes, training: self.pulse.is_some_and(|pulse| pulse.trains) }
    }

    fn clear(&mut self) {
        self.passes.fill(0);
    }

    fn progress(&self) -> u32 {
        self.passes
            .iter()
            .rev()
            .fold(0, |bits, &passes| bits << 1 | u32::from(passes == self.needed))
    }
}
